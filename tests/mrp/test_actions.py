"""Tests of action messages: releases, past-due requirements and changes to receipts."""

from dataclasses import replace

import numpy as np
import pytest

from lotwise_lotsizing.batch_sizing import size_lots
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan
from lotwise_model.results.material import ActionKind
from lotwise_model.tables import Receipts
from lotwise_mrp.actions import build_action_messages
from lotwise_mrp.explosion import explode_requirements
from lotwise_mrp.rescheduling import Rescheduling
from lotwise_mrp.shortages import Shortages
from lotwise_mrp.shortfall.causes import find_causes
from lotwise_planner.frozen_periods import apply_frozen_periods
from lotwise_smoothing.repair import repair_plan
from tests.support.factories import generate_factory_tables
from tests.support.plants import build_plant


def build_action_message_texts(**tables):
    plant = build_plant(**tables)
    plan = explode_requirements(plant, size_lots).plan
    return [action.message for action in build_action_messages(plant, plan)]


def format_receipts(*rows):
    return "\n".join(["item,period,quantity,order", *rows])


def test_only_first_period_orders_are_released():
    assert build_action_message_texts(items="item,lead_time\nA,1", demand="item,1,2,3\nA,0,1200,5") == [
        "Release an order for 1,200 of A now, to arrive in 2: buy it"
    ]


def test_past_due_requirement_is_listed_first_and_receipt_is_expedited():
    assert build_action_message_texts(
        items="item,lead_time\nA,2", demand="item,1,2,3\nA,10,0,4", receipts=format_receipts("A,2,10,PO-1")
    ) == [
        "10 of A are needed in 1, sooner than any order can arrive",
        "Expedite receipt PO-1 of 10 A from 2 to 1",
        "Release an order for 4 of A now, to arrive in 3: buy it",
    ]


def test_early_receipt_is_deferred_and_unneeded_receipt_is_cancelled():
    receipt_table = format_receipts("A,1,10,PO-1", "A,2,10,PO-2")
    assert build_action_message_texts(items="item\nA", demand="item,1,2,3\nA,0,0,10", receipts=receipt_table) == [
        "Defer receipt PO-1 of 10 A from 1 to 3",
        "Cancel receipt PO-2 of 10 A due in 2: nothing needs it",
    ]


def test_receipt_for_safety_stock_has_no_action():
    assert (
        build_action_message_texts(
            items="item,safety_stock\nA,10", demand="item,1,2\nA,0,0", receipts=format_receipts("A,1,10,")
        )
        == []
    )


def test_component_receipt_is_deferred_to_parent_release():
    assert build_action_message_texts(
        items="item,lead_time\nA,1\nB,0",
        bom="parent,component,quantity\nA,B,2",
        demand="item,1,2,3,4\nA,0,0,0,5",
        receipts=format_receipts("B,1,10,"),
    ) == ["Defer the receipt of 10 B from 1 to 3"]


def test_late_receipt_is_expedited_instead_of_new_order():
    assert build_action_message_texts(
        items="item,lead_time\nA,1", demand="item,1,2,3\nA,0,40,0", receipts=format_receipts("A,3,40,PO-1")
    ) == ["Expedite receipt PO-1 of 40 A from 3 to 2. If it cannot come sooner, order 40 now, as the plan does"]


def test_order_is_kept_when_late_receipt_is_also_needed():
    assert build_action_message_texts(
        items="item,lead_time\nA,1", demand="item,1,2,3\nA,0,40,40", receipts=format_receipts("A,3,40,PO-1")
    ) == ["Release an order for 40 of A now, to arrive in 2: buy it. Or expedite receipt PO-1 to 2, and plan again"]


WEEKLY_HEADER = "item,2027-W10,2027-W11,2027-W12"


