"""Reading of items, BOMs, operations, work centres and stock from ERP exports."""

import io
import re
import zipfile

import pytest

from lotwise_io.formats.sources import Upload
from tests.support.plants import build_plant
from tests.support.spreadsheets import (
    Percentage,
    build_workbook_upload,
    build_zip,
    read_error_text,
    read_plant_with_notices,
)

BASE_TABLES = {
    "items": "item,unit\nCAKE,Nos\nDOUGH,kg\nFLOUR,kg\nEGG,Nos\nTART,Nos",
    "demand": "item,2027-03,2027-04,2027-05\nCAKE,1,1,1",
}
OVEN_TABLES = {"resources": "resource,capacity\nOVEN,100"}
ODOO_PRODUCTS = """id,product_tmpl_id/id,default_code,uom_id/id
                   p_1,t_1,CAKE,uom.product_uom_unit
                   p_2,t_2,FLOUR,uom.product_uom_kgm
                   p_3,t_3,EGG,uom.product_uom_unit"""


def get_bom_quantities(plant):
    item_ids = plant.items.ids
    rows = plant.bom.iterate_rows("parent", "component", "quantity")
    return {
        f"{item_ids[parent]}>{item_ids[component]}": pytest.approx(quantity) for parent, component, quantity in rows
    }


@pytest.mark.parametrize(
    "tables",
    [
        {"bom": "parent,component,quantity,unit\nCAKE,FLOUR,250,g\nCAKE,EGG,2,pcs"},
        {
            "BOM": """ID,Item,Quantity,Item UOM,Is Active,Is Default,Item Code (Items),Qty (Items),UOM (Items)
                      BOM-1,CAKE,1,Nos,1,0,FLOUR,9,Kg
                      BOM-2,CAKE,2,Dozen,1,1,FLOUR,6000,Gram
                      ,,,,,,EGG,4,Dozen
                      BOM-3,CAKE,1,Nos,0,0,FLOUR,7,Kg
                      ,,,,,,EGG,7,Nos"""
        },
        {
            "BOM": "ID,Item,Quantity\nBOM-1,CAKE,4",
            "BOM Item": "parent,item_code,qty,uom\nBOM-1,FLOUR,1,Kg\nBOM-1,EGG,8,Nos",
        },
        {
            "Bill of Material (mrp.bom)": "Product,Quantity,BoM Lines/Component,BoM Lines/Quantity,"
            "BoM Lines/Product Unit of Measure\n[CAKE] Cake,2,[FLOUR] Flour,500,g\n,,[EGG] Egg,4,Units"
        },
        {
            "items": ODOO_PRODUCTS,
            "mrp.bom": """product_tmpl_id/id,product_qty,bom_line_ids/product_id/id,bom_line_ids/product_qty
                          t_1,4,p_2,1
                          ,,p_3,8""",
        },
        {
            "items": ODOO_PRODUCTS,
            "mrp.bom": "id,product_tmpl_id/id,product_qty,product_uom_id/id\nb_1,t_1,4,uom.product_uom_unit",
            "mrp.bom.line": """id,bom_id/id,product_id/id,product_qty,product_uom_id/id
                               l_1,b_1,p_2,1000,uom.product_uom_gram
                               l_2,b_1,p_3,8,uom.product_uom_unit""",
        },
    ],
)
def test_bom_layouts_give_same_lines(tables):
    assert get_bom_quantities(build_plant(**BASE_TABLES | tables)) == {"CAKE>FLOUR": 0.25, "CAKE>EGG": 2}


@pytest.mark.parametrize(
    ("bom_csv", "expected_message"),
    [
        ("parent,component,quantity,unit\nCAKE,FLOUR,2,cup", "FLOUR is counted in kg"),
        ("ID,Item,Item Code (Items),Qty (Items)\nB1,CAKE,EGG,1\nB2,CAKE,EGG,2", "is a second BOM"),
        (
            "Product,Components/Component,Components/Quantity\nCAKE,EGG,1\n,FLOUR,1\nCAKE,EGG,2",
            "a second BOM",
        ),
        (
            "Material,Plant,Component,Quantity\nCAKE,1000,EGG,1\nCAKE,2000,EGG,1",
            "rows at different sites would be summed",
        ),
        ("parent,component,quantity,Effective Thru\nCAKE,EGG,1,2026-01-01", "may be the line's validity date"),
        ("parent,component,quantity,Apply on Variants\nCAKE,EGG,1,Size: L", "some variants"),
        ("Level,Item,Qty\n0,CAKE,1\n2,EGG,1", "one level higher"),
        ("Level,Item,Qty\n1,DOUGH,3\n2,EGG,1", "is on the top level"),
        ("Level,Item,Qty\n0,CAKE,\n1,DOUGH,2\n2,EGG,4\n0,TART,\n1,DOUGH,3\n2,EGG,6", "an earlier listing"),
    ],
)
def test_ambiguous_bom_is_rejected(bom_csv, expected_message):
    assert expected_message in read_error_text(**BASE_TABLES, bom=bom_csv)


