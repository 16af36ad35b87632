"""A process that compiles kernels into the cache in parallel, because Numba compiles one function at a time."""

import os
import subprocess
import sys
import threading
from pathlib import Path


class CompilerProcess:
    """Runs `python -m module_name kernel_group`, in at most one process at a time for each cache directory.

    The module must call `exit_with_parent`.
    """

    def __init__(self, module_name: str, kernel_group: str, cache_directory: Path) -> None:
        from filelock import FileLock  # Imported here, because a start with a warm cache needs no lock.

        self._command = [sys.executable, "-P", "-m", module_name, kernel_group]
        self._lock = FileLock(cache_directory / f"{kernel_group}.lock", thread_local=False)
        self._supervisor_thread: threading.Thread | None = None

    @property
    def has_exited(self) -> bool:
        """Whether this object has started the process, and the process has ended."""
        return self._supervisor_thread is not None and not self._supervisor_thread.is_alive()

    def start(self) -> None:
        """Start the process, unless this object has already started it or the file lock is held elsewhere."""
        if self._supervisor_thread:
            return
        try:
            self._lock.acquire(blocking=False)
        except TimeoutError:
            return
        self._supervisor_thread = threading.Thread(target=self._run_process_and_release_lock, daemon=True)
        self._supervisor_thread.start()

    def wait(self) -> None:
        """Block until the compiler process has exited, even if another process started it."""
        if self._supervisor_thread:
            self._supervisor_thread.join()
        else:
            with self._lock:
                pass

    def _run_process_and_release_lock(self) -> None:
        try:
            with subprocess.Popen(
                self._command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
            ) as process:
                process.wait()
        finally:
            self._lock.release()


def exit_with_parent() -> None:
    """Exit this process when its standard input closes, which happens when the parent exits or is killed."""

    def wait_for_eof() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(1)

    threading.Thread(target=wait_for_eof, daemon=True).start()
