import pytest

from tests.support.command import run_cli
from tests.support.plants import write_tables


@pytest.fixture
def plant_and_plan_directories(tmp_path):
    plant_directory = write_tables(
        tmp_path / "plant",
        items="item,lead_time\nBIKE,0\n0041,1",
        bom="parent,component,quantity\nBIKE,0041,2",
        demand="item,2027-01,2027-02\nBIKE,0,10",
        receipts="item,period,quantity,order\n0041,2027-01,4,PO-7",
    )
    orders_csv = "item,period,quantity\nBIKE,2027-02,10\n0041,2027-01,16"
    return plant_directory, write_tables(tmp_path / "plan", orders=orders_csv)


def get_output_lines(result):
    return [" ".join(line.split()) for line in result.stdout.splitlines()]


def test_peg_prints_order_uses_and_demand_supplies(plant_and_plan_directories):
    assert "2027-01 16 demand BIKE 2027-02 8" in get_output_lines(run_cli("peg", *plant_and_plan_directories, "0041"))
    assert "2027-02 0041 4 receipt PO-7, due in 2027-01" in get_output_lines(
        run_cli("peg", *plant_and_plan_directories, "BIKE")
    )


def test_peg_accepts_alternative_item_and_period_spellings(plant_and_plan_directories):
    pegging = run_cli("peg", *plant_and_plan_directories, "41", "--period", "Jan 2027", "--json").json
    assert (pegging["item"], [use["quantity"] for use in pegging["serves"]]) == ("0041", [16])


def test_peg_rejects_unknown_item_and_suggests_closest_name(plant_and_plan_directories):
    result = run_cli("peg", *plant_and_plan_directories, "BIKES")
    assert result.code == 2
    assert "'BIKE'" in result.stderr


def test_actions_prints_text_and_json(plant_and_plan_directories):
    assert "defer Defer receipt PO-7 of 4 0041 from 2027-01 to 2027-02" in get_output_lines(
        run_cli("actions", *plant_and_plan_directories)
    )
    actions = run_cli("actions", *plant_and_plan_directories, "--json").json["actions"]
    assert [(action["kind"], action["quantity"]) for action in actions] == [("release", 16), ("defer", 4)]
