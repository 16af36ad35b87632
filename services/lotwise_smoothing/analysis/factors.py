"""The factors that an experiment can vary. A level is a multiplier of the plant's own values."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from lotwise_model.arrays import FloatArray
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.plant import Plant
from lotwise_smoothing.analysis.edits import replace_capacity, replace_demand
from lotwise_smoothing.analysis.results import Factor

DEFAULT_LEVELS = (0.8, 0.9, 1.0, 1.1, 1.2)
MAX_LEVELS = 100
MAX_FACTORS = 8

_MAX_LEVEL = 1000.0
_POSITIVE_ONLY_FACTORS = (Factor.MAX_LOT, Factor.PRODUCTION_RATE, Factor.EXCHANGE_RATE)

# The columns that each factor multiplies, by table. `apply_factor` handles the other factors specially.
_COLUMNS_BY_FACTOR = {
    Factor.SETUP_TIME: {"routings": ["setup_hours"], "changeovers": ["hours"]},
    Factor.SETUP_COST: {name: ["setup_cost"] for name in ("items", "routes", "routings")} | {"changeovers": ["cost"]},
    Factor.MAX_LOT: {"items": ["max_lot"], "routes": ["max_lot"]},
    Factor.PRODUCTION_RATE: {"routings": ["hours_per_unit", "hours_per_lot"]},
    Factor.COVER_LIMIT: {"items": ["max_cover_weeks"], "stock_limits": ["max_cover_weeks"]},
    Factor.HOLDING_COST: {"items": ["holding_cost", "holding_rate"]},
    Factor.EXCHANGE_RATE: {"periods": ["exchange_rate"]},
    Factor.OVERTIME_COST: {"resources": ["overtime_cost"]},
    Factor.IDLE_COST: {"resources": ["idle_cost"]},
    Factor.DEMAND: {"demand": ["ordinary", "rush"], "sales_orders": ["quantity", "shipped", "consumed"]},
    Factor.TRANSPORT_COST: {"lanes": ["unit_cost", "setup_cost"]},
    Factor.HOUR_LIMIT: {"hour_limits": ["max_hours", "max_overtime"]},
    Factor.STORAGE: {"storage": ["capacity"]},
}


def apply_factor(plant: Plant, factor: Factor, level: float) -> Plant:
    """Return `plant` with the values of `factor` multiplied by `level`."""
    if factor is Factor.CAPACITY:
        resources = plant.problem.resources
        return replace_capacity(plant, resources.capacity * level, resources.max_overtime)
    if factor is Factor.SEASONALITY:
        opening_backlog = plant.ordinary_demand - plant.consumption.demand.ordinary
        return replace_demand(plant, opening_backlog + _scale_seasonality(plant, level), plant.rush_demand)
    multiplier = 1 / level if factor is Factor.PRODUCTION_RATE else level
    tables = {}
    for table_name, column_names in _COLUMNS_BY_FACTOR[factor].items():
        table = getattr(plant, table_name)
        tables[table_name] = replace(
            table,
            **{column_name: _scale_column(getattr(table, column_name), multiplier) for column_name in column_names},
        )
    return replace(plant, **tables)


def parse_factor(factor_name: str) -> Factor:
    """Return the factor called `factor_name`, ignoring case and treating `_` as `-`.

    Raises:
        InputError: If there is no such factor.
    """
    if (normalised_name := factor_name.strip().lower().replace("_", "-")) not in list(Factor):
        raise InputError([ValidationIssue(f"expected one of {', '.join(Factor)}", "factor", value=factor_name)])
    return Factor(normalised_name)


def validate_factor(plant: Plant, factor_name: str, levels: Iterable[float]) -> Factor:
    """Return the factor called `factor_name`, after checking that it applies to `plant` at `levels`.

    Raises:
        InputError: If `factor_name` is unknown, one of `levels` is out of range, or `plant` has no values for the
            factor.
    """
    factor = parse_factor(factor_name)
    lower_limit_text = "above 0" if factor in _POSITIVE_ONLY_FACTORS else "from 0"
    issues = [
        ValidationIssue(
            f"expected a multiplier {lower_limit_text} up to {_MAX_LEVEL:,.0f}, such as 1.2 for 20% more",
            factor_name,
            value=str(level),
        )
        for level in levels
        if not 0 <= level <= _MAX_LEVEL or (level == 0 and factor in _POSITIVE_ONLY_FACTORS)
    ]
    if not _has_factor_values(plant, factor):
        issues.append(ValidationIssue("the plant has no values for this factor", "factor", value=factor.value))
    if issues:
        raise InputError(issues)
    return factor


def _has_factor_values(plant: Plant, factor: Factor) -> bool:
    match factor:
        case Factor.CAPACITY:
            return bool(plant.problem.resources.capacity.any())
        case Factor.SEASONALITY:
            return not np.allclose(_scale_seasonality(plant, 0.0), plant.consumption.demand.ordinary)
        case Factor.EXCHANGE_RATE:
            return bool(plant.items.imported_cost.any() or (plant.routes.imported_cost > 0).any())
    columns = (
        getattr(getattr(plant, table_name), column_name)
        for table_name, column_names in _COLUMNS_BY_FACTOR[factor].items()
        for column_name in column_names
    )
    return any((np.isfinite(column) & (column > 0)).any() for column in columns)


def _scale_column(column: FloatArray, multiplier: float) -> FloatArray:
    """Multiply the finite values of `column`. An infinite limit stays infinite, even if `multiplier` is 0."""
    return np.multiply(column, multiplier, out=column.copy(), where=np.isfinite(column))


def _scale_seasonality(plant: Plant, level: float) -> FloatArray:
    """Return the ordinary demand with its seasonal deviations multiplied by `level`.

    A deviation is measured from the item's mean daily demand. Negative results are clipped to 0, and each item's total
    is preserved.
    """
    demand, days = plant.consumption.demand.ordinary, plant.periods.days
    total_demand = demand.sum(axis=1, keepdims=True)
    uniform_demand = total_demand * days / days.sum()
    scaled_demand = np.maximum(uniform_demand + level * (demand - uniform_demand), 0.0)
    scaled_demand *= np.divide(
        total_demand, scaled_demand.sum(axis=1, keepdims=True), out=np.ones(total_demand.shape), where=total_demand > 0
    )
    return np.asarray(scaled_demand)
