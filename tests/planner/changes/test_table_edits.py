import numpy as np
import pytest

from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.issues import InputError
from lotwise_model.plan import Plan
from lotwise_planner.changes import budget, demand, edits, open_orders, stock
from lotwise_planner.changes.actuals import record_actuals
from lotwise_planner.input_digest import compute_input_digest
from tests.support.plants import build_plant

JAN, FEB, MAR = "2027-01", "2027-02", "2027-03"


@pytest.fixture
def plant():
    return build_plant(
        periods=f"period,days\n{JAN},31\n{FEB},28\n{MAR},31",
        items="item,opening_stock,safety_stock\n0041,5,2\nB,7,0",
        demand=f"item,{JAN},{FEB},{MAR}\n0041,10,20,30\nB,1,2,3",
        resources="resource,capacity,max_overtime\nM,40,4",
        routings="item,resource,hours_per_unit\n0041,M,1",
        receipts=f"item,period,quantity,order\nB,{JAN},5,PO-1\nB,{FEB},6,PO-2",
    )


def test_demand_revision_changes_only_given_cells_of_copy(plant):
    revised_plant = demand.revise_demand(
        plant,
        [
            {"item": "0041", "period": FEB, "quantity": 25},
            {"item": "B", "period": JAN, "quantity": 4, "rush": True},
        ],
    ).plant
    assert revised_plant.demand.ordinary.tolist() == [[10, 25, 30], [1, 2, 3]]
    assert revised_plant.demand.rush.tolist() == [[0, 0, 0], [4, 0, 0]]
    assert plant.demand.ordinary[0, 1] == 20


def test_demand_lines_sum_across_period_spellings(plant):
    lines = [
        {"item": "B", "period": period_label, "quantity": 10}
        for period_label in (FEB, "Feb 2027", "2027-02-17", "202702")
    ]
    assert demand.revise_demand(plant, lines).plant.demand.ordinary[1, 1] == 40


def test_add_flag_increases_existing_demand(plant):
    assert (
        demand.revise_demand(plant, [{"item": "B", "period": MAR, "quantity": 10, "add": True}]).plant.demand.ordinary[
            1, 2
        ]
        == 13
    )


def test_error_lists_every_issue_with_row_and_column(plant):
    lines = [
        {"item": "41", "period": JAN, "quantity": 1},
        {"item": "B", "period": JAN, "quantity": 1},
        {"item": "B", "period": "2026-01", "quantity": -1},
        {},
        {"item": "B", "period": JAN, "quantity": float("nan")},
    ]
    with pytest.raises(InputError) as exc_info:
        demand.revise_demand(plant, lines)
    locations = [(issue.row, issue.column) for issue in exc_info.value.faults]
    assert locations == [
        (1, "item"),
        (3, "period"),
        (3, "quantity"),
        (4, "item"),
        (4, "period"),
        (4, "quantity"),
        (5, "quantity"),
    ]
    assert "did you mean '0041'" in exc_info.value.faults[0].message


def test_stock_counts_are_summed_and_may_be_negative(plant):
    lines = [{"item": "B", "quantity": 3}, {"item": "B", "quantity": -5, "period": JAN}]
    assert stock.apply_stock_count(plant, lines).plant.items.opening_stock.tolist() == [5, -2]


def test_stock_count_for_later_period_is_rejected(plant):
    with pytest.raises(InputError, match=f"expected the first open period, {JAN}"):
        stock.apply_stock_count(plant, [{"item": "B", "quantity": 3, "period": FEB}])


@pytest.mark.parametrize(
    ("line", "expected_receipts"),
    [
        ({"item": "B", "period": MAR, "quantity": 9, "order": "PO-1"}, [0, 6, 9]),
        ({"item": "B", "period": FEB, "quantity": 9, "order": "PO-3"}, [5, 15, 0]),
        ({"item": "B", "period": FEB, "quantity": 9}, [5, 9, 0]),
        ({"item": "B", "period": JAN, "quantity": 0, "order": "PO-1"}, [0, 6, 0]),
    ],
)
def test_receipt_replaces_by_order_number_or_period(plant, line, expected_receipts):
    assert (
        open_orders.revise_receipts(plant, [line]).plant.problem.points.receipt_quantity[1].tolist()
        == expected_receipts
    )


def test_capacity_override_retains_omitted_columns_until_reset(plant):
    plant = edits.change_capacity(plant, [{"resource": "M", "period": FEB, "capacity": 10}]).plant
    plant = edits.change_capacity(plant, [{"resource": "M", "period": FEB, "max_overtime": 0}]).plant
    assert (plant.capacity[0].tolist(), plant.problem.resources.max_overtime[0].tolist()) == (
        [40, 10, 40],
        [4, 0, 4],
    )
    plant = edits.change_capacity(plant, [{"resource": "M", "period": FEB, "reset": True}]).plant
    assert len(plant.capacity_overrides.period) == 0


