"""Tests of input table defaults, upserts, reindexing and the input digest."""

from dataclasses import replace

import numpy as np
import pytest

from lotwise_model.reindexing import reindex_table
from lotwise_model.schema import ROW_TABLES
from lotwise_model.tables import FirmOrders, Periods, Receipts
from lotwise_model.tables.columns import ColumnKind
from lotwise_planner.input_digest import compute_input_digest
from tests.support.plants import build_plant

PLANT = build_plant(
    items="item,max_stock\nA,90\nB,90",
    demand="item,2027-01,2027-02\nA,5,5",
    bom="parent,component,quantity\nA,B,1",
    resources="resource,capacity,carry_over,initial_setup\nR,10,yes,A",
    routings="item,resource,hours_per_unit\nA,R,1\nB,R,1",
    receipts="item,period,quantity\nA,2027-01,1\nB,2027-01,2\nB,2027-02,3",
    firm_orders="item,period,quantity\nA,2027-01,1\nB,2027-02,1",
)


def test_omitted_column_has_default_values():
    periods = Periods(("a", "b"), days=np.array([5.0, 6.0]))
    assert list(periods.iterate_rows("start", "working_days", "exchange_rate")) == [(None, 5, 1), (None, 6, 1)]
    assert len(Receipts()) == len(Receipts().order) == 0


def test_upsert_replaces_rows_with_same_key():
    new_rows = FirmOrders(np.array([1, 1]), np.array([0, 1]), np.array([7.0, 8.0]))
    updated_orders = PLANT.firm_orders.upsert_rows(new_rows)
    assert list(updated_orders.iterate_rows("item", "period", "quantity")) == [(0, 0, 1), (1, 0, 7), (1, 1, 8)]


def test_reindexed_table_keeps_rows_present_in_target():
    target_plant = build_plant(items="item\nC\nD\nB", demand="item,2027-02,2027-03\nB,1,1")
    assert list(reindex_table(PLANT.receipts, PLANT, target_plant).iterate_rows("item", "period", "quantity")) == [
        (2, 0, 3)
    ]
    assert list(reindex_table(PLANT.resources, PLANT, target_plant).iterate_rows("resource", "initial_setup")) == [
        ("R", -1)
    ]


@pytest.mark.parametrize("table_name", [name for name in ROW_TABLES if len(getattr(PLANT, name))])
def test_input_digest_changes_only_for_planning_columns(table_name):
    table = getattr(PLANT, table_name)
    for column in table.schema.stored_columns:
        if column.kind.is_numeric or (column.kind is ColumnKind.TEXT and not column.choices):
            new_values = np.full(len(table), 3, column.dtype) if column.dtype else ("other",) * len(table)
            changed_plant = replace(PLANT, **{table_name: replace(table, **{column.attribute: new_values})})
            assert (compute_input_digest(changed_plant) != compute_input_digest(PLANT)) == column.affects_plan, (
                column.name
            )
