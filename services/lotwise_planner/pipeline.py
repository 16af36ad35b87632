"""The planning pipeline: explode, smooth, validate and trace.

The stages are ports. The planner service supplies gRPC clients, and `lotwise plan` supplies in-process functions.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lotwise_model.arrays import TOLERANCE
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.evaluation.rules import Rule
from lotwise_model.lot_rules import LotMethod
from lotwise_model.plan import Plan
from lotwise_model.plant import Plant
from lotwise_model.results.material import Action, Explosion
from lotwise_model.results.options import Method, Options
from lotwise_model.results.result import Changes, Result, Status, determine_status
from lotwise_model.results.solve_request import NO_SHORTFALL, Solution, SolveCallbacks, SolveRequest
from lotwise_mrp.shortfall.causes import find_frozen_causes
from lotwise_planner.frozen_periods import apply_frozen_periods
from lotwise_smoothing.common.features import require_support
from lotwise_smoothing.common.finalization import evaluate_solution, net_phantom_receipts

_RULES_IGNORED_BY_MRP = (Rule.CAPACITY, Rule.HOUR_LIMIT, Rule.EXCLUSIVE, Rule.MAX_ITEMS, Rule.COMPONENTS)
_MAX_SLOW_ITEMS = 10
_MIN_TIME_LIMIT = 0.01
# Below this elapsed time, a search with no explicit limit keeps its automatic stopping rule.
_NEGLIGIBLE_SECONDS = 0.25


@dataclass(frozen=True)
class Ports:
    explode: Callable[[Plant], Explosion]
    smooth: Callable[[SolveRequest, SolveCallbacks], Solution]
    trace: Callable[[Evaluation], tuple[Action, ...]]


class InvalidPlanError(RuntimeError):
    """A method returned a plan that violates a hard rule. This is a defect in the method, not in the input."""


def make_plan(
    ports: Ports,
    plant: Plant,
    options: Options | None = None,
    previous_plan: Plan | None = None,
    callbacks: SolveCallbacks | None = None,
) -> Result:
    """Plan `plant` within the time limit.

    Args:
        ports: The implementations of the stages.
        plant: The plant to plan.
        options: The solver options. By default, they come from the plant's settings.
        previous_plan: A plan to start from, with the shape of `plant`. It fixes the orders in frozen periods.
        callbacks: Receives progress and can stop the search.

    Returns:
        The validated plan, with its evaluation, bounds and action messages.

    Raises:
        NotApplicableError: If the method does not support a feature of `plant`.
        InvalidPlanError: If the method returns a plan that violates a hard rule.
    """
    start_time = time.perf_counter()
    options, callbacks = options or Options.from_settings(plant.settings), callbacks or SolveCallbacks()
    frozen_plant = apply_frozen_periods(plant, previous_plan)
    require_support(frozen_plant.problem, options.method)
    explosion = ports.explode(prepare_plant_for_explosion(frozen_plant, options.method))
    solution = Solution(explosion.plan)
    if is_smoothed := options.method is not Method.MRP:
        elapsed_seconds = time.perf_counter() - start_time
        request = SolveRequest(frozen_plant, _reduce_time_limit(options, elapsed_seconds), solution.plan, previous_plan)
        solution = ports.smooth(request, _offset_progress_time(callbacks, elapsed_seconds))

    evaluation = _validate_plan(evaluate_solution(frozen_plant, solution, should_round=is_smoothed), options.method)
    evaluation = net_phantom_receipts(evaluation)
    lower_bound = _clamp_bound(evaluation.cost, solution.lower_bound)
    bound_at_shortfall = _clamp_bound(evaluation.cost, solution.bound_at_shortfall)
    return Result(
        evaluation=evaluation,
        status=determine_status(evaluation, lower_bound, options.gap) if is_smoothed else Status.INFINITE_CAPACITY,
        method=options.method,
        lower_bound=lower_bound,
        bound_at_shortfall=lower_bound if evaluation.complete else bound_at_shortfall,
        least_shortfall=NO_SHORTFALL if evaluation.complete else solution.least_shortfall,
        causes=solution.causes if is_smoothed else find_frozen_causes(evaluation),
        actions=ports.trace(evaluation),
        changes=Changes.from_orders(previous_plan.quantities, evaluation.plan.quantities, solution.change_cost)
        if previous_plan
        else None,
        seconds=time.perf_counter() - start_time,
    )


def prepare_plant_for_explosion(plant: Plant, method: Method) -> Plant:
    """Return the plant with the lot rules to use in the MRP explosion.

    Exact lot sizing can take a millisecond or more for an item with a max_lot, or with a min_lot and a varying price.
    If there are more than _MAX_SLOW_ITEMS such items and the draft will be smoothed, they use Silver-Meal instead.

    Args:
        plant: The plant to explode.
        method: The planning method. With Method.MRP, `plant` is returned unchanged.
    """
    routes, is_slow = plant.problem.routes, np.zeros(len(plant.items), np.bool_)
    has_varying_price = np.ptp(routes.unit_cost, axis=1) > 0
    is_slow[routes.point[np.isfinite(routes.max_lot) | ((routes.min_lot > 0) & has_varying_price)]] = True
    if method is Method.MRP or is_slow.sum() <= _MAX_SLOW_ITEMS:
        return plant
    lot_rules = np.where(is_slow, LotMethod.SILVER_MEAL.value, plant.items.lot_rule)
    return replace(plant, items=replace(plant.items, lot_rule=tuple(lot_rules.tolist())))


def _reduce_time_limit(options: Options, elapsed_seconds: float) -> Options:
    """Return `options` with the time limit reduced by 3 × `elapsed_seconds`, the duration of the explosion.

    One third of the reduction covers the explosion, and the rest is reserved for validation and tracing. An infinite
    limit is not reduced, nor is an automatic limit if `elapsed_seconds` is below _NEGLIGIBLE_SECONDS.
    """
    if math.isinf(options.time_limit) or (options.seconds is None and elapsed_seconds < _NEGLIGIBLE_SECONDS):
        return options
    return replace(options, seconds=max(options.time_limit - 3 * elapsed_seconds, _MIN_TIME_LIMIT))


def _offset_progress_time(callbacks: SolveCallbacks, elapsed_seconds: float) -> SolveCallbacks:
    return replace(
        callbacks,
        on_progress=lambda progress: callbacks.on_progress(
            replace(progress, seconds=progress.seconds + elapsed_seconds)
        ),
    )


def _clamp_bound(cost: float, bound: float | None) -> float | None:
    """Return `bound`, or `cost` if `bound` exceeds `cost` only by a rounding error.

    Return None if `bound` is None or not finite.
    """
    if bound is None or not math.isfinite(bound):
        return None
    return min(bound, cost) if math.isclose(bound, cost, rel_tol=TOLERANCE) else bound


def _validate_plan(evaluation: Evaluation, method: Method) -> Evaluation:
    """Return `evaluation`, or raise InvalidPlanError if it violates a hard rule that `method` must respect."""
    ignored_rules = _RULES_IGNORED_BY_MRP if method is Method.MRP else ()
    for breach in evaluation.breaches:
        if breach.rule not in ignored_rules:
            raise InvalidPlanError(f"{method} returned a plan that violates a hard rule: {breach}")
    return evaluation
