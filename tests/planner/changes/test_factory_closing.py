"""Closing a period on plants with sites, routes, sequences, calendars, sales orders and shelf life."""

import numpy as np
import pytest

from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan
from lotwise_model.results.orders import OrderKey, reindex_plan
from lotwise_model.validation.plant import validate_plant
from lotwise_planner.changes.actuals import record_actuals
from lotwise_planner.changes.closing import CloseRequest, close_period
from lotwise_planner.changes.demand import revise_demand
from lotwise_planner.changes.open_orders import revise_receipts, revise_sales_orders
from lotwise_planner.changes.push import push_tables
from lotwise_planner.order_ids import assign_order_ids
from lotwise_smoothing.repair import repair_plan
from lotwise_transport.conversion.orders import decode_plan, encode_plan, extract_order_ids
from tests.support.factories import generate_factory
from tests.support.plants import build_plant

TWO_SITE_TABLES = {
    "items": "item,site,source\nA,works,\nA,depot,transfer",
    "lanes": "from_site,to_site,lead_time\nworks,depot,2",
    "routes": "item,site,route,source,lead_time\nA,works,line,make,0\nA,works,supplier,buy,5",
    "demand": "item,site,1,2,3\nA,depot,0,0,30",
}


def close_first_period(plant, *released_quantities, positions=None, order_ids=None, **actuals):
    """Close the first period and return the new plant.

    `released_quantities` are the period's orders by route. `actuals` are recorded for the first item.
    """
    if actuals:
        line = {"item": plant.items.ids[0], "period": plant.periods.ids[0], **actuals}
        plant = record_actuals(plant, [line]).plant
    quantities = np.zeros(plant.problem.route_shape)
    quantities[: len(released_quantities), 0] = released_quantities
    plan = Plan.from_route_quantities(plant.problem, quantities, positions=positions)
    new_plant = close_period(plant, plan, order_ids or {}, CloseRequest()).plant
    validate_plant(new_plant)
    return new_plant


def build_random_valid_plan(plant, seed):
    problem = plant.problem
    target_quantities = problem.exploded_demand[problem.routes.point] * np.random.default_rng(seed).uniform(0, 2)
    return repair_plan(problem, Plan.from_route_quantities(problem, target_quantities))


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.slow
def test_close_preserves_projection_of_executed_plan(seed):
    plant = generate_factory(seed, excluded_features=("ledgers",))
    old_evaluation = Evaluation(plant, build_random_valid_plan(plant, seed))
    new_plant = close_period(plant, old_evaluation.plan, {}, CloseRequest()).plant
    validate_plant(new_plant)
    plan = Plan.from_route_quantities(
        plant.problem, old_evaluation.plan.quantities, old_evaluation.plan.carried_routes, old_evaluation.positions
    )
    new_evaluation = Evaluation(new_plant, reindex_plan(plan, plant, new_plant))
    if not old_evaluation.input_shortage.any():
        for metric in ("stock", "backlog", "rush_backlog", "waste", "lost_sales"):
            actual, expected = getattr(new_evaluation, metric)[:, :-1], getattr(old_evaluation, metric)[:, 1:]
            np.testing.assert_allclose(actual, expected, atol=1e-5, err_msg=metric)
    # The close preserves every carried set-up and may add one, so the load cannot increase.
    assert (new_evaluation.load[:, :-1] <= old_evaluation.load[:, 1:] + 1e-6).all()


@pytest.mark.parametrize("seed", range(10))
def test_plan_round_trip_preserves_routes_and_sequences(seed):
    plant = generate_factory(seed)
    plan = build_random_valid_plan(plant, seed)
    order_ids, _ = assign_order_ids(plant, plan, {}, 0)
    message = encode_plan(plant, plan, order_ids)
    decoded_plan = decode_plan(plant, message)
    assert Evaluation(plant, decoded_plan).objective_values == Evaluation(plant, plan).objective_values
    assert np.array_equal(decoded_plan.quantities, plan.quantities)
    assert extract_order_ids(message) == order_ids
    assert len({(order.item, order.period) for order in message.orders}) == len(message.orders)


