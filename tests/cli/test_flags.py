"""Tests of the flags of commands that read files, where each command's own tests do not cover them."""

from importlib.metadata import version
from itertools import chain

import pytest

from lotwise_smoothing.search import optimise
from tests.release.surface import PLANT
from tests.support.command import run_cli
from tests.support.conventions import ITEM, PERIOD, QUANTITY, write_ambiguous_plant
from tests.support.plants import EXAMPLES


@pytest.fixture
def file_flags(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_ambiguous_plant(tmp_path)


def test_version_flag_prints_version():
    assert run_cli("--version").stdout == f"lotwise {version('lotwise')}\n"


@pytest.mark.parametrize(("date_order", "expected_period"), [("day-first", PERIOD), ("month-first", "2027-03-04")])
def test_file_flags_control_parsing(file_flags, tmp_path, date_order, expected_period):
    flags = file_flags | {"--dates": date_order}
    run_cli("plan", "plant", "--method", "mrp", "--out", "plan", *chain(*flags.items()))
    assert f"{ITEM},{expected_period},{QUANTITY}" in (tmp_path / "plan/orders.csv").read_text()


@pytest.mark.parametrize(
    "command",
    [
        "actions plant orders.csv",
        "check plant",
        "compare plant --effort 1",
        "evaluate plant orders.csv",
        "factors plant demand --effort 1",
        "headroom plant orders.csv --effort 1",
        "mps plant --out plant.mps",
        f"peg plant orders.csv {ITEM}",
        "plan plant --effort 1",
        "prices plant orders.csv --effort 1",
        "report plan plant orders.csv",
        "sweep plant demand 1 --effort 1",
        "why-short plant orders.csv --effort 1",
    ],
    ids=lambda command: command.split()[0],
)
@pytest.mark.slow
def test_ambiguous_input_is_read_only_with_every_file_flag(file_flags, command):
    result = run_cli(*command.split(), *chain(*file_flags.items()))
    assert result.code == 0, result.stderr
    for omitted_flag in file_flags:
        other_flags = [(flag, value) for flag, value in file_flags.items() if flag != omitted_flag]
        assert run_cli(*command.split(), *chain(*other_flags)).code == 2, omitted_flag


def test_seed_flag_determines_plan():
    first_cost, repeated_cost, other_cost = (
        run_cli("plan", EXAMPLES / "dixon-silver-base", "--effort", 1, "--seed", seed, "--json").json["cost"]
        for seed in (1, 1, 2)
    )
    assert first_cost == repeated_cost != other_cost


@pytest.mark.parametrize("thread_count", [1, 3])
def test_threads_flag_sets_search_thread_count(monkeypatch, thread_count):
    searches, search_class = [], optimise.Search

    def create_search(*arguments):
        searches.append(search_class(*arguments))
        return searches[-1]

    monkeypatch.setattr(optimise, "Search", create_search)
    run_cli("plan", PLANT, "--seconds", 0.1, "--threads", thread_count)  # --effort always uses one thread.
    assert [len(search.threads) for search in searches] == [thread_count]


@pytest.mark.parametrize(
    ("command", "flag", "invalid_value"),
    [
        *((command, "--seconds", 0) for command in ("compare", "sweep demand", "factors demand")),
        *((command, "--seconds", 0) for command in ("headroom", "why-short")),
        *((command, "--seed", -1) for command in ("compare", "sweep demand", "factors demand")),
    ],
)
def test_search_flag_is_validated_as_solver_option(command, flag, invalid_value):
    command_name, *arguments = command.split()
    result = run_cli(command_name, PLANT, *arguments, flag, invalid_value, "--json")
    assert result.code == 2
    assert [issue["source"] for issue in result.json["faults"]] == [flag.removeprefix("--")]


def test_sweep_method_flag_selects_method():
    result = run_cli("sweep", PLANT, "demand", 1, "--method", "lp")
    assert (result.code, "set-ups" in result.stderr) == (2, True)


def test_report_business_flag_filters_items(tmp_path):
    run_cli("plan", PLANT, "--method", "mrp", "--out", tmp_path)
    table = run_cli("report", "plan", PLANT, tmp_path, "--business", "garden", "--json").json["tables"]["items"]
    assert {row["item"] for row in table["rows"] if row["level"] == "detail"} == {"bench"}


def test_headroom_group_flag_selects_items():
    headroom = run_cli("headroom", PLANT, "--group", "parts", "--effort", 1, "--json").json
    assert {extra["item"] for extra in headroom["extras"]} == {"leg"}


def test_peg_site_flag_selects_site(tmp_path):
    (tmp_path / "items.csv").write_text("item,site\nA,north\nA,south\n")
    (tmp_path / "demand.csv").write_text("item,site,period,quantity\nA,north,1,5\nA,south,1,7\n")
    plan_directory = tmp_path.with_name(f"{tmp_path.name}-plan")
    run_cli("plan", tmp_path, "--method", "mrp", "--out", plan_directory)
    for site, expected_quantity in (("north", 5), ("south", 7)):
        pegging = run_cli("peg", tmp_path, plan_directory, "A", "--site", site, "--json").json
        assert [use["quantity"] for use in pegging["serves"]] == [expected_quantity]


def test_why_short_out_flag_writes_causes(tmp_path):
    run_cli("why-short", EXAMPLES / "wheels-rush", "--effort", 1, "--out", tmp_path / "causes.html")
    assert "W01 is up to" in (tmp_path / "causes.html").read_text()


def test_json_flag_reports_path_of_written_file(tmp_path):
    plant_path, model_path = tmp_path / "plant.xlsx", tmp_path / "plant.mps"
    assert run_cli("init", plant_path, "--json").json == {"plant": str(plant_path)}
    assert run_cli("mps", plant_path, "--out", model_path, "--json").json == {"out": str(model_path)}
    assert model_path.is_file()
