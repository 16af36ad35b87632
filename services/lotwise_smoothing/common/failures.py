"""Reporting of solver failures. Planning continues without the failed call, and the failure is always logged.

A call that times out or proves infeasibility is not a failure.
"""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum

_log = logging.getLogger("lotwise")


class FailureKind(StrEnum):
    CRASHED = "crashed"  # The solver's process could not start, or died.
    ERROR = "error"  # The solver, or the code that calls it, reported an error.
    FALSE_INFEASIBLE = "false_infeasible"  # The solver reported a feasible problem as infeasible.
    WRONG_SOLUTION = "wrong_solution"  # The evaluator does not confirm the solver's solution.


@dataclass(frozen=True)
class Failure:
    kind: FailureKind
    detail: str


_listeners: list[Callable[[Failure], None]] = []
_lock = threading.Lock()


def record_failure(kind: FailureKind, detail: str) -> None:
    """Log a failure and pass it to every registered listener."""
    _log.warning("The solver failed (%s): %s", kind, detail)
    with _lock:
        listeners = tuple(_listeners)
    for listener in listeners:
        listener(Failure(kind, detail))


@contextmanager
def capture_failures(listener: Callable[[Failure], None]) -> Iterator[None]:
    """Call `listener` for each failure on any thread of this process while the block runs."""
    with _lock:
        _listeners.append(listener)
    try:
        yield
    finally:
        with _lock:
            _listeners.remove(listener)