@pytest.mark.parametrize(
    "levels",
    ["0 1 2 1 0 1 2", "1.0 2.0 3.0 2.0 1.0 2.0 3.0", "0 .1 ..2 .1 0 .1 ..2", "1 1.1 1.1.1 1.2 2 2.1 2.1.1"],
)
@pytest.mark.parametrize("heading", ["Item", "Part Number"])
@pytest.mark.slow
def test_indented_bom_counts_each_assembly_once(levels, heading):
    rows = zip(levels.split(), ["CAKE,", "DOUGH,2", "FLOUR,3", "EGG,4", "TART,1", "DOUGH,5", "FLOUR,3"], strict=True)
    plant = build_plant(**BASE_TABLES, bom="\n".join([f"Level,{heading},Qty", *map(",".join, rows)]))
    assert get_bom_quantities(plant) == {"CAKE>DOUGH": 2, "DOUGH>FLOUR": 3, "CAKE>EGG": 4, "TART>DOUGH": 5}


def test_indented_bom_accepts_top_item_in_parent_column():
    bom_csv = "Material,Level,Component,Quantity\nCAKE,1,DOUGH,2\nCAKE,2,FLOUR,3\nCAKE,1,EGG,4"
    assert get_bom_quantities(build_plant(**BASE_TABLES, bom=bom_csv)) == {
        "CAKE>DOUGH": 2,
        "DOUGH>FLOUR": 3,
        "CAKE>EGG": 4,
    }


def test_levels_do_not_override_parents_with_stripped_leading_zeros():
    tables = {"items": "item\n01\n02\n03", "demand": "item,2027-03\n01,1"}
    bom_csv = "Item,Component,Quantity,Level\n2,3,5,2\n1,2,4,1"
    assert get_bom_quantities(build_plant(**tables, bom=bom_csv)) == {"02>03": 5, "01>02": 4}


ADVENTURE_WORKS = {
    "Product": """ProductID,Name,ProductNumber,MakeFlag,SafetyStockLevel,DaysToManufacture
                  1,Bike,2,1,0,0
                  2,Old fork,1,0,0,0
                  3,New fork,FK-9,0,40,0""",
    "BillOfMaterials": """BillOfMaterialsID,ProductAssemblyID,ComponentID,StartDate,EndDate,UnitMeasureCode,\
BOMLevel,PerAssemblyQty
                          7,1,2,2026-01-01 00:00:00.000,{end} 00:00:00.000,EA,1,1.00
                          8,,1,2026-01-01 00:00:00.000,,EA,0,1.00
                          9,1,3,{start} 00:00:00.000,,EA,1,1.00""",
    "demand": "ProductID,2027-03,2027-04,2027-05\n1,10,10,10",
}


@pytest.mark.parametrize(
    ("end_date", "start_date", "expected_old_validity"),
    [
        ("2026-05-02", "2026-05-03", [0, 0, 0]),
        ("2027-03-31", "2027-04-01", [1, 0, 0]),
        ("2027-04-01", "2027-04-01", [1, 0, 0]),
        ("2027-04-14", "2027-04-15", [1, 1, 0]),
    ],
)
def test_successive_bom_lines_never_overlap_in_a_period(end_date, start_date, expected_old_validity):
    bom_csv = ADVENTURE_WORKS["BillOfMaterials"].format(end=end_date, start=start_date)
    plant = build_plant(**ADVENTURE_WORKS | {"BillOfMaterials": bom_csv})
    assert (plant.items.ids, plant.items.source) == (("2", "1", "FK-9"), ("make", "buy", "buy"))
    assert plant.demand.ordinary.sum(axis=1).tolist() == [30, 0, 0]
    first_periods, last_periods = (
        plant.locate_periods(plant.bom.valid_from, 0),
        plant.locate_periods(plant.bom.valid_to, 9, use_last_day=True),
    )
    validity = [
        [int(first_period <= period <= last_period) for period in range(3)]
        for first_period, last_period in zip(first_periods, last_periods, strict=True)
    ]
    assert (plant.bom.component.tolist(), validity) == (
        [1, 2],
        [expected_old_validity, [1 - is_valid for is_valid in expected_old_validity]],
    )


def test_unknown_id_is_not_read_as_code():
    tables = {"items": "id,Item Code\n1,A\n2,B\n3,7", "demand": "item id,2027-03\n1,5\n2,5\n7,5"}
    assert "'7': expected the id of exactly one row" in read_error_text(**tables)


