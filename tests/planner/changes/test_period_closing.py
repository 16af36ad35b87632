from dataclasses import replace

import numpy as np
import pytest

from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.issues import InputError
from lotwise_model.plan import Plan
from lotwise_model.results.orders import OrderKey, reindex_plan
from lotwise_model.validation.plant import validate_plant
from lotwise_planner.changes import demand, edits
from lotwise_planner.changes.actuals import record_actuals
from lotwise_planner.changes.closing import CloseRequest, close_period
from lotwise_planner.changes.push import push_tables
from lotwise_smoothing.repair import repair_plan
from tests.support.plants import build_plant, generate_plant

JAN, FEB, MAR, APR = "2027-01", "2027-02", "2027-03", "2027-04"
TABLES = {
    "periods": f"period,days\n{JAN},31\n{FEB},28\n{MAR},31",
    "items": "item,opening_stock,lead_time,yield,labour_cost\nA,5,0,1,2\nPART,100,2,0.5,0",
    "bom": "parent,component,quantity\nA,PART,2",
    "demand": f"item,{JAN},{FEB},{MAR}\nA,10,20,30",
    "resources": "resource,capacity,carry_over\nM,100,yes",
    "routings": "item,resource,hours_per_unit,setup_hours\nA,M,1,3",
}
ORDERS = np.array([[25.0, 0, 30], [40, 0, 0]])


def close_first_period(plant, *actuals, orders=ORDERS, **request_fields):
    plant = record_actuals(plant, actuals).plant if actuals else plant
    new_plant = close_period(
        plant, Plan.of(plant, orders), {OrderKey("PART", JAN): "order-2"}, CloseRequest(**request_fields)
    ).plant
    validate_plant(new_plant)
    return new_plant


@pytest.fixture
def plant():
    return build_plant(**TABLES)


def test_close_uses_planned_values_without_actuals(plant):
    new_plant = close_first_period(plant, period=JAN)
    assert (new_plant.closed.ids, new_plant.periods.ids) == ((JAN,), (FEB, MAR, APR))
    assert new_plant.items.opening_stock.tolist() == [5 + 25 - 10, 100 - 50]
    assert new_plant.demand.ordinary[0].tolist() == [20, 30, 0]
    closing_ledger = new_plant.as_closed
    assert (
        closing_ledger.production[0, 0],
        closing_ledger.sales[0, 0],
        closing_ledger.labour_amount[0, 0],
        closing_ledger.hours[0, 0],
    ) == (
        25,
        10,
        50,
        28,
    )


def test_pending_order_becomes_receipt_with_id_and_yield(plant):
    new_plant = close_first_period(plant)
    assert (new_plant.problem.points.receipt_quantity[1].tolist(), new_plant.receipts.order) == (
        [0, 20, 0],
        ("order-2",),
    )


def test_actual_production_updates_stock_components_and_hours(plant):
    new_plant = close_first_period(plant, {"item": "A", "period": JAN, "production": 15})
    assert new_plant.items.opening_stock.tolist() == [10, 70]
    assert new_plant.as_closed.hours[0, 0] == 18


def test_recorded_stock_and_hours_override_derived_values(plant):
    new_plant = close_first_period(
        plant,
        {"item": "A", "period": JAN, "closing_stock": 17},
        {"resource": "M", "period": JAN, "hours": 31},
    )
    assert (new_plant.items.opening_stock[0], new_plant.as_closed.hours[0, 0]) == (17, 31)


def test_unmet_demand_carries_forward_and_rush_ships_first(plant):
    plant = demand.revise_demand(plant, [{"item": "A", "period": JAN, "quantity": 8, "rush": True}]).plant
    new_plant = close_first_period(plant, {"item": "A", "period": JAN, "production": 1})
    assert (new_plant.demand.rush[0, 0], new_plant.demand.ordinary[0, 0], new_plant.items.opening_stock[0]) == (
        2,
        30,
        0,
    )


def test_new_forecast_preserves_backlog(plant):
    new_plant = close_first_period(
        plant,
        {"item": "A", "period": JAN, "sales": 6},
        demand=({"item": "A", "period": FEB, "quantity": 21},),
    )
    assert new_plant.demand.ordinary[0, 0] == 21 + 4
    assert (
        demand.revise_demand(new_plant, [{"item": "A", "period": FEB, "quantity": 22}]).plant.demand.ordinary[0, 0]
        == 22 + 4
    )


def test_drop_unmet_discards_unsold_forecast(plant):
    assert (
        close_first_period(plant, {"item": "A", "period": JAN, "sales": 6}, drop_unmet=True).demand.ordinary[0, 0] == 20
    )


def test_sales_above_supply_give_negative_stock(plant):
    assert close_first_period(plant, {"item": "A", "period": JAN, "sales": 33}).items.opening_stock[0] == -3