def test_pending_orders_become_receipts_at_arrival_site_and_period():
    order_ids = {
        OrderKey("A", "1", "depot", "from works"): "order-3",
        OrderKey("A", "1", "works", "supplier"): "order-2",
    }
    new_plant = close_first_period(build_plant(**TWO_SITE_TABLES), 40, 7, 30, order_ids=order_ids)
    assert new_plant.problem.points.on_hand.tolist() == [10, 0]
    assert new_plant.as_closed.production[:, 0].tolist() == [47, 0]
    assert list(new_plant.receipts.iterate_rows("item", "period", "quantity", "order")) == [(1, 1, 30, "order-3")]
    assert new_plant.later_receipts.due == ("6",)
    assert close_first_period(close_first_period(new_plant)).problem.points.receipt_quantity[0].tolist() == [0, 0, 7]


@pytest.mark.parametrize(
    ("actuals", "expected_stock", "expected_receipts"),
    [
        ({"production": 25}, 20 - 10, [5, 10]),
        ({"route": "line", "production": 25}, 25 - 10, [10, 10]),
        ({"route": "supplier", "production": 0}, 40 - 10, [10]),
        ({"item": "A@depot", "route": "from works", "production": 15}, 40 - 15, [10, 15]),
    ],
)
def test_actuals_are_allocated_to_routes(actuals, expected_stock, expected_receipts):
    new_plant = close_first_period(build_plant(**TWO_SITE_TABLES), 40, 10, 10, **actuals)
    assert new_plant.problem.points.on_hand[0] == expected_stock
    assert sorted([*new_plant.receipts.quantity, *new_plant.later_receipts.quantity]) == expected_receipts


def test_close_deducts_used_hours_from_limits():
    plant = build_plant(
        items="item\nA",
        demand="item,1,2,3\nA,1,1,1",
        resources="resource,capacity,max_overtime\nM,10,5",
        routings="item,resource,hours_per_unit\nA,M,1",
        hour_limits="resource,first_period,last_period,max_hours,max_overtime\nM,,,30,6\nM,2,3,9,\nM,1,1,14,",
    )
    limits = close_first_period(plant, 12).problem.hour_limits
    assert (limits.end_period.tolist(), limits.max_hours.tolist(), limits.max_overtime[0]) == ([2, 2], [18, 9], 4)
    # Push the original tables, which predate the close.
    repushed_plant = push_tables(close_first_period(plant, 12), plant).plant
    assert repushed_plant.problem.hour_limits.max_hours.tolist() == [18, 9]


def test_closing_setup_is_last_actual_run():
    plant = build_plant(
        items="item\nA\nB",
        demand="item,1,2\nA,1,1",
        resources="resource,capacity\nM,10",
        routings="item,resource,hours_per_unit,setup_hours,setup_group\nA,M,1,1,a\nB,M,1,1,b",
    )
    positions_b_then_a = np.array([[2, 0], [1, 0]])
    assert close_first_period(plant, 1, 1, positions=positions_b_then_a).resources.initial_setup.tolist() == [0]
    new_plant = close_first_period(plant, 1, 1, positions=positions_b_then_a, production=0)
    assert (
        new_plant.resources.initial_setup.tolist()
        == close_first_period(new_plant).resources.initial_setup.tolist()
        == [1]
    )


@pytest.mark.parametrize(
    ("actuals", "expected_batches"),
    [
        ({}, [(50, "2", "new"), (40, "3", "")]),
        ({"sales": 60}, [(20, "2", "new"), (40, "3", "")]),
        ({"closing_stock": 35}, [(35, "3", "")]),
        ({"closing_stock": 95}, [(50, "2", "new"), (45, "3", "")]),
    ],
)
def test_close_ages_batches_and_writes_off_expired_stock(actuals, expected_batches):
    plant = build_plant(
        items="item,shelf_life\nA,2",
        demand="item,1,2,3\nA,20,20,20",
        stock="item,quantity,expires,batch\nA,50,2,new\nA,30,1,old",
    )
    new_plant = close_first_period(plant, 40, **actuals)
    assert list(new_plant.stock.iterate_rows("quantity", "expires", "batch")) == expected_batches
    assert (
        new_plant.problem.points.on_hand[0]
        == new_plant.as_closed.closing_stock[0, 0]
        == sum(batch[0] for batch in expected_batches)
    )


def build_plant_with_sales_orders(**settings):
    return build_plant(
        items="item\nA",
        demand="item,1,2,3\nA,100,100,100",
        sales_orders="item,period,quantity,order\nA,1,60,SO-1\nA,1,70,SO-2\nA,4,20,SO-3",
        settings=[{"key": key, "value": value} for key, value in settings.items()],
    )