@pytest.mark.parametrize(
    ("lines", "expected_message"),
    [
        ([{"resource": "M", "period": FEB}], "sets nothing"),
        (
            [
                {"resource": "M", "period": FEB, "capacity": 1},
                {"resource": "M", "period": "Feb 2027", "capacity": 2},
            ],
            "duplicate key: rows 1 and 2",
        ),
    ],
)
def test_empty_or_duplicate_capacity_line_is_rejected(plant, lines, expected_message):
    with pytest.raises(InputError, match=expected_message):
        edits.change_capacity(plant, lines)


def test_period_limit_overrides_item_safety_stock(plant):
    assert edits.change_limits(plant, [{"item": "0041", "period": FEB, "safety_stock": 9}]).plant.problem.points.floor[
        0
    ].tolist() == [
        2,
        9,
        2,
    ]


def test_firm_orders_including_zero_persist_until_freed(plant):
    plant = edits.revise_firm_orders(
        plant, [{"item": "B", "period": JAN, "quantity": 8}, {"item": "B", "period": FEB, "quantity": 0}]
    ).plant
    assert (plant.problem.routes.firm_quantity[1].tolist(), plant.is_firm[1].tolist()) == (
        [8, 0, 0],
        [True, True, False],
    )
    plant = edits.revise_firm_orders(plant, [{"item": "B", "period": JAN, "unfirm": True}]).plant
    assert plant.is_firm[1].tolist() == [False, True, False]


def test_actuals_replace_only_explicit_values(plant):
    plant = record_actuals(plant, [{"item": "B", "period": JAN, "production": 4, "sales": 1}]).plant
    plant = record_actuals(
        plant, [{"item": "B", "period": JAN, "sales": 2}, {"resource": "M", "period": JAN, "hours": 9}]
    ).plant
    assert (plant.actuals.production[1, 0], plant.actuals.sales[1, 0], plant.actuals.hours[0, 0]) == (4, 2, 9)
    assert np.isnan(plant.actuals.production[0]).all()


@pytest.mark.parametrize(
    "line",
    [
        {"item": "B", "period": JAN},
        {"item": "B", "period": JAN, "hours": 1},
        {"item": "B", "period": JAN, "production": 1, "resource": "M"},
    ],
)
def test_empty_or_mismatched_actuals_line_is_rejected(plant, line):
    with pytest.raises(InputError, match="row 1"):
        record_actuals(plant, [line])


def test_budget_replaces_only_covered_periods(plant):
    plant = budget.set_budget_from_plan(plant, Evaluation(plant, Plan.of(plant, plant.outside_demand)), "plan-1").plant
    plant = budget.set_budget_from_lines(plant, [{"item": "B", "period": MAR, "production": 99}]).plant
    np.testing.assert_array_equal(plant.budget.production, [[10, 20, np.nan], [1, 2, 99]])


def test_input_digest_changes_only_with_planning_inputs(plant):
    same_digest_results = [
        demand.revise_demand(plant, [{"item": "B", "period": JAN, "quantity": 1}]),
        edits.change_capacity(plant, [{"resource": "M", "period": FEB, "capacity": 40}]),
        open_orders.revise_receipts(plant, [{"item": "B", "period": JAN, "quantity": 5, "order": "PO-1"}]),
        record_actuals(plant, [{"item": "B", "period": JAN, "sales": 1}]),
    ]
    new_digest_results = [
        demand.revise_demand(plant, [{"item": "B", "period": JAN, "quantity": 1, "rush": True}]),
        edits.change_capacity(plant, [{"resource": "M", "period": FEB, "max_overtime": 5}]),
        edits.change_limits(plant, [{"item": "B", "period": FEB, "max_stock": 50}]),
        stock.apply_stock_count(plant, [{"item": "B", "quantity": 8}]),
        edits.revise_firm_orders(plant, [{"item": "B", "period": FEB, "quantity": 0}]),
        open_orders.revise_receipts(plant, [{"item": "B", "period": FEB, "quantity": 5, "order": "PO-1"}]),
    ]
    assert {compute_input_digest(result.plant) for result in same_digest_results} == {compute_input_digest(plant)}
    assert (
        len(
            {
                compute_input_digest(revised_plant)
                for revised_plant in (plant, *(result.plant for result in new_digest_results))
            }
        )
        == 7
    )
