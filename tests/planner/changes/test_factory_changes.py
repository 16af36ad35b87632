"""Changes to plants with sites, routes, sequences, calendars, sales orders and batches."""

import numpy as np
import pytest

from lotwise_model import tables
from lotwise_model.issues import InputError
from lotwise_model.plan import Plan
from lotwise_model.validation.plant import validate_plant
from lotwise_planner.changes.actuals import record_actuals
from lotwise_planner.changes.demand import revise_demand
from lotwise_planner.changes.edits import pin_sequence, revise_firm_orders, revise_holidays
from lotwise_planner.changes.open_orders import revise_receipts, revise_sales_orders
from lotwise_planner.changes.stock import apply_stock_count, revise_batches
from lotwise_planner.frozen_periods import apply_frozen_periods
from lotwise_planner.server.reviser import _LINE_HANDLERS
from lotwise_transport.v1 import changes_pb2
from tests.support.plants import build_plant

WEEKS = [f"2027-W{week:02}" for week in range(12, 18)]  # From 22 March to 2 May.
WEEK_12, WEEK_13, WEEK_14, WEEK_15, WEEK_16, WEEK_17 = WEEKS


@pytest.fixture
def plant():
    return build_plant(
        periods="\n".join(["period", *WEEKS]),
        settings="key,value\nwork_week,Mon-Fri\nfrozen_periods,1",
        items="item,site,source,opening_stock\nA,works,,0\nA,depot,transfer,0\nB,works,,4",
        lanes="from_site,to_site,lead_time\nworks,depot,1",
        resources="resource,hours_per_day\nL1,8\nL2,8",
        routings="item,site,route,resource,hours_per_unit,setup_hours,setup_group\n"
        "A,works,one,L1,1,1,light\nA,works,two,L2,1,1,\nB,works,,L1,1,1,dark",
        demand=f"item,site,period,quantity\nA,depot,{WEEK_14},10",
        stock=f"item,site,quantity,expires,batch\nB,works,10,{WEEK_13},old\nB,works,20,{WEEK_15},new",
    )


def apply_change(plant, change_function, *lines):
    revised_plant = change_function(plant, lines).plant
    validate_plant(revised_plant)
    return revised_plant


def test_every_settable_column_has_proto_field():
    internal_columns = {"due", "consumed", "periods_late"}
    for message_type, table_type in {
        changes_pb2.SalesOrdersRevised: tables.SalesOrders,
        changes_pb2.ReceiptsRevised: tables.Receipts,
        changes_pb2.BatchesRevised: tables.Stock,
        changes_pb2.CapacityChanged: tables.CapacityOverrides,
        changes_pb2.HolidaysRevised: tables.Holidays,
        changes_pb2.LimitsChanged: tables.StockLimits,
        changes_pb2.OrdersFirmed: tables.FirmOrders,
        changes_pb2.SequencePinned: tables.PinnedSequences,
    }.items():
        assert message_type in _LINE_HANDLERS
        fields = message_type.DESCRIPTOR.fields_by_name["lines"].message_type.fields_by_name
        assert {column.attribute for column in table_type.schema.stored_columns} - internal_columns <= set(fields)
        assert "site" in fields or "item" not in fields


def test_site_is_required_only_for_multi_site_item(plant):
    cell = {"period": WEEK_13, "quantity": 5}
    revised_plant = apply_change(plant, revise_demand, {"item": "A", "site": "works"} | cell, {"item": "B"} | cell)
    assert revised_plant.demand.ordinary[:, 1].tolist() == [5, 0, 5]
    for line, expected_message in [
        ({"item": "A"}, "is at several sites"),
        ({"item": "B", "site": "depot"}, "does not hold this item"),
        ({"item": "A", "site": "Depot"}, "did you mean 'A' at the site 'depot'"),
    ]:
        with pytest.raises(InputError, match=expected_message):
            revise_demand(plant, [line | cell])


