"""Tests of each move on one route's orders, on plants small enough to check the result by inspection."""

from lotwise_smoothing.annealing.costs import carry_over
from lotwise_smoothing.annealing.moves import ejection, order_moves, propagation, route_replan

CONSTANT_DEMAND_TABLES = {"items": "item,setup_cost,holding_cost\nA,25,1", "demand": "item,1,2,3,4\nA,10,10,10,10"}
ONE_MACHINE_TABLES = CONSTANT_DEMAND_TABLES | {
    "resources": "resource,capacity\nM,25",
    "routings": "item,resource,hours_per_unit\nA,M,1",
}
ONE_COMPONENT_TABLES = CONSTANT_DEMAND_TABLES | {
    "items": "item,setup_cost,holding_cost\nA,25,1\nB,25,0.5",
    "bom": "parent,component,quantity\nA,B,2",
}
TWO_ITEM_TABLES = {
    "items": "item,holding_cost\nA,1\nB,1",
    "demand": "item,1,2\nA,5,5\nB,0,8",
    "routings": "item,resource,hours_per_unit,setup_cost\nA,M,1,30\nB,M,1,20",
}


def test_merge_order_adds_order_to_previous_order(harness_factory):
    assert harness_factory([[20, 0, 20, 0]], **CONSTANT_DEMAND_TABLES).compute_quantities(
        lambda state: order_moves.merge_order(state, 0, 2)
    ) == [[40, 0, 0, 0]]


def test_split_order_defers_surplus_to_any_period_up_to_next_order(harness_factory):
    sampled_quantities = harness_factory([[30, 0, 0, 10]], **CONSTANT_DEMAND_TABLES).sample_quantities(
        lambda state: order_moves.split_order(state, 0, 0)
    )
    assert {tuple(route_quantities) for (route_quantities,) in sampled_quantities} == {
        (10, 20, 0, 10),
        (20, 0, 10, 10),
        (30, 0, 0, 10),
    }


def test_slide_order_earlier_reduces_previous_order(harness_factory):
    quantities = harness_factory([[20, 0, 20, 0]], **CONSTANT_DEMAND_TABLES).compute_quantities(
        lambda state: order_moves.slide_order_earlier(state, 0, 2, 1)
    )
    assert quantities == [[10, 30, 0, 0]]


def test_slide_order_later_increases_previous_order(harness_factory):
    quantities = harness_factory([[20, 0, 20, 0]], **CONSTANT_DEMAND_TABLES).compute_quantities(
        lambda state: order_moves.slide_order_later(state, 0, 2, 3)
    )
    assert quantities == [[30, 0, 0, 10]]


def test_defer_surplus_moves_surplus_to_next_order_or_cancels(harness_factory):
    harness = harness_factory([[25, 0, 22, 0]], **CONSTANT_DEMAND_TABLES)
    assert harness.compute_quantities(lambda state: order_moves.defer_surplus(state, 0, 0)) == [[20, 0, 27, 0]]
    assert harness.compute_quantities(lambda state: order_moves.defer_surplus(state, 0, 2)) == [[25, 0, 15, 0]]


def test_partial_shift_respects_lot_multiple_and_can_move_only_overload(harness_factory):
    tables = ONE_MACHINE_TABLES | {"items": "item,holding_cost,lot_multiple\nA,1,5"}
    sampled_quantities = harness_factory([[10, 30, 0, 0]], **tables).sample_quantities(
        lambda state: order_moves.shift_partial_order(state, 0, 1)
    )
    assert [[15, 25, 0, 0]] in sampled_quantities
    assert all(quantity % 5 == 0 for (route_quantities,) in sampled_quantities for quantity in route_quantities)


def test_increase_order_adds_shortage_or_remaining_capacity(harness_factory):
    sampled_quantities = harness_factory([[0, 0, 0, 0]], **ONE_MACHINE_TABLES).sample_quantities(
        lambda state: order_moves.increase_order(state, 0, 0)
    )
    assert {route_quantities[0] for (route_quantities,) in sampled_quantities} == {10, 20, 25, 30, 40}


def test_cover_shortage_changes_only_one_order(harness_factory):
    sampled_quantities = harness_factory([[15, 0, 20, 0]], **CONSTANT_DEMAND_TABLES).sample_quantities(
        lambda state: order_moves.cover_shortage(state, 0, 0)
    )
    assert {tuple(route_quantities) for (route_quantities,) in sampled_quantities} == {(20, 0, 20, 0), (15, 5, 20, 0)}


def test_restore_order_moves_difference_to_other_changed_order(harness_factory):
    harness = harness_factory([[26, 0, 19, 0]], None, [[20, 0, 20, 0]], **CONSTANT_DEMAND_TABLES)
    assert [[25, 0, 20, 0]] in harness.sample_quantities(
        lambda state: order_moves.restore_order(state, 0, 2), seed_count=8
    )


def test_replan_route_finds_wagner_whitin_orders(harness_factory):
    tables = {"items": "item,setup_cost,holding_cost\nA,500,2", "demand": "item,1,2,3,4\nA,90,120,80,70"}
    quantities = harness_factory([[90, 120, 80, 70]], **tables).compute_quantities(
        lambda state: route_replan.replan_route(state, 0, 0.0)
    )
    assert quantities == [[210, 0, 150, 0]]


def test_change_carry_over_carries_setup_into_order_period(harness_factory):
    harness = harness_factory([[5, 5], [0, 8]], resources="resource,capacity,carry_over\nM,20,yes", **TWO_ITEM_TABLES)
    assert harness.apply_move(lambda state: carry_over.change_carry_over(state, 0, 1)).carried.tolist() == [[-1, 0]]


def test_eject_order_shifts_other_order_out_of_overloaded_slot(harness_factory):
    harness = harness_factory([[5, 5], [0, 8]], resources="resource,capacity\nM,10", **TWO_ITEM_TABLES)
    assert harness.compute_quantities(lambda state: ejection.eject_order(state, state.slots[0, 1], 1, 0)) == [
        [10, 0],
        [0, 8],
    ]


def add_propagation(move):
    """Return a move that applies `move` and then propagates its shifts."""

    def apply_move_and_propagate(state):
        move(state)
        propagation.propagate_shifts(state, 0, propagation.CHEAPEST)

    return apply_move_and_propagate


def test_earlier_parent_order_advances_component_order(harness_factory):
    harness = harness_factory([[20, 0, 20, 0], [40, 0, 40, 0]], **ONE_COMPONENT_TABLES)
    assert harness.compute_quantities(add_propagation(lambda state: order_moves.merge_order(state, 0, 2))) == [
        [40, 0, 0, 0],
        [80, 0, 0, 0],
    ]


def test_later_parent_order_delays_component_order(harness_factory):
    harness = harness_factory([[20, 0, 20, 0], [40, 0, 40, 0]], **ONE_COMPONENT_TABLES)
    move = add_propagation(lambda state: order_moves.slide_order_later(state, 0, 2, 3))
    assert harness.compute_quantities(move) == [[30, 0, 0, 10], [60, 0, 0, 20]]


def test_later_component_order_delays_parent_order(harness_factory):
    harness = harness_factory([[40, 0, 0, 0], [80, 0, 0, 0]], **ONE_COMPONENT_TABLES)
    move = add_propagation(lambda state: order_moves.shift_order(state, 1, 0, 2, 40.0))
    assert harness.compute_quantities(move) == [[20, 0, 20, 0], [40, 0, 40, 0]]
