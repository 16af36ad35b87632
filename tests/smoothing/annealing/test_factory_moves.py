"""Tests of each route and sequence move, on plants small enough to check the result by inspection."""

import numpy as np

from lotwise_smoothing.annealing.moves import order_moves, point_replan, route_moves, sequence_moves

TWO_LINE_TABLES = {
    "items": "item,holding_cost\nA,1",
    "demand": "item,1,2\nA,0,150",
    "resources": "resource,capacity\nL1,100\nL2,100",
    "routes": "item,route,unit_cost\nA,one,1\nA,two,1.5",
    "routings": "item,route,resource,hours_per_unit\nA,one,L1,1\nA,two,L2,1",
}
PAINT_SHOP_TABLES = {
    "items": "item,holding_cost\nlight,1\nmedium,1\ndark,1",
    "demand": "item,1,2,3\nlight,0,0,1\nmedium,0,0,1\ndark,0,0,1",
    "resources": "resource,capacity\nbooth,100",
    "routings": "item,resource,hours_per_unit\nlight,booth,1\nmedium,booth,1\ndark,booth,1",
    "changeovers": "resource,from,to,cost\nbooth,*,*,50\nbooth,light,medium,10\nbooth,medium,dark,10",
}


def test_reroute_order_moves_full_order_or_overload(harness_factory):
    sampled_quantities = harness_factory([[0, 150], [0, 0]], **TWO_LINE_TABLES).sample_quantities(
        lambda state: route_moves.reroute_order(state, 0, 1)
    )
    assert [[0, 0], [0, 150]] in sampled_quantities
    assert [[0, 100], [0, 50]] in sampled_quantities
    assert all(np.sum(quantities) == 150 for quantities in sampled_quantities)


def test_eject_to_route_frees_excess_hours(harness_factory):
    def eject_overload(state):
        route_moves.eject_order_to_other_route(state, state.slots[0, 1], 50.0, -1)

    assert [[0, 100], [0, 50]] in harness_factory([[0, 150], [0, 0]], **TWO_LINE_TABLES).sample_quantities(
        eject_overload, seed_count=10
    )


def test_cancel_order_covers_demand_from_other_site(harness_factory):
    harness = harness_factory(
        [[10], [0], [20], [0]],
        items="item,site,setup_cost\nA,North,100\nA,South,100",
        demand="item,site,1\nA,North,10\nA,South,20",
        lanes="from_site,to_site,unit_cost\nNorth,South,1\nSouth,North,1",
    )
    assert harness.compute_quantities(lambda state: route_moves.cancel_order(state, 2, 0)) == [[10], [0], [0], [20]]


def test_replan_point_uses_fast_supplier_until_cheap_supplier_delivers(harness_factory):
    harness = harness_factory(
        [[0, 0, 0, 0], [10, 0, 20, 0]],
        items="item,source,holding_cost\nA,buy,0.1",
        routes="item,route,unit_cost,lead_time\nA,cheap,1,3\nA,dear,2,1",
        demand="item,1,2,3,4\nA,0,10,0,20",
    )
    assert harness.compute_quantities(lambda state: point_replan.replan_point(state, 0, 0.0)) == [
        [20, 0, 0, 0],
        [10, 0, 0, 0],
    ]


def test_replan_point_respects_shelf_life(harness_factory):
    harness = harness_factory(
        [[40, 0, 0, 0]], items="item,setup_cost,shelf_life\nA,100,1", demand="item,1,2,3,4\nA,10,10,10,10"
    )
    assert harness.compute_quantities(lambda state: point_replan.replan_point(state, 0, 0.0)) == [[20, 0, 20, 0]]


def test_defer_surplus_defers_expiring_quantity(harness_factory):
    harness = harness_factory([[35, 0, 20, 0]], items="item,shelf_life\nA,1", demand="item,1,2,3,4\nA,10,10,10,10")
    assert harness.compute_quantities(lambda state: order_moves.defer_surplus(state, 0, 0)) == [[20, 0, 35, 0]]


