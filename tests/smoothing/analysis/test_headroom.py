import numpy as np
import pytest

import lotwise
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_smoothing.analysis.edits import replace_capacity, replace_demand
from lotwise_smoothing.mip.full_model import solve_full_model
from lotwise_smoothing.mip.solver_types import SolveParameters
from tests.support.plants import build_plant, generate_plant, load_example

pytestmark = pytest.mark.slow


def solve_and_evaluate_plant(plant):
    return Evaluation(plant, solve_full_model(plant.problem, SolveParameters()).plan)


def compute_headroom(plant, **arguments):
    return lotwise.headroom(plant, solve_and_evaluate_plant(plant).plan, seconds=200, **arguments)


def add_second_shift(plant, *resource_ids):
    is_doubled = np.isin(plant.resources.ids, resource_ids)[:, None]
    return replace_capacity(plant, plant.capacity * (1 + is_doubled), plant.problem.resources.max_overtime)


@pytest.mark.parametrize(
    ("doubled_resource_ids", "expected_quantity", "expected_bottlenecks"),
    [
        ((), 13_266, {"TRUCK", "ASSY2"}),
        (("TRUCK",), 13_266, {"ASSY2"}),
        (("TRUCK", "ASSY2"), 30_866, {"TRUCK", "ASSY2"}),
    ],
)
def test_single_item_headroom_matches_inal(doubled_resource_ids, expected_quantity, expected_bottlenecks):
    result = compute_headroom(add_second_shift(load_example("wheels"), *doubled_resource_ids), items="W01")
    assert (result.quantity, result.at_most) == pytest.approx((expected_quantity, expected_quantity))
    assert {bottleneck.name for bottleneck in result.bottlenecks} == expected_bottlenecks


def test_total_headroom_matches_inal():
    plant, zero_demand = load_example("wheels"), np.zeros(load_example("wheels").shape)
    assert compute_headroom(plant).quantity == pytest.approx(17_148)
    assert compute_headroom(replace_demand(plant, zero_demand, zero_demand)).quantity == pytest.approx(34_400)


def build_small_plant(resources="resource,capacity\nM,10"):
    return build_plant(
        items="item,group,backlog_cost\nA,big,1\nB,small,\nC,small,",
        demand="item,1,2\nA,4,4",
        resources=resources,
        routings="item,resource,hours_per_unit,setup_hours\nA,M,1,1\nB,M,0.5,2\nC,M,1,",
    )


def test_group_headroom_uses_hours_left_after_demand_and_setups():
    result = compute_headroom(build_small_plant(), groups="small", by="1")
    assert result.quantity == pytest.approx(6)  # (10 h − 5 h for A − 2 h set-up) / 0.5 h per unit.
    assert result.message == "There is room for 6 more in all by the end of period 1. What stops more: M."


def test_headroom_counts_only_limited_overtime():
    limited_result = compute_headroom(
        build_small_plant("resource,capacity,overtime_cost,max_overtime\nM,10,9,3"), items="C", by="1"
    )
    unlimited_result = compute_headroom(build_small_plant("resource,capacity,overtime_cost\nM,10,9"), items="C", by="1")
    assert (limited_result.quantity, unlimited_result.quantity) == pytest.approx((8, 5))
    assert "Overtime has no limit on M" in unlimited_result.notes[0]


def test_component_limits_headroom_only_within_lead_time():
    plant = build_plant(
        items="item,lead_time,opening_stock\nA,0,0\nB,2,30",
        bom="parent,component,quantity\nA,B,2",
        demand="item,1,2,3\nA,5,0,0",
    )
    early_result = compute_headroom(plant, by="2")
    assert early_result.quantity == pytest.approx(10)
    assert [(bottleneck.kind, bottleneck.name, bottleneck.periods) for bottleneck in early_result.bottlenecks] == [
        ("part", "B", ("1", "2"))
    ]
    assert compute_headroom(plant).quantity is None


@pytest.mark.parametrize("seed", range(8))
def test_headroom_is_deliverable(seed):
    plant = generate_plant(seed, item_count=3, period_count=3, excluded_features=["ceilings"])
    result, demand = compute_headroom(plant), plant.ordinary_demand.copy()
    for increment in result.extras:
        demand[plant.items.index[increment.item], plant.periods.index[increment.period]] += increment.quantity
    assert (
        solve_and_evaluate_plant(replace_demand(plant, demand, plant.demand.rush)).objective_values[:3]
        <= solve_and_evaluate_plant(plant).objective_values[:3]
    )


def test_unknown_group_error_suggests_closest_name():
    with pytest.raises(lotwise.InputError, match=r"unknown group.*small"):
        compute_headroom(build_small_plant(), groups="smal")
