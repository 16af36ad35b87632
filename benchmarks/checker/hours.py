"""The rules and costs of resource hours."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from benchmarks.case.case import Case
from benchmarks.case.plan import Plan
from benchmarks.case.tables import BoolArray, FloatArray
from benchmarks.checker.setups import compute_sequenced_setups, compute_unsequenced_setups
from benchmarks.checker.violations import ViolationCollector, compute_tolerance, sum_excess


@dataclass(frozen=True)
class HoursResult:
    setup_cost: float
    overtime_cost: float
    idle_cost: float
    policy_shortfall: float  # Hours below min_utilization or above a limit.


def check_hours(case: Case, plan: Plan, run_counts: FloatArray, collector: ViolationCollector) -> HoursResult:
    """Check the capacity, item-count and hour limits of `plan`, and return the resource costs and policy shortfall.

    `run_counts` has the shape `[route, period]`. Violations are recorded in `collector`.
    """
    resources, setup_cost = case.resources, 0.0
    load, firm_load, item_counts = np.zeros((3, case.resource_count, case.period_count))
    for resource, steps in enumerate(case.steps):
        compute_setups = (
            compute_sequenced_setups if resource in case.sequenced_resources else compute_unsequenced_setups
        )
        setup_hours, setup_costs = compute_setups(case, resource, plan, run_counts, collector)
        setup_cost += setup_costs.sum()
        load[resource] = setup_hours + sum(step.hours * plan.orders[step.route] for step in steps)
        firm_load[resource] = _compute_firm_load(case, resource, run_counts)
        is_made_by_item: dict[str, BoolArray] = defaultdict(lambda: np.zeros(case.period_count, bool))
        for step in steps:
            is_made_by_item[step.item] |= plan.orders[step.route] > 0
        item_counts[resource] = sum(is_made_by_item.values())
    capacity = resources.capacity
    max_load = capacity + resources.max_overtime
    collector.add_violations(
        "over capacity", load > np.maximum(max_load, firm_load) + compute_tolerance(capacity), resources.ids
    )
    collector.add_violations("too many items on a resource", item_counts > resources.max_items[:, None], resources.ids)
    return HoursResult(
        setup_cost,
        overtime_cost=(resources.overtime_cost[:, None] * np.maximum(load - capacity, 0)).sum(),
        idle_cost=(resources.idle_cost[:, None] * np.maximum(capacity - load, 0)).sum(),
        policy_shortfall=_check_hour_limits(case, load, firm_load, collector)
        + sum_excess(resources.min_utilization[:, None] * capacity - load, capacity)
        + sum_excess(load - max_load, capacity),
    )


def _compute_firm_load(case: Case, resource: int, run_counts: FloatArray) -> FloatArray:
    """Return the load of the firm orders on `resource` by period, with no carry-over and the longest changeover."""
    load = np.zeros(case.period_count)
    for step in case.steps[resource]:
        firm_run_counts = run_counts[step.route] * case.is_firm[step.route]
        if firm_run_counts.any():
            other_steps = case.steps[resource] if resource in case.sequenced_resources else []
            first_setup_hours = max(case.get_changeover(from_step, step)[0] for from_step in [None, *other_steps])
            setup_hours = first_setup_hours * (firm_run_counts > 0) + step.setup_hours * np.maximum(
                firm_run_counts - 1, 0
            )
            load += step.hours * case.firm[step.route] + setup_hours
    return load


def _check_hour_limits(case: Case, load: FloatArray, firm_load: FloatArray, collector: ViolationCollector) -> float:
    """Return the total hours above the multi-period limits.

    An excess is also recorded in `collector` as a violation, unless firm orders cause it.
    """
    total_excess = 0.0
    for resource, period_mask, max_hours, max_overtime in case.resources.hour_limits:
        capacity = case.resources.capacity[resource]
        tolerance = compute_tolerance(capacity[period_mask].sum())
        for hour_limit, used_hours, firm_hours in (
            (max_hours, load[resource], firm_load[resource]),
            (max_overtime, np.maximum(load[resource] - capacity, 0), np.maximum(firm_load[resource] - capacity, 0)),
        ):
            if (excess_hours := used_hours[period_mask].sum() - hour_limit) > tolerance:
                total_excess += float(excess_hours)
                if used_hours[period_mask].sum() > firm_hours[period_mask].sum() + tolerance:
                    collector.add_violation("over an hour limit", case.resources.ids[resource])
    return total_excess
