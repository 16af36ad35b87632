from dataclasses import replace

import pytest

from lotwise_io.parsing import aliases
from lotwise_io.parsing.headings import match_headings
from lotwise_model.schema import PLANT_TABLES
from tests.support.plants import assert_same_plant, build_plant
from tests.support.spreadsheets import read_error_text, read_plant_with_notices

PERIODS = "period\n2027-W09\n2027-W10"
CANONICAL_TABLES = {
    "items": "item,description,unit_cost,lead_time\nA,Bike,90,1\nB,Wheel,12.5,2",
    "bom": "parent,component,quantity\nA,B,2",
    "demand": "item,period,quantity\nA,2027-W10,30",
    "resources": "resource,capacity\nLINE,40",
    "routings": "item,resource,hours_per_unit,setup_hours\nA,LINE,0.5,1.5",
}
EXPORTS = {
    "SAP": {
        "marc": """MATNR;MAKTX;STPRS;PEINH;PLIFZ;DZEIT
                   A;Bike;9.000,00;100;0;5
                   B;Wheel;12,50;1;14;0""",
        "bom": "Material;Item;Component;Base quantity;Component quantity\nA;0010;B;100;200",
        "demand": "Material;Requirements date;Planned quantity\nA;08.03.2027;30",
        "work centers": "Work center;Capacity\nLINE;40",
        "routings": "Material;Work center;Base quantity;Machine time;Setup time;Unit\nA;LINE;10;300;90;MIN",
    },
    "Odoo": {
        "product.template": "Internal Reference,Name,Cost,Manufacturing Lead Time\nA,Bike,90,7\nB,Wheel,12.5,10",
        "mrp.bom": "Product,Quantity,BoM Lines/Component,BoM Lines/Quantity\n[A] Bike,5,[B] Wheel,4\n,,[B] Wheel,6",
        "demand": "Product,Delivery Date,Quantity\n[A] Bike,2027-03-09 10:00:00,30",
        "resources": "Work Center,Capacity (h)\nLINE,40",
        "operations": "Product,Work Center,Default Duration,Setup Time (minutes)\n[A] Bike,LINE,30,90",
    },
    "ERPNext": {
        "Item": "Item Code,Item Name,Valuation Rate,Lead Time in days\nA,Bike,90,7\nB,Wheel,12.5,14",
        "BOM": "ID,Item,Quantity,Item Code (Items),Qty (Items)\nBOM-A-001,A,2,B,4",
        "Sales Order": "item_code,delivery_date,qty\nA,2027-03-10,30",
        "Workstation": "Workstation Name,capacity\nLINE,40",
        "BOM Operation": "Item,Workstation,time_in_mins,setup_minutes\nA,LINE,60,90",
    },
    "Dynamics": {
        "Released products": "No.,Description,Unit Cost,Lead time (weeks)\nA,Bike,90,1\nB,Wheel,12.5,2",
        "BOM lines": "Production BOM No.,No.,Quantity per,Quantity,Scrap %\nA,B,1.6,1.6,25",
        "Demand forecast": "Item No.,Forecast Date,Forecast Quantity\nA,3/14/2027,30",
        "Work Centers": "No.,Capacity\nLINE,40",
        "Routing lines": "Item No.,Work Center No.,Run Time,Setup Time (h)\nA,LINE,0.5,1:30",
    },
    "plain names": {
        "item": "name,description,cost,lead_time\nA,Bike,90,1\nB,Wheel,12.5,2",
        "bom": CANONICAL_TABLES["bom"],
        "demand": "name,item,customer,due,quantity\nSO 1,A,Shop,2027-03-08 00:00:00,30",
        "resource": "name,capacity\nLINE,40",
        "operation": "item,resource,duration per,setup_hours\nA,LINE,00:30:00,1.5",
    },
}


@pytest.mark.parametrize("erp_name", EXPORTS)
def test_erp_export_gives_same_plant_as_canonical_tables(erp_name):
    plant, notices = read_plant_with_notices(**EXPORTS[erp_name], periods=PERIODS)
    expected_plant = build_plant(**CANONICAL_TABLES, periods=PERIODS)
    assert plant.problem.routes.arrival_period.tolist() == expected_plant.problem.routes.arrival_period.tolist()
    assert_same_plant(
        replace(plant, items=replace(plant.items, lead_days=expected_plant.items.lead_days)), expected_plant
    )
    assert " as item" in notices


@pytest.mark.parametrize("table", PLANT_TABLES, ids=lambda table: table.name)
def test_every_alias_is_recognized(table):
    table_aliases = aliases.COLUMNS_BY_TABLE.get(table.name, {})
    assert set(table_aliases) <= {*table.columns, "measure"}
    for column_name in table.columns:
        assert list(match_headings(table, [column_name])) == [column_name]
        for alias in (table_aliases.get(column_name) or aliases.COLUMNS.get(column_name, column_name)).split(", "):
            assert match_headings(table, [alias]), alias


