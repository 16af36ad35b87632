"""The capacity constraints of each resource."""

import math

import numpy as np

from benchmarks.peer.carry_over import add_unsequenced_setups
from benchmarks.peer.model import Model
from benchmarks.peer.program import Terms
from benchmarks.peer.sequences import add_family_setups, add_sequenced_setups


def add_capacity_constraints(model: Model) -> None:
    case, resources = model.case, model.case.resources
    load_terms: list[list[Terms]] = [[] for _ in range(case.resource_count)]
    overtime_columns: list[list[int]] = [[] for _ in range(case.resource_count)]
    for resource, steps in enumerate(case.steps):
        setup_terms = (
            add_family_setups
            if resource in model.family_resources
            else add_sequenced_setups
            if resource in case.sequenced_resources
            else add_unsequenced_setups
        )(model, resource)
        for period in model.iter_periods():
            capacity_hours = resources.capacity[resource, period]
            load_terms[resource].append(
                setup_terms[period] + [(model.quantity_columns[step.route, period], step.hours) for step in steps]
            )
            overtime_columns[resource].append(
                model.add_variable(
                    resources.overtime_cost[resource], upper_bound=resources.max_overtime[resource, period]
                )
            )
            idle_column = model.add_variable(
                resources.idle_cost[resource], upper_bound=capacity_hours * (1 - resources.min_utilization[resource])
            )
            model.add_row(
                [*load_terms[resource][period], (overtime_columns[resource][period], -1), (idle_column, 1)],
                capacity_hours,
                capacity_hours,
            )
            if math.isfinite(resources.max_items[resource]):
                _add_max_items_rows(model, resource, period)
    for resource, period_mask, max_hours, max_overtime in resources.hour_limits:
        model.add_row(
            [term for period in np.flatnonzero(period_mask) for term in load_terms[resource][period]],
            upper_bound=max_hours,
        )
        model.add_row(
            [(overtime_columns[resource][period], 1) for period in np.flatnonzero(period_mask)],
            upper_bound=max_overtime,
        )


def _add_max_items_rows(model: Model, resource: int, period: int) -> None:
    column_by_item = {step.item: model.add_binary() for step in model.case.steps[resource]}
    for step in model.case.steps[resource]:
        run_column = model.run_columns[step.route, period]
        model.add_row([(run_column, 1), (column_by_item[step.item], -model.get_upper_bound(run_column))], upper_bound=0)
    model.add_row(
        [(column, 1) for column in column_by_item.values()], upper_bound=model.case.resources.max_items[resource]
    )