@pytest.mark.parametrize(
    ("demand", "due_label", "expected_message"),
    [
        (
            "0,40,0",
            "2027-W01",
            "Expedite receipt PO-1 of 40 A, which was due in 2027-W01 and is needed in 2027-W11",
        ),
        (
            "40,0,0",
            "2027-01-05",
            "Expedite receipt PO-1 of 40 A, which was due on 2027-01-05 and is needed in 2027-W10",
        ),
        ("0,0,0", "2027-W01", "Cancel receipt PO-1 of 40 A due in 2027-W01: nothing needs it"),
        (
            "0,0,40",
            "2027-W13",
            "Expedite receipt PO-1 of 40 A from 2027-W13 to 2027-W12. "
            "If it cannot come sooner, order 40 in 2027-W11, as the plan does",
        ),
        ("0,0,0", "2027-W13", None),
    ],
)
def test_receipt_outside_horizon_gets_expected_action(demand, due_label, expected_message):
    actual = build_action_message_texts(
        items="item,lead_time\nA,1",
        demand=f"{WEEKLY_HEADER}\nA,{demand}",
        receipts=format_receipts(f"A,{due_label},40,PO-1"),
    )
    assert actual == ([expected_message] if expected_message else [])


def test_receipt_excess_over_max_stock_is_deferred_or_cancelled():
    reason = "the whole receipt would take stock 420 above its maximum"
    assert build_action_message_texts(
        items="item,max_stock\nA,60", demand="item,1,2,3\nA,20,50,50", receipts=format_receipts("A,1,500,PO-1")
    ) == [
        f"Defer 40 A of receipt PO-1 from 1 to 3: {reason}",
        f"Cancel 380 A of receipt PO-1 due in 1: {reason}",
    ]


def test_only_receipt_expiring_before_use_is_cancelled():
    assert build_action_message_texts(
        items="item\nA",
        demand="item,1,2,3\nA,5,0,10",
        stock="item,quantity,expires\nA,100,1",
        receipts="item,period,quantity,order,expires\nA,1,7,PO-1,2\nA,3,10,PO-2,",
    ) == ["Cancel receipt PO-1 of 7 A due in 1: it expires before it can be used"]


def test_release_message_names_source_and_dates():
    actual = build_action_message_texts(
        items="item,site,source,lead_time\nA,Works,make,0\nA,Depot,transfer,0\nB,Works,buy,0",
        routes="item,site,route,source,supplier\nB,Works,main,buy,Acme",
        lanes="from_site,to_site,lead_time\nWorks,Depot,1",
        bom="parent,component,quantity\nA,B,2",
        resources="resource,capacity\nLINE1,40",
        routings="item,site,resource,hours_per_unit\nA,Works,LINE1,1",
        demand="item,site,2027-W10,2027-W11\nA,Depot,0,5",
        settings="key,value\nwork_week,Tue-Fri",
    )
    assert [message.partition(": ")[2] for message in actual] == [
        "make it on LINE1 (release 2027-03-09, due 2027-03-12)",
        "ship it from Works (release 2027-03-09, due 2027-03-16)",
        "buy it from Acme (release 2027-03-09, due 2027-03-09)",
    ]


def test_blocking_component_is_past_due_and_receipt_is_expedited():
    plant = build_plant(
        items="item,lead_time\nA,0\nB,9",
        bom="parent,component,quantity\nA,B,2",
        demand="item,1,2,3\nA,0,10,0",
        receipts=format_receipts("B,3,20,PO-1"),
    )
    plan = Plan.of(plant, np.array([[0.0, 0, 10], [0, 0, 0]]))
    assert [cause.blamed for cause in find_causes(Evaluation(plant, plan))] == ["B"]
    assert [action.message for action in build_action_messages(plant, plan)] == [
        "20 of B are needed in 2, sooner than any order can arrive: A waits for it",
        "Expedite receipt PO-1 of 20 B from 3 to 2: A waits for it",
    ]


def test_receipt_is_not_deferred_while_parent_lacks_other_component():
    plant = build_plant(
        items="item,lead_time\nA,0\nB,9\nC,9",
        bom="parent,component,quantity\nA,B,1\nA,C,1",
        demand="item,1,2,3\nA,0,10,0",
        receipts=format_receipts("B,3,10,LATE", "C,2,10,IN-TIME"),
    )
    actual = build_action_messages(plant, Plan.of(plant, np.array([[0.0, 0, 10], [0, 0, 0], [0, 0, 0]])))
    assert [(action.kind, action.order) for action in actual] == [("past_due", ""), ("expedite", "LATE")]


