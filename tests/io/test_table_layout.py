import pytest

from lotwise_io.formats.sources import Upload
from tests.support.plants import assert_same_plant, build_plant
from tests.support.spreadsheets import read_error_text, read_plant_with_notices

ITEMS = "item,opening_stock,unit_cost\nA,10,2\nB,20,3"
DEMAND = "item,2027-01,2027-02\nA,1,2\nB,3,4"
CANONICAL_TABLES = {"items": ITEMS, "demand": DEMAND}


@pytest.mark.parametrize(
    ("table_name", "table_csv", "expected_notice"),
    [
        ("items", " Items ,Opening Stock,UNIT-COST\n A\u00a0,10 ,2\n\u200bB,20,3", ""),
        ("items", ",item,,openingStock,unit cost (EUR),\n,,,,,\n,A,,10,2,\n\n,B,,20,3,", ""),
        (
            "items",
            f"Items\nPlant:,North\n\n{ITEMS}",
            "row 1: 'Items': is above the header, and is skipped (and 1 more",
        ),
        ("items", f"{ITEMS}\nTotal,30,", "row 4: 'Total': is a row of totals, and is skipped"),
        ("items", f"{ITEMS}\nTotal,999,", "is a row of totals"),
        ("demand", "item,2027-01,2027-02\n,-,-\nA,1,2\nB,3,4", ""),
        ("items", f"{ITEMS}\n,30,5", "is a row of totals"),
        ("items", f"{ITEMS}\n\nPrinted on 3 March", "is a note below the table"),
        ("items", "item,opening,unit\n,stock,cost\nA,10,2\nB,20,3", ""),
        ("items", "item,opening_stock,unit_cost\n,pcs,EUR\nA,10,2\nB,20,3", ""),
        (
            "items",
            "item,opening_stock,unit_cost\nA,10,2\nitem,opening_stock,unit_cost\nB,20,3",
            "repeats the header",
        ),
        (
            "items",
            "-------\n|item|opening_stock|unit_cost|\n|------|\n|A |10|2|\n|B |20|3|\n-------",
            "is a separator line",
        ),
        ("items", 'sep=;\nitem;opening_stock;unit_cost\n="A";10;2\n"B";20;3', ""),
        (
            "demand",
            "item,2027-01,2027-02,Total\nA,1,2,3\nA Total,1,2,3\nB,3,4,7\nGrand Total,4,6,10",
            "totals",
        ),
        ("demand", "item,2027-01,2027-02,Q1 2027,2027\nA,1,2,3,3\nB,3,4,7,7", "ignored: 'Q1 2027', '2027'"),
        ("demand", "Item,2027,\n,Jan,Feb\nA,1,2\nB,3,4", ""),
        ("demand", ",2027,\nItem,Jan,Feb\nA,1,2\nB,3,4", ""),
        ("demand", "Item,Forecast,\n,2027-01,2027-02\nA,1,2\nB,3,4", ""),
        ("demand", "Item,2027-01,2027-02\n,Qty,Qty\nA,1,2\nB,3,4", ""),
        ("demand", ",2027-01,2027-02\nA,1,2\nB,3,4", ""),
        (
            "demand",
            "item,period,quantity\nA,2027-01,1\nA,2027-02,5\nA,2027-02,(3)\nB,2027-01,3\nB,2027-02,4\nTotal,,10",
            "is negative",
        ),
    ],
)
@pytest.mark.slow
def test_table_is_read_despite_titles_totals_and_header_variants(table_name, table_csv, expected_notice):
    plant, notices = read_plant_with_notices(**CANONICAL_TABLES | {table_name: table_csv})
    assert_same_plant(plant, build_plant(**CANONICAL_TABLES))
    assert expected_notice in notices


def test_canonical_tables_give_no_notices():
    assert read_plant_with_notices(**CANONICAL_TABLES)[1] == ""


def test_item_named_total_is_read_as_item():
    plant, notices = read_plant_with_notices(
        items=f"{ITEMS}\nTotal Care,5,1\nTOTAL,7,1", demand=f"{DEMAND}\nTotal Care,1,1\nTOTAL,4,6"
    )
    assert plant.items.ids == ("A", "B", "Total Care", "TOTAL")
    assert plant.demand.ordinary[3].tolist() == [4, 6]
    assert "'TOTAL': is read as a name" in notices


def test_item_named_like_heading_is_not_read_as_header():
    plant, _ = read_plant_with_notices(items="item\nA\nProduct", demand="item,1,2\nA,1,2\nProduct,46388,46419")
    assert plant.demand.ordinary.tolist() == [[1, 2], [46388, 46419]]


def test_row_without_valid_item_is_rejected():
    assert "row 4, column item" in read_error_text(items=ITEMS, demand=f"{DEMAND}\n,9,9")
    assert "row 2, column item" in read_error_text(items=ITEMS, demand="item,2027-01\n,9\nA,1")
    assert "'Colgate Total': unknown item" in read_error_text(items=ITEMS, demand=f"{DEMAND}\nColgate Total,9,9")


def test_unknown_column_notice_suggests_nearest_name():
    _, notices = read_plant_with_notices(items="item,lead_tme,buyer\nA,2,Ann\nB,1,Bo", demand=DEMAND)
    assert "column lead_tme: unknown column, ignored; did you mean 'lead_time'?" in notices
    assert "'buyer'" in notices


@pytest.mark.parametrize("header", ["safety_stock (days)", "safety_stock (000s)", "holding_rate (% a year)"])
def test_column_with_unconvertible_unit_is_unrecognized(header):
    plant, notices = read_plant_with_notices(items=f"item,{header}\nA,2\nB,1", demand=DEMAND)
    assert plant.items.safety_stock.sum() == plant.items.holding_rate.sum() == 0
    assert "unknown column" in notices


@pytest.mark.parametrize("file_name", ["Item.CSV", "ITEMS.tsv", "Item Master.txt", "acme - items (2).csv", "items.xls"])
def test_table_is_matched_by_file_name_variants(file_name):
    assert read_plant_with_notices(Upload(file_name, ITEMS.encode()), demand=DEMAND)[0].items.ids == ("A", "B")


def test_unused_file_gets_notice():
    plant, notices = read_plant_with_notices(
        **CANONICAL_TABLES,
        recipts="item,period,quantity\nA,2027-01,5",
        receipts_old="item,period,quantity\nA,2027-01,5",
    )
    assert not len(plant.receipts.item)
    assert "recipts.csv: matches no table, and is ignored; did you mean 'receipts'?" in notices
    assert "receipts_old.csv: matches no table" in notices


def test_two_files_for_one_table_are_rejected():
    assert "could be the items table too" in read_error_text(**CANONICAL_TABLES, item=ITEMS)


@pytest.mark.parametrize(
    ("altered_name", "expected_name"), [("41", "0041"), ("41.0", "0041"), ("ab-1", "AB-1"), ("1.2E+04", "12E3")]
)
def test_name_altered_by_excel_matches_with_notice(altered_name, expected_name):
    plant, notices = read_plant_with_notices(items="item\n0041\nAB-1\n12E3", demand=f"item,1\n{altered_name},5")
    assert plant.demand.ordinary[plant.items.index[expected_name], 0] == 5
    assert f"read as the item {expected_name!r}" in notices


def test_name_matching_two_items_is_rejected_unless_exact():
    assert "could be the item '0041' or '041'" in read_error_text(items="item\n0041\n041", demand="item,1\n41,5")
    assert read_plant_with_notices(items="item\n0041\n41", demand="item,1\n41,5")[0].demand.ordinary.tolist() == [
        [0],
        [5],
    ]
