"""Tests of the converters, on small synthetic sources in each family's format."""

from zipfile import ZipFile

import pytest
from openpyxl import Workbook

from benchmarks.convert.__main__ import FAMILIES, main
from lotwise_io.reading import read_plant

TRIGEIRO_SOURCE = "3 2\n1\n90\n1.0 2.0 5. 60.\n1.5 3.0 6. 70.\n2.0 4.0 7. 80.\n1 2\n4 5\n3\n6\nnotes at the end"
DERSTROFF_FILES = {
    "PROBB/SETUP1/G0111121.TMP": """Problem instance: G0111121
        Periods 2 Products 2 Resources 2
        Setup costs (rows = products)
        30.0000 .0000
        .000012000.0000
        Holding costs
        3.0000\n1.0000
        Capacities (rows = resources)
        50.0000 50.0000\n70.0000 60.0000""",
    "PROBB/SETUP1/G0______.DAT": "2\n1 4.0 2.0 0 0 1 1 1.5\n2 5.0 1.0 1 1 2 1 1.0 0.0\n1 2 3.0 0\n0\n",
    "PROBB/SETUP1/G_111___.DT1": "8\n1 7\n2 9\n",
}
CARE_SOURCE = "\n".join(
    [
        *("2 2 6 2", "500", "01 02", "02", "10 20", "30", "100 100", "100 80", "0.5 0.25", "0.1"),
        *(
            "7 0",
            "0 4",
            "11 12",
            "13 14",
            "0 2",
            "3 0",
            "0",
            "1 2",
            "10 20",
            "0.1 0.2",
            "0.3",
            "0 40",
            "60 0",
            "0",
        ),
    ]
)
PSP_SOURCE = "3\n2\n0 1 0\n0 0 1\n4\n\n0 7\n9 0\n\n7"
DZN_SOURCE = """Periods = 3;\nItems = 2;\nDemands = [|0, 1, 0 |0, 0, 1|];
    StockingCosts = [4, 5]; % for each item\nSetupCosts = [|0, 7 |9, 0|];"""
MULTI_PLANT_SOURCE = "2 2\n2\n100\n200\n1 2 3 4\n1 2 3 5\n1 2 3 6\n1.5 2.5 3.5 7\n.1 .2 .3 .4\n"
MULTILSB_FILES = {
    "SET1/multilsb_data.txt": """RU: 2\nRUT: 1\nBC: 10
        I k a^ik\n1;1;1\n2;4;3
        I f c^if\n2;7;1
        f k v^fk\n7;4;100
        I succ_I\n2;1
        I h^I\n1;0.5\n2;0.25""",
    "SET1/periods.txt": "! A comment\nNT:2",
    "SET1/01/demand.txt": "10\n30",
}
SIMONIS_SHEETS = {
    "planning_period": ["PlanningPeriod", "1", "2"],
    "material": ["MaterialId MaterialType", "box FINISHED_GOOD", "pill INTERMEDIATE"],
    "material_cost": ["MaterialId InventoryHolding Backorder", "box 2 3", "pill 1 9"],
    "production": [
        "MaterialId MachineId LeadTime ProductionTimePerBaseUOM BatchSizeFix LotSizeMin LotSizeMax",
        *("box M 0 0.5 - 1 -", "pill M 0 0.1 10 20 50"),
    ],
    "initial_lot_sizing_values": ["MaterialId InitialInventory InitialBackorder", "box 0 0", "pill 6 0"],
    "setup_matrix": ["MaterialIdTo SetupTime SetupCost", "box 1 10", "pill 2 20", "box 3 30"],
    "capacity": ["MachineId PlanningPeriod CapacityPerPeriod", "M 1 15", "M 2 15"],
    "production_structures": ["GoodsReceived GoodsIssued Ratio", "box pill 4", "box pill 4"],
    "demand": ["MaterialId PlanningPeriod Quantity", "box 2 8"],
}
WILLEMS_SHEETS = {
    "01_SD": [
        "Stage_Name stageCost stageClassification avgDemand stageTime",
        "bolt 2 Part - 120",
        "shop 5 Retail 3 1",
    ],
    "01_LL": ["sourceStage destinationStage", "bolt shop"],
}


@pytest.fixture
def converter(tmp_path):
    def convert_files(family, files, name="*"):
        """Convert `files`, and return the plant's name and the lines of each table, with `.0` removed from integers."""
        for file_name, content in files.items():
            _write_source_file(tmp_path / "clone" / FAMILIES[family].DIRECTORY / file_name, content)
        main([family, str(tmp_path / "clone"), str(tmp_path / "out"), name])
        (directory,) = (tmp_path / "out").iterdir()
        read_plant(directory)
        tables = {path.stem: path.read_text() for path in directory.iterdir()}
        lines_by_table = {
            table: text.replace(".0,", ",").replace(".0\n", "\n").splitlines() for table, text in tables.items()
        }
        return {"name": directory.name, **lines_by_table}

    return convert_files