def test_monthly_forecast_is_spread_by_working_days_and_replaceable(plant):
    def revise_forecast(plant, **quantity_by_month):
        lines = [
            {"item": "B", "period": f"{month} 2027", "quantity": quantity}
            for month, quantity in quantity_by_month.items()
        ]
        return apply_change(plant, revise_demand, *lines)

    # 15 working days of March precede the horizon, so their 150 units are overdue in the first week.
    plant = revise_forecast(plant, March=230, April=440)  # The months have 23 and 22 working days.
    assert plant.demand.ordinary[2] == pytest.approx([200, 30 + 40, 100, 100, 100, 100])
    assert revise_forecast(plant, April=220).demand.ordinary[2] == pytest.approx([200, 30 + 20, 50, 50, 50, 50])


def test_forecast_beyond_horizon_is_retained_and_reported(plant):
    line = {"item": "B", "period": "2027-W18", "quantity": 7}
    revised_plant, description = revise_demand(plant, [line])
    assert description == "Demand for B in 2027-W18; 1 line kept for after the horizon"
    assert apply_change(revised_plant, revise_demand, line | {"quantity": 9}).dated_demand.quantity.tolist() == [9]
    with pytest.raises(InputError, match="could be 2027-04-03 or 2027-03-04"):
        revise_demand(plant, [line | {"period": "03/04/2027"}])


def test_rescheduled_receipt_is_not_duplicated_outside_horizon(plant):
    receipt = {"item": "B", "quantity": 6, "order": "PO-1"}
    overdue_plant = apply_change(plant, revise_receipts, receipt | {"period": "2027-W03"})
    assert (overdue_plant.problem.points.receipt_quantity[2, 0], overdue_plant.receipts.due) == (6, ("2027-W03",))
    postponed_plant = apply_change(overdue_plant, revise_receipts, receipt | {"period": "2027-06-01"})
    assert (postponed_plant.problem.points.receipt_quantity.sum(), postponed_plant.later_receipts.due) == (
        0,
        ("2027-06-01",),
    )
    in_horizon_plant = apply_change(postponed_plant, revise_receipts, receipt | {"period": "2027-03-30"})
    assert (
        in_horizon_plant.problem.points.receipt_quantity[2, 1],
        in_horizon_plant.receipts.due,
        len(in_horizon_plant.later_receipts),
    ) == (
        6,
        ("",),
        0,
    )


def test_sales_order_consumes_forecast_until_moved_or_cancelled(plant):
    order = {"item": "A", "site": "depot", "order": "SO-1", "customer": "Ada"}
    for period_id, quantity, expected_demand in [
        (WEEK_14, 13, [13, 0]),
        (WEEK_15, 13, [10, 13]),
        (WEEK_15, 0, [10, 0]),
    ]:
        plant = apply_change(plant, revise_sales_orders, order | {"period": period_id, "quantity": quantity})
        assert plant.outside_demand[1, 2:4].tolist() == expected_demand


@pytest.mark.parametrize(
    ("counted_quantity", "expected_unbatched_quantity", "expected_batches"),
    [(34, 4, [10, 20]), (27, 4, [3, 20]), (14, 4, [10]), (3, 3, []), (40, 10, [10, 20]), (-2, -2, [])],
)
def test_count_deficit_reduces_oldest_batches(plant, counted_quantity, expected_unbatched_quantity, expected_batches):
    revised_plant = apply_change(plant, apply_stock_count, {"item": "B", "quantity": counted_quantity})
    assert (revised_plant.items.opening_stock[2], revised_plant.stock.quantity.tolist()) == (
        expected_unbatched_quantity,
        expected_batches,
    )


def test_batch_count_replaces_all_stock_and_revision_replaces_one_batch(plant):
    counted_plant = apply_change(plant, apply_stock_count, {"item": "B", "quantity": 8, "expires": "2027-04-14"})
    assert (counted_plant.problem.points.on_hand[2], counted_plant.problem.batches.last_use_period.tolist()) == (8, [3])
    revised_plant = apply_change(plant, revise_batches, {"item": "B", "batch": "old", "quantity": 1})
    assert sorted(revised_plant.stock.iterate_rows("batch", "quantity", "expires")) == [
        ("new", 20, WEEK_15),
        ("old", 1, WEEK_13),
    ]
    assert (
        apply_change(plant, revise_batches, {"item": "B", "batch": "old", "quantity": 0}).problem.points.on_hand[2]
        == 24
    )


