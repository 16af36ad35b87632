"""Edits to the workbook or the CSV files of a plan directory are either used or cause an error."""

from pathlib import Path
from shutil import unpack_archive

import openpyxl
import pytest

import lotwise as api
from tests.support.command import run_cli
from tests.support.plants import build_uploads

RELEASES_DIRECTORY = Path(__file__).parents[1] / "release"


@pytest.fixture
def plant_directory(tmp_path):
    """A plant with a demand of 10 and a holding cost of 1, so an order of quantity q costs q - 10."""
    (directory := tmp_path / "plant").mkdir()
    for file_name, data in build_uploads(items="item,holding_cost\nA,1", demand="item,1\nA,10"):
        (directory / file_name).write_bytes(data)
    return directory


@pytest.fixture
def plan_directory(plant_directory, tmp_path):
    assert run_plan(plant_directory, tmp_path / "plan").code == 0
    return tmp_path / "plan"


def run_plan(plant_directory, output_directory, *flags):
    return run_cli("plan", plant_directory, "--method", "mrp", "--out", output_directory, *flags)


def edit_workbook(directory, quantity):
    workbook = openpyxl.load_workbook(directory / "plan.xlsx")
    header, first_order, *_ = workbook["orders"].rows
    first_order[[cell.value for cell in header].index("quantity")].value = quantity
    workbook.save(directory / "plan.xlsx")


def edit_csv(directory, quantity):
    path = directory / "orders.csv"
    path.write_text(path.read_text().replace(",10,", f",{quantity},"))


def read_files(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir()}


def evaluate_plan_cost(plant_directory, plan_path):
    return run_cli("evaluate", plant_directory, plan_path, "--json").json["cost"]


@pytest.mark.parametrize("edit_plan", [edit_workbook, edit_csv])
def test_evaluate_uses_edited_copy_regardless_of_timestamps(plant_directory, plan_directory, edit_plan):
    edit_plan(plan_directory, 17)
    for path in sorted(plan_directory.iterdir(), reverse=edit_plan is edit_workbook):
        path.touch()
    assert evaluate_plan_cost(plant_directory, plan_directory) == 7


def test_plan_starts_from_edited_workbook(plant_directory, plan_directory):
    def get_change_counts():
        return run_cli("plan", plant_directory, "--from", plan_directory, "--method", "mrp", "--json").json["changes"]

    initial_changes = get_change_counts()
    edit_workbook(plan_directory, 17)
    assert get_change_counts() != initial_changes


def test_conflicting_edits_fail_unless_one_file_is_specified(plant_directory, plan_directory):
    edit_workbook(plan_directory, 17)
    edit_csv(plan_directory, 12)
    for command in (("evaluate", plant_directory, plan_directory), ("plan", plant_directory, "--from", plan_directory)):
        result = run_cli(*command)
        assert (result.code, "plan.xlsx differs from the CSV files" in result.stderr) == (2, True)
    assert [
        evaluate_plan_cost(plant_directory, plan_directory / file_name) for file_name in ("plan.xlsx", "orders.csv")
    ] == [7, 2]


def test_identical_edits_do_not_conflict(plant_directory, plan_directory):
    edit_workbook(plan_directory, 17)
    edit_csv(plan_directory, 17)
    assert evaluate_plan_cost(plant_directory, plan_directory) == 7


@pytest.mark.parametrize(
    ("edit_plan", "file_name", "is_in_place"),
    [
        (edit_workbook, "plan.xlsx", False),
        (edit_workbook, "plan.xlsx", True),
        (edit_csv, "orders.csv", False),
    ],
)
def test_plan_does_not_overwrite_edits(plant_directory, plan_directory, edit_plan, file_name, is_in_place):
    edit_plan(plan_directory, 17)
    original_files = read_files(plan_directory)
    result = run_plan(plant_directory, plan_directory, *(["--from", plan_directory] if is_in_place else []))
    assert (result.code, f"{plan_directory / file_name}: may hold edits" in result.stderr) == (2, True)
    with pytest.raises(api.InputError, match="may hold edits"):
        api.plan(plant_directory, method="mrp", out=plan_directory)
    assert read_files(plan_directory) == original_files

    (plan_directory / file_name).unlink()
    assert run_plan(plant_directory, plan_directory).code == 0


def test_plan_replaces_unedited_files_and_start_plan_tables(plant_directory, plan_directory):
    assert run_plan(plant_directory, plan_directory).code == 0
    edit_csv(plan_directory, 17)
    assert run_plan(plant_directory, plan_directory, "--from", plan_directory).code == 0


@pytest.mark.parametrize("file_name", ["orders.csv", "plan.xlsx"])
def test_plan_does_not_overwrite_file_from_another_program(plant_directory, tmp_path, file_name):
    (tmp_path / file_name).write_text("customer,quantity\nacme,5\n")
    assert run_plan(plant_directory, tmp_path).code == 2


@pytest.mark.parametrize("version", ["0.1.0", "0.2.0"])
def test_directory_without_checksums_is_replaced_only_if_copies_match(tmp_path, version):
    plant_directory, edited_directory, unedited_directory = (
        RELEASES_DIRECTORY / version / "plant",
        tmp_path / "edited",
        tmp_path / "unedited",
    )
    for directory in (edited_directory, unedited_directory):
        unpack_archive(RELEASES_DIRECTORY / version / "plan.zip", directory)
    edit_workbook(edited_directory, 12345)
    assert "plan.xlsx differs from the CSV files" in run_cli("evaluate", plant_directory, edited_directory).stderr
    assert "may hold edits" in run_plan(plant_directory, edited_directory).stderr
    run_plan(plant_directory, unedited_directory)
    assert (unedited_directory / ".checksums").is_file()