def test_close_carries_open_orders_and_drops_unsold_forecast():
    new_plant = close_first_period(build_plant_with_sales_orders(), 80)
    assert list(new_plant.sales_orders.iterate_rows("order", "period", "shipped")) == [("SO-2", 0, 20), ("SO-3", 2, 0)]
    assert new_plant.outside_demand[0].tolist() == [100 + 50, 100, 20]
    assert new_plant.as_closed.backlog[0, 0] == 50
    resubmitted_plant = revise_sales_orders(
        new_plant, [{"item": "A", "period": "1", "quantity": 75, "order": "SO-2"}]
    ).plant
    revised_plant = revise_demand(resubmitted_plant, [{"item": "A", "period": "2", "quantity": 90}]).plant
    assert revised_plant.outside_demand[0, 0] == 90 + 55
    for _ in range(4):  # Unsold forecast does not become backlog, even after every order has shipped.
        new_plant = close_first_period(new_plant, 50)
    assert new_plant.outside_demand.sum() == 0


def test_unnumbered_orders_are_revised_by_original_period_after_close():
    plant = build_plant(items="item\nA", demand="item,1,2\nA,0,0", sales_orders="item,period,quantity\nA,1,60")
    new_plant = revise_sales_orders(close_first_period(plant, 50), [{"item": "A", "period": "2", "quantity": 30}]).plant
    assert new_plant.outside_demand[0, 0] == 10 + 30
    new_plant = revise_sales_orders(new_plant, [{"item": "A", "period": "1", "quantity": 55}]).plant
    assert new_plant.outside_demand[0, 0] == 5 + 30


def test_shipped_order_still_consumes_later_forecast():
    plant = build_plant_with_sales_orders(consume_ahead=1)
    assert plant.outside_demand[0].tolist() == [130, 70, 100]
    assert close_first_period(plant, 130).outside_demand[0].tolist() == [70, 100, 20]


def test_new_period_receives_retained_forecast_or_warns_of_no_demand():
    plant = build_plant(
        periods="period\n2026-W51\n2026-W52",
        settings="key,value\nwork_week,Mon-Fri",
        holidays="from\n2027-01-01",
        items="item\nA",
        demand="item,period,quantity\nA,2026-W51,1",
    )
    empty_plan = Plan.of(plant, np.zeros(plant.shape))
    assert "added 2026-W53, which has no demand yet" in close_period(plant, empty_plan, {}, CloseRequest()).description
    plant = revise_demand(plant, [{"item": "A", "period": "2027-01", "quantity": 200}]).plant
    new_plant = close_first_period(close_first_period(plant, 1))
    assert (new_plant.periods.ids, new_plant.periods.working_days.tolist()) == (("2026-W53", "2027-W01"), [4, 5])
    assert new_plant.demand.ordinary[0] == pytest.approx([0, 50])


def test_order_ids_never_collide_with_receipt_numbers():
    plant = build_plant(
        items="item,lead_time\nA,1",
        demand="item,1,2,3\nA,0,5,9",
        receipts="item,period,quantity,order\nA,3,4,order-1",
    )
    plan = Plan.of(plant, np.array([[5.0, 5, 0]]))
    order_ids, last_number = assign_order_ids(plant, plan, {}, 0)
    assert list(order_ids.values()) == ["order-2", "order-3"]
    plant = revise_receipts(plant, [{"item": "A", "period": "3", "quantity": 1, "order": "order-2"}]).plant
    assert list(assign_order_ids(plant, plan, order_ids, last_number)[0].values()) == ["order-4", "order-3"]
    # The numbers are unique even with stale ids, as after a failed replan.
    assert len(set(close_first_period(plant, 5, order_ids=order_ids).receipts.order)) == 3


def test_adding_sites_preserves_history_and_orders():
    live_plant = close_first_period(build_plant(items="item\nA", demand="item,0,1,2\nA,5,5,5"), production=8)
    pushed_plant = push_tables(live_plant, build_plant(**TWO_SITE_TABLES)).plant
    validate_plant(pushed_plant)
    assert pushed_plant.as_closed.production[0, 0] == 8
    plan = reindex_plan(Plan.of(live_plant, np.array([[2.0, 5, 0]])), live_plant, pushed_plant)
    assert plan.quantities.tolist() == [[2, 5, 0], [0, 0, 0], [0, 0, 0]]
