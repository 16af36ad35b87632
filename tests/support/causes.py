"""Test helpers that relax a cause's constraints, to check that doing so reduces the shortfall."""

from dataclasses import astuple, replace

import numpy as np

from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.results.causes import ObstacleKind
from lotwise_model.tables import CapacityOverrides, FirmOrders, Receipts, StockLimits

_RELAXATION_FACTOR = 1.001


def relax_cause(plant, cause):
    """Return `plant` with each obstacle of `cause` relaxed by its amount.

    `plant` must be `result.plant`, in which frozen orders are firm. To keep those orders firm, plan the returned plant
    with the same previous plan or with none. A cause of kind `search` has no obstacles, because the unchanged plant has
    a better plan.
    """
    for obstacle in cause.obstacles:
        plant = _relax_obstacle(plant, obstacle)
    return plant


def compute_shortfall_key(evaluation: Evaluation):
    """Return the shortfall tiers followed by total backlog and lost sales, for lexicographic comparison."""
    late_quantity = evaluation.backlog.sum() + evaluation.lost_sales.sum()
    return (*astuple(evaluation.shortfall), float(late_quantity))


def has_less_shortfall(evaluation: Evaluation, baseline: Evaluation):
    for value, baseline_value in zip(compute_shortfall_key(evaluation), compute_shortfall_key(baseline), strict=True):
        if abs(value - baseline_value) > 1e-5 + 1e-8 * baseline_value:
            return value < baseline_value
    return False


def _relax_obstacle(plant, obstacle):
    problem, amount = plant.problem, obstacle.amount * _RELAXATION_FACTOR
    period = plant.periods.index[obstacle.period]
    point, resource = (table.index.get(obstacle.subject) for table in (problem.points, problem.resources))
    match obstacle.kind:
        case ObstacleKind.FROZEN | ObstacleKind.FIRM_ORDER:
            return _increase_firm_order(plant, point, period, obstacle)
        case ObstacleKind.LEAD_TIME | ObstacleKind.EXPIRY | ObstacleKind.NO_ROUTE:
            expiry_label = plant.horizon.get_label(problem.horizon) if problem.is_perishable[point] else ""
            receipt = _build_row(Receipts, item=point, period=period, quantity=amount, expires=expiry_label)
            return replace(plant, receipts=plant.receipts.concatenate_rows(receipt))
        case ObstacleKind.CAPACITY:
            capacity_cells = {
                "capacity": problem.resources.capacity[resource, period],
                "max_overtime": problem.resources.max_overtime[resource, period] + amount,
            }
            return _upsert_row(
                plant, "capacity_overrides", CapacityOverrides, resource=resource, period=period, **capacity_cells
            )
        case ObstacleKind.MAX_ITEMS:
            return _update_resource(
                plant,
                resource,
                exclusive=False,
                max_items=problem.resources.max_items[resource] + obstacle.amount,
            )
        case ObstacleKind.HOUR_LIMIT:
            hour_limits = plant.hour_limits
            increase = amount * (hour_limits.resource == resource)
            hour_limits = replace(
                hour_limits,
                max_hours=hour_limits.max_hours + increase,
                max_overtime=hour_limits.max_overtime + increase,
            )
            return replace(plant, hour_limits=hour_limits)
        case ObstacleKind.STORAGE:
            increase = amount * (np.array(plant.storage.ids) == obstacle.subject)
            return replace(plant, storage=replace(plant.storage, capacity=plant.storage.capacity + increase))
        case ObstacleKind.MIN_UTILIZATION:
            return _update_resource(plant, resource, min_utilization=0.0)
        case ObstacleKind.MAX_STOCK:
            limit_cells = {
                "safety_stock": problem.points.floor[point, period],
                "max_stock": problem.points.max_stock[point, period] + amount,
                "max_cover_weeks": np.inf,
            }
            return _upsert_row(plant, "stock_limits", StockLimits, item=point, period=period, **limit_cells)
    raise AssertionError(obstacle)


def _increase_firm_order(plant, point, period, obstacle):
    routes, firm_orders = plant.problem.routes, plant.firm_orders
    firm_orders = firm_orders.select_rows((firm_orders.item != point) | (firm_orders.period != period))
    for route in np.flatnonzero((routes.point == point) & routes.is_firm[:, period]):
        quantity = routes.firm_quantity[route, period] + obstacle.amount * (routes.name[route] == obstacle.route)
        firm_orders = firm_orders.concatenate_rows(
            _build_row(FirmOrders, item=point, period=period, quantity=quantity, route=routes.name[route])
        )
    return replace(plant, firm_orders=firm_orders)


def _build_row(table_class, **cells):
    return table_class(
        **{column_name: (cell,) if isinstance(cell, str) else np.array([cell]) for column_name, cell in cells.items()}
    )


def _upsert_row(plant, attribute, table_class, **cells):
    return replace(plant, **{attribute: getattr(plant, attribute).upsert_rows(_build_row(table_class, **cells))})


def _update_resource(plant, resource, **cells):
    resources = plant.resources
    is_target = np.arange(len(resources)) == resource
    columns = {
        column_name: np.where(is_target, cell, getattr(resources, column_name)) for column_name, cell in cells.items()
    }
    return replace(plant, resources=replace(resources, **columns))
