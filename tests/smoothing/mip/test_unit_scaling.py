"""Tests that the optimal cost does not depend on a plant's units of quantity and money."""

import random
from collections import defaultdict

import pytest

import lotwise
from tests.support.factories import generate_factory_tables
from tests.support.plants import build_plant, generate_plant_tables

pytestmark = pytest.mark.slow

QUANTITY_COLUMNS = {
    "opening_stock",
    "safety_stock",
    "closing_stock",
    "max_stock",
    "lot_multiple",
    "min_lot",
    "max_lot",
}
PER_UNIT_COLUMNS = {
    *(
        "unit_cost",
        "imported_cost",
        "holding_cost",
        "backlog_cost",
        "surplus_cost",
        "unmet_cost",
        "waste_cost",
    ),
    *("safety_stock_penalty", "max_stock_penalty", "stock_value", "hours_per_unit", "space"),
}
MONEY_SUFFIXES = ("cost", "penalty", "stock_value")


def convert_units(tables, unit_factors, money_factor):
    """Return `tables` with each item's quantities multiplied by `unit_factors[item]` and money by `money_factor`."""

    def convert_cell(row, column_name):
        factor = money_factor if column_name.endswith(MONEY_SUFFIXES) else 1.0
        if column_name == "quantity" and "parent" in row:
            factor = unit_factors[row["component"]] / unit_factors[row["parent"]]
        elif column_name in QUANTITY_COLUMNS or column_name == "quantity":
            factor = unit_factors[row.get("item")]
        elif column_name in PER_UNIT_COLUMNS:
            factor /= unit_factors[row.get("item")]
        return row[column_name] if factor == 1 or row[column_name] is None else row[column_name] * factor

    return {
        table_name: [{column_name: convert_cell(row, column_name) for column_name in row} for row in rows]
        for table_name, rows in tables.items()
    }


def solve_tables(tables):
    return lotwise.plan(build_plant(**tables), method="mip", gap=0.0, seconds=200)


@pytest.mark.parametrize("seed", range(6))
def test_cost_is_independent_of_units(seed):
    tables, rng = (
        generate_plant_tables(seed, item_count=3, period_count=4, excluded_features=["ledgers"]),
        random.Random(seed),
    )
    unit_factors = {row["item"]: rng.choice([1e8, 1e8, 1e5, 0.1]) for row in tables["items"]}
    money_factor = rng.choice([1.0, 1.0, 1e-6, 1e6])
    original_result, scaled_result = (
        solve_tables(tables),
        solve_tables(convert_units(tables, unit_factors, money_factor)),
    )
    assert scaled_result.status == original_result.status
    if original_result.complete:
        assert (scaled_result.cost / money_factor, scaled_result.lower_bound / money_factor) == pytest.approx(
            (original_result.cost,) * 2, rel=2e-6
        )


@pytest.mark.parametrize("seed", range(4))
def test_cost_is_independent_of_units_on_random_factories(seed):
    tables = generate_factory_tables(seed, item_count=2, period_count=3, excluded_features=["ledgers"])
    for item_row in tables["items"]:
        item_row["space"] = item_row.get("space") or 1
    original_result = solve_tables(tables)
    scaled_result = solve_tables(convert_units(tables, defaultdict(lambda: 1e8), money_factor=1.0))
    assert scaled_result.status == original_result.status
    if original_result.complete:
        assert (scaled_result.cost, scaled_result.lower_bound) == pytest.approx((original_result.cost,) * 2, rel=2e-6)
