"""The checker's verdict on a plan: its validity, completeness and cost."""

import json
from dataclasses import dataclass
from pathlib import Path

from benchmarks.case.case import Case
from benchmarks.case.plan import Plan, read_plan
from benchmarks.checker.hours import check_hours
from benchmarks.checker.orders import check_orders
from benchmarks.checker.stocks import check_stocks
from benchmarks.checker.violations import ViolationCollector, compute_tolerance


@dataclass(frozen=True)
class Verdict:
    cost: float
    costs: dict[str, float]
    shortfall: dict[str, float]
    broken: list[str]

    @property
    def valid(self) -> bool:
        return not self.broken

    @property
    def complete(self) -> bool:
        return not any(self.shortfall.values())

    def matches_cost(self, cost: float) -> bool:
        return bool(abs(cost - self.cost) <= 10 * compute_tolerance(self.cost))


def check_plan(case: Case, plan: Plan) -> Verdict:
    collector = ViolationCollector(case.periods.ids)
    orders_result = check_orders(case, plan.orders, collector)
    hours_result = check_hours(case, plan, orders_result.run_counts, collector)
    stocks_result = check_stocks(case, plan.orders, collector)
    costs = {
        "setup": orders_result.setup_cost + hours_result.setup_cost,
        "production and transport": orders_result.production_cost,
        **stocks_result.costs,
        "overtime": hours_result.overtime_cost,
        "idle": hours_result.idle_cost,
    }
    return Verdict(
        float(sum(costs.values())),
        {component: round(float(cost), 4) for component, cost in costs.items()},
        {
            "rush_late": stocks_result.late_rush_quantity,
            "short": stocks_result.shortage_quantity,
            "policy": stocks_result.policy_shortfall + hours_result.policy_shortfall,
        },
        collector.violations,
    )


def check_plan_directory(case: Case, directory: Path) -> Verdict:
    """Check the plan in `directory`, and the cost and lower bound in its summary.json if there is one."""
    verdict = check_plan(case, read_plan(case, directory))
    summary = json.loads(path.read_text()) if (path := directory / "summary.json").exists() else {}
    if not verdict.matches_cost(summary.get("cost", verdict.cost)):
        verdict.broken.append(f"summary.json states a cost of {summary['cost']}")
    lower_bound = summary.get("lower_bound") or 0
    if verdict.complete and lower_bound > verdict.cost and not verdict.matches_cost(lower_bound):
        verdict.broken.append(f"summary.json states a lower bound of {lower_bound}")
    return verdict