def get_bom_quantities(plant):
    item_ids, bom = plant.items.ids, plant.bom
    return {
        item_ids[parent] + item_ids[component]: quantity
        for parent, component, quantity in zip(bom.parent, bom.component, bom.quantity, strict=True)
    }


@pytest.mark.parametrize(
    ("items_csv", "bom_csv"),
    [
        ("item,phantom\nA,\nP,yes\nQ,x\nC,", "parent,component,quantity\nA,P,2\nA,C,1\nP,Q,3\nQ,C,5"),
        (
            "item,Special procurement\nA,\nP,50\nQ,50\nC,",
            "parent,component,quantity\nA,P,2\n,C,1\nP,Q,3\nQ,C,5",
        ),
        (
            "item\nA\nP\nQ\nC",
            "parent,component,quantity,Line type\nA,P,2,Phantom\nA,C,1,Item\nP,Q,3,Phantom\nQ,C,5,Item",
        ),
        ("item\nA\nP\nQ\nC", "parent,component,quantity,BoM Type\nA,,,\n,P,2,\n,C,1,\nP,Q,3,Kit\nQ,C,5,Kit"),
    ],
)
def test_phantom_components_become_inputs_of_parent(items_csv, bom_csv):
    plant, notices = read_plant_with_notices(items=items_csv, bom=bom_csv, demand="item,1\nA,1")
    item_ids, inputs = plant.items.ids, plant.problem.inputs
    rows = zip(inputs.route, inputs.point, inputs.quantity, strict=True)
    assert [(item_ids[route] + item_ids[point], quantity) for route, point, quantity in rows] == [
        ("AC", 31),
        ("PC", 15),
        ("QC", 5),
    ]
    assert "is a phantom" in notices


def test_two_bom_quantity_columns_are_rejected_except_in_erpnext_format():
    assert get_bom_quantities(build_plant(**CANONICAL_TABLES | {"bom": "item,quantity,item_code,qty\nA,5,B,10"})) == {
        "AB": 2
    }
    assert "two columns" in read_error_text(**CANONICAL_TABLES | {"bom": "parent,quantity,component,qty\nA,5,B,10"})


def test_alternative_boms_are_rejected():
    bom = "Material,Alternative BOM,Component,Quantity\nA,1,B,2\nA,2,B,3"
    assert "is a second BOM for its parent" in read_error_text(**CANONICAL_TABLES | {"bom": bom})


def test_operations_on_same_resource_are_summed():
    plant, _ = read_plant_with_notices(
        **CANONICAL_TABLES | {"routings": "item,resource,minutes_per_unit,setup_hours\nA,LINE,30,1\n,LINE,15,2"}
    )
    assert (plant.routings.hours_per_unit.tolist(), plant.routings.setup_hours.tolist()) == ([0.75], [3])


def test_time_without_unit_is_read_as_hours_with_notice():
    _, notices = read_plant_with_notices(**CANONICAL_TABLES | {"routings": "item,resource,run time\nA,LINE,30"})
    assert "has no unit, and is read in hours" in notices


def test_zero_means_unlimited_only_under_erp_alias():
    plant, _ = read_plant_with_notices(items="item,Maximum lot size,Maximum stock level\nA,0,0", demand="item,1\nA,1")
    assert plant.items.max_lot[0] == plant.items.max_stock[0] == float("inf")
    assert build_plant(items="item,max_stock\nA,0", demand="item,1\nA,1").items.max_stock[0] == 0


def test_aliased_numeric_column_without_numbers_is_ignored():
    plant, notices = read_plant_with_notices(items="Material,Lot size\nA,EX", demand="item,1\nA,1")
    assert plant.items.lot_multiple[0] == 0
    assert "it is not lot_multiple, and is ignored" in notices


def test_mapping_table_maps_custom_table_and_column_names():
    tables = {table_name: text for table_name, text in CANONICAL_TABLES.items() if table_name != "routings"} | {
        "Arbeitsplan": "Teil,Platz,Stückzeit,Rüsten,Notiz\nA,LINE,30,1.5,x",
        "mapping": """table,from,to
                      ,Arbeitsplan,routings
                      ,Teil,item
                      routings,Platz,resource
                      routings,Stückzeit,minutes per unit
                      routings,Rüsten,setup_hours
                      ,Notiz,ignore""",
    }
    plant, notices = read_plant_with_notices(**tables)
    assert_same_plant(plant, build_plant(**CANONICAL_TABLES))
    assert "Notiz" not in notices
    assert "did you mean 'lead_time'?" in read_error_text(**CANONICAL_TABLES, mapping="from,to\nWBZ,lead_tim")