def test_setup_carries_over_unless_overridden(plant):
    assert close_first_period(plant).resources.initial_setup.tolist() == [0]
    assert close_first_period(plant, setups=({"resource": "M"},)).resources.initial_setup.tolist() == [-1]
    with pytest.raises(InputError, match="not routed over M"):
        close_first_period(plant, setups=({"resource": "M", "item": "PART"},))


def test_overrides_and_firm_orders_shift_with_horizon(plant):
    plant = edits.change_capacity(
        plant,
        [{"resource": "M", "period": JAN, "capacity": 90}, {"resource": "M", "period": MAR, "capacity": 50}],
    ).plant
    new_plant = close_first_period(
        edits.revise_firm_orders(
            plant,
            [{"item": "A", "period": JAN, "quantity": 25}, {"item": "A", "period": MAR, "quantity": 30}],
        ).plant
    )
    assert (new_plant.capacity[0].tolist(), new_plant.problem.routes.firm_quantity[0].tolist()) == (
        [100, 50, 100],
        [0, 30, 0],
    )


def test_new_period_uses_explicit_values(plant):
    new_plant = close_first_period(
        plant,
        next={"working_days": 19, "exchange_rate": 2},
        demand=({"item": "A", "period": APR, "quantity": 7},),
    )
    periods = new_plant.periods
    assert (
        periods.days[-1],
        periods.working_days[-1],
        periods.exchange_rate[-1],
        new_plant.demand.ordinary[0, -1],
    ) == (
        30,
        19,
        2,
        7,
    )


def test_only_first_open_period_can_be_closed(plant):
    with pytest.raises(InputError, match=f"expected the first open period, {JAN}"):
        close_first_period(plant, period=FEB)
    with pytest.raises(InputError, match="the period is closed"):
        close_first_period(close_first_period(plant), period=JAN)


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.slow
def test_close_preserves_projected_stock_of_executed_plan(seed):
    plant = generate_plant(seed, excluded_features=("ledgers", "firm_orders"))
    target_orders = plant.problem.exploded_demand * np.random.default_rng(seed).uniform(0.5, 2, plant.shape)
    old_evaluation = Evaluation(plant, repair_plan(plant.problem, Plan.of(plant, target_orders)))
    new_plant = close_period(plant, old_evaluation.plan, {}, CloseRequest()).plant
    validate_plant(new_plant)
    new_evaluation = Evaluation(new_plant, reindex_plan(old_evaluation.plan, plant, new_plant))
    for metric in ("stock", "backlog", "rush_backlog"):
        np.testing.assert_allclose(
            getattr(new_evaluation, metric)[:, :-1], getattr(old_evaluation, metric)[:, 1:], atol=1e-6
        )


def test_push_preserves_history_and_adds_items(plant):
    live_plant = close_first_period(plant, {"item": "A", "period": JAN, "production": 15})
    tables = TABLES | {
        "periods": f"period,days\n{FEB},28\n{MAR},31\n{APR},30",
        "items": "item,opening_stock\nNEW,1\nPART,2\nA,3",
        "demand": f"item,{FEB}\nA,4",
    }
    pushed_plant = push_tables(live_plant, build_plant(**tables)).plant
    validate_plant(pushed_plant)
    assert (pushed_plant.closed.ids, pushed_plant.items.opening_stock.tolist()) == ((JAN,), [1, 2, 3])
    np.testing.assert_array_equal(pushed_plant.actuals.production[:, 0], [np.nan, np.nan, 15])


def test_outdated_push_updates_master_data_but_not_opening_state(plant):
    live_plant = close_first_period(
        plant, {"item": "A", "period": JAN, "sales": 6}, demand=({"item": "A", "period": APR, "quantity": 7},)
    )
    outdated_plant = build_plant(
        **TABLES | {"items": TABLES["items"] + "\nNEW,9,0,1,0", "demand": f"item,{JAN},{MAR}\nA,1,33"}
    )
    pushed_plant = push_tables(
        live_plant, replace(outdated_plant, periods=replace(outdated_plant.periods, ids=("Jan 2027", FEB, MAR)))
    ).plant
    validate_plant(pushed_plant)
    assert (pushed_plant.periods.ids, pushed_plant.items.opening_stock.tolist()) == ((FEB, MAR, APR), [24, 50, 9])
    assert pushed_plant.demand.ordinary[0].tolist() == [4, 33, 7]
    assert (pushed_plant.receipts.order, pushed_plant.resources.initial_setup.tolist()) == (("order-2",), [0])


def test_pushed_closed_periods_take_record_from_actuals(plant):
    exported_plant = replace(close_first_period(plant, {"item": "A", "period": JAN, "production": 15}), as_closed=None)
    for live_plant in (None, plant):
        pushed_plant = push_tables(live_plant, exported_plant).plant
        assert (pushed_plant.closed.ids, pushed_plant.as_closed.production[0, 0]) == ((JAN,), 15)
