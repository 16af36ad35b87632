"""The parameters, requests and results of calls to HiGHS, and the time budget that several calls share."""

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from math import inf
from typing import Self

from lotwise_model.arrays import FloatArray
from lotwise_smoothing.mip.program import Program

HighsOptions = Mapping[str, bool | int | float | str]  # The keys are HiGHS option names.


@dataclass(frozen=True, eq=False)
class SolveParameters:
    """The limits, start solution and options of a solver call."""

    time_limit: float = inf  # In seconds.
    grace_seconds: float = 0.2  # How long HiGHS may overrun `time_limit` before it is killed.
    node_limit: int | None = None  # Unlike a time limit, a node limit is deterministic.
    gap: float = 1e-4
    # A start solution. HiGHS repairs its continuous columns if the integer ones are feasible.
    hint: FloatArray | None = None
    seed: int = 0
    options: HighsOptions = field(default_factory=dict)

    def add_default_options(self, options: HighsOptions) -> Self:
        """Return a copy with `options` added. Options that are already set keep their values."""
        return replace(self, options={**options, **self.options})


class TimeBudget:
    """Divides the time limit of one search among several solver calls."""

    def __init__(self, parameters: SolveParameters, stop_event: threading.Event | None = None) -> None:
        self._parameters, self._deadline = parameters, time.monotonic() + parameters.time_limit
        self.stop_event = stop_event or threading.Event()

    @property
    def is_expired(self) -> bool:
        return self.stop_event.is_set() or time.monotonic() >= self._deadline

    def allocate_budget(self, fraction: float) -> "TimeBudget":
        """Return a budget for `fraction` of the remaining time, with the same stop event."""
        return TimeBudget(self.allocate_solve_parameters(fraction), self.stop_event)

    def allocate_solve_parameters(self, fraction: float = 1.0) -> SolveParameters:
        """Return the solve parameters with a time limit of `fraction` of the remaining time."""
        return replace(self._parameters, time_limit=fraction * (self._deadline - time.monotonic()))


class SolverStatus(Enum):
    OPTIMAL = auto()  # To within the gap.
    FEASIBLE = auto()  # Stopped early with a solution.
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    UNKNOWN = auto()  # Stopped early without a solution.
    FAILED = auto()  # HiGHS rejected the programme or crashed.


@dataclass(frozen=True, eq=False)
class SolverResult:
    status: SolverStatus
    values: FloatArray | None = None
    objective: float = inf
    bound: float = -inf
    # For a linear programme: the change in the objective per unit of each row's bound.
    duals: FloatArray | None = None
    detail: str = ""


@dataclass(frozen=True, eq=False)
class SolverRequest:
    """The message that asks a worker process to solve `program`."""

    program: Program
    parameters: SolveParameters
    deadline: float  # On the monotonic clock, which all processes share.
    reports_progress: bool = False  # Send each improved solution or bound before the result.


@dataclass(frozen=True, eq=False)
class SolverProgress:
    """An interim solution or bound. `values` is None unless the solution is new."""

    values: FloatArray | None = None
    bound: float = -inf


ProgressCallback = Callable[[SolverProgress], None]
