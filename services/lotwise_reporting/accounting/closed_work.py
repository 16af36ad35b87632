"""The orders and runs of the closed periods, as grids over the plant's current routes and steps."""

from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import NO_INDEX, FloatArray, IntArray, compute_tolerance, create_empty_ints, find_indices
from lotwise_model.evaluation.rates import Rates
from lotwise_model.tables import ClosingLedger


class WorkGrids(NamedTuple):
    """Grids of orders and runs.

    `quantities` and `unit_cost` are `[route, period]`. The other fields are `[step, period]`.
    """

    quantities: FloatArray
    unit_cost: FloatArray
    hours: FloatArray  # Includes `setup_hours`.
    setups: FloatArray
    setup_hours: FloatArray
    setup_cost: FloatArray
    position: FloatArray  # The position in the resource's sequence, or 0 if it is not sequenced.


def compute_closed_work(rates: Rates, closing_ledger: ClosingLedger) -> tuple[WorkGrids, dict[tuple[int, int], str]]:
    """Return the work grids of the closed periods, and the preceding set-up group of each sequenced (step, period).

    Production without a recorded order is assigned to the item's first route, at standard hours. This happens if the
    order's route was later removed, or if a period was closed without a record of its runs.
    """
    plant, problem, steps = rates.plant, rates.plant.problem, rates.plant.problem.steps
    runs, closed_period_count = plant.as_run, len(plant.closed)
    route_indices, step_indices, period_indices = _find_run_indices(rates)
    is_order = (
        (route_indices != NO_INDEX)
        & (period_indices != NO_INDEX)
        & np.array([not resource_id for resource_id in runs.resource], np.bool_)
    )
    is_run = (step_indices != NO_INDEX) & (period_indices != NO_INDEX)

    quantities = np.zeros((len(problem.routes), closed_period_count))
    quantities[route_indices[is_order], period_indices[is_order]] = runs.quantity[is_order]
    unrecorded_production = np.nan_to_num(closing_ledger.production)
    unrecorded_production[:, :closed_period_count] -= rates.sum_production(quantities)
    unrecorded_production[unrecorded_production <= compute_tolerance(np.nan_to_num(closing_ledger.production))] = 0.0
    unrecorded_quantities = rates.assign_production_to_routes(unrecorded_production)[:, :closed_period_count]

    setups = problem.count_runs(unrecorded_quantities)[steps.route]
    setup_hours = steps.setup_hours[:, None] * setups
    work = WorkGrids(
        quantities=quantities + unrecorded_quantities,
        unit_cost=rates.unit_cost[:, :closed_period_count].copy(),
        hours=steps.hours_per_unit[:, None] * unrecorded_quantities[steps.route] + setup_hours,
        setups=setups,
        setup_hours=setup_hours,
        setup_cost=steps.setup_cost[:, None] * setups,
        position=np.zeros_like(setups),
    )
    work.unit_cost[route_indices[is_order], period_indices[is_order]] = runs.unit_cost[is_order]
    for field_name in WorkGrids._fields[2:]:
        getattr(work, field_name)[step_indices[is_run], period_indices[is_run]] += getattr(runs, field_name)[is_run]
    previous_groups = {
        (int(step_indices[row]), int(period_indices[row])): runs.after[row]
        for row in np.flatnonzero(is_run & (runs.position > 0))
    }
    return work, previous_groups


def _find_run_indices(rates: Rates) -> tuple[IntArray, IntArray, IntArray]:
    """Return the route, step and closed-period indices of each row of `plant.as_run`. `NO_INDEX` means no match."""
    plant, runs = rates.plant, rates.plant.as_run
    if not len(runs):
        return create_empty_ints(), create_empty_ints(), create_empty_ints()
    items, routes, steps = plant.items, plant.problem.routes, plant.problem.steps
    route_keys = [
        (items.code[point], items.site[point], route_name)
        for point, route_name in zip(routes.point.tolist(), routes.name, strict=True)
    ]
    route_index_by_key = {route_key: index for index, route_key in enumerate(route_keys)}
    step_index_by_key = {
        (route, plant.resources.ids[resource]): index
        for index, (route, resource) in enumerate(zip(steps.route.tolist(), steps.resource.tolist(), strict=True))
    }
    route_indices = [
        route_index_by_key.get(route_key, NO_INDEX) for route_key in runs.iterate_rows("item", "site", "route")
    ]
    step_indices = [
        step_index_by_key.get(step_key, NO_INDEX) for step_key in zip(route_indices, runs.resource, strict=True)
    ]
    return (
        np.array(route_indices, np.int64),
        np.array(step_indices, np.int64),
        find_indices(runs.period, plant.closed.ids),
    )
