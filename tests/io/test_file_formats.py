import io
import subprocess
import sys
from datetime import date

import pytest
import xlsxwriter

from lotwise_io.formats.sources import Upload
from lotwise_io.reading import read_plant
from tests.support.plants import EXAMPLES, assert_same_plant, load_example
from tests.support.spreadsheets import (
    NOT_AVAILABLE,
    Percentage,
    build_workbook_upload,
    build_zip,
    read_error_text,
    read_plant_with_notices,
)

WORKBOOK_FORMATS = ["xlsx", "xls", "ods"]
DEMAND = [["item", date(2027, 1, 1), date(2027, 2, 1)], [41, 1.234, 20]]


def build_items_upload(description, encoding):
    return Upload("items.csv", f"item;description\r\nA;{description}\r\n".encode(encoding))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *(("Müller 製品", encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        *((text, "cp1252") for text in ("Café", "äöüß", "Größe Ø 12", "ÉCROU", "Peça à 5 €", "Año 2½", "Smörgås 20°")),
        *((text, "cp1254") for text in ("Şurup", "ğüşıöç", "İlaç", "Ağrı kesici", "Işık", "DİŞLİ ÇARK", "Küçüğü")),
        *((text, "cp1251") for text in ("Болт М8", "гайка", "ВТУЛКА", "Ось", "Таблетки №10")),
        *((text, "cp932") for text in ("ボルト", "錠剤", "部品A", "ﾎﾞﾙﾄ", "製品 ねじ")),
        *((text, "cp1250") for text in ("Łożysko", "Šroub těsnění ř")),
    ],
)
@pytest.mark.slow
def test_text_is_decoded_correctly_in_every_encoding(text, encoding):
    plant, notices = read_plant_with_notices(build_items_upload(text, encoding), demand="item,1\nA,5")
    assert plant.items.description == (text,)
    assert (f"read as {encoding}" in notices) == encoding.startswith("cp")


def test_undetectable_encoding_is_rejected_unless_encoding_is_set():
    items_upload = build_items_upload("Βίδα M8x20", "cp737")
    assert "items.csv, row 2: is not UTF-8" in read_error_text(items_upload, demand="item,1\nA,5")
    plant, _ = read_plant_with_notices(items_upload, demand="item,1\nA,5", settings="key,value\nencoding,cp737")
    assert plant.items.description == ("Βίδα M8x20",)


def test_utf8_file_with_invalid_byte_is_rejected():
    items_upload = Upload("items.csv", "item,description\nA,Café crème\nB,".encode() + b"\xe9")
    assert "items.csv, row 3: is not UTF-8" in read_error_text(items_upload, demand="item,1\nA,5")


def test_code_page_is_detected_across_files():
    files = [
        Upload("items.csv", "item,description\nБ-1,Болт стальной".encode("cp1251")),
        Upload("demand.csv", "item,1\nБ-1,5".encode("cp1251")),
    ]
    assert read_plant_with_notices(files)[0].demand.ordinary.tolist() == [[5]]


def test_quoted_cell_preserves_delimiters_and_line_breaks():
    plant, _ = read_plant_with_notices(build_items_upload('"Bolt; 5"" long,\r\nzinc"', "utf-8"), demand="item,1\nA,5")
    assert plant.items.description == ('Bolt; 5" long,\nzinc',)


def test_unclosed_quote_spanning_rows_is_rejected():
    assert "items.csv, row 2: a quote" in read_error_text(
        items='item,description\nA,"Bolt\nB,Nut', demand="item,1\nA,5"
    )


def test_text_after_closing_quote_is_rejected():
    assert "items.csv, row 3: a quote" in read_error_text(
        items='item,description\nA,Nut\nB,"5" bolt', demand="item,1\nA,5"
    )


def test_zip_with_top_level_directory_is_read():
    directory = EXAMPLES / "tablets"
    files = [(f"export/{file.relative_to(directory)}", file.read_bytes()) for file in directory.rglob("*.csv")]
    upload = Upload("plant.zip", build_zip([*files, ("__MACOSX/export/._items.csv", b"\0\5")]))
    assert_same_plant(read_plant(upload), load_example("tablets"))


