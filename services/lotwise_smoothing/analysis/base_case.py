"""The starting point of every analysis: a valid plan and the remaining time budget."""

import threading
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import BoolArray
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.plan import Plan
from lotwise_model.plant import Plant
from lotwise_model.results.options import Method, Options
from lotwise_model.results.solve_request import Solution, SolveCallbacks, SolveRequest
from lotwise_model.tables.names import resolve_name
from lotwise_model.text.plan_exceptions import describe_breaches
from lotwise_smoothing.mip import highs
from lotwise_smoothing.mip.method import build_solve_parameters
from lotwise_smoothing.mip.solver_types import TimeBudget
from lotwise_smoothing.smooth import smooth_capacity

_PLANNING_TIME_FRACTION = 0.4
_MAX_REPORTED_BREACHES = 20


class BaseCase(NamedTuple):
    evaluation: Evaluation
    is_infeasible: bool  # It is already proven that no complete plan exists.
    budget: TimeBudget


def prepare_base_case(
    plant: Plant, plan: Plan | None, options: Options, stop_event: threading.Event | None
) -> BaseCase:
    """Return the plan that an analysis starts from, and its time budget.

    Args:
        plant: The plant to analyse.
        plan: A valid plan. If None, the plant is planned within `_PLANNING_TIME_FRACTION` of the time limit.
        options: The search options, including the time limit.
        stop_event: An event that ends the searches early.

    Raises:
        InputError: If `plan` breaks a hard rule.
    """
    highs.wait_for_worker()
    budget = TimeBudget(build_solve_parameters(options), stop_event)
    if plan is None:
        solution = solve_request_within_budget(SolveRequest(plant, options), budget, _PLANNING_TIME_FRACTION)
        return BaseCase(Evaluation(plant, solution.plan), solution.is_infeasible, budget)
    evaluation = Evaluation(plant, plan)
    if breaches := describe_breaches(evaluation)[:_MAX_REPORTED_BREACHES]:
        raise InputError(ValidationIssue(f"{breach}; the question needs a valid plan", "plan") for breach in breaches)
    return BaseCase(evaluation, False, budget)


def select_item_points(plant: Plant, item_name: str) -> BoolArray:
    """Return a mask of the stock points that `item_name` refers to.

    An item code selects all of its sites, and `code@site` selects one. Raise `InputError` if the name is unknown.
    """
    name_index = plant.items.names
    point_indices = name_index.find_matches(item_name)
    if len({plant.items.code[point] for point in point_indices}) != 1:
        point_indices = [resolve_name(name_index.find_index, item_name, "item")]
    return np.isin(np.arange(len(plant.items)), point_indices)


def solve_request_within_budget(request: SolveRequest, budget: TimeBudget, time_fraction: float) -> Solution:
    """Solve `request` in at most `time_fraction` of the remaining time. The search may stop earlier if it stalls."""
    call_budget, solver_stop_event, finished_event = (
        budget.allocate_budget(time_fraction),
        threading.Event(),
        threading.Event(),
    )

    def poll_deadline() -> None:
        while not finished_event.wait(0.02):
            if call_budget.is_expired:
                solver_stop_event.set()

    threading.Thread(target=poll_deadline, daemon=True).start()
    time_limit = request.options.seconds and max(call_budget.allocate_solve_parameters().time_limit, 0.01)
    try:
        return smooth_capacity(
            replace(request, options=replace(to_capacitated_options(request.options), seconds=time_limit)),
            SolveCallbacks(stop_event=solver_stop_event),
        )
    finally:
        finished_event.set()


def to_capacitated_options(options: Options) -> Options:
    """Return `options` with the method `mrp` replaced by `auto`, because the analyses need a capacitated plan."""
    return replace(options, method=Method.AUTO) if options.method is Method.MRP else options
