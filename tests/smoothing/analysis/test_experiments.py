import numpy as np
import pytest

import lotwise
from lotwise_smoothing.analysis.factors import apply_factor
from lotwise_smoothing.analysis.results import Factor, RunProgress
from tests.support.plants import build_plant

pytestmark = pytest.mark.slow

EXACT_OPTIONS = {"method": "mip", "seconds": 200}


def build_single_item_plant():
    return build_plant(
        periods="period,days,exchange_rate\n1,7,2\n2,7,3",
        items="item,setup_cost,holding_cost,holding_rate,imported_cost,max_lot,max_cover_weeks\nA,50,1,0.1,4,30,2",
        demand="item,1,2\nA,10,30",
        resources="resource,capacity,overtime_cost,idle_cost\nM,20,7,1",
        routings="item,resource,hours_per_unit,setup_hours,setup_cost\nA,M,0.5,2,10",
    )


@pytest.mark.parametrize(
    ("factor", "get_values", "expected_values_at_level_2"),
    [
        ("setup-time", lambda plant: plant.routings.setup_hours, [4]),
        ("setup-cost", lambda plant: plant.items.setup_cost + plant.routings.setup_cost, [120]),
        ("max-lot", lambda plant: plant.items.max_lot, [60]),
        ("production-rate", lambda plant: plant.routings.hours_per_unit, [0.25]),
        ("cover-limit", lambda plant: plant.items.max_cover_weeks, [4]),
        ("holding-cost", lambda plant: plant.problem.points.holding_cost[0], [3.6, 4.4]),
        ("exchange-rate", lambda plant: plant.problem.routes.unit_cost[0], [16, 24]),
        ("overtime-cost", lambda plant: plant.resources.overtime_cost, [14]),
        ("idle-cost", lambda plant: plant.resources.idle_cost, [2]),
        ("capacity", lambda plant: plant.capacity[0], [40, 40]),
        ("demand", lambda plant: plant.outside_demand[0], [20, 60]),
        ("seasonality", lambda plant: plant.outside_demand[0], [0, 40]),
    ],
)
def test_level_multiplies_factor_values(factor, get_values, expected_values_at_level_2):
    np.testing.assert_allclose(
        get_values(apply_factor(build_single_item_plant(), Factor(factor), 2.0)), expected_values_at_level_2
    )
    np.testing.assert_allclose(
        get_values(apply_factor(build_single_item_plant(), Factor(factor), 1.0)), get_values(build_single_item_plant())
    )


def test_sweep_returns_optimum_and_gap_for_each_level():
    plant = build_plant(items="item,setup_cost,holding_cost\nA,500,2", demand="item,1,2,3,4\nA,90,120,80,70")
    progress_updates = []
    sweep = lotwise.sweep(plant, "setup-cost", [2, 0, 1], effort=1, progress=progress_updates.append)
    assert [(run.levels, run.cost) for run in sweep.runs] == [((0,), 0), ((1,), 1380), ((2,), 1980)]
    assert all(run.gap < 0.01 for run in sweep.runs)
    assert progress_updates == [RunProgress(finished_count, 3) for finished_count in range(4)]


def test_sweep_marks_incomplete_runs():
    plant = build_plant(
        items="item,unit_cost\nA,1",
        demand="item,1\nA,10",
        resources="resource,capacity\nM,10",
        routings="item,resource,hours_per_unit\nA,M,1",
    )
    sweep = lotwise.sweep(plant, "capacity", [0.5, 1], **EXACT_OPTIONS)
    assert [(run.complete, run.shortfall.short, run.gap) for run in sweep.runs] == [
        (False, 5, None),
        (True, 0, 0),
    ]
    assert "Short plans (1 of 2)" in sweep.notes[0]


def test_effects_match_cost_formula_in_descending_order():
    # Cost is 100 × demand × exchange-rate + 7 × setup-cost.
    plant = build_plant(items="item,imported_cost,setup_cost\nA,10,7", demand="item,1\nA,10")
    factor_ranges = {"setup-cost": (1, 2), "exchange-rate": (1, 2), "demand": (1, 3)}
    result = lotwise.rank_factors(plant, factor_ranges, **EXACT_OPTIONS)
    assert [(effect.factors, round(effect.size, 6), effect.certain) for effect in result.effects] == [
        (("demand",), 300, True),
        (("exchange-rate",), 200, True),
        (("exchange-rate", "demand"), 100, True),
        (("setup-cost",), 7, True),
        (("setup-cost", "exchange-rate"), 0, False),
        (("setup-cost", "demand"), 0, False),
    ]


@pytest.mark.parametrize(
    ("factor", "levels", "expected_error"),
    [
        ("colour", [1], "expected one of setup-time"),
        ("max-lot", [0], "above 0"),
        ("demand", [float("nan")], "expected a multiplier"),
        ("demand", range(101), "at most 100"),
    ],
)
def test_sweep_rejects_invalid_factor_or_levels(factor, levels, expected_error):
    with pytest.raises(lotwise.InputError, match=expected_error):
        lotwise.sweep(build_single_item_plant(), factor, levels)


def test_rank_factors_rejects_factor_without_values():
    with pytest.raises(lotwise.InputError, match="'idle-cost': the plant has no values"):
        lotwise.rank_factors(build_plant(items="item\nA", demand="item,1\nA,1"), ["demand", "idle-cost"])
