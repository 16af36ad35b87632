import pytest

from lotwise import compare
from lotwise_model.results.options import Method
from tests.support.command import run_cli
from tests.support.plants import load_example, write_tables

pytestmark = pytest.mark.slow


@pytest.fixture
def plant_directory(tmp_path):
    """Plain MRP makes all 30 in one order. The optimal feasible plan is 20, 0, 10, which costs 2 × 50 + 10."""
    return write_tables(
        tmp_path,
        items="item,holding_cost,setup_cost,lot_multiple\nA,1,50,5",
        resources="resource,capacity\nPRESS,20",
        routings="item,resource,hours_per_unit\nA,PRESS,1",
        demand="item,1,2,3\nA,10,10,10",
    )


def test_compare_runs_each_method_or_names_unsupported_feature(plant_directory):
    summary = run_cli("compare", plant_directory, "--effort", 1, "--json").json
    reasons = {entry["method"]: entry["reason"] for entry in summary["left_out"]}
    assert {entry["method"] for entry in summary["methods"]} | set(reasons) == {*Method, "mrp, made to fit"}
    assert "lot_multiple (A)" in reasons["dixon-silver"]


def test_compare_measures_saving_against_repaired_mrp_and_gaps_against_best_bound(plant_directory):
    summary = run_cli("compare", plant_directory, "--effort", 1, "--json").json
    summary_by_method = {entry["method"]: entry for entry in summary["methods"]}
    repaired_mrp = summary_by_method["mrp, made to fit"]
    assert (summary_by_method["mrp"]["cost"], summary_by_method["mrp"]["valid"], summary_by_method["mrp"]["gap"]) == (
        80,
        False,
        None,
    )
    assert summary_by_method[summary["best"]]["cost"] == pytest.approx(110)
    assert summary["lower_bound"] == pytest.approx(110, rel=1e-3)
    assert summary["saving"] == pytest.approx(repaired_mrp["cost"] - 110)
    assert repaired_mrp["gap"] == pytest.approx(1 - summary["lower_bound"] / repaired_mrp["cost"])


def test_repaired_mrp_is_complete_when_moving_overloads_leaves_shortfall():
    comparison = compare(load_example("dixon-silver-base"), effort=1)
    assert comparison.results["mrp, made to fit"].complete
    assert comparison.saving > 0


def test_compare_table_marks_plan_that_exceeds_capacity(plant_directory):
    result = run_cli("compare", plant_directory, "--effort", 1)
    assert result.code == 0
    assert any(line.split()[:4] == ["mrp", "does", "not", "fit"] for line in result.stdout.splitlines())
    assert "dixon-silver does not apply" in result.stdout
