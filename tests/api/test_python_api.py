from pathlib import Path

import pytest

import lotwise
from tests.support import command
from tests.support.plants import EXAMPLES, build_plant, load_example, write_tables

FLASHLIGHT_DIRECTORY = EXAMPLES / "flashlight"


def test_public_names_are_importable_and_documented():
    reference_text = (Path(__file__).parents[2] / "docs/reference/python.md").read_text()
    for name in lotwise.__all__:
        assert getattr(lotwise, name).__doc__, name
        assert f"`{name}" in reference_text, name


@pytest.mark.slow
def test_evaluate_accepts_result_plan_or_directory(tmp_path):
    result = lotwise.plan(FLASHLIGHT_DIRECTORY, effort=1, out=tmp_path)
    for plan in (result, result.plan, tmp_path, str(tmp_path)):
        assert lotwise.evaluate(FLASHLIGHT_DIRECTORY, plan).cost == pytest.approx(result.cost)
    assert lotwise.actions(FLASHLIGHT_DIRECTORY, result) == result.actions


def test_evaluate_rejects_plan_of_another_plant():
    result = lotwise.plan(load_example("tablets"), method="mrp")
    for plan in (result, result.plan):
        with pytest.raises(lotwise.InputError, match="plan"):
            lotwise.evaluate(FLASHLIGHT_DIRECTORY, plan)


def test_plan_calls_progress_callback():
    updates = []
    result = lotwise.plan(FLASHLIGHT_DIRECTORY, effort=1, progress=updates.append)
    assert updates[-1].cost >= result.cost * (1 - 1e-6)


def test_read_emits_input_notice_warning(tmp_path):
    write_tables(tmp_path, items="item,lead_tme\nA,1", demand="item,1\nA,5")
    with pytest.warns(lotwise.InputNotice, match="lead_time"):
        lotwise.read(tmp_path)


def test_plan_rejects_unknown_method_and_lists_choices():
    with pytest.raises(lotwise.InputError, match="next-best-path"):
        lotwise.plan(FLASHLIGHT_DIRECTORY, method="magic")


def test_read_arguments_resolve_ambiguous_input(tmp_path):
    write_tables(tmp_path, items="item\nA", demand='item,period,quantity\nA,1,"1,234"')
    with pytest.raises(lotwise.InputError, match="decimal"):
        lotwise.read(tmp_path)
    assert lotwise.read(tmp_path, decimal="comma").outside_demand.sum() == 1.234


def test_compare_selects_cheapest_complete_plan():
    comparison = lotwise.compare(load_example("tablets"), effort=1)
    best_result = comparison.results[comparison.best]
    assert comparison.lower_bound <= best_result.cost * (1 + 1e-6)
    assert all(
        best_result.cost <= result.cost * (1 + 1e-6) for result in comparison.results.values() if result.complete
    )


def test_plan_for_other_routes_is_evaluated_on_first_routes_with_its_carried_setups():
    tables = {
        "items": "item,holding_cost\nA,100\nB,100",
        "demand": "item,1,2\nA,0,0\nB,5,5",
        "resources": "resource,capacity,carry_over\nM,20,yes",
    }
    header = "item,route,resource,hours_per_unit,setup_cost\n"
    result = lotwise.plan(build_plant(**tables, routings=header + "A,,M,1,10\nB,,M,1,10"), effort=1)
    routings = header + "A,fast,M,1,10\nA,slow,M,2,10\nB,fast,M,1,10\nB,slow,M,2,10"
    for plan in (result, result.plan):
        evaluation = lotwise.evaluate(build_plant(**tables, routings=routings), plan)
        assert evaluation.plan.quantities.tolist() == [[0, 0], [0, 0], [5, 5], [0, 0]]
        assert evaluation.plan.orders.tolist() == [[0, 0], [5, 5]]
        assert evaluation.plan.carried.tolist() == [[-1, 1]]
        assert (evaluation.valid, evaluation.cost) == (True, 10)


def test_pegging_traces_component_to_end_demand(tmp_path):
    write_tables(
        tmp_path,
        items="item\nbike\nwheel",
        bom="parent,component,quantity\nbike,wheel,2",
        demand="item,1\nbike,5",
    )
    (use,) = lotwise.pegging(tmp_path, lotwise.plan(tmp_path, method="mrp"), "wheel", "1").serves
    assert use.quantity == 10


def test_export_mps_writes_tightened_and_plain_models(tmp_path):
    lotwise.export_mps(FLASHLIGHT_DIRECTORY, tmp_path / "tight.mps")
    lotwise.export_mps(FLASHLIGHT_DIRECTORY, tmp_path / "plain.mps", tightened=False)
    assert command.run_cli("mps", FLASHLIGHT_DIRECTORY, "--plain", "--out", tmp_path / "command.mps").code == 0
    tightened_model, plain_model, cli_model = (
        (tmp_path / f"{name}.mps").read_text() for name in ("tight", "plain", "command")
    )
    assert plain_model == cli_model
    assert plain_model.rstrip().endswith("ENDATA")
    assert len(plain_model) < len(tightened_model)
