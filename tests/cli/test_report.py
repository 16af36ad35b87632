import shutil

import openpyxl
import pytest

from tests.support.command import run_cli
from tests.support.plants import EXAMPLES

TABLETS_PATHS = EXAMPLES / "tablets", EXAMPLES / "tablets" / "published"


def test_report_without_name_lists_reports():
    assert {"variance", "transfers"} <= {entry["name"] for entry in run_cli("report", "--json").json["reports"]}


def test_report_flags_apply_filters_and_totals():
    result = run_cli("report", "weeks", *TABLETS_PATHS, "--group", "CAP", "--from", "1991-03", "--totals", "--json")
    rows = result.json["tables"]["items"]["rows"]
    assert {(row["item"], row["period"]) for row in rows} == {("", "1991-03")}
    assert {row["group"] for row in rows} == {"CAP", ""}


def test_output_extension_selects_format(tmp_path):
    assert run_cli("report", "costs", *TABLETS_PATHS, "--out", tmp_path / "costs.xlsx").code == 0
    assert openpyxl.load_workbook(tmp_path / "costs.xlsx").sheetnames == [
        "parts",
        "budget",
        "items",
        "resources",
        "about",
    ]


def test_report_does_not_overwrite_input(tmp_path):
    plant_directory = shutil.copytree(TABLETS_PATHS[0], tmp_path / "plant")
    assert (
        run_cli("report", "plan", plant_directory, TABLETS_PATHS[1], "--out", plant_directory / "items.csv").code == 2
    )
    assert (plant_directory / "items.csv").read_bytes() == (TABLETS_PATHS[0] / "items.csv").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "expected_text"),
    [
        (("week", *TABLETS_PATHS), "expected one of variance, weeks"),
        (("weeks", TABLETS_PATHS[0]), "give PLANT and PLAN, or --plant ID"),
        (("weeks", *TABLETS_PATHS, "--out", "weeks.pdf"), "give --format"),
        (("weeks", *TABLETS_PATHS, "--plan", "plan-2"), "--plan"),
    ],
)
def test_bad_arguments_print_expected_usage(arguments, expected_text):
    result = run_cli("report", *arguments)
    assert result.code == 2
    assert expected_text in result.stderr
