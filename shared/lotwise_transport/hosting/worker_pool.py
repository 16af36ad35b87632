"""A pool that limits the number of concurrent calculations and the number that may wait."""

import asyncio
import contextvars
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from functools import partial
from typing import Any, ParamSpec, TypeVar

from lotwise_transport.errors import BusyError
from lotwise_transport.telemetry import metrics

P = ParamSpec("P")
T = TypeVar("T")


class WorkerPool:
    """Runs up to `worker_count` calculations at once, and queues up to `max_queue_size` more.

    A calculation that arrives when the queue is full raises BusyError.
    """

    def __init__(self, worker_count: int, max_queue_size: int) -> None:
        self._semaphore = asyncio.Semaphore(worker_count)
        self._executor = ThreadPoolExecutor(worker_count, thread_name_prefix="worker")
        self._max_queue_size = max_queue_size
        self._queued_count = 0

    @asynccontextmanager
    async def reserve_worker(self) -> AsyncIterator[None]:
        """Reserve one worker for the duration of the context, for work that needs no thread."""
        await self._acquire_worker()
        try:
            yield
        finally:
            self._semaphore.release()

    async def run_in_thread(self, function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """Call `function` in a worker thread and return its result.

        A thread cannot be cancelled, so the worker stays reserved until `function` returns.

        Raises:
            BusyError: If all workers are busy and the queue is full.
        """
        await self._acquire_worker()
        call = partial(contextvars.copy_context().run, partial(function, *args, **kwargs))
        future = asyncio.get_running_loop().run_in_executor(self._executor, call)
        future.add_done_callback(self._release_worker)
        return await asyncio.shield(future)

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)

    def _release_worker(self, future: asyncio.Future[Any]) -> None:
        self._semaphore.release()
        if not future.cancelled():
            # Marks the exception as retrieved, so asyncio does not log it for a cancelled caller.
            future.exception()

    async def _acquire_worker(self) -> None:
        if self._semaphore.locked() and self._queued_count >= self._max_queue_size:
            raise BusyError(
                f"every worker is busy and {self._queued_count} calls are queued (--max-queue); try again later"
            )
        self._queued_count += 1
        try:
            with metrics.QUEUED_CALLS.track_inprogress():
                await self._semaphore.acquire()
        finally:
            self._queued_count -= 1