@pytest.mark.parametrize(
    "tables",
    [
        {
            "BOM": """ID,Item,Quantity,Item Code (Items),Qty (Items),Workstation (Operations),\
Operation Time (Operations),Fixed Time (Operations)
                      BOM-1,CAKE,50,EGG,100,OVEN,60,0
                      ,,,,,OVEN,30,1"""
        },
        {
            "BOM": "ID,Item,Quantity,Item Code (Items),Qty (Items)\nBOM-1,CAKE,50,EGG,100",
            "BOM Operation": "parent,workstation,time_in_mins,fixed_time\nBOM-1,OVEN,60,0\nBOM-1,OVEN,30,1",
        },
        {
            "BOM": "ID,Item,Quantity,Item Code (Items),Qty (Items)\nBOM-1,CAKE,25,EGG,50",
            "BOM Operation": "Item,Workstation,Operation Time,Batch Size,setup_hours\nCAKE,OVEN,60,2,0.5",
        },
        {
            "bom": "parent,component,quantity\nCAKE,EGG,2",
            "routings": "Item,Quantity,Workstation,Operation Time,setup_hours\nCAKE,50,OVEN,60,0.5",
        },
    ],
)
def test_erpnext_operation_time_applies_to_bom_quantity(tables):
    plant = build_plant(**BASE_TABLES, **OVEN_TABLES, **tables)
    assert list(plant.routings.iterate_rows("hours_per_unit", "setup_hours")) == [(pytest.approx(1 / 50), 0.5)]
    assert get_bom_quantities(plant) == {"CAKE>EGG": 2}


@pytest.mark.parametrize(
    ("routings_csv", "expected_message"),
    [
        ("item,resource,run hours,Quantity\nCAKE,OVEN,1,50", "map it to base_quantity"),
        ("item,resource,run hours,Valid To\nCAKE,OVEN,1,2026-01-01\nCAKE,OVEN,2,", "routings have no dates"),
    ],
)
def test_ambiguous_operations_are_rejected(routings_csv, expected_message):
    assert expected_message in read_error_text(**BASE_TABLES, **OVEN_TABLES, routings=routings_csv)


@pytest.mark.parametrize(
    "tables",
    [
        {
            "mrp.bom": "Product,Quantity,BoM Lines/Component,BoM Lines/Quantity,Operations/Work Center,"
            "Operations/Default Duration\n[CAKE] Cake,10,[EGG] Egg,20,OVEN,30\n,,[FLOUR] Flour,1,,"
        },
        {
            "mrp.bom": "id,product_tmpl_id/id,product_qty\nb_1,t_1,10",
            "mrp.bom.line": "bom_id/id,product_id/id,product_qty\nb_1,p_3,20\nb_1,p_2,1",
            "mrp.routing.workcenter": "name,bom_id/id,workcenter_id/id,time_cycle_manual\nBake,b_1,w_1,30",
        },
    ],
)
def test_odoo_operation_time_applies_to_one_unit(tables):
    work_centre_tables = {"mrp.workcenter": "id,code,default_capacity,hours_per_day\nw_1,OVEN,1,8"}
    plant = build_plant(**BASE_TABLES | {"items": ODOO_PRODUCTS}, **work_centre_tables, **tables)
    assert list(plant.routings.iterate_rows("item", "resource", "hours_per_unit")) == [(0, 0, 0.5)]
    assert get_bom_quantities(plant) == {"CAKE>EGG": 2, "CAKE>FLOUR": 0.1}


def test_process_loss_reduces_yield():
    bom_csv = "Item,Quantity,% Process Loss,Item Code (Items),Qty (Items)\nCAKE,10,4,EGG,20\n,,,FLOUR,1"
    assert build_plant(**BASE_TABLES, BOM=bom_csv).items.yields.tolist() == [0.96, 1, 1, 1, 1]


@pytest.mark.parametrize(
    "tables",
    [
        {"resources": "Work Center,Capacity\nOVEN,1\nMIXER,12"},
        {"resources": "Work Center,Capacity,Time Efficiency\nOVEN,4,100"},
        {"Work Center (mrp.workcenter)": "name,capacity\nOVEN,4"},
        {"mrp.workcenter": "name,default_capacity\nOVEN,4"},
    ],
)
def test_odoo_capacity_is_not_read_as_hours(tables):
    assert "is how many pieces are made at once" in read_error_text(**BASE_TABLES, **tables)


def test_parallel_piece_count_divides_run_time():
    plant = build_plant(
        **BASE_TABLES,
        resources="Work Center,Capacity,Time Efficiency,hours_per_day\nOVEN,4,50,8",
        routings="Product,Work Center,Default Duration\nCAKE,OVEN,60",
    )
    assert (plant.routings.hours_per_unit[0], plant.problem.resources.capacity[0, 0]) == (0.5, 8 * 31)


