"""Cost components as grids, with the holding cost of safety stock as a separate component.

A plan's components come from the evaluator. An imported budget or a closed period is not a plan, because its stock and
hours are given rather than derived from its orders, so its costs are computed here.
"""

from dataclasses import replace

import numpy as np

from lotwise_model.arrays import FloatArray
from lotwise_model.evaluation.evaluator import Activity, Costs, Evaluation, compute_cost_grids, sum_cost_grids
from lotwise_model.evaluation.rates import Rates
from lotwise_model.problem_tables import StockPoints

ITEM_COST_COMPONENTS = (
    *("production", "transport", "holding", "safety_stock", "setup"),
    *("backlog", "unmet", "penalty", "waste", "surplus"),
)
RESOURCE_COST_COMPONENTS = ("overtime", "idle")
COST_COMPONENTS = ITEM_COST_COMPONENTS + RESOURCE_COST_COMPONENTS
_COST_TOLERANCE = 1e-7  # Smaller costs are zeroed, so that reports do not list a component as 0.


def compute_activity_costs(
    rates: Rates, quantities: FloatArray, activity: Activity, first_column: int = 0, *, ends_horizon: bool = True
) -> dict[str, FloatArray]:
    """Compute the costs of recorded activity, without derived safety stock penalties.

    Args:
        rates: The prices and capacities of the closed and open periods.
        quantities: The quantity started, as `[route, period]`.
        activity: The recorded stock, load and set-ups in the same periods.
        first_column: The column of `rates` that corresponds to the first period of `quantities`.
        ends_horizon: Whether to charge the last period for its surplus and its open backlog.

    Returns:
        A grid for each of COST_COMPONENTS.
    """
    problem, stock = rates.plant.problem, np.maximum(activity.stock, 0.0)
    column_slice = np.s_[:, first_column : first_column + stock.shape[1]]
    points = replace(problem.points, holding_cost=rates.holding_cost[column_slice], floor=rates.floor[column_slice])
    routes = replace(
        problem.routes, unit_cost=rates.unit_cost[column_slice], transit_cost=rates.transit_cost[column_slice]
    )
    resources = replace(problem.resources, capacity=rates.capacity[column_slice])
    repriced_problem = replace(problem, points=points, routes=routes, resources=resources)
    floor_gap = np.maximum(points.floor - stock, 0.0) * ~points.has_derived_price[:, None]
    activity = activity._replace(stock=stock)
    cost_grids = compute_cost_grids(repriced_problem, quantities, activity, floor_gap, ends_horizon=ends_horizon)
    return _split_holding_cost(dict(cost_grids), points, stock)


def compute_plan_costs(evaluation: Evaluation) -> dict[str, FloatArray]:
    """Return a grid over the open periods for each of COST_COMPONENTS in `evaluation`."""
    return _split_holding_cost(dict(evaluation.iterate_cost_grids()), evaluation.problem.points, evaluation.stock)


def _split_holding_cost(
    cost_grids: dict[str, FloatArray], points: StockPoints, stock: FloatArray
) -> dict[str, FloatArray]:
    """Return a grid for each of COST_COMPONENTS, modifying `cost_grids` in place.

    The holding cost of `stock` up to the floor moves from `holding` to `safety_stock`.
    """
    cost_grids["safety_stock"] = points.holding_cost * np.minimum(stock, points.floor)
    cost_grids["holding"] = cost_grids["holding"] - cost_grids["safety_stock"]
    return {
        component: np.where(np.abs(cost_grids[component]) > _COST_TOLERANCE, cost_grids[component], 0.0)
        if component in cost_grids
        else np.zeros_like(points.floor)
        for component in COST_COMPONENTS
    }


def exclude_derived_penalty(costs: dict[str, FloatArray], evaluation: Evaluation) -> dict[str, FloatArray]:
    """Return `costs` without the derived safety stock penalties.

    Those penalties are not real expenses. They vary with the demand and the end of the horizon, so they would distort a
    comparison of the same periods in two plans.

    Args:
        costs: A grid per cost component. The last columns are the open periods.
        evaluation: The evaluation that the open periods' costs come from.
    """
    points = evaluation.problem.points
    if not points.has_derived_price.any():
        return costs
    penalty, derived_price = (
        costs["penalty"].copy(),
        np.where(points.has_derived_price[:, None], points.floor_gap_cost, 0.0),
    )
    open_period_penalty = penalty[:, -derived_price.shape[1] :]
    np.maximum(open_period_penalty - derived_price * evaluation.floor_gap, 0.0, out=open_period_penalty)
    return costs | {"penalty": penalty}


def sum_costs_in_periods(evaluation: Evaluation, period_ids: set[str]) -> Costs:
    """Return a plan's total costs in some periods, excluding derived penalties.

    Args:
        evaluation: The evaluated plan.
        period_ids: The ids of the open periods to include.
    """
    is_included = [period_id in period_ids for period_id in evaluation.plant.periods.ids]
    cost_grids = exclude_derived_penalty(dict(evaluation.iterate_cost_grids()), evaluation)
    return sum_cost_grids((component, grid[:, is_included]) for component, grid in cost_grids.items())
