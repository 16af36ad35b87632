"""Planning of a what-if so that the result shows only the effect of its change.

Unless the live plan is optimal, a search that starts from it may find improvements unrelated to the change. The cost
per changed order is therefore raised until a control run on the unchanged plant changes nothing. Any order that the
what-if changes at that cost is attributed to the what-if.
"""

from collections.abc import Callable
from dataclasses import astuple, replace
from typing import NamedTuple

from lotwise_model.evaluation.evaluator import Costs, Evaluation
from lotwise_model.plan import Plan
from lotwise_model.plant import Plant
from lotwise_model.results.options import Method, Options
from lotwise_model.results.orders import reindex_plan
from lotwise_model.results.result import Result, Status, determine_status
from lotwise_mrp.shortfall.hard_shortages import remove_shortage_prices
from lotwise_planner.frozen_periods import apply_frozen_periods

PlanFunction = Callable[[Plant, Options, Plan | None], Result]

_SEARCH_METHODS = (Method.AUTO, Method.MIP)
_CHANGE_COST_GROWTH = 4.0  # The change cost rises by at least this factor before each control run.
_MAX_CONTROL_RUNS = 2
_TIME_FRACTION = 1 / 3  # The fraction of an explicit time limit for each search after the first.
_NEGLIGIBLE_COST = 0.005
# Each kind of shortage that can have a price: its cost in a plan, and the columns of `items` that price it.
_SHORTAGE_PRICE_COLUMNS: tuple[tuple[Callable[[Costs], float], tuple[str, ...]], ...] = (
    (lambda costs: costs.unmet + costs.backlog, ("unmet_cost", "backlog_cost")),
    (lambda costs: costs.penalty, ("safety_stock_penalty", "max_stock_penalty")),
)


class WhatIfResult(NamedTuple):
    result: Result
    # The part of the saving over the live plan that is achievable without the change.
    unrelated_saving: float = 0.0


def plan_what_if(run_planner: PlanFunction, live_result: Result, changed_plant: Plant) -> WhatIfResult:
    """Plan a what-if, using control runs on the unchanged plant to measure savings that are unrelated to the change.

    Args:
        run_planner: The function that plans a plant.
        live_result: The live plan, from which the search starts.
        changed_plant: The plant with the what-if's changes applied.

    Returns:
        The result, and the saving that is also achievable on the unchanged plant.
    """
    options = Options.from_settings(changed_plant.settings)
    first_result = run_planner(changed_plant, options, reindex_plan(live_result.plan, live_result.plant, changed_plant))

    def replan_from_result(start_result: Result, plant: Plant, change_cost: float) -> Result:
        search_options = replace(
            options, change_cost=change_cost, seconds=options.seconds and options.seconds * _TIME_FRACTION
        )
        return run_planner(plant, search_options, reindex_plan(start_result.plan, start_result.plant, plant))

    uses_search_method = live_result.method is first_result.method and first_result.method in _SEARCH_METHODS
    if (
        not (uses_search_method and first_result.changes and first_result.changes.count)
        or live_result.status is Status.OPTIMAL
    ):
        return WhatIfResult(first_result)

    default_change_cost = first_result.changes.cost / first_result.changes.count
    change_cost, saving_per_change = default_change_cost, 0.0
    for _ in range(_MAX_CONTROL_RUNS):
        change_cost = max(_CHANGE_COST_GROWTH * change_cost, _CHANGE_COST_GROWTH * saving_per_change)
        control_result = replan_from_result(live_result, live_result.plant, change_cost)
        if not (control_result.changes and control_result.changes.count) or _round_shortfall(
            control_result
        ) < _round_shortfall(live_result):
            break
        saving_per_change = (live_result.cost - control_result.cost) / control_result.changes.count

    # No change cost prevents a search from reducing a shortfall, so the effect is measured from the control run.
    second_result = replan_from_result(control_result, changed_plant, change_cost)
    if _round_shortfall(second_result) <= _round_shortfall(first_result):
        # A saving is due to the change only if reverting the change removes it.
        if second_result.cost < control_result.cost:
            reverted_result = replan_from_result(second_result, live_result.plant, change_cost)
            control_result = min(
                control_result, reverted_result, key=lambda result: (_round_shortfall(result), result.cost)
            )
        return WhatIfResult(second_result, live_result.cost - control_result.cost)
    control_result = replan_from_result(first_result, live_result.plant, default_change_cost)
    return WhatIfResult(
        first_result,
        live_result.cost - control_result.cost
        if control_result.evaluation.objective_values < live_result.evaluation.objective_values
        else 0.0,
    )


def plan_what_if_from_start_plan(
    run_planner: PlanFunction, live_result: Result, changed_plant: Plant, start_plan: Plan
) -> WhatIfResult:
    """Plan a what-if by searching from a given plan instead of the live plan.

    Args:
        run_planner: The function that plans a plant.
        live_result: The live plan. Frozen periods keep its orders.
        changed_plant: The plant with the what-if's changes applied.
        start_plan: The plan of `changed_plant` to search from.

    Returns:
        The result, and the saving that is also achievable on the unchanged plant.
    """
    options = Options.from_settings(changed_plant.settings)
    result = _search_from_plan(
        run_planner,
        apply_frozen_periods(changed_plant, reindex_plan(live_result.plan, live_result.plant, changed_plant)),
        options,
        start_plan,
    )
    if result.method not in _SEARCH_METHODS or live_result.status is Status.OPTIMAL:
        return WhatIfResult(result)
    # `start_plan` may contain improvements that also apply to the unchanged plant.
    control_result = run_planner(live_result.plant, options, reindex_plan(result.plan, result.plant, live_result.plant))
    return WhatIfResult(
        result,
        live_result.cost - control_result.cost
        if control_result.evaluation.objective_values < live_result.evaluation.objective_values
        else 0.0,
    )


def _search_from_plan(run_planner: PlanFunction, plant: Plant, options: Options, start_plan: Plan) -> Result:
    """Plan `plant` from `start_plan`, avoiding each kind of priced shortage that `start_plan` does not have.

    If the search accepts such a shortage at its price, it is repeated with the shortage forbidden, and the resulting
    plan is costed at the plant's original prices.
    """
    priced_result = run_planner(plant, options, start_plan)
    start_costs, costs = Evaluation(plant, start_plan).costs, priced_result.evaluation.costs
    avoided_price_columns = [
        column_name
        for get_cost, column_names in _SHORTAGE_PRICE_COLUMNS
        if get_cost(start_costs) <= _NEGLIGIBLE_COST < get_cost(costs)
        for column_name in column_names
    ]
    if not avoided_price_columns or priced_result.method not in _SEARCH_METHODS:
        return priced_result
    strict_result = run_planner(remove_shortage_prices(plant, avoided_price_columns), options, start_plan)
    if not strict_result.complete:
        return priced_result
    evaluation = Evaluation(priced_result.plant, strict_result.plan)
    lower_bound = priced_result.lower_bound  # The second search's bound does not hold at the plant's own prices.
    status = determine_status(evaluation, lower_bound, options.gap)
    return replace(
        strict_result, evaluation=evaluation, status=status, lower_bound=lower_bound, bound_at_shortfall=lower_bound
    )


def _round_shortfall(result: Result) -> tuple[float, ...]:
    """Return the shortfall of `result` to 6 significant digits, so that rounding errors do not affect comparisons."""
    return tuple(float(f"{amount:.6g}") for amount in astuple(result.evaluation.shortfall))
