"""The smoothing gRPC service. Each call runs in a worker process, so a failing solve cannot crash the service."""

import asyncio
import threading
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import aclosing, nullcontext
from functools import cache
from typing import Any, NamedTuple

from lotwise_model.issues import InputError
from lotwise_model.results.options import DEFAULT_SECONDS
from lotwise_model.results.solve_request import NotApplicableError
from lotwise_model.tables import Settings
from lotwise_smoothing.analysis.factors import DEFAULT_LEVELS, MAX_FACTORS
from lotwise_smoothing.common import failures
from lotwise_smoothing.common.cpu_count import count_usable_cores
from lotwise_smoothing.common.failures import Failure, FailureKind
from lotwise_smoothing.common.process_pool import MessageCallback, ProcessPool, WorkerDiedError, WorkerTimeoutError
from lotwise_transport.conversion.messages import decode_dataclass
from lotwise_transport.conversion.plan import decode_options
from lotwise_transport.errors import BusyError, DeadlineError, LimitError, ServiceError, StartError
from lotwise_transport.hosting.runtime import Runtime
from lotwise_transport.hosting.worker_pool import WorkerPool
from lotwise_transport.telemetry import metrics
from lotwise_transport.v1 import smoothing_pb2 as pb
from lotwise_transport.v1.smoothing_pb2_grpc import add_SmoothingServiceServicer_to_server

_CANCEL_TIMEOUT_SECONDS = 2.0  # A cancelled worker is killed after this time. Restarting it is slow.
_GRACE_SECONDS = 5.0  # How long a worker may exceed its time limit.
_GRACE_SECONDS_PER_CELL = 1e-4  # Added because a large plant is slow to decode and encode.
_HEAVY_CALL_CELL_COUNT = 20_000  # Items × periods.
_HEAVY_CALL_SECONDS = 30.0
_MAX_CELLS_FOR_REUSE = 200_000  # After a larger plant, a worker holds too much memory to be reused.


async def start_service(runtime: Runtime) -> None:
    """Start the first worker process and register the smoothing servicer.

    Args:
        runtime: The service's settings and gRPC server.

    Raises:
        StartError: If the worker process cannot start.
    """
    for kind in FailureKind:  # Initialise each counter to 0, so that its first failure shows as an increase.
        metrics.SOLVER_FAILURES.labels(kind)
    pool = _get_pool(runtime.settings.workers, runtime.settings.solver_memory_bytes)
    with pool.acquire_worker() as worker:
        while not worker.started_event.is_set():  # noqa: ASYNC110 - The worker is loading its kernels.
            await asyncio.sleep(0.02)
        if worker.exit_reason:
            raise StartError(f"the solver could not start: {worker.exit_reason}; see --solver-memory-bytes")
    runtime.add_servicer(add_SmoothingServiceServicer_to_server, SmoothingServicer(runtime, pool))


@cache
def _get_pool(worker_count: int, memory_bytes: int | None) -> ProcessPool:
    return ProcessPool("lotwise_smoothing.server.worker", worker_count, memory_bytes)


class _CallBudget(NamedTuple):
    """The size of a call and its time limits."""

    cell_count: int
    is_heavy: bool
    timeout: float  # Seconds until the worker is asked to stop.
    grace_seconds: float  # Seconds after `timeout` until the worker is killed.


def _compute_call_budget(request: Any, run_count: int, max_seconds: float) -> _CallBudget:
    """Return the budget of a call that solves `run_count` times. The timeout is at most `max_seconds`.

    Raises:
        LimitError: If the request explicitly asks for more than `max_seconds` in total.
    """
    options = decode_options(request.options, decode_dataclass(Settings, request.plant.settings))
    if options.seconds is not None and run_count * options.seconds > max_seconds:
        requested_time_text = f"{run_count} runs of " * (run_count > 1) + f"{options.seconds:g} s"
        raise LimitError(
            f"the call asks for {requested_time_text}; the limit is {max_seconds:g} s (--max-solve-seconds)"
        )
    cell_count = len(request.plant.items.ids) * len(request.plant.periods.ids)
    is_heavy = (
        cell_count > _HEAVY_CALL_CELL_COUNT or run_count * (options.seconds or DEFAULT_SECONDS) > _HEAVY_CALL_SECONDS
    )
    grace_seconds = _GRACE_SECONDS + _GRACE_SECONDS_PER_CELL * cell_count
    return _CallBudget(
        cell_count, is_heavy, min(run_count * options.time_limit + grace_seconds, max_seconds), grace_seconds
    )


