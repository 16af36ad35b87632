"""The rules and costs of orders."""

from dataclasses import dataclass

import numpy as np

from benchmarks.case.case import Case
from benchmarks.case.tables import FloatArray
from benchmarks.checker.violations import TOLERANCE, ViolationCollector, compute_tolerance


@dataclass(frozen=True)
class OrdersResult:
    run_counts: FloatArray  # [route, period]
    setup_cost: float
    production_cost: float


def check_orders(case: Case, orders: FloatArray, collector: ViolationCollector) -> OrdersResult:
    """Check `orders` (`[route, period]`) against the lot rules and firm orders, and return run counts and costs."""

    def get_route_values(attribute: str) -> FloatArray:
        return np.array([getattr(route, attribute) for route in case.routes], float).reshape(case.route_count, -1)

    route_labels = [" by ".join(filter(None, (case.points.names[route.point], route.name))) for route in case.routes]
    lot_multiples = np.where(get_route_values("lot_multiple") > 0, get_route_values("lot_multiple"), np.nan)
    multiple_error = np.abs(orders - lot_multiples * np.round(orders / lot_multiples))
    is_free_order = (orders > 0) & ~case.is_firm
    collector.add_violations("negative order", orders < 0, route_labels)
    collector.add_violations(
        "not a lot multiple", is_free_order & (multiple_error > compute_tolerance(orders)), route_labels
    )
    collector.add_violations(
        "below min_lot",
        is_free_order & (orders < get_route_values("min_lot") - compute_tolerance(orders)),
        route_labels,
    )
    collector.add_violations(
        "firm order changed", case.is_firm & (np.abs(orders - case.firm) > compute_tolerance(orders)), route_labels
    )
    collector.add_violations(
        "arrives after the horizon", is_free_order & (get_route_values("arrival") >= case.period_count), route_labels
    )
    collector.add_violations("the route is not open", is_free_order & (get_route_values("is_open") == 0), route_labels)

    run_counts = np.where(orders > 0, np.maximum(np.ceil(orders / get_route_values("max_lot") - TOLERANCE), 1), 0)
    return OrdersResult(
        run_counts, (run_counts * get_route_values("setup_cost")).sum(), (get_route_values("unit_cost") * orders).sum()
    )