def test_holidays_reduce_capacity_until_removed(plant):
    easter_line, maintenance_line = {"first_day": "2027-03-26", "last_day": "2027-03-29"}, {"first_day": "2027-04-06"}
    revised_plant = apply_change(plant, revise_holidays, easter_line, maintenance_line | {"resource": "L2"})
    assert revised_plant.capacity[:, :3].tolist() == [[32, 32, 40], [32, 32, 32]]
    assert apply_change(revised_plant, revise_holidays, easter_line | {"remove": True}).capacity[0, :2].tolist() == [
        40,
        40,
    ]
    with pytest.raises(InputError, match="no holiday of that site and resource"):
        revise_holidays(revised_plant, [maintenance_line | {"remove": True}])
    undated_plant = build_plant(items="item\nA", demand="item,1\nA,1")
    assert "holidays have no effect" in revise_holidays(undated_plant, [easter_line]).description


def test_firm_order_applies_to_route_or_item_total(plant):
    def apply_firm_order(plant, **order_fields):
        plant = apply_change(
            plant, revise_firm_orders, {"item": "A", "site": "works", "period": WEEK_13} | order_fields
        )
        routes = plant.problem.routes
        return plant, np.where(routes.is_firm, routes.firm_quantity, -1)[:2, 1].tolist()

    for order_fields, expected_quantities in [
        ({"route": "two", "quantity": 5}, [-1, 5]),
        ({"quantity": 7}, [7, 0]),
        ({"route": "two", "quantity": 2}, [7, 2]),
        ({"route": "one", "quantity": 3}, [3, 2]),
        ({"route": "two", "unfirm": True}, [3, -1]),
        ({"unfirm": True}, [-1, -1]),
    ]:
        plant, quantities = apply_firm_order(plant, **order_fields)
        assert quantities == expected_quantities, order_fields
    with pytest.raises(InputError, match=r"row 1.*no such route; did you mean 'two'"):
        apply_firm_order(plant, route="twoo", quantity=1)


def test_frozen_period_preserves_routes_and_sequence_unless_pinned(plant):
    quantities, positions = np.zeros(plant.problem.route_shape), np.zeros((3, 6), np.int64)
    quantities[:, :2], positions[:, :2] = [[3], [4], [5], [6]], [[2], [0], [1]]
    previous_plan = Plan.from_route_quantities(plant.problem, quantities, positions=positions)
    frozen_plant = apply_frozen_periods(plant, previous_plan)
    validate_plant(frozen_plant)
    assert frozen_plant.problem.routes.firm_quantity[:, :2].tolist() == [[3, 0], [4, 0], [5, 0], [6, 0]]
    assert frozen_plant.problem.steps.pinned_position[:, :2].tolist() == [[2, 0], [0, 0], [1, 0]]

    slot = {"resource": "L1", "period": WEEK_12}
    pinned_plant = apply_change(plant, pin_sequence, slot | {"item": "A", "site": "works"}, slot | {"item": "B"})
    assert apply_frozen_periods(pinned_plant, previous_plan).problem.steps.pinned_position[:, 0].tolist() == [1, 0, 2]
    assert len(apply_change(pinned_plant, pin_sequence, slot | {"unpin": True}).pinned_sequences) == 0
    with pytest.raises(InputError, match=r"row 1.*no sequence"):
        pin_sequence(plant, [slot | {"resource": "L2", "item": "A", "site": "works"}])


def test_total_and_per_route_production_replace_each_other(plant):
    cell = {"item": "A", "site": "works", "period": WEEK_12}
    transfer_line = cell | {"site": "depot", "route": "from works", "production": 2}
    plant = apply_change(plant, record_actuals, cell | {"production": 9}, transfer_line)
    plant = apply_change(plant, record_actuals, cell | {"route": "two", "production": 4})
    assert np.isnan(plant.actuals.production[:, 0]).all()
    plant = apply_change(plant, record_actuals, cell | {"production": 8})
    assert (plant.actuals.production[0, 0], plant.actuals_by_route.route) == (8, ("from works",))
