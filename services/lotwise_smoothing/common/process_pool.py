"""A pool of killable worker processes, for work that may hang, crash or exhaust memory.

A worker handles one call at a time and is then reused. It exits when its parent exits or is killed. The parent uses
`ProcessPool`, and the worker's main module calls `serve_requests`.
"""

import atexit
import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from enum import Enum, auto
from pathlib import Path
from typing import IO, Any, NoReturn

MessageCallback = Callable[[Any], None]
RequestHandler = Callable[[Any, MessageCallback, threading.Event], Any]  # Arguments: request, send_message, stop_event.

_POLL_SECONDS = 0.02


class _MessageKind(Enum):
    CALL = auto()
    STOP = auto()
    PROGRESS = auto()
    RESULT = auto()
    ERROR = auto()


class WorkerDiedError(Exception):
    """The worker process could not start, crashed, or was killed externally."""


class WorkerTimeoutError(Exception):
    """The worker process did not respond in time and was killed."""


class WorkerProcess:
    """The parent's handle on one worker process."""

    def __init__(self, command: list[str]) -> None:
        python_path = os.pathsep.join(filter(None, sys.path))
        try:
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env={**os.environ, "PYTHONPATH": python_path, "OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,  # Only the parent handles Ctrl-C.
            )
        except OSError as error:
            raise WorkerDiedError(f"the process could not be started: {error}") from error
        self.started_event = threading.Event()  # Set when the worker is ready, or has failed to start.
        self.exit_reason = ""  # Empty while the worker is running.
        self._is_killed = False
        self._outbox: queue.SimpleQueue[tuple[_MessageKind, Any] | None] = queue.SimpleQueue()
        self._inbox: queue.SimpleQueue[tuple[_MessageKind, Any]] = queue.SimpleQueue()
        # All blocking pipe I/O runs in these threads, so that a caller can always time out.
        threading.Thread(target=self._write_messages, args=[self._process.stdin], daemon=True).start()
        threading.Thread(target=self._read_messages, args=[self._process.stdout], daemon=True).start()

    @property
    def is_alive(self) -> bool:
        return not self._is_killed and self._process.poll() is None

    def call(
        self,
        request: object,
        on_message: MessageCallback,
        stop_event: threading.Event,
        timeout: float,
        grace_seconds: float,
        cancel_timeout: float,
    ) -> Any:
        """Run `request` in the worker and return its result, or re-raise the handler's exception.

        Args:
            request: The picklable argument for the worker's handler.
            on_message: Called with each progress message from the worker.
            stop_event: When set, the worker is asked to stop.
            timeout: The delay, in seconds, before the worker is asked to stop.
            grace_seconds: The delay between the expiry of `timeout` and killing the worker.
            cancel_timeout: The delay, in seconds, between setting `stop_event` and killing the worker.

        Raises:
            WorkerTimeoutError: If the worker had to be killed.
            WorkerDiedError: If the worker exited during the call.
        """
        self._outbox.put((_MessageKind.CALL, request))
        stop_deadline, is_stop_sent = time.monotonic() + timeout, False
        kill_deadline = stop_deadline + grace_seconds
        while (now := time.monotonic()) < kill_deadline:
            if stop_event.is_set():
                kill_deadline = min(kill_deadline, now + cancel_timeout)
            if not is_stop_sent and (stop_event.is_set() or now >= stop_deadline):
                self._outbox.put((_MessageKind.STOP, None))
                is_stop_sent = True
            try:
                kind, payload = self._inbox.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            if kind is _MessageKind.RESULT:
                return payload
            if kind is _MessageKind.ERROR:
                raise payload
            on_message(payload)
        self.kill()
        raise WorkerTimeoutError

    def kill(self) -> None:
        self._is_killed = True
        self._process.kill()
        self._outbox.put(None)

    def _write_messages(self, pipe: IO[bytes]) -> None:
        with contextlib.suppress(OSError), pipe:
            while message := self._outbox.get():
                pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
                pipe.flush()

    def _read_messages(self, pipe: IO[bytes]) -> None:
        """Put the worker's messages from `pipe` in the inbox, followed by a `WorkerDiedError` when the worker exits.

        The first message is the startup result: an empty string on success, and otherwise the error text.
        """
        with contextlib.suppress(Exception), pipe:
            _, self.exit_reason = pickle.load(pipe)
            while not self.exit_reason:
                self.started_event.set()
                self._inbox.put(pickle.load(pipe))
        self.kill()
        exit_code = self._process.wait()
        self.exit_reason = self.exit_reason or f"the process ended with exit code {exit_code}"
        self._inbox.put((_MessageKind.ERROR, WorkerDiedError(self.exit_reason)))
        self.started_event.set()


