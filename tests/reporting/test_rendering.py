"""Every report format preserves numbers as numbers and user-supplied text as literal text."""

import csv
import io
import json

import numpy as np
import openpyxl
import pytest

from lotwise_model.results.report import Format, Window
from lotwise_model.text.number_format import Kind, format_number
from lotwise_reporting.catalogue import REPORTS
from lotwise_reporting.rendering.document import render_report
from lotwise_reporting.rendering.records import report_to_json
from lotwise_transport.conversion.reports import decode_report, encode_report
from tests.support.plants import build_plant
from tests.support.reports import (
    SPECIAL_CHARACTER_NAMES,
    build_special_character_tables,
    build_test_report,
    evaluate_orders,
)

parametrize_reports = pytest.mark.parametrize("report_name", [entry.name for entry in REPORTS])


@pytest.fixture(scope="module")
def special_character_evaluation():
    plant = build_plant(**build_special_character_tables())
    return evaluate_orders(plant, np.tile([1234.5, 0], (len(plant.items), 1)))


def render_to_text(report, output_format, width=None):
    return render_report(report, output_format, width).content.decode("utf-8-sig")


def render_to_workbook(report):
    return openpyxl.load_workbook(io.BytesIO(render_report(report, Format.XLSX).content))


@parametrize_reports
def test_user_text_is_not_interpreted_as_markup_or_formula(special_character_evaluation, report_name):
    report = build_test_report(special_character_evaluation, report_name)
    html = render_to_text(report, Format.HTML)
    assert "&lt;b&gt;x&lt;/b&gt;" in html
    assert "<b>x" not in html
    assert {cell.data_type for sheet in render_to_workbook(report) for row in sheet for cell in row} <= {"s", "n"}
    cells = [cell for row in csv.reader(io.StringIO(render_to_text(report, Format.CSV))) for cell in row]
    assert not [cell for cell in cells if cell.startswith(("=", "@", "+"))]


@parametrize_reports
@pytest.mark.parametrize("output_format", Format)
@pytest.mark.slow
def test_minimal_plant_renders_every_report_in_every_format(report_name, output_format):
    report = build_test_report(evaluate_orders(build_plant(items="item\nA", demand="item,1\nA,0"), [[0]]), report_name)
    assert render_report(report, output_format).content


@parametrize_reports
def test_report_survives_protobuf_round_trip(special_character_evaluation, report_name):
    for report in (
        full_report := build_test_report(special_character_evaluation, report_name),
        full_report.apply_window(Window(search="nothing has this")),
    ):
        decoded_report = decode_report(encode_report(report))
        assert report_to_json(decoded_report) == report_to_json(report)
        assert render_to_text(decoded_report, Format.HTML) == render_to_text(report, Format.HTML)


def test_workbook_has_literal_names_numeric_cells_and_frozen_headers(special_character_evaluation):
    sheet = render_to_workbook(build_test_report(special_character_evaluation, "plan"))["items"]
    rows = [row for row in sheet if row[5].value == "Production"][: len(SPECIAL_CHARACTER_NAMES)]
    assert tuple(row[0].value for row in rows) == SPECIAL_CHARACTER_NAMES
    assert (rows[0][6].value, rows[0][6].number_format) == (1234.5, "#,##0")
    assert sheet.freeze_panes == "G2"


def test_csv_and_json_have_same_rows_at_full_precision(special_character_evaluation):
    report = build_test_report(special_character_evaluation, "plan")
    json_rows = json.loads(render_to_text(report, Format.JSON))["tables"]["items"]["rows"]
    csv_rows = list(csv.DictReader(io.StringIO(render_to_text(report, Format.CSV))))
    assert [float(row["production"]) for row in csv_rows] == [row["production"] for row in json_rows]
    assert (json_rows[0]["item"], csv_rows[0]["item"], csv_rows[0]["production"]) == ("=1+1", "'=1+1", "1234.5")


def test_non_ascii_csv_has_byte_order_mark():
    report = build_test_report(evaluate_orders(build_plant(items="item\nİlaç", demand="item,1\nİlaç,1"), [[1]]), "plan")
    assert render_report(report, Format.CSV).content.startswith(b"\xef\xbb\xbf")


def test_wide_table_is_split_to_fit_terminal():
    demand = [{"item": "A", "period": period, "quantity": 1000} for period in range(1, 31)]
    text = render_to_text(
        build_test_report(evaluate_orders(build_plant(items="item\nA", demand=demand), [[1000] * 30]), "plan"),
        Format.TABLE,
        60,
    )
    assert max(map(len, text.splitlines())) <= 60
    assert text.count("30,000") == 6  # Production and sales, each in the headline, A's row and the total.


@pytest.mark.parametrize(
    ("number", "kind", "expected_text"),
    [
        (1234567.891, Kind.MONEY, "1,234,568"),
        (12.5, Kind.MONEY, "12.50"),
        (0.0042, Kind.MONEY, "0.0042"),
        (0.004, Kind.DECIMAL, "<0.1"),
        (-1e-9, Kind.HOURS, "0.0"),
        (float("nan"), Kind.PERCENT, ""),
        (float("inf"), Kind.DECIMAL, "∞"),
    ],
)
def test_format_number_never_rounds_nonzero_value_to_zero(number, kind, expected_text):
    assert format_number(number, kind) == expected_text
