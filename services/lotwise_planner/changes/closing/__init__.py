"""Closing of the first period, whose actuals determine the opening state of the next period."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lotwise_io.change_lines import ChangeResult, Line, open_reader
from lotwise_model.arrays import FloatArray, mark_nonempty
from lotwise_model.demand.closed_forecast import accumulate_closed_forecast
from lotwise_model.demand.forecasts import compute_demand_without_backlog
from lotwise_model.demand.rolling import assign_pending_rows
from lotwise_model.ledgers.closing_record import complete_closing_record
from lotwise_model.ledgers.ledgers import create_empty_ledger
from lotwise_model.plan import Plan
from lotwise_model.plant import Plant
from lotwise_model.results.orders import OrderIds
from lotwise_model.tables import ClosingLedger
from lotwise_model.text.phrases import format_count
from lotwise_planner.changes.closing.horizon import build_next_period, roll_horizon
from lotwise_planner.changes.closing.period_actuals import PeriodActuals, evaluate_active_plan
from lotwise_planner.changes.closing.resources import compute_closing_setups, compute_remaining_hour_limits
from lotwise_planner.changes.closing.shipping import allocate_sales, compute_ordered_demand
from lotwise_planner.changes.closing.supply import build_pending_receipts, compute_closing_stock
from lotwise_planner.changes.demand import revise_demand
from lotwise_planner.changes.table_transfer import transfer_ledgers


@dataclass(frozen=True)
class CloseRequest:
    """The fields of PeriodClosed in changes.proto."""

    period: str = ""
    next: Line = field(default_factory=dict)
    demand: Sequence[Line] = ()
    setups: Sequence[Line] = ()
    drop_unmet: bool = False


def close_period(plant: Plant, plan: Plan, order_ids: OrderIds, request: CloseRequest) -> ChangeResult:
    """Close the first period and roll the horizon forward.

    Args:
        plant: The plant before the close.
        plan: The active plan. It is assumed to have been executed wherever no actuals are recorded.
        order_ids: The ids of the plan's orders, which become receipt and batch numbers.
        request: The parameters of the close.

    Raises:
        InputError: If `request` is invalid.
    """
    with open_reader(plant, "data") as reader:
        if request.period:
            reader.check_first_period(request.period)
    actuals = PeriodActuals(evaluate_active_plan(plant, plan), order_ids)
    allocation = allocate_sales(plant, actuals.sales, drop_unmet=request.drop_unmet)
    buckets = accumulate_closed_forecast(plant, compute_demand_without_backlog(plant)[0], period_count=1)
    new_plant = replace(plant, sales_orders=allocation.orders, forecast_buckets=buckets)
    new_plant = roll_horizon(new_plant, build_next_period(plant, request.next))
    closing_stock = compute_closing_stock(actuals, new_plant)
    new_plant = replace(
        new_plant,
        items=replace(plant.items, opening_stock=closing_stock.unbatched_quantities - allocation.opening_backlog),
        stock=closing_stock.batches,
        resources=replace(plant.resources, initial_setup=compute_closing_setups(actuals, request.setups)),
        hour_limits=compute_remaining_hour_limits(plant, actuals.hours[:, None]),
        later_receipts=new_plant.later_receipts.concatenate_rows(build_pending_receipts(actuals, new_plant)),
    )
    # `roll_horizon` allocated these grids, so they can be modified in place.
    new_plant.demand.ordinary[:, 0] += allocation.carried_ordinary_demand
    new_plant.demand.rush[:, 0] += allocation.carried_rush_demand
    closing_values = {
        "opening_stock": plant.problem.points.on_hand,
        "production": actuals.production,
        "sales": actuals.sales,
        "closing_stock": closing_stock.total_quantities,
        "labour_amount": actuals.get_recorded_values(
            "labour_amount", plant.phantom_resolved_plant.items.labour_cost * actuals.production
        ),
        "hours": actuals.hours,
        "waste": closing_stock.waste,
        "backlog": allocation.backlog,
        "rush_backlog": allocation.rush_backlog,
        "lost": allocation.lost_order_quantities,
        "sales_orders": compute_ordered_demand(plant, drop_unmet=request.drop_unmet),
    }
    new_plant = complete_closing_record(
        _add_closing_record(plant, assign_pending_rows(new_plant), closing_values), actuals.evaluation
    )
    if request.demand:
        new_plant = revise_demand(new_plant, request.demand, "demand").plant
    return ChangeResult(new_plant, _describe_close(plant, new_plant, closing_values))


def _add_closing_record(old_plant: Plant, new_plant: Plant, closing_values: dict[str, FloatArray]) -> Plant:
    """Return `new_plant` with the ledgers of `old_plant`, and with `closing_values` recorded for the closed period."""
    new_plant = transfer_ledgers(
        replace(old_plant, as_closed=old_plant.as_closed or create_empty_ledger(ClosingLedger, old_plant)), new_plant
    )
    for metric, values in closing_values.items():  # These grids are new, so they can be modified in place.
        getattr(new_plant.as_closed, metric)[:, len(old_plant.closed)] = values
    return new_plant


def _describe_close(old_plant: Plant, new_plant: Plant, closing_values: dict[str, FloatArray]) -> str:
    receipts = old_plant.receipts
    values_by_warning = {
        ("unmet demand for {} is carried forward", "item"): closing_values["backlog"] + closing_values["rush_backlog"],
        ("the stock of {} is below zero", "item"): closing_values["closing_stock"] < 0,
        ("expired stock of {} is written off", "item"): closing_values["waste"],
        ("{} assumed to have arrived", "overdue receipt"): (receipts.period == 0) & mark_nonempty(receipts.due),
    }
    clauses = [f"Closed {old_plant.periods.ids[0]} and added {new_plant.periods.ids[-1]}"]
    if not new_plant.outside_demand[:, -1].any():
        clauses[0] += ", which has no demand yet"
    for (template, noun), values in values_by_warning.items():
        if affected_count := int(np.count_nonzero(values)):
            clauses.append(template.format(format_count(affected_count, noun)))
    return "; ".join(clauses)
