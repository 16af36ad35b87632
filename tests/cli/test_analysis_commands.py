import pytest

from tests.support.command import run_cli
from tests.support.plants import EXAMPLES, write_tables


@pytest.fixture
def plant_directory(tmp_path):
    return write_tables(
        tmp_path / "plant",
        items="item,setup_cost,holding_cost\nA,500,2",
        demand="item,1,2,3,4\nA,90,120,80,70",
        resources="resource,capacity\nM,400",
        routings="item,resource,hours_per_unit\nA,M,1",
    )


def test_prices_command_uses_given_plan(plant_directory, tmp_path):
    plan_directory = write_tables(tmp_path / "plan", orders="item,period,quantity\nA,1,360")
    response = run_cli("prices", plant_directory, plan_directory, "--item", "A", "--seconds", 200, "--json").json
    assert [unit_price["cost"] for unit_price in response["units"]] == [0, 2, 4, 6]


def test_headroom_command_prints_summary_sentence(plant_directory):
    output = run_cli("headroom", plant_directory, "--by", "2", "--effort", 1).stdout
    assert output.startswith("There is room for 590 more of A by the end of period 2. What stops more: M.")


def test_why_short_lists_causes_and_remedies():
    output = run_cli("why-short", EXAMPLES / "wheels-rush", "--effort", 1).stdout
    assert "No complete plan exists." in output
    assert "Remedy 2, the smallest of its kind: Cut the rush demand for W01 by 920" in output


def test_sweep_command_prints_gaps_and_chart(plant_directory, tmp_path):
    output = run_cli(
        "sweep", plant_directory, "setup-cost", 1, 2, "--effort", 1, "--out", tmp_path / "sweep.html"
    ).stdout
    assert all(fragment in output for fragment in ("1,380", "Gap", "█ 600"))
    assert "<svg" in (tmp_path / "sweep.html").read_text()


def test_factors_command_ranks_effects(plant_directory):
    response = run_cli("factors", plant_directory, "capacity=1:2", "setup-cost=1:2", "--effort", 1, "--json").json
    assert (response["effects"][0]["factors"], response["effects"][0]["size"]) == (["setup-cost"], 600)


@pytest.mark.parametrize(
    ("arguments", "expected_error"),
    [
        (("prices", "--resource", "N"), "unknown resource"),
        (("prices", "--out", "prices.pdf"), ".html, .xlsx, .csv"),
        (("factors", "demand=2"), "FACTOR=LOW:HIGH"),
        (("factors", "demand=2:1"), "a low level below the high one"),
        (("mps", "--method", "lp", "--out", "plant.mps"), "set-ups"),
    ],
)
def test_invalid_arguments_exit_with_code_2(plant_directory, arguments, expected_error):
    result = run_cli(arguments[0], plant_directory, *arguments[1:])
    assert result.code == 2
    assert expected_error in result.stderr


def test_output_never_overwrites_input_file(plant_directory):
    original_text = (plant_directory / "items.csv").read_text()
    assert run_cli("mps", plant_directory, "--out", plant_directory / "items.csv").code == 2
    assert (plant_directory / "items.csv").read_text() == original_text
