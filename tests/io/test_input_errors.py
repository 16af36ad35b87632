import io
import tracemalloc
import zipfile

import openpyxl
import pytest

from lotwise_io.formats.sources import Upload
from lotwise_io.reading import read_plant
from lotwise_model import limits
from lotwise_model.issues import InputError, ValidationIssue
from tests.support.plants import write_tables
from tests.support.spreadsheets import collect_read_errors, read_error_text, read_plant_with_notices

BASE_TABLES = {
    "items": "item\nBOLT\nNUT",
    "demand": "item,1,2\nBOLT,5,5",
    "resources": "resource,capacity,exclusive\nPRESS,10,yes",
    "routings": "item,resource,hours_per_unit\nBOLT,PRESS,1\nNUT,PRESS,1",
}


def test_one_pass_reports_errors_of_all_tables_and_merges_repeats():
    issues = collect_read_errors(
        items="item,yield,lead_time\nBOLT,0,1\nNUT,1,1.5\nBOLT,1,1",
        demand="item,period,quantity\nBOLTT,1,5\nNUT,1,lots\nBOLTT,2,5",
        resources="name of it,capacity\nPRESS,10",
        routings="item,resource,hours_per_unit\nBOLT,PRESS,-1",
    )
    assert [(issue.source, issue.row, issue.column, issue.value) for issue in issues] == [
        ("demand.csv", 2, "item", "BOLTT"),
        ("demand.csv", 3, "quantity", "lots"),
        ("items.csv", 2, "yield", "0"),
        ("items.csv", 3, "lead_time", "1.5"),
        ("items.csv", 4, "item", "BOLT"),
        ("resources.csv", 1, "", None),
        ("routings.csv", 2, "hours_per_unit", "-1"),
    ]
    assert issues[0] == ValidationIssue(
        "unknown item; did you mean 'BOLT'?", "demand.csv", 2, "item", "BOLTT", repeats=1
    )


def test_wide_table_does_not_repeat_error_per_column():
    def build_wide_tables(cell):
        return {"items": "item\nA", "demand": [{"item": "A"} | dict.fromkeys(range(1, 100), cell)]}

    assert len(collect_read_errors(**build_wide_tables("1,234"))) == 1
    assert len(collect_read_errors(**build_wide_tables("many"))) < 30


def test_many_distinct_errors_are_counted_but_not_all_listed():
    issues = collect_read_errors(
        **BASE_TABLES | {"demand": "\n".join(["item,1", *(f"X{row},1" for row in range(1000))])}
    )
    assert len(issues) < 20
    assert sum(1 + issue.repeats for issue in issues) == 1000


@pytest.mark.parametrize(
    ("table_name", "table_csv", "expected_message"),
    [
        (
            "items",
            "item,yield\nBOLT,97\nNUT,1",
            "'97': expected a share above 0 and up to 1, such as 0.97 or 97%",
        ),
        ("items", "item,unit_cost\nBOLT,-1\nNUT,1", "'-1': expected a number of at least 0"),
        ("items", "item,unit_cost\nBOLT,1e300\nNUT,1", "is larger than the limit"),
        ("items", "item,max_lot\nBOLT,0\nNUT,1", "expected a number above 0"),
        ("items", "item,lot_rule\nBOLT,magic\nNUT,eoq", "'magic': expected one of lot-for-lot"),
        ("items", "item,description\nBOLT,#REF!\nNUT,", "is a spreadsheet error"),
        ("items", "item,min_lot,min_lot\nBOLT,1,2\nNUT,1,2", "two columns have this name"),
        ("items", "item", "expected at least one item"),
        ("items", "", "has no items table"),
        ("demand", "item,1\nBOLT,-5", "'-5': expected a demand of at least 0"),
        ("demand", "item,period,quantty\nBOLT,1,5", "expected a column 'quantity'"),
        ("bom", "parent,component,quantity\nBOLT,NUT,1\nNUT,BOLT,1", "a loop: BOLT → NUT → BOLT"),
        ("bom", "parent,component,quantity\nBOLT,BOLT,1", "a loop: BOLT → BOLT"),
        ("bom", "parent,component,quantity\nBOLT,NUT,", "expected the component's quantity"),
        ("resources", "resource,capacity\nPRESS,", "expected its capacity, or its hours_per_day"),
        ("resources", "resource,capacity,kind\nPRESS,1,robot", "expected machine or labour"),
        (
            "resources",
            "resource,capacity,initial_setup\nPRESS,1,\nOVEN,1,NUT",
            "has a routing on this resource",
        ),
        ("resources", "", "has no resources table"),
        ("routings", "item,resource,hours_per_unit,units_per_hour\nBOLT,PRESS,1,2", "expected only one of"),
        ("routings", "item,resource,hours_per_lot\nBOLT,PRESS,1", "needs the item's lot_multiple"),
        (
            "routings",
            "item,resource,setup_hours,hrs_per_unt\nBOLT,PRESS,1,2",
            "expected one of hours_per_unit",
        ),
        (
            "capacity",
            "resource,period,capacity\nPRESS,1,5\nPRESS,1,6",
            "row 2 has the same resource and period",
        ),
        ("firm_orders", "item,period,quantity\nSCREW,1,5", "unknown item"),
        ("firm_orders", "item,period,quantity\nBOLT,3,5", "is after the horizon"),
        ("firm_orders", "item,period,quantity\nBOLT,1,", "expected the quantity"),
        ("firm_orders", "item,period,quantity\nBOLT,1,5\nBOLT,1,6", "row 2 has the same item and period"),
        ("firm_orders", "item,period,quantity\nBOLT,1,5\nNUT,1,5", "PRESS makes one item in a period"),
        ("budget", "item,period,hours\nBOLT,1,5", "expected the resource that the values belong to"),
        ("settings", "key,value\nmethod,best", "expected one of auto"),
        ("settings", "key,value\nseconds,0", "row 2, column value: '0': expected a number above 0"),
        ("settings", "key,value\ndecimal,yes", "expected point or comma"),
    ],
)
def test_invalid_table_is_rejected_with_cause(table_name, table_csv, expected_message):
    assert expected_message in read_error_text(**BASE_TABLES | {table_name: table_csv})


