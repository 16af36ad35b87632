"""The interface of a planning method: its request, callbacks and solution."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field

from lotwise_model.evaluation.evaluator import Evaluation, Shortfall
from lotwise_model.plan import Plan
from lotwise_model.plant import Plant
from lotwise_model.results.causes import Cause
from lotwise_model.results.options import Options

NO_SHORTFALL = Shortfall(0.0, 0.0, 0.0)


@dataclass(frozen=True, eq=False)
class SolveRequest:
    """The input to a planning method."""

    plant: Plant
    options: Options = field(default_factory=Options)
    draft: Plan | None = None  # Plain MRP's plan, which ignores capacity.
    previous_plan: Plan | None = None  # The plan to start from and stay close to. It may be invalid.


@dataclass(frozen=True)
class Progress:
    seconds: float
    cost: float
    complete: bool
    lower_bound: float | None


@dataclass(frozen=True)
class SolveCallbacks:
    """The progress callback and stop event of a solve. Setting `stop_event` makes a method return its best plan."""

    on_progress: Callable[[Progress], None] = lambda _: None
    stop_event: threading.Event = field(default_factory=threading.Event)


@dataclass(frozen=True, eq=False)
class Solution:
    plan: Plan
    lower_bound: float | None = None  # A lower bound on the cost of any complete plan.
    is_infeasible: bool = False  # It is proven that no complete plan exists.
    change_cost: float = 0.0  # The cost per changed order that the search used.
    causes: tuple[Cause, ...] = ()
    bound_at_shortfall: float | None = None  # A lower bound on the cost of plans with no more shortfall.
    least_shortfall: Shortfall = NO_SHORTFALL  # A lexicographic lower bound on the shortfall.
    evaluation: Evaluation | None = None  # The published plan's evaluation, if this process computed it.


class NotApplicableError(ValueError):
    """The method cannot honour a feature of the plant. The message names the feature."""