def _write_source_file(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, str):
        path.write_text(content)
    elif path.suffix == ".zip":
        with ZipFile(path, "w") as archive:
            for name, text in content.items():
                archive.writestr(name, text)
    else:
        workbook = Workbook()
        for name, lines in content.items():
            sheet = workbook.create_sheet(name)
            for line in lines:
                sheet.append([{"-": None, "Stage_Name": "Stage Name"}.get(cell, cell) for cell in line.split()])
        workbook.save(path)


def test_trigeiro_reads_demand_in_item_blocks(converter):
    tables = converter("trigeiro", {"T1.DAT": TRIGEIRO_SOURCE})
    assert tables["name"] == "trigeiro-T1"
    assert tables["demand"] == ["item,W01,W02", "P01,1,4", "P02,2,5", "P03,3,6"]
    assert tables["items"][:2] == ["item,holding_cost,setup_cost", "P01,2,60"]
    assert tables["routings"][::2] == ["item,resource,hours_per_unit,setup_hours", "P02,LINE,1.5,6"]


def test_derstroff_joins_instance_structure_and_demand_files(converter):
    tables = converter("derstroff", DERSTROFF_FILES)
    assert tables["name"] == "derstroff-B-G0111121"
    assert tables["items"][1:] == ["P001,3,30", "P002,1,12000"]
    assert tables["routings"][1:] == ["P001,R1,1.5,4", "P002,R2,1,5"]
    assert (tables["resources"][1:], tables["capacity"][1:]) == (["R1,50", "R2,70"], ["R2,W02,60"])
    assert (tables["bom"][1:], tables["demand"][1:]) == (["P001,P002,3"], ["P001,7,9"])


def test_care_creates_one_route_per_item_and_line(converter):
    tables = converter("care", {"Real-world Instances/P9.txt": CARE_SOURCE})
    assert tables["routes"] == [
        "item,route,min_lot,unit_cost",
        "P01,L1,10,0.1",
        "P02,L1,20,0.2",
        "P02,L2,30,0.3",
    ]
    assert tables["changeovers"] == ["resource,from,to,hours,cost", "L1,P01,P02,2,40", "L1,P02,P01,3,60"]
    assert tables["items"][1:] == ["P01,7,1,10,0,warehouse", "P02,-4,2,20,0,warehouse"]
    assert tables["resources"] == ["resource,capacity,max_items", "L1,100,3", "L2,100,3"]


@pytest.mark.parametrize(
    ("file_name", "text", "expected_holding_cost"), [("a/pigment3x.psp", PSP_SOURCE, 4), ("a/ps-3x.dzn", DZN_SOURCE, 5)]
)
def test_pigment_reads_both_formats_from_archive(converter, file_name, text, expected_holding_cost):
    tables = converter("pigment", {"some.zip": {file_name: text, "__MACOSX/a/._pigment3x.psp": "\0"}})
    assert tables["name"] == "pigment-3x"
    assert tables["changeovers"][1:] == ["LINE,P01,P02,7", "LINE,P02,P01,9"]
    assert tables["items"][1:] == ["P01,4,1", f"P02,{expected_holding_cost},1"]
    assert tables["demand"][1:] == ["P01,0,1,0", "P02,0,0,1"]


@pytest.mark.parametrize(
    ("demand_and_lanes", "expected_reverse_cost"),
    [("1 2 3 4\n5 6 7 8\n\n0.5", 0.5), ("1 3\n5 7\n2 4\n6 8\n0 0.5\n0.75 0", 0.75)],
)
def test_plants_reads_both_demand_and_lane_layouts(converter, demand_and_lanes, expected_reverse_cost):
    tables = converter("plants", {"maria_desiree/A_0.dat": MULTI_PLANT_SOURCE + demand_and_lanes})
    assert tables["demand"][1:] == ["P01,S01,1,5", "P02,S01,2,6", "P01,S02,3,7", "P02,S02,4,8"]
    assert tables["lanes"][1:] == ["S01,S02,0.5", f"S02,S01,{expected_reverse_cost}"]
    assert tables["items"][::4] == ["item,site,setup_cost,unit_cost,holding_cost", "P02,S02,3.5,7,0.4"]
    assert tables["routings"][-1] == "P02,S02,S02 line,1.5,2.5"


