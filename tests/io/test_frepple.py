"""Reading of frePPLe models, tested on small tables with the headings that frePPLe exports."""

from datetime import date, datetime

import pytest

from lotwise_io.reading import read_plant
from lotwise_io.writing.plant import write_plant
from tests.support.plants import assert_same_plant, build_plant
from tests.support.spreadsheets import build_workbook_upload, read_error_text, read_plant_with_notices

MATERIALS = "Operation,Item,Quantity,Type,Name,Priority\nBrew,tea,2,end,,\nBrew,leaf,-6,start,,"
LOADS = "Operation,Resource,Quantity,Skill,Setup\nBrew,kettle,1,,"
ORDERS = "Name,Item,Location,Customer,Status,Quantity,Due\nSO 1,tea,works,Cafe,open,30,2027-03-10 12:00:00"
MODEL = {
    "parameter": "Name,Value,Description\ncurrentdate,2027-03-01 00:00:00,Monday",
    "item": "Name,Owner,Cost\ngoods,,\ntea,,9\nleaf,goods,2\nbag,goods,1",
    "location": "Name\nworks\nshop",
    "buffer": "Location,Item,Onhand,Minimum\nworks,leaf,40,5",
    "resource": "Name,Location,Type,Maximum,Cost\nkettle,works,default,2,10",
    "operation": "Name,Type,Item,Location,Duration,Duration Per Unit,Size Multiple,Cost\n"
    "Brew,time_per,tea,works,1800,00:12:00,5,4",
    "operation material": MATERIALS,
    "operation resource": LOADS,
    "item supplier": "Item,Supplier,Lead Time,Size Minimum\ngoods,Grower,604800,50",
    "sales order": ORDERS,
}
BUCKET_HEADER = "Calendar,Start Date,End Date,Value,Priority,Saturday,Sunday,Start Time,End Time"


def get_rows(plant, table_name, column_list):
    """Return the rows of `table_name` as tuples, with references replaced by the referenced ids.

    `column_list` holds the space-separated names of the columns to return.
    """
    plant_table, column_names = getattr(plant, table_name), column_list.split()
    referenced_tables = [plant_table.schema.columns[column_name].referenced_table for column_name in column_names]
    return [
        tuple(
            getattr(plant, referenced_table).ids[cell] if referenced_table else cell
            for referenced_table, cell in zip(referenced_tables, row, strict=True)
        )
        for row in plant_table.iterate_rows(*column_names)
    ]


def get_capacity(plant):
    return plant.problem.resources.capacity[0, :3].tolist()


def test_operation_becomes_route_per_unit_of_output():
    plant, notices = read_plant_with_notices(**MODEL)
    assert plant.periods.ids[0] == "2027-W09"
    assert get_rows(plant, "routes", "item route source lead_days unit_cost") == [
        ("tea", "Brew", "make", 0, 4 / 2 + 10 * 0.1),
        ("leaf", "Grower", "buy", 7, 2),
    ]
    assert (plant.routes.lot_multiple[0], plant.routes.setup_cost[0], plant.routes.min_lot[1]) == (10, 5, 50)
    assert get_rows(plant, "bom", "parent component quantity") == [("tea", "leaf", 3)]
    assert get_rows(plant, "routings", "resource hours_per_unit setup_hours") == [("kettle", 0.1, 0.5)]
    assert get_rows(plant, "sales_orders", "item period quantity order") == [("tea", "2027-W10", 30, "SO 1")]
    assert get_rows(plant, "items", "item opening_stock safety_stock") == [("leaf", 40, 5), ("tea", 0, 0)]
    assert get_capacity(plant) == [336] * 3
    assert "demand may be late" in notices


def test_translated_plant_round_trips_through_files(tmp_path):
    plant = build_plant(**MODEL)
    write_plant(plant, tmp_path / "plant")
    assert_same_plant(read_plant(tmp_path / "plant"), plant)


@pytest.mark.parametrize(
    ("parameter_value", "lead_time"), [("true", 7), ("false", 604_800), ("true", "7 d"), ("", "6 24:00:00")]
)
def test_workbook_durations_follow_excel_duration_in_days(parameter_value, lead_time):
    sheets = {
        "item": [["name"], ["tea"]],
        "location": [["name"], ["works"]],
        "itemsupplier": [["item", "supplier", "leadtime"], ["tea", "Grower", lead_time]],
        "demand": [["item", "due", "quantity"], ["tea", date(2027, 3, 10), 1]],
        "parameter": [["name", "value"], ["excel_duration_in_days", parameter_value]],
    }
    assert read_plant_with_notices(build_workbook_upload("xlsx", sheets))[0].routes.lead_days.tolist() == [7]