def _record_failure(failure: Failure) -> None:
    metrics.SOLVER_FAILURES.labels(failure.kind).inc()
    failures.record_failure(failure.kind, failure.detail)


class SmoothingServicer:
    def __init__(self, runtime: Runtime, pool: ProcessPool) -> None:
        self._runtime, self._pool = runtime, pool
        self._active_thread_ids: set[int] = set()  # The threads that are waiting for a worker process.
        # Reserve one worker for calls that are not heavy.
        self._heavy_call_workers = WorkerPool(max(runtime.settings.workers - 1, 1), runtime.settings.max_queue)

    def Smooth(self, request: pb.SmoothRequest, _: object) -> AsyncIterator[pb.SmoothResponse]:
        return self._stream_responses(request, run_count=1)

    async def GetPrices(self, request: pb.GetPricesRequest, _: object) -> Any:
        return await self._await_final_response(request)

    async def GetHeadroom(self, request: pb.GetHeadroomRequest, _: object) -> Any:
        return await self._await_final_response(request)

    async def Diagnose(self, request: pb.DiagnoseRequest, _: object) -> Any:
        return await self._await_final_response(request)

    def SweepFactor(self, request: pb.SweepFactorRequest, _: object) -> AsyncIterator[pb.SweepFactorResponse]:
        return self._stream_responses(request, run_count=len(request.levels or DEFAULT_LEVELS))

    def RankFactors(self, request: pb.RankFactorsRequest, _: object) -> AsyncIterator[pb.RankFactorsResponse]:
        return self._stream_responses(request, run_count=2 ** min(len(request.spans), MAX_FACTORS))

    async def _await_final_response(self, request: Any) -> Any:
        async with aclosing(self._stream_responses(request, run_count=1)) as responses:
            return [response async for response in responses][-1]

    async def _stream_responses(self, request: Any, run_count: int) -> AsyncGenerator[Any, None]:
        """Yield the worker's progress messages and then its result. Closing the generator stops the worker."""
        budget = _compute_call_budget(request, run_count, self._runtime.settings.max_solve_seconds)
        loop, stop_event, progress_queue = asyncio.get_running_loop(), threading.Event(), asyncio.Queue[Any]()

        def on_message(response: object) -> None:
            if isinstance(response, Failure):
                _record_failure(response)
            else:
                loop.call_soon_threadsafe(progress_queue.put_nowait, response)

        async with self._heavy_call_workers.reserve_worker() if budget.is_heavy else nullcontext():
            task = asyncio.create_task(
                self._runtime.workers.run_in_thread(self._call_worker, request, budget, on_message, stop_event)
            )
            task.add_done_callback(lambda _: progress_queue.put_nowait(None))
            try:
                while (response := await progress_queue.get()) is not None:
                    yield response
                yield task.result()
            finally:
                stop_event.set()
                task.cancel()

    def _call_worker(
        self, request: Any, budget: _CallBudget, on_message: MessageCallback, stop_event: threading.Event
    ) -> Any:
        """Run `request` in a worker process, with `request.options.threads` capped to an equal share of the cores.

        Returns:
            The response, or None if `stop_event` is set before the worker has started.

        Raises:
            DeadlineError: If the solver times out or has to be killed.
            ServiceError: If the worker crashes.
            LimitError: If the worker runs out of memory.
        """
        self._active_thread_ids.add(threading.get_ident())
        max_threads = max(
            count_usable_cores() // len(self._active_thread_ids), 2
        )  # At least 2, because with one thread a solver call would block the search.
        request.options.threads = min(request.options.threads or max_threads, max_threads)
        try:
            with self._pool.acquire_worker(
                expected_errors=(BusyError, InputError, NotApplicableError, TimeoutError)
            ) as worker:
                while not worker.started_event.wait(0.05):
                    if stop_event.is_set():
                        return None
                response = worker.call(
                    request, on_message, stop_event, budget.timeout, budget.grace_seconds, _CANCEL_TIMEOUT_SECONDS
                )
                if budget.cell_count > _MAX_CELLS_FOR_REUSE:
                    worker.kill()
                return response
        except WorkerTimeoutError:
            raise DeadlineError("the solver did not stop at its time limit, and was killed") from None
        except TimeoutError as error:
            raise DeadlineError(str(error)) from None
        except WorkerDiedError as error:
            _record_failure(Failure(FailureKind.CRASHED, str(error)))
            raise ServiceError(f"the solver crashed: {error}") from None
        except MemoryError:
            raise LimitError("the solver ran out of memory (--solver-memory-bytes)") from None
        finally:
            self._active_thread_ids.discard(threading.get_ident())
            self._pool.prestart_worker()
