"""Tests of `validate_plant` on plants that are modified in memory."""

from dataclasses import replace

import numpy as np
import pytest

from lotwise_model.issues import InputError
from lotwise_model.validation.plant import validate_plant
from tests.support.plants import build_plant

PLANT = build_plant(
    items="item\nA\nB",
    demand="item,2027-01,2027-02\nA,5,5",
    bom="parent,component,quantity\nA,B,1",
    resources="resource,capacity,exclusive\nR,10,yes",
    routings="item,resource,hours_per_unit\nA,R,1\nB,R,1",
    firm_orders="item,period,quantity\nA,2027-01,1\nB,2027-02,1",
)


@pytest.mark.parametrize(
    ("table_name", "columns", "expected_message"),
    [
        (
            "items",
            {"ids": ("A", "A")},
            "items, row 2, column item: 'A': expected a unique, non-blank name",
        ),
        ("items", {"yields": [1.0]}, "has 1 values, but ids has 2"),
        ("items", {"yields": [1.0, 0.0]}, "row 2, column yield: '0.0': expected a share"),
        (
            "items",
            {"unit_cost": [np.nan, np.inf]},
            "column unit_cost: 'nan': expected a number of at least 0 (and 1 more",
        ),
        ("items", {"lot_rule": ("", "magic")}, "'magic': expected one of"),
        ("periods", {"ids": ("2027-02", "2027-01")}, "does not start after the period before it"),
        ("periods", {"days": [31, np.nan]}, "column days"),
        ("demand", {"rush": [[0, 0], [0, -1.0]]}, "at least 0 for B in 2027-02"),
        ("demand", {"rush": [[0.0]]}, "expected 2 rows of 2 periods"),
        ("bom", {"component": [2]}, "expected an index below 2"),
        ("bom", {"component": [0]}, "a loop: A → A"),
        ("routings", {"item": [0, 0]}, "an earlier row has the same item and resource"),
        ("resources", {"kind": ("robot",)}, "expected machine or labour"),
        ("firm_orders", {"period": [0, 0]}, "R makes one item in a period"),
        ("settings", {"method": "best"}, "expected one of auto"),
    ],
)
def test_validate_plant_rejects_invalid_in_memory_tables(table_name, columns, expected_message):
    columns = {
        column_name: np.array(values) if isinstance(values, list) else values for column_name, values in columns.items()
    }
    with pytest.raises(InputError) as error_info:
        validate_plant(replace(PLANT, **{table_name: replace(getattr(PLANT, table_name), **columns)}))
    assert expected_message in str(error_info.value)
