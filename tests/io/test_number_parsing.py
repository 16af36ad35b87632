import pytest

from tests.support.spreadsheets import read_error_text, read_plant_with_notices

DEMAND = "item,1\nA,5"


def build_stock_table(*cells, delimiter=";"):
    return "\n".join(
        [
            f"item{delimiter}opening_stock",
            *(f'{item_id}{delimiter}"{cell}"' for item_id, cell in zip("ABCDE", cells, strict=False)),
        ]
    )


@pytest.mark.parametrize("delimiter", [",", ";"])
@pytest.mark.parametrize(
    ("text", "expected_value"),
    {
        "13,75": 13.75,
        "1.234,5": 1234.5,
        "1,234.5": 1234.5,
        "1 234": 1234,
        "1\u202f234,5": 1234.5,
        "1'234": 1234,
        "1’234.50": 1234.5,
        "(12)": -12,
        "12-": -12,
        "−12": -12,
        "€ 4.20": 4.2,
        "4,20 €": 4.2,
        "-$4.20": -4.2,
        "($1,200.00)": -1200,
        "12 EUR": 12,
        "1E+05": 1e5,
        "1,5E-02": 0.015,
        "-": 0,
        "€ -": 0,
        "0,125": 0.125,
        "1.234.567": 1234567,
        "12,34,567": 1234567,
        ".5": 0.5,
        "１２．５": 12.5,
    }.items(),
)
@pytest.mark.slow
def test_number_formats_are_parsed(text, expected_value, delimiter):
    plant, _ = read_plant_with_notices(items=build_stock_table(text, delimiter=delimiter), demand=DEMAND)
    assert plant.items.opening_stock[0] == expected_value


@pytest.mark.parametrize(
    "text",
    [
        "NaN",
        "inf",
        "1e999",
        "12 kg",
        "1,23,4",
        "1 23",
        "01.03.2027",
        "n/a",
        "--5",
        "(5",
        "10²",
        "1_000",
        "5%",
    ],
)
def test_invalid_number_is_rejected(text):
    assert f"items.csv, row 2, column opening_stock: {text!r}: expected a number" in read_error_text(
        items=build_stock_table(text), demand=DEMAND
    )


@pytest.mark.parametrize(("text", "delimiter"), [("1,234", ","), ("1,234", ";"), ("1.234", ";"), ("1.234", "\t")])
def test_single_ambiguous_number_is_rejected_unless_decimal_is_set(text, delimiter):
    tables = {"items": build_stock_table(text, "7", delimiter=delimiter), "demand": DEMAND}
    assert "is ambiguous, 1.234 or 1234: set decimal to point or comma" in read_error_text(**tables)
    plant_with_setting, _ = read_plant_with_notices(**tables, settings="key,value\ndecimal,comma")
    plant_with_override, _ = read_plant_with_notices(
        **tables, settings="key,value\ndecimal,comma", conventions={"decimal": "point"}
    )
    expected_values = [1.234, 1234] if "," in text else [1234, 1.234]
    assert [plant_with_setting.items.opening_stock[0], plant_with_override.items.opening_stock[0]] == expected_values


def test_point_is_decimal_mark_in_comma_delimited_file():
    plant, notices = read_plant_with_notices(items="item,opening_stock\nA,1.234", demand=DEMAND)
    assert (plant.items.opening_stock[0], notices) == (1.234, "")


@pytest.mark.parametrize(
    ("unambiguous_number", "expected_value"), [("13,75", 1.234), ("13.75", 1234), ("1,234,567", 1234)]
)
def test_decimal_mark_is_inferred_from_column_or_file(unambiguous_number, expected_value):
    for items_csv in (
        build_stock_table("1,234", unambiguous_number),
        f"item;opening_stock;unit_cost\nA;1,234;{unambiguous_number}",
    ):
        assert read_plant_with_notices(items=items_csv, demand=DEMAND)[0].items.opening_stock[0] == expected_value


def test_decimal_mark_is_inferred_from_sibling_files_except_for_single_value():
    items_csv = "item;unit_cost\nA;13,75"
    plant, notices = read_plant_with_notices(items=items_csv, demand="item;1;2\nA;1.200;30.000")
    assert plant.demand.ordinary.tolist() == [[1200, 30000]]
    assert "decimal comma used in the other tables" in notices
    assert "ambiguous" in read_error_text(items=items_csv, demand="item;1;2\nA;1.200;30")
    assert "ambiguous" in read_error_text(items="item,unit_cost\nA,13.75", demand="item;1;2\nA;1.200;30.000")


def test_zero_padded_numbers_next_to_small_integers_are_read_as_thousands():
    plant, notices = read_plant_with_notices(
        items=build_stock_table("1,200", "30,000", "800", delimiter=","), demand=DEMAND
    )
    assert plant.items.opening_stock.tolist() == [1200, 30000, 800]
    assert "read as thousands" in notices
    assert "ambiguous" in read_error_text(items=build_stock_table("1,234", "2,345", "800"), demand=DEMAND)


def test_decimal_comma_is_never_read_as_thousands_separator():
    plant, _ = read_plant_with_notices(
        items=build_stock_table("13,75", "4.20"), demand=DEMAND, conventions={"decimal": "point"}
    )
    assert plant.items.opening_stock.tolist() == [13.75, 4.2]
    assert "more cells than the header" in read_error_text(items="item,unit_cost\nA,13,75", demand=DEMAND)
    assert "more cells than the header" in read_error_text(items="item,unit_cost,\nA,13,75,", demand=DEMAND)


@pytest.mark.parametrize(
    ("header", "cell"),
    [("yield", "97%"), ("yield", "0,97"), ("yield", "%97"), ("Yield %", "97"), ("Yield (%)", "0.97")],
)
def test_fraction_is_read_from_percentage(header, cell):
    assert read_plant_with_notices(items=f"item;{header}\nA;{cell}", demand=DEMAND)[0].items.yields[0] == 0.97


def test_dash_gives_column_default():
    plant, _ = read_plant_with_notices(items="item,yield,max_lot,backlog_cost\nA,-,-,-", demand=DEMAND)
    assert (plant.items.yields[0], plant.items.max_lot[0], plant.items.backlog_cost[0]) == (
        1,
        *[float("inf")] * 2,
    )


def test_mixed_currencies_in_column_are_rejected():
    assert "mixes $ and €" in read_error_text(items="item,unit_cost\nA,$4\nB,€5", demand=DEMAND)


def test_flag_accepts_common_yes_and_no_spellings():
    spellings = [
        "Yes",
        "y",
        "TRUE",
        "1",
        "x",
        "Ja",
        "EVET",
        "да",
        "No",
        "n",
        "FALSE",
        "0",
        "-",
        "",
        "Nein",
        "HAYIR",
    ]
    resources = [{"resource": f"R{row}", "capacity": 1, "exclusive": text} for row, text in enumerate(spellings)]
    plant, _ = read_plant_with_notices(items="item\nA", demand=DEMAND, resources=resources)
    assert plant.resources.exclusive.tolist() == [True] * 8 + [False] * 8
    assert "'maybe': expected yes or no" in read_error_text(items="item\nA", demand="item,1,rush\nA,5,maybe")