def test_calendars_determine_hours_per_period():
    calendars = {
        "parameter": "Name,Value\ncurrentdate,2027-03-03",
        "location": "Name,Available\nworks,shifts",
        "calendar": "Name,Default Value\nshifts,0",
        "calendar bucket": f"""{BUCKET_HEADER}
                               shifts,2000-01-01,2030-12-31,1,10,False,False,08:00:00,16:59:59
                               shifts,2000-01-01,2030-12-31,0,9,True,True,12:00:00,12:59:59
                               shifts,2027-03-08,2027-03-09,0,1,True,True,00:00:00,23:59:59
                               shifts,2027-03-15,2027-03-16 23:59:59,0,1,True,True,00:00:00,23:59:59""",
    }
    assert get_capacity(build_plant(**MODEL | calendars)) == [2 * 8 * days for days in (3, 4, 3)]


def test_workbook_end_date_at_2359_is_inclusive():
    sheets = {table_name: [line.strip().split(",") for line in text.splitlines()] for table_name, text in MODEL.items()}
    sheets["operation"] = [
        ["Name", "Item", "Location", "Effective End"],
        ["Brew", "tea", "works", datetime(2027, 3, 15, 23, 59, 59)],
    ]
    assert read_plant_with_notices(build_workbook_upload("xlsx", sheets))[0].routes.valid_to[0] == "2027-03-15"


def test_bucketed_resources_count_quantities_or_seconds():
    tables = MODEL | {
        "resource": "Name,Type,Maximum Calendar\nkettle,buckets,weekly",
        "operation resource": "Operation,Resource,Quantity\nBrew,kettle,720",
        "calendar": "Name\nweekly",
        "calendar bucket": f"{BUCKET_HEADER}\nweekly,2027-01-01,2027-03-15,100,1,False,False,00:00:00,23:59:59",
    }
    plant = build_plant(**tables)
    assert (get_capacity(plant), plant.routings.hours_per_unit[0]) == ([100, 100, 0], 360)
    plant = build_plant(**tables | {"resource": "Name,Type\nkettle,buckets_week"})
    assert (get_capacity(plant), plant.routings.hours_per_unit[0]) == ([168] * 3, 0.1)


def test_alternate_materials_and_skilled_resources_give_one_route_per_combination():
    alternates = {
        "operation material": f"{MATERIALS}filling,2\nBrew,bag,-2,start,filling,1".replace(",,filling", ",filling"),
        "resource": "Name,Owner,Efficiency %\nkettles,,\nold,kettles,50\nnew,kettles,\nurn,kettles,",
        "resource skill": "Resource,Skill,Priority\nold,boil,2\nnew,boil,1",
        "operation resource": "Operation,Resource,Skill\nBrew,kettles,boil",
    }
    plant = build_plant(**MODEL | alternates)
    assert get_rows(plant, "routings", "route hours_per_unit") == [
        ("Brew (bag, new)", 0.1),
        ("Brew (bag, old)", 0.2),
        ("Brew (leaf, new)", 0.1),
        ("Brew (leaf, old)", 0.2),
    ]
    assert get_rows(plant, "bom", "component quantity") == [("bag", 1)] * 2 + [("leaf", 3)] * 2


def test_routing_steps_become_one_route():
    steps = {
        "operation": """Name,Type,Item,Location,Owner,Duration,Duration Per Unit
                        Make,routing,tea,works,,,
                        Brew,time_per,,works,Make,,3600
                        Rest,fixed_time,,works,Make,10 d,""",
        "operation material": "Operation,Item,Quantity\nBrew,leaf,-3\nBrew,bag,1\nRest,bag,-1\nRest,tea,1",
    }
    plant = build_plant(**MODEL | steps)
    assert get_rows(plant, "bom", "parent route component quantity") == [("tea", "Make", "leaf", 3)]
    assert (plant.routes.lead_days[0], plant.routings.hours_per_unit[0]) == (10, 1)


def test_open_orders_become_receipts_or_firm_orders():
    orders = {
        "item distribution": "Item,Location,Origin,Lead Time\ntea,shop,works,259200",
        "purchase order": """Reference,Item,Location,Supplier,Ordering Date,Receipt Date,Quantity,Status
                             PO 1,leaf,works,Grower,2027-03-02,,50,confirmed
                             PO 2,leaf,works,Grower,,2027-03-20,60,proposed""",
        "distribution order": """Reference,Item,Origin,Destination,Shipping Date,Receipt Date,Quantity,Status
                                 DO 1,tea,,shop,,2027-03-02,7,confirmed
                                 DO 2,tea,works,shop,2027-03-16,,8,approved""",
        "manufacturing order": """Reference,Operation,Start Date,End Date,Quantity,Completed Quantity,Status
                                  MO 1,Brew,2027-02-26,2027-03-02,10,4,confirmed
                                  MO 2,Brew,,2027-03-18,3,,confirmed""",
    }
    plant = build_plant(**MODEL, **orders)
    assert get_rows(plant, "receipts", "item period quantity") == [
        ("leaf@works", "2027-W10", 50),
        ("tea@shop", "2027-W09", 7),
        ("tea@works", "2027-W09", 12),
    ]
    assert get_rows(plant, "firm_orders", "item route period quantity") == [
        ("tea@shop", "from works", "2027-W11", 8),
        ("tea@works", "MO 2", "2027-W11", 6),
    ]
    assert get_rows(plant, "lanes", "from_site to_site lead_days") == [("works", "shop", 3)]
    assert ("MO 2", "leaf@works", 3) in get_rows(plant, "bom", "route component quantity")