class ProcessPool:
    """Worker processes that run `python -m module_name`, each limited to `memory_bytes`."""

    def __init__(self, module_name: str, max_idle_workers: int, memory_bytes: int | None = None) -> None:
        self._command = [sys.executable, "-P", "-m", module_name, *([str(memory_bytes)] if memory_bytes else [])]
        self._max_idle_workers = max_idle_workers
        self._idle_workers: list[WorkerProcess] = []
        self._lock = threading.Lock()
        atexit.register(self.close)

    @contextlib.contextmanager
    def acquire_worker(self, *, expected_errors: tuple[type[Exception], ...] = ()) -> Iterator[WorkerProcess]:
        """Yield a worker for exclusive use. Kill it if the block raises anything other than `expected_errors`."""
        with self._lock:
            self._idle_workers = sorted(
                (idle_worker for idle_worker in self._idle_workers if idle_worker.is_alive),
                key=lambda idle_worker: idle_worker.started_event.is_set(),
            )
            worker = self._idle_workers.pop() if self._idle_workers else WorkerProcess(self._command)
        try:
            yield worker
        except BaseException as error:
            if not isinstance(error, expected_errors):
                worker.kill()
            raise
        finally:
            with self._lock:
                if worker.is_alive and len(self._idle_workers) < self._max_idle_workers:
                    self._idle_workers.append(worker)
                else:
                    worker.kill()

    def prestart_worker(self) -> None:
        """Start a worker if none is idle, without waiting for it to be ready."""
        with self._lock, contextlib.suppress(WorkerDiedError):  # The next call raises the same error.
            self._idle_workers = [worker for worker in self._idle_workers if worker.is_alive] or [
                WorkerProcess(self._command)
            ]

    def close(self) -> None:
        with self._lock:
            for worker in self._idle_workers:
                worker.kill()


def serve_requests(load_handler: Callable[[], RequestHandler]) -> NoReturn:
    """Run the main loop of a worker process. `load_handler` performs slow initialisation and returns the handler."""
    pipe, send_lock = os.fdopen(os.dup(sys.stdout.fileno()), "wb"), threading.Lock()
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Discard anything that solvers print.

    def send_message(kind: _MessageKind, payload: object) -> None:
        message = pickle.dumps((kind, payload), pickle.HIGHEST_PROTOCOL)
        with send_lock:
            pipe.write(message)
            pipe.flush()

    def send_result(function: Callable[..., object], *arguments: object) -> None:
        try:
            send_message(_MessageKind.RESULT, function(*arguments))
        except Exception as error:
            error.add_note(traceback.format_exc())
            send_message(_MessageKind.ERROR, error)

    request_queue: queue.SimpleQueue[tuple[Any, threading.Event]] = queue.SimpleQueue()
    threading.Thread(target=_read_requests, args=[request_queue], daemon=True).start()
    try:
        _limit_memory(int(sys.argv[1]) if sys.argv[1:] else None)
        handler = load_handler()
    except Exception as error:
        send_message(_MessageKind.ERROR, f"{type(error).__name__}: {error}")
    else:
        send_message(_MessageKind.RESULT, "")
        while True:
            request, stop_event = request_queue.get()
            send_result(handler, request, lambda progress: send_message(_MessageKind.PROGRESS, progress), stop_event)
    finally:
        os._exit(1)


def _read_requests(request_queue: queue.SimpleQueue[tuple[Any, threading.Event]]) -> None:
    """Put the requests from standard input on `request_queue`.

    The process exits when the parent closes standard input, even during a call.
    """
    stop_event = threading.Event()
    try:
        while True:
            kind, request = pickle.load(sys.stdin.buffer)
            if kind is _MessageKind.STOP:
                stop_event.set()
            else:
                request_queue.put((request, stop_event := threading.Event()))
    finally:
        os._exit(1)


def _limit_memory(max_bytes: int | None) -> None:
    """Limit the data segment of this process to `max_bytes` (None for no limit), and raise its OOM killer score."""
    with contextlib.suppress(OSError):  # Make the Linux OOM killer choose this process first.
        Path("/proc/self/oom_score_adj").write_text("1000")
    if max_bytes:
        import resource  # POSIX only. Imported here because only the services set a limit.

        resource.setrlimit(resource.RLIMIT_DATA, (max_bytes, max_bytes))
