"""Child processes that are killed when their parent exits, even if it crashes."""

import signal
import subprocess
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import IO, Any, Self

Process = subprocess.Popen[bytes]

# Only the parent holds the write end of this shell's stdin. When it closes, the shell kills its process group.
_WATCHDOG_COMMAND = ["/bin/sh", "-c", "trap '' HUP INT TERM; read -r line; kill -s KILL 0"]


class ProcessGroup:
    """A separate process group. Ctrl-C does not reach its processes, so the parent can stop them in order."""

    def __init__(self) -> None:
        self._watchdog = subprocess.Popen(_WATCHDOG_COMMAND, stdin=subprocess.PIPE, process_group=0)
        self._children: list[Process] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._watchdog.communicate()
        for child in self._children:
            child.wait()

    def start_process(
        self, command: Sequence[str], environment: Mapping[str, str] | None = None, log_file: IO[Any] | None = None
    ) -> Process:
        child = subprocess.Popen(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=log_file,
            stderr=log_file,
            process_group=self._watchdog.pid,
        )
        self._children = [*(process for process in self._children if process.poll() is None), child]
        return child


def stop_processes(processes: Iterable[Process], timeout: float = 15) -> None:
    """Send SIGTERM to `processes`, and kill those that are still running after `timeout` seconds."""
    processes, deadline = list(processes), time.monotonic() + timeout
    for process in processes:
        process.send_signal(signal.SIGTERM)
    for process in processes:
        with suppress(subprocess.TimeoutExpired):
            process.wait(max(0, deadline - time.monotonic()))
        process.kill()
        process.wait()