@pytest.mark.parametrize(
    "items_csv", ["item,Lead Time\nCAKE,604800", "item,lead_time\nCAKE,604800", "item,Lead Time\nCAKE,90"]
)
def test_implausible_lead_time_in_periods_is_rejected(items_csv):
    assert "is read in periods, which far exceeds the horizon" in read_error_text(**BASE_TABLES | {"items": items_csv})


def test_durations_follow_erp_units_and_conventions():
    items = build_plant(**BASE_TABLES | {"items": "item,Lead Time (seconds),Shelf Life In Days\nCAKE,1209600,0"}).items
    assert (items.lead_days[0], items.shelf_days[0]) == (pytest.approx(14), float("inf"))
    assert (
        "no order arrives within the horizon"
        in read_plant_with_notices(**BASE_TABLES | {"items": "item,Lead Time\nCAKE,14"})[1]
    )


def test_costs_in_two_currencies_are_rejected():
    items_csv = "item,cost,Currency\nCAKE,1,EUR\nEGG,2,USD"
    assert "expected costs in one currency" in read_error_text(**BASE_TABLES | {"items": items_csv})


@pytest.mark.parametrize(
    "tables",
    [
        {"Bin": "Item Code,Warehouse,Actual Qty,UOM\nEGG,Stores,30,Nos\nEGG,Line,-5,Nos\nFLOUR,Stores,2,Kg"},
        {"Bin": "Item Code,Warehouse,Actual Quantity\nEGG,Stores,25\nFLOUR,Stores,2"},
        {"stock": "item,bin,on hand,unit\nEGG,A1,20,\nEGG,A2,5,\nFLOUR,A1,2000,g"},
        {"inventory": "item,quantity,status\nEGG,25,Available\nEGG,9,Blocked\nFLOUR,2,"},
        {
            "Quants (stock.quant)": """Product,Location,Lot/Serial Number,Quantity
                                       [EGG] Egg,WH/Stock,,25
                                       [EGG] Egg,Partners/Vendors,,-40
                                       [EGG] Egg,Partners/Customers,,15
                                       [FLOUR] Flour,WH/Stock/Shelf 1,,2"""
        },
    ],
)
def test_stock_by_warehouse_is_summed(tables):
    plant = build_plant(**BASE_TABLES, **tables)
    assert (plant.items.opening_stock.tolist(), len(plant.stock)) == ([0, 0, 2, 25, 0], 0)


def test_stock_also_given_in_items_is_counted_once():
    tables = BASE_TABLES | {"items": "item,on hand\nCAKE,12"}
    stock_csv_template = "item,warehouse,quantity\nCAKE,North,5\nCAKE,South,{}"
    assert build_plant(**tables, inventory=stock_csv_template.format(7)).items.opening_stock.tolist() == [12]
    assert "has 13 on hand here, but 12 in items" in read_error_text(**tables, inventory=stock_csv_template.format(8))


def test_stock_by_warehouse_is_assigned_to_sites():
    plant = build_plant(
        items="item,site\nCAKE,North\nCAKE,South",
        demand="Month,Warehouse,CAKE\n2027-03,South,4",
        inventory="item,warehouse,bin,quantity\nCAKE,South,1,5\nCAKE,South,2,6\nCAKE,North,1,1",
    )
    assert (plant.items.opening_stock.tolist(), plant.demand.ordinary.tolist()) == ([1, 11], [[0], [4]])


@pytest.mark.parametrize(
    ("table_name", "header"),
    [
        ("Reordering Rules", "Product,Location,Min Quantity,Max Quantity,Multiple Quantity"),
        ("stock.warehouse.orderpoint", "product_id,location_id,product_min_qty,product_max_qty,qty_multiple"),
    ],
)
def test_reordering_rules_set_item_limits(table_name, header):
    rules_csv = f"{header}\n[EGG] Egg,WH/Stock,10,60,6\n[EGG] Egg,WH2/Stock,5,30,1\n[CAKE] Cake,WH/Stock,0,0,1"
    items = build_plant(**BASE_TABLES, **{table_name: rules_csv}).items
    limits = list(items.iterate_rows("safety_stock", "max_stock", "lot_multiple"))
    assert (limits[0], limits[3]) == ((0, float("inf"), 1), (15, 90, 6))


def test_xlsx_cells_without_references_are_read():
    sheets = {
        "items": [["item", "yield"], ["A", Percentage(0.97)]],
        "demand": [["item", "2027-03"], ["A", 5]],
    }
    with zipfile.ZipFile(io.BytesIO(build_workbook_upload("xlsx", sheets).data)) as archive:
        members = [
            (member_name, re.sub(rb' r="[A-Z]*\d+"', b"", archive.read(member_name)))
            for member_name in archive.namelist()
        ]
    plant, _ = read_plant_with_notices(Upload("plant.xlsx", build_zip(members)))
    assert (plant.items.yields.tolist(), plant.demand.ordinary.tolist()) == ([0.97], [[5]])