SETUP_MODEL = MODEL | {
    "resource": "Name,Setup Matrix,Setup\nkettle,colours,dark green",
    "operation": "Name,Item,Location\nBrew,tea,works\nFill,bag,works",
    "operation resource": f"{LOADS}green\nFill,kettle,1,,dark green",
}


def test_first_matching_setup_rule_defines_changeover():
    rules_csv = "Setup Matrix,Priority,From Setup,To Setup,Duration,Cost\n"
    rules_csv += "colours,2,,,7200,50\ncolours,1,dark (.*),\\1,0,10"
    plant = build_plant(**SETUP_MODEL, **{"setup matrix rule": rules_csv})
    assert get_rows(plant, "changeovers", "from to hours cost") == [
        ("green", "dark green", 2, 50),
        ("dark green", "green", 0, 10),
    ]
    assert get_rows(plant, "resources", "initial_setup") == [("bag",)]
    assert "a forbidden changeover" in read_error_text(**SETUP_MODEL)
    rules_csv = "Setup Matrix,From Setup\ncolours,(a+)+b"
    assert "expected simpler patterns" in read_error_text(**SETUP_MODEL, **{"setup matrix rule": rules_csv})


def test_forecast_is_spread_over_bucket_and_consumed_by_orders():
    forecast = "Item,Location,Start Date,End Date,Forecast Override\ntea,works,2027-03-01,2027-03-29,80"
    plant = build_plant(**MODEL, **{"forecast plan": forecast})
    assert plant.demand.ordinary[1, :5].tolist() == [20, 20, 20, 20, 0]
    assert plant.ordinary_demand.sum() == 80


def test_user_periods_and_settings_take_precedence():
    plant = build_plant(**MODEL, periods="period\n2027-03\n2027-04", settings="key,value\nseconds,3")
    assert (plant.periods.ids, plant.settings.seconds) == (("2027-03", "2027-04"), 3)
    assert plant.problem.resources.capacity.tolist() == [[48 * 31, 48 * 30]]


@pytest.mark.parametrize(
    ("table_name", "table_csv", "expected_message"),
    [
        (
            "operation material",
            f"{MATERIALS}\nBrew,bag,1,end,,",
            "row 4, column Item: 'bag': lotwise cannot plan a by-product",
        ),
        ("operation material", "Operation,Item,Quantity,Fixed Quantity\nBrew,leaf,-1,-5", "a fixed quantity"),
        ("operation material", "Operation,Item,Quantity,Offset\nBrew,leaf,-1,3600", "at an offset"),
        ("operation material", "Operation,Item,Quantity,Location\nBrew,leaf,-1,shop", "another location"),
        (
            "operation material",
            "Operation,Item,Quantity\nBrew,leave,-1",
            "unknown item; did you mean 'leaf'?",
        ),
        ("operation", "Name,Type,Item,Location\nBrew,split,tea,works", "a split operation"),
        ("operation", "Name,Item,Location,Duration\nBrew,tea,works,1:75", "expected a duration"),
        (
            "operation resource",
            "Operation,Resource,Skill\nBrew,kettle,boil",
            "no eligible resource has this skill",
        ),
        (
            "operation dependency",
            "Operation,Blocked By Operation\nBrew,Brew",
            "a dependency between operations",
        ),
        ("item", "Name,Owner\ngoods,leaf\ntea,\nleaf,goods", "forms a cycle"),
        ("forecast", "Item,Location,Planned\ntea,works,True", "computes this forecast from past sales"),
        ("sales order", ORDERS.replace("open", "closed"), "none of its 1 sales orders is open"),
        ("sales order", ORDERS.replace("open", "opened"), "'opened': expected one of open"),
        (
            "sales order",
            "Item,Location,Quantity,Due,Maximum Lateness\ntea,works,1,2027-03-02,14 d",
            "a limit on lateness",
        ),
    ],
)
@pytest.mark.slow
def test_unsupported_or_invalid_model_is_rejected_with_cause(table_name, table_csv, expected_message):
    assert expected_message in read_error_text(**MODEL | {table_name: table_csv})
