"""The set-up hours and cost of one resource, as a `[2, period]` array: hours in row 0 and cost in row 1."""

import numpy as np

from benchmarks.case.case import Case
from benchmarks.case.plan import Plan
from benchmarks.case.tables import FloatArray
from benchmarks.checker.violations import ViolationCollector


def compute_unsequenced_setups(
    case: Case, resource: int, plan: Plan, run_counts: FloatArray, collector: ViolationCollector
) -> FloatArray:
    """Charge a set-up for every run, except for the first run of the route that is carried into the period."""
    steps, initial_step = case.steps[resource], case.initial_setup[resource]
    setup_counts = {step.route: run_counts[step.route].copy() for step in steps}
    carried_by_period = {
        period: route_index
        for (slot_resource, period), route_index in plan.carried_routes.items()
        if slot_resource == resource
    }
    for period, route_index in carried_by_period.items():
        if (
            not case.carry_over[resource]
            or route_index not in setup_counts
            or (period == 0 and (not initial_step or initial_step.route != route_index))
        ):
            collector.add_violation("carry-over not allowed", case.resources.ids[resource], period)
    if initial_step:
        carried_by_period[0] = initial_step.route
    for period, route_index in carried_by_period.items():
        if route_index in setup_counts:
            setup_counts[route_index][period] = max(setup_counts[route_index][period] - 1, 0)
    total_setups = sum(setup_counts.values(), np.zeros(case.period_count))
    for period, route_index in carried_by_period.items():
        if (
            period
            and route_index in setup_counts
            and not setup_counts[route_index][period - 1]
            and (carried_by_period.get(period - 1) != route_index or total_setups[period - 1])
        ):
            # The carried route must be set up at the end of the previous period.
            setup_counts[route_index][period - 1] = 1
    hours_and_cost = np.zeros((2, case.period_count))
    for step in steps:
        hours_and_cost += np.outer((step.setup_hours, step.setup_cost), setup_counts[step.route])
    return hours_and_cost


def compute_sequenced_setups(
    case: Case, resource: int, plan: Plan, run_counts: FloatArray, collector: ViolationCollector
) -> FloatArray:
    """Charge each run in the plan's sequence for the changeover from the previous run."""
    step_by_route = {step.route: step for step in case.steps[resource]}
    current_step, hours_and_cost = case.initial_setup[resource], np.zeros((2, case.period_count))
    optional_routes = {route_index for route_index in step_by_route if not case.routes[route_index].min_order}
    for period in range(case.period_count):
        sequence = plan.sequences.get((resource, period), [])
        required_routes = {route_index for route_index in step_by_route if run_counts[route_index, period]}
        if (
            len(set(sequence)) < len(sequence)
            or not required_routes <= set(sequence) <= required_routes | optional_routes
        ):
            collector.add_violation("the sequence does not match the orders", case.resources.ids[resource], period)
        current_step = current_step if case.carry_over[resource] else None
        for step in (step_by_route[route_index] for route_index in sequence if route_index in step_by_route):
            hours_and_cost[:, period] += case.get_changeover(current_step, step)
            hours_and_cost[:, period] += max(run_counts[step.route, period] - 1, 0) * np.array(
                (step.setup_hours, step.setup_cost)
            )
            current_step = step
    return hours_and_cost
