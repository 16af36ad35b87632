"""Uploads and their previews, in a real browser."""

import openpyxl
import pytest
from playwright.sync_api import expect

from tests.console.helpers import (
    click_button,
    locate_cells,
    locate_metric,
    open_view,
    preview_upload,
    push_plant,
    revise_forecast,
    send_lines,
)
from tests.support.plants import build_plant

SALES_ORDER = {"item": "BIKE", "period": "2027-02", "quantity": 9, "order": "S1"}
RECEIPT = {"item": "WHEEL", "period": "2027-01", "quantity": 9, "order": "P1"}
FORECAST_CSV = "item,period,quantity\nBIKE,2027-02,40"


def get_preview_rows(page):
    expect(page.get_by_role("heading", name="would change")).to_be_visible()
    rows = page.get_by_role("region", name="What changes").locator("tbody tr")
    return {" ".join(text.split()) for text in rows.all_inner_texts()}


@pytest.mark.parametrize(
    ("line", "column_name", "value", "expected_rows"),
    [
        (SALES_ORDER, "shipped", "4", {"BIKE 2027-02 S1, shipped 0 4 4"}),
        (SALES_ORDER, "rush", "yes", {"BIKE 2027-02 S1 9 0 -9", "BIKE 2027-02 S1, rush 0 9 9"}),
        (SALES_ORDER, "customer", "Ada", {"BIKE 2027-02 S1 9 0 -9", "BIKE 2027-02 S1, customer Ada 0 9 9"}),
        (
            RECEIPT,
            "expires",
            "2027-02",
            {"WHEEL 2027-01 P1 9 0 -9", "WHEEL 2027-01 P1, expires 2027-02 0 9 9"},
        ),
    ],
)
def test_preview_shows_change_to_any_column(page, plant_url, client, plant_id, line, column_name, value, expected_rows):
    table_title, event_kind = (
        ("Receipts", "receipts.revised") if line is RECEIPT else ("Sales orders", "sales_orders.revised")
    )
    send_lines(client, plant_id, event_kind, line)
    row = line | {column_name: value}
    preview_upload(page, plant_url, table_title, f"{','.join(row)}\n{','.join(map(str, row.values()))}")
    assert get_preview_rows(page) == expected_rows


def test_uploaded_actuals_are_recorded_by_route(page, client, plant_id):
    plant = build_plant(
        items="item,site,source\nJAM,north,make\nJAM,south,make\nJAM,depot,transfer",
        lanes="from_site,to_site,unit_cost\nnorth,depot,1\nsouth,depot,2",
        demand="item,site,1,2\nJAM,depot,5,7",
        settings="key,value\nmethod,mrp",
    )
    url, header = push_plant(client, plant_id, plant), "item,site,route,period,production,sales"
    preview_upload(page, url, "Actuals", f"{header}\nJAM,depot,from west,1,5,")
    expect(page.get_by_role("alert").locator("tbody td")).to_contain_text(["export.csv", "2", "route", "from west"])

    csv_rows = "JAM,depot,from south,1,5,4\nJAM,depot,from north,1,0,\nJAM,south,,1,5,"
    preview_upload(page, url, "Actuals", f"{header}\n{csv_rows}")
    assert get_preview_rows(page) == {
        "JAM@depot 1 Started, route from south 5",
        "JAM@depot 1 Started, route from north 0",
        "JAM@depot 1 Sales 4",
        "JAM@south 1 Production 5",
    }
    click_button(page, "Apply")
    expect(locate_cells(page, "JAM@depot", "Ship from south")).to_have_text(["0", "5", "+5"])
    expect(locate_cells(page, "JAM@depot", "Ship from north")).to_have_text(["5", "0", "-5"])


def test_outdated_preview_is_shown_again_and_not_applied(page, plant_url, client, plant_id):
    preview_upload(page, plant_url, "Forecast", FORECAST_CSV)
    assert get_preview_rows(page) == {"BIKE 2027-02 30 40 10"}
    revise_forecast(client, plant_id, "2027-02", 70)
    click_button(page, "Apply")
    expect(page.get_by_role("alert")).to_contain_text("nothing was applied")
    assert get_preview_rows(page) == {"BIKE 2027-02 70 40 -30"}
    click_button(page, "Apply")
    expect(locate_metric(page, "Cost")).to_have_text("6,600")


def test_history_and_overview_show_uploaded_file_name(page, plant_url):
    preview_upload(page, plant_url, "Forecast", FORECAST_CSV, "prévision week 1.csv")
    click_button(page, "Apply")
    expect(page.locator("main")).to_contain_text("from prévision week 1.csv")
    open_view(page, "History")
    expect(page.locator(".history")).to_contain_text("From prévision week 1.csv")


def test_back_and_reload_do_not_resubmit_upload(page, plant_url, client):
    posted_paths = []
    page.on("request", lambda request: request.method == "POST" and posted_paths.append(request.url.rpartition("/")[2]))
    preview_upload(page, plant_url, "Forecast", FORECAST_CSV)
    click_button(page, "Apply")
    expect(page.locator("#done")).to_be_visible()
    page.go_back()
    page.reload()
    expect(page.get_by_role("heading", level=1)).to_have_text("Cycle")

    page.goto("/upload")
    tables = {"items.csv": "item,lead_tme\nA,1", "demand.csv": "item,1\nA,5"}
    files = [{"name": name, "mimeType": "text/csv", "buffer": text.encode()} for name, text in tables.items()]
    page.get_by_label("The plant's files").set_input_files(files)
    click_button(page, "Upload")
    expect(page.get_by_role("heading", level=1)).to_contain_text("is uploaded")
    page.wait_for_load_state()
    page.reload()
    expect(page.get_by_role("heading", level=1)).to_have_text("Overview")
    assert posted_paths == ["preview", "table", "upload"]
    assert next(client.revisions("plant")).changes[0].file_name == "items.csv and demand.csv"


def test_starter_workbook_is_plannable_after_replacing_items_and_demand(page, tmp_path):
    page.goto("/upload")
    with page.expect_download() as download:
        page.get_by_role("link", name="Download starter.xlsx").click()
    download.value.save_as(path := tmp_path / "jam.xlsx")
    workbook = openpyxl.load_workbook(path)
    for sheet_name in ("items", "demand"):
        workbook[sheet_name].delete_rows(2, workbook[sheet_name].max_row)
    for sheet_name, row in (("items", {"item": "JAM", "unit_cost": 3}), ("demand", {"item": "JAM"})):
        for header in workbook[sheet_name][1]:
            workbook[sheet_name].cell(2, header.column, row.get(header.value))
    for column_number, (period, quantity) in enumerate({"2031-W01": 400, "2031-W02": 600}.items(), 3):
        workbook["demand"].cell(1, column_number, period)
        workbook["demand"].cell(2, column_number, quantity)
    workbook["demand"].delete_cols(5, 4)
    workbook.save(path)

    page.get_by_label("The plant's files").set_input_files(path)
    click_button(page, "Upload")
    expect(locate_metric(page, "Cost")).to_have_text("3,000")