@pytest.mark.parametrize("file_format", WORKBOOK_FORMATS)
def test_workbook_numbers_dates_and_percentages_are_read(file_format):
    items = [["Item", "Scrap (%)", "Phantom"], ["0041", Percentage(0.25), False], ["B", 0.5, None]]
    plant, _ = read_plant_with_notices(
        build_workbook_upload(file_format, {"Notes": [["Hello"]], "Items": items, "Demand": DEMAND})
    )
    assert plant.periods.ids == ("2027-01", "2027-02")
    assert plant.demand.ordinary[0].tolist() == [1.234, 20]
    assert plant.items.yields.tolist() == [1 / 1.25, 1 / 1.005]


@pytest.mark.parametrize("file_format", WORKBOOK_FORMATS)
def test_error_cell_is_rejected(file_format):
    upload = build_workbook_upload(
        file_format, {"items": [[], ["", "item", "unit_cost"], ["", "0041", NOT_AVAILABLE]], "demand": DEMAND}
    )
    assert (
        f"plant.{file_format}, sheet items, row 3, column unit_cost: '#N/A': is a spreadsheet error"
        in read_error_text(upload)
    )


@pytest.mark.parametrize("file_format", WORKBOOK_FORMATS)
def test_merged_cells_apply_to_all_their_columns_and_rows(file_format):
    demand = [["Item", 2027, None], [None, "Jan", "Feb"], ["A", 1, 2], [None, 10, 20]]
    merged_ranges = {"demand": [(0, 1, 0, 0), (0, 0, 1, 2), (2, 3, 0, 0)]}
    plant, _ = read_plant_with_notices(
        build_workbook_upload(file_format, {"items": [["item"], ["A"]], "demand": demand}, merged_ranges)
    )
    assert (plant.periods.ids, plant.demand.ordinary.tolist()) == (("2027-01", "2027-02"), [[11, 22]])


def test_formula_uses_cached_value_and_is_rejected_without_one():
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer) as workbook:
        sheet = workbook.add_worksheet()
        sheet.write_row(0, 0, ["item", "unit_cost"])
        sheet.write(1, 0, "0041")
        sheet.write_formula(1, 1, "=6*7", None, 42)
    assert (
        read_plant_with_notices(Upload("items.xlsx", buffer.getvalue()), demand="item,1\n0041,5")[0].items.unit_cost[0]
        == 42
    )
    uncached_workbook = build_workbook_upload(
        "xlsx", {"items": [["item", "unit_cost"], ["0041", "=6*7"]], "demand": DEMAND}
    )
    assert "row 2, column unit_cost: '#FORMULA!': the formula has no saved value" in read_error_text(uncached_workbook)


@pytest.mark.parametrize("file_format", WORKBOOK_FORMATS)
def test_truncated_workbook_is_rejected(file_format):
    file_name, data = build_workbook_upload(file_format, {"items": [["item"], ["0041"]], "demand": DEMAND})
    assert "is corrupt" in read_error_text(Upload(file_name, data[: len(data) // 2]))


@pytest.mark.integration
def test_reading_text_files_loads_no_workbook_library():
    script = "import sys, lotwise_io.reading as r; r.read_plant(sys.argv[1]); print(*sys.modules)"
    loaded_modules = subprocess.run(
        [sys.executable, "-c", script, EXAMPLES / "tablets"], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"python_calamine", "xlrd", "defusedxml", "xlsxwriter", "numba"} & set(loaded_modules)


@pytest.mark.parametrize("raw_cell", ['" x"', "x ", '="x"', "x\u00a0", "x\t"])
@pytest.mark.parametrize("row_index", [254, 255, 256, 700])
@pytest.mark.slow
def test_single_cell_is_normalized_at_any_batch_position(raw_cell, row_index):
    item_ids = [f"item {item_index}" for item_index in range(1000)]
    lines = ["item", *item_ids[:row_index], raw_cell, *item_ids[row_index:]]
    demand_upload = Upload("demand.csv", b"item,period,quantity\nitem 0,1,5\n")
    assert read_plant([Upload("items.csv", "\n".join(lines).encode()), demand_upload]).items.ids[row_index] == "x"
