import re
from pathlib import Path

import pytest

from lotwise_model import limits, schema
from tests.support.command import run_cli
from tests.support.plants import EXAMPLES, write_tables

INPUT_REFERENCE_TEXT = (Path(__file__).parents[2] / "docs/reference/input.md").read_text()


def test_check_prints_control_totals():
    result = run_cli("check", EXAMPLES / "tablets")
    assert (result.code, result.stderr) == (0, "")
    assert "1990-12 to 1991-03" in result.stdout
    assert re.search(r"items +20\n", result.stdout)


def test_check_reports_same_issues_as_text_and_json(tmp_path):
    write_tables(tmp_path, items="item,lead_tme\nA,1", demand="item,1\nA,#N/A\nB,1")
    text_result, json_result = run_cli("check", tmp_path), run_cli("check", tmp_path, "--json")
    assert text_result.code == json_result.code == 2
    assert [(issue["row"], issue["value"]) for issue in json_result.json["faults"]] == [(2, "#N/A"), (3, "B")]
    assert json_result.json["notices"][0]["column"] == "lead_tme"
    assert all(
        issue["message"] in text_result.stderr for issue in json_result.json["faults"] + json_result.json["notices"]
    )


def test_file_options_resolve_ambiguous_input(tmp_path):
    plant_directory = write_tables(tmp_path / "plant", items="Teil\nA", demand="Teil;1\nA;1.234")
    mapping_path = write_tables(tmp_path, names="from,to\nTeil,item") / "names.csv"
    assert "--decimal" in run_cli("check", plant_directory, "--mapping", mapping_path).stderr
    assert (
        run_cli("check", plant_directory, "--mapping", mapping_path, "--decimal", "comma", "--json").json[
            "total_demand"
        ]
        == 1234
    )
    assert run_cli("check", plant_directory, "--decimal", "semicolon").code == 2


@pytest.mark.parametrize("file_name", ["plant.xlsx", "plant"])
def test_init_writes_plannable_plant_and_does_not_overwrite(file_name, tmp_path):
    assert run_cli("init", tmp_path / file_name).code == 0
    assert run_cli("check", tmp_path / file_name).stderr == ""
    assert run_cli("plan", tmp_path / file_name, "--effort", 1).code == 0
    assert run_cli("init", tmp_path / file_name).code == 2


def test_input_docs_list_every_column_and_limit():
    for table in (*schema.PLANT_TABLES, schema.SETTINGS, schema.MAPPING):
        assert [name for name in (table.name, *table.columns) if f"`{name}`" not in INPUT_REFERENCE_TEXT] == []
    for limit in (
        limits.MAX_ROWS,
        limits.MAX_ITEMS,
        limits.MAX_PERIODS,
        limits.MAX_CELLS,
        limits.MAX_BOM_DEPTH,
    ):
        assert f"| {limit:,} |" in INPUT_REFERENCE_TEXT
