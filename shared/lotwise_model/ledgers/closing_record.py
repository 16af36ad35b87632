"""The record written when a period is closed, so that later changes to the plant do not alter its reports."""

from dataclasses import replace

import numpy as np

from lotwise_model.arrays import FloatArray, compute_tolerance
from lotwise_model.demand.forecasts import compute_carried_demand
from lotwise_model.evaluation.cost_components import compute_activity_costs
from lotwise_model.evaluation.evaluator import Activity, Evaluation
from lotwise_model.evaluation.rates import Rates
from lotwise_model.ledgers.budgets import to_ledger_fields
from lotwise_model.ledgers.ledgers import fill_nan
from lotwise_model.plant import Plant
from lotwise_model.tables import AsRun, ClosingLedger


def complete_closing_record(rolled_plant: Plant, actual_evaluation: Evaluation) -> Plant:
    """Add the flows, costs and runs of the most recently closed period to the plant's record.

    Args:
        rolled_plant: The plant after the close. Its record already has that period's production, sales, closing stock,
            hours and backlogs.
        actual_evaluation: An evaluation of the plant before the close, with the actual quantities in its first period.

    Returns:
        `rolled_plant` with `as_closed` and `as_run` completed.
    """
    assert rolled_plant.as_closed
    column, closing_ledger = len(rolled_plant.closed) - 1, rolled_plant.as_closed
    flows = _compute_flows(closing_ledger, column, actual_evaluation)
    activity = Activity(
        runs=actual_evaluation.runs[:, :1],
        setup_costs=actual_evaluation.setup_costs[:, :1],
        load=closing_ledger.hours[:, [column]],
        stock=closing_ledger.closing_stock[:, [column]],
        backlog=closing_ledger.backlog[:, [column]],
        lost_sales=flows["lost"],
        waste=flows["waste"],
        ceiling_excess=actual_evaluation.ceiling_excess[:, :1],
    )
    quantities = actual_evaluation.plan.quantities[:, :1]
    costs = compute_activity_costs(Rates(actual_evaluation.plant), quantities, activity, column, ends_horizon=False)
    grids = {field_name: getattr(closing_ledger, field_name).copy() for field_name in flows | to_ledger_fields(costs)}
    for field_name, values in (flows | to_ledger_fields(costs)).items():
        grids[field_name][:, [column]] = values
    return replace(
        rolled_plant,
        as_closed=replace(closing_ledger, **grids),
        as_run=rolled_plant.as_run.concatenate_rows(_build_run_rows(actual_evaluation)),
    )


def compute_overdue_demand(plant: Plant) -> FloatArray:
    """Return the part of the first period's demand that is already recorded as demand of closed periods.

    The result has shape `[ordinary or rush, point]`.
    """
    overdue_demand, orders, closing_ledger = compute_carried_demand(plant), plant.sales_orders, plant.as_closed
    if closing_ledger is None or not plant.closed:
        return overdue_demand
    overdue_demand[0] += np.maximum(-plant.items.opening_stock, 0.0)
    np.add.at(
        overdue_demand, (orders.rush.astype(np.int64), orders.item), orders.open_quantity * (orders.periods_late > 0)
    )
    last_column = len(plant.closed) - 1
    backlog = np.stack([closing_ledger.backlog[:, last_column], closing_ledger.rush_backlog[:, last_column]])
    return np.where(np.isnan(closing_ledger.demand[:, last_column]), 0.0, np.minimum(overdue_demand, backlog))


def _compute_flows(closing_ledger: ClosingLedger, column: int, actual_evaluation: Evaluation) -> dict[str, FloatArray]:
    """Return the flows of the period at `column`, as one-column grids by ledger field name.

    Waste that `closing_ledger` already records is preserved. Its recorded lost sales are a lower bound.
    """
    problem = actual_evaluation.problem
    demand = problem.points.outside_demand[:, :1]
    carried_backlog = (closing_ledger.backlog + closing_ledger.rush_backlog)[:, [column]]
    accepted_demand = closing_ledger.sales[:, [column]] + carried_backlog
    # Unsold forecast counts as a lost sale only if stock could not serve it and it is not carried forward.
    unserved_demand = (actual_evaluation.lost_sales + actual_evaluation.backlog + actual_evaluation.rush_backlog)[:, :1]
    lost_sales = np.fmax(
        closing_ledger.lost[:, [column]], np.minimum(demand - accepted_demand, unserved_demand - carried_backlog)
    )
    lost_sales = np.where(lost_sales > compute_tolerance(demand), lost_sales, 0.0)
    overdue_demand = compute_overdue_demand(actual_evaluation.plant).sum(axis=0)[:, None]
    return {
        "arrivals": (actual_evaluation.arrivals + problem.points.receipt_quantity)[:, :1],
        "usage": actual_evaluation.usage[:, :1],
        "waste": fill_nan(closing_ledger.waste[:, [column]], actual_evaluation.waste[:, :1]),
        "lost": lost_sales,
        "demand": np.maximum(accepted_demand - overdue_demand, 0.0) + lost_sales,
        "capacity": problem.resources.capacity[:, :1],
    }


def _build_run_rows(actual_evaluation: Evaluation) -> AsRun:
    """Return the first period's AsRun rows: one per order, then one per step with a run, set-up or sequence entry."""
    problem, quantities = actual_evaluation.problem, actual_evaluation.plan.quantities[:, 0]
    steps, items = problem.steps, actual_evaluation.plant.items
    positions, previous_groups = np.zeros(len(steps)), [""] * len(steps)
    if actual_evaluation.positions is not None and actual_evaluation.sequence is not None:
        positions = actual_evaluation.positions[:, 0].astype(np.float64)
        is_first_period = actual_evaluation.sequence.period == 0
        for step, previous_step in zip(
            actual_evaluation.sequence.step[is_first_period],
            actual_evaluation.sequence.previous_step[is_first_period],
            strict=True,
        ):
            previous_groups[step] = (*steps.group_name, "")[previous_step]
    ordered_routes = np.flatnonzero(quantities)
    active_steps = np.flatnonzero(quantities[steps.route] + actual_evaluation.setups[:, 0] + positions)
    route_indices, order_padding = (
        np.concatenate([ordered_routes, steps.route[active_steps]]),
        np.zeros(len(ordered_routes)),
    )
    point_indices = problem.routes.point[route_indices]
    hours = steps.hours_per_unit * quantities[steps.route] + actual_evaluation.setup_hours[:, 0]
    step_columns = {
        "position": positions,
        "setups": actual_evaluation.setups[:, 0],
        "setup_hours": actual_evaluation.setup_hours[:, 0],
        "setup_cost": actual_evaluation.setup_costs[:, 0],
        "hours": hours,
    }
    return AsRun(
        item=tuple(items.code[index] for index in point_indices),
        site=tuple(items.site[index] for index in point_indices),
        route=tuple(problem.routes.name[index] for index in route_indices),
        resource=("",) * len(ordered_routes)
        + tuple(problem.resources.ids[index] for index in steps.resource[active_steps]),
        period=(problem.periods.ids[0],) * len(route_indices),
        after=("",) * len(ordered_routes) + tuple(previous_groups[step] for step in active_steps),
        quantity=quantities[route_indices],
        unit_cost=problem.routes.unit_cost[route_indices, 0],
        **{
            column_name: np.concatenate([order_padding, values[active_steps]])
            for column_name, values in step_columns.items()
        },
    )