@pytest.mark.parametrize(("rule", "expected_hours"), [("RUT: 1", (3 * 20 + 100) // 2), ("RUT: 2", 3 * 20 + 100 // 2)])
def test_multilsb_derives_capacity_and_sums_echelon_costs(converter, rule, expected_hours):
    set_parameters = MULTILSB_FILES["SET1/multilsb_data.txt"].replace("RUT: 1", rule)
    tables = converter("multilsb", MULTILSB_FILES | {"SET1/multilsb_data.txt": set_parameters})
    assert tables["name"] == "multilsb-SET1-01"
    assert tables["resources"][2] == f"M4,{expected_hours},no"
    assert tables["items"] == ["item,holding_cost,backlog_cost,unmet_cost", "P01,0.75,7.5,0", "P02,0.25,,"]
    assert tables["routings"][1:] == ["P01,M1,1,,", "P02,M4,3,100,F07"]


def test_simonis_allows_backlog_only_for_finished_goods(converter):
    tables = converter("simonis", {"SET9.xlsx": SIMONIS_SHEETS})
    assert tables["items"] == [
        "item,holding_cost,backlog_cost,opening_stock,lot_multiple,min_lot,max_lot",
        *("box,2,3,,,,", "pill,1,,6,10,20,50"),
    ]
    assert tables["routings"][1:] == ["box,M,0.5,1,10", "pill,M,0.1,2,20"]
    assert (tables["bom"][1:], tables["demand"][1:]) == (["box,pill,4"], ["box,0,8"])


def test_willems_demand_starts_after_cumulative_lead_time(converter):
    tables = converter("willems", {"MSOM.xlsx": WILLEMS_SHEETS})
    assert tables["items"][1:] == ["bolt,Part,2,0.005,18", "shop,Retail,5,0.005,1"]
    assert (tables["bom"][1:], tables["demand"][1:]) == (["shop,bolt,1"], ["shop" + ",0" * 19 + ",21" * 36])


@pytest.mark.parametrize(
    ("family", "files", "expected_message"),
    [
        (
            "trigeiro",
            {"T.DAT": TRIGEIRO_SOURCE.replace("70.", "7o.")},
            "T.DAT, line 5: expected a number of at least 0 for an item's times and costs, not '7o.'",
        ),
        ("trigeiro", {"T.DAT": TRIGEIRO_SOURCE.partition("\n6")[0]}, "T.DAT, line 9: the file ends before demand"),
        ("derstroff", dict(list(DERSTROFF_FILES.items())[:2]), "G_111___.DT1: No such file"),
        (
            "care",
            {"Random Instances/A.txt": CARE_SOURCE.replace("01 02", "01 03")},
            "A.txt, line 3: expected an integer from 1 to 2 for an item, not 3",
        ),
        (
            "pigment",
            {"a.zip": {"x.psp": PSP_SOURCE.replace("0 7", "0 7 8")}},
            "a.zip, x.psp, line 7: expected 2 numbers",
        ),
        (
            "plants",
            {"maria_desiree/A.dat": MULTI_PLANT_SOURCE + "1 2 3 4\n5 6 7 8\n1\n2"},
            "line 13: expected 1 or 4 transfer costs",
        ),
        (
            "multilsb",
            MULTILSB_FILES | {"SET1/01/demand.txt": "10\n-3"},
            "demand.txt, line 2: expected a number of at least 0",
        ),
        (
            "simonis",
            {"SET9.xlsx": SIMONIS_SHEETS | {"demand": [SIMONIS_SHEETS["demand"][0], "jar 1 8"]}},
            "sheet demand, row 2: MaterialId is 'jar'",
        ),
        ("simonis", {"SET9.xlsx": "text"}, "SET9.xlsx: cannot be read as a workbook"),
        (
            "willems",
            {"MSOM.xlsx": WILLEMS_SHEETS | {"01_LL": [*WILLEMS_SHEETS["01_LL"], "shop bolt"]}},
            "sheet 01_LL: there is a cycle",
        ),
    ],
)
def test_malformed_source_is_rejected_with_location_and_cause(
    converter, capsys, tmp_path, family, files, expected_message
):
    with pytest.raises(SystemExit, match="1 of 1 could not be converted"):
        converter(family, files)
    assert expected_message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_wrong_directory_or_instance_name_is_rejected(converter):
    with pytest.raises(SystemExit, match="expected a clone of kennedy94/GLSPPL-RF"):
        converter("care", {})
    with pytest.raises(SystemExit, match="no instance is named T2"):
        converter("trigeiro", {"T1.DAT": TRIGEIRO_SOURCE}, "T2")