def test_missing_path_error_suggests_similar_path(tmp_path):
    write_tables(tmp_path / "plant", **BASE_TABLES)
    with pytest.raises(InputError, match="no such file or directory; did you mean 'plant'"):
        read_plant(tmp_path / "plantt")


def build_bom_chain(depth, quantity=1):
    return {
        "items": [{"item": f"L{level}"} for level in range(depth + 1)],
        "bom": [{"parent": f"L{level}", "component": f"L{level + 1}", "quantity": quantity} for level in range(depth)],
        "demand": "item,1\nL0,1",
    }


def test_bom_is_accepted_at_depth_limit_and_rejected_above_limits():
    assert read_plant_with_notices(**build_bom_chain(limits.MAX_BOM_DEPTH))[0].problem.exploded_demand[-1, 0] == 1
    assert "2,000 levels deep, more than the limit" in read_error_text(**build_bom_chain(2000))
    assert "one product would need more than" in read_error_text(**build_bom_chain(20, quantity=1000))


def write_oversized_file(directory):
    with (directory / "demand.csv").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    return directory


def build_oversized_zip(_):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("demand.csv", "0")
        archive.infolist()[0].file_size = limits.MAX_UNPACKED_BYTES + 1
    return Upload("plant.zip", buffer.getvalue())


def write_too_many_rows(directory):
    (directory / "demand.csv").write_bytes(b"\n" * (limits.MAX_ROWS + 1))
    return directory


def write_overlong_line(directory):
    (directory / "demand.csv").write_bytes(b"," * 3 * limits.MAX_LINE_BYTES)
    return directory


def write_too_many_columns(directory):
    return write_tables(directory, demand=[{"item": "BOLT"} | dict.fromkeys(range(limits.MAX_FILLED_COLUMNS), 1)])


def write_too_many_items_and_periods(directory):
    items = "\n".join(["item", "BOLT", "NUT", *map(str, range(11_000))])
    return write_tables(directory, items=items, demand="item,1,2000\nBOLT,1,1")


def write_workbook_with_max_dimensions(directory):
    workbook = openpyxl.Workbook()
    workbook.active["A1"] = workbook.active["XFD1048576"] = "item"
    (directory / "items.csv").unlink()
    workbook.save(directory / "items.xlsx")
    return directory


@pytest.mark.parametrize(
    "build_source",
    [
        write_oversized_file,
        build_oversized_zip,
        write_too_many_rows,
        write_overlong_line,
        write_too_many_columns,
        write_too_many_items_and_periods,
        write_workbook_with_max_dimensions,
    ],
)
@pytest.mark.slow
def test_oversized_input_is_rejected_with_bounded_memory(build_source, tmp_path):
    source = build_source(write_tables(tmp_path, **BASE_TABLES))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="than the limit of"):
            read_plant(source)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