def test_past_due_reason_names_frozen_period():
    plant = build_plant(
        items="item,safety_stock\nA,3", demand="item,1,2\nA,5,0", settings="key,value\nfrozen_periods,1"
    )
    plan = Plan.of(plant, np.array([[5.0, 3]]))
    assert build_action_messages(apply_frozen_periods(plant, plan), plan)[0].reason == (
        "they are for safety stock, and the orders of A are frozen to the end of period 1"
    )


def test_release_names_missing_components_and_skips_released_order():
    tables = {
        "items": "item,lead_time\nA,0\nB,3",
        "bom": "parent,component,quantity\nA,B,1",
        "demand": "item,1\nA,5",
    }
    assert build_action_message_texts(**tables)[-1].endswith("make it, but there is not enough B for it")
    order_table = "item,period,quantity\nA,1,5"
    assert not [
        message
        for message in build_action_message_texts(**tables, firm_orders=order_table, as_released=order_table)
        if "Release" in message
    ]


def build_plant_with_receipts(seed, **features):
    tables, rng = generate_factory_tables(seed, item_count=4, period_count=5, **features), np.random.default_rng(seed)
    periods = ["2026-11", *(row["period"] for row in tables["periods"]), "2027-07-05"]
    tables["receipts"] = [
        {
            "item": row["item"],
            "site": row.get("site"),
            "period": rng.choice(periods),
            "quantity": rng.integers(2, 40),
        }
        | {"order": f"PO-{index}"}
        for index, row in enumerate(rng.choice(tables["items"], 6))
    ]
    return build_plant(**tables)


def apply_actions(plant, plan):
    """Apply all action messages, but none of their alternatives, and return the evaluation of the resulting plan."""
    problem, quantities, all_receipts = (
        plant.problem,
        plan.quantities.copy(),
        plant.receipts.concatenate_rows(plant.later_receipts),
    )
    evaluation = Evaluation(plant, plan)
    for order, reduction in Rescheduling(evaluation, Shortages(evaluation)).order_reductions.items():
        quantities[order] = round(quantities[order] - reduction, 9)
    quantities[:, 0], remaining_quantities, new_receipts = 0.0, dict(all_receipts.iterate_rows("order", "quantity")), []
    route_by_key = {
        (plant.items.ids[point], name): route
        for route, (point, name) in enumerate(zip(problem.routes.point, problem.routes.name, strict=True))
    }
    for action in build_action_messages(plant, plan):
        if action.kind is ActionKind.RELEASE:
            quantities[route_by_key[action.item, action.route], 0] = action.quantity
        elif action.order:
            remaining_quantities[action.order] -= action.quantity
            if action.to_period:
                new_receipts.append(
                    (plant.items.index[action.item], plant.periods.index[action.to_period], action.quantity)
                )
    assert min(remaining_quantities.values()) > -1e-9
    new_receipts += [
        (item, period, max(remaining_quantities[order], 0.0))
        for item, period, order in plant.receipts.iterate_rows("item", "period", "order")
    ]
    item, period, quantity = map(np.array, zip(*new_receipts, strict=True))
    plant = replace(plant, receipts=Receipts(item, period, quantity), later_receipts=Receipts())
    return Evaluation(plant, Plan.from_route_quantities(plant.problem, quantities, plan.carried_routes))


def sum_shortages(evaluation):
    return evaluation.rush_backlog + evaluation.backlog + evaluation.input_shortage + evaluation.floor_gap


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.slow
def test_applying_all_actions_gives_consistent_plan(seed):
    plant = build_plant_with_receipts(seed, excluded_features=("shelf_life", "batches", "unmet_cost"))
    plan = explode_requirements(plant, size_lots).plan
    plan = repair_plan(plant.problem, plan) if seed % 2 else plan
    original_evaluation, updated_evaluation = Evaluation(plant, plan), apply_actions(plant, plan)
    assert {breach.rule for breach in updated_evaluation.breaches} <= {
        breach.rule for breach in original_evaluation.breaches
    }
    assert (sum_shortages(updated_evaluation) <= sum_shortages(original_evaluation) + 1e-4).all()
    doubly_ordered_items = {
        action.item
        for action in build_action_messages(updated_evaluation.plant, updated_evaluation.plan)
        if "as the plan does" in action.message
    }
    assert not doubly_ordered_items & {
        action.item for action in build_action_messages(plant, plan) if action.kind is ActionKind.EXPEDITE
    }