def test_shifted_run_is_inserted_at_best_position(harness_factory):
    harness = harness_factory([[1, 0, 0], [0, 1, 0], [1, 0, 0]], [[1, 0, 0], [0, 1, 0], [2, 0, 0]], **PAINT_SHOP_TABLES)
    assert harness.apply_move(lambda state: order_moves.shift_order(state, 1, 1, 0, 1.0)).positions[:, 0].tolist() == [
        1,
        2,
        3,
    ]


def test_move_segment_reaches_other_permutations(harness_factory):
    harness = harness_factory([[1, 0, 0]] * 3, [[3, 0, 0], [1, 0, 0], [2, 0, 0]], **PAINT_SHOP_TABLES)
    plans = (harness.apply_move(lambda state: sequence_moves.move_segment(state, 1, 0), seed) for seed in range(40))
    assert {(1, 2, 3), (2, 3, 1), (3, 2, 1)} <= {tuple(plan.positions[:, 0]) for plan in plans}


def test_link_periods_puts_step_last_and_first_in_adjacent_periods(harness_factory):
    quantities = [[1, 1, 0], [1, 1, 0], [0, 0, 0]]
    harness = harness_factory(quantities, [[1, 2, 0], [2, 1, 0], [0, 0, 0]], **PAINT_SHOP_TABLES)
    linked_plan = harness.apply_move(lambda state: sequence_moves.link_periods(state, 0, 1))
    assert linked_plan.positions.tolist() == [[2, 1, 0], [1, 2, 0], [0, 0, 0]]


def test_toggle_setup_adds_and_removes_intermediate_setup(harness_factory):
    quantities, toggle_move = [[1, 0, 0], [0, 0, 0], [1, 0, 0]], lambda state: sequence_moves.toggle_setup(state, 1, 0)
    direct_harness = harness_factory(quantities, [[1, 0, 0], [0, 0, 0], [2, 0, 0]], **PAINT_SHOP_TABLES)
    assert [1, 2, 3] in [direct_harness.apply_move(toggle_move, seed).positions[:, 0].tolist() for seed in range(20)]
    intermediate_harness = harness_factory(quantities, [[1, 0, 0], [2, 0, 0], [3, 0, 0]], **PAINT_SHOP_TABLES)
    assert intermediate_harness.apply_move(toggle_move).positions[:, 0].tolist() == [1, 0, 2]


def test_move_family_shifts_all_runs_of_group(harness_factory):
    harness = harness_factory(
        [[5, 5], [5, 5], [0, 5]],
        [[1, 1], [2, 2], [0, 3]],
        items="item,holding_cost\nA,1\nB,1\nC,1",
        demand="item,1,2\nA,5,5\nB,5,5\nC,0,5",
        resources="resource,capacity,carry_over\nM,100,no",
        routings="item,resource,hours_per_unit,setup_cost,setup_group\nA,M,1,50,red\nB,M,1,50,red\nC,M,1,50,blue",
    )
    sampled_quantities = harness.sample_quantities(lambda state: sequence_moves.move_family(state, 0, 1), seed_count=10)
    assert [[10, 0], [10, 0], [0, 5]] in sampled_quantities
    assert all(a_orders == b_orders and c_orders == [0, 5] for a_orders, b_orders, c_orders in sampled_quantities)


def test_rotate_periods_slides_intermediate_runs(harness_factory):
    initial_quantities = np.eye(3).tolist()
    harness = harness_factory(initial_quantities, np.eye(3, dtype=int).tolist(), **PAINT_SHOP_TABLES)
    sampled_quantities = harness.sample_quantities(
        lambda state: sequence_moves.rotate_periods(state, 0, 0), seed_count=80
    )
    assert [[0, 0, 1], [1, 0, 0], [0, 1, 0]] in sampled_quantities
    assert all(np.sum(quantities, axis=0).tolist() == [1, 1, 1] for quantities in sampled_quantities)
