"""An end-to-end browser test of one week on a plant with lines, changeovers, depots and shelf life."""

import csv
import re

import pytest
from playwright.sync_api import expect

from lotwise_io.formats.sources import Upload
from lotwise_io.reading import read_plant
from lotwise_io.writing.plant import write_plant
from lotwise_model.examples import EXAMPLE_FACTORY
from tests.console.helpers import (
    click_button,
    drag_run,
    locate_cells,
    locate_metric,
    locate_runs,
    locate_what_if_bar,
    open_view,
    submit_and_wait,
    type_into_cell,
)

pytestmark = pytest.mark.slow


@pytest.mark.usefixtures("deterministic_search")
@pytest.mark.timeout(600)
def test_weekly_cycle_completes_on_foods_plant(page, tmp_path, monkeypatch):
    monkeypatch.setattr("lotwise_console.backend._DIAGNOSIS_SECONDS", 100)
    write_plant(read_plant(EXAMPLE_FACTORY), tmp_path / "foods.xlsx")

    upload_plant_and_set_budget(page, tmp_path / "foods.xlsx")
    upload_forecast(page, "F0000,EAST,2027-W03,900", expected_cells=["432", "900", "468"])
    firm_order(page)
    move_run(page)
    order_number = release_purchases(page, tmp_path)
    record_actuals_and_close(page, order_number)
    upload_forecast(page, "F0001,EAST,2027-W04,30000", expected_cells=["700", "30,000", "29,300"])
    diagnose_shortage_and_adopt_remedy(page)

    open_view(page, "History")
    for expected_text in ("Adopted", "Closed 2027-W01", "Actuals of 2027-W01", "Released", "Demand for", "A plant of"):
        expect(page.locator(".history")).to_contain_text(expected_text)


def locate_success_banner(page):
    return page.locator("#done")


def upload_plant_and_set_budget(page, workbook_path):
    page.goto("/upload")
    page.get_by_label("The plant's files").set_input_files(workbook_path)
    click_button(page, "Upload")
    expect(locate_metric(page, "Cost")).to_have_text(re.compile(r"\d\d,\d\d\d"))
    click_button(page, "Make this the budget")
    expect(locate_success_banner(page)).to_contain_text("as the budget")


def upload_forecast(page, csv_row, expected_cells):
    open_view(page, "Cycle")
    content = f"item,site,period,quantity\n{csv_row}".encode()
    page.get_by_label("The table's file").set_input_files(
        {"name": "sales week 1.csv", "mimeType": "text/csv", "buffer": content}
    )
    click_button(page, "Preview")
    expect(page.get_by_role("region", name="What changes").locator("td.n")).to_have_text(expected_cells)
    click_button(page, "Apply")
    expect(locate_success_banner(page)).to_contain_text("Demand for")


def firm_order(page):
    open_view(page, "Grid")
    expect(locate_cells(page, "F0000@EAST", "Forecast").nth(2)).to_have_text("900")
    page.get_by_label("Lines to show").select_option("routes")
    order_cell = locate_cells(page, "R000@NORTH", "Buy: importer").first
    type_into_cell(order_cell, "5000")
    click_button(page, "Try it")
    expect(locate_what_if_bar(page)).to_contain_text("Costs")
    click_button(page, "Apply")
    expect(locate_success_banner(page)).to_contain_text("Adopted")
    expect(order_cell).to_have_class("firm")
    expect(order_cell).to_have_text("5,000")


def move_run(page):
    open_view(page, "Lines")
    run = page.locator('[data-sequenced] [data-period="2027-W04"] .run[data-lines]').first
    point_id, resource_id = run.evaluate("(run) => [run.dataset.item, run.closest('tr').dataset.line]")
    drag_run(run, page.locator(f'[data-line="{resource_id}"] [data-period="2027-W03"]'))
    expect(locate_what_if_bar(page)).to_contain_text(f"{point_id} to {resource_id} in 2027-W03, position 1")
    click_button(page, "Apply")
    expect(locate_success_banner(page)).to_contain_text("Adopted")
    runs_with_quantity = page.locator(f'[data-item="{point_id}"][data-lines]')
    expect(locate_runs(page, resource_id, "2027-W03").and_(runs_with_quantity)).to_have_class(re.compile("firm"))
    expect(locate_runs(page, resource_id, "2027-W04").and_(runs_with_quantity)).to_have_count(0)


def release_purchases(page, directory):
    """Release the purchase orders, and return the number of the firmed one."""
    open_view(page, "Today")
    page.get_by_label("Make, buy or ship").select_option("buy")
    expect(page.get_by_role("cell", name=re.compile("^(Ship|Make)$"))).to_have_count(0)
    page.get_by_label("Select this page").check()
    click_button(page, "Release")
    expect(locate_success_banner(page)).to_contain_text("Released")

    page.get_by_label("Select release R000@NORTH importer").check()
    with page.expect_download() as download:
        click_button(page, "CSV")
    download.value.save_as(directory / "today.csv")
    (row,) = csv.DictReader((directory / "today.csv").open())
    assert (row["quantity"], row["supply"], row["status"], row["due"]) == (
        "5000",
        "buy",
        "released",
        "2027-01-25",
    )
    return row["order"]


def record_actuals_and_close(page, order_number):
    open_view(page, "Cycle")
    page.get_by_role("link", name="Open 2027-W01").click()
    purchase_cells = locate_cells(page, "R000@NORTH", "Buy: importer")
    type_into_cell(purchase_cells.nth(1), "4800")
    click_button(page, "Record actuals")
    expect(purchase_cells).to_have_text(["5,000", "4,800", "-200"])
    page.get_by_role("link", name="Sales and stock").click()
    type_into_cell(locate_cells(page, "F0000@WEST", "Closing stock").nth(1), "700")
    click_button(page, "Close 2027-W01")
    expect(locate_success_banner(page)).to_contain_text("Closed 2027-W01 and added 2027-W09")

    open_view(page, "Grid")
    expect(locate_cells(page, "R000@NORTH", "Receipts").nth(2)).to_have_text("4,800")
    page.locator('tbody[aria-label="F0000@WEST"] th a').click()
    expect(page.get_by_role("row", name="Opening stock").get_by_role("cell").first).to_have_text(re.compile(r"^700"))
    page.goto(page.url.partition("/item")[0] + "/cycle")
    with page.expect_download() as download:
        page.get_by_role("link", name="Download").click()
    receipts = read_plant(Upload("foods.xlsx", download.value.path().read_bytes())).receipts
    assert dict(receipts.iterate_rows("order", "quantity"))[order_number] == 4800


def diagnose_shortage_and_adopt_remedy(page):
    open_view(page, "Grid")
    locate_cells(page, "F0001@EAST", "Stock").nth(2).get_by_role("link").click()
    expect(page.get_by_role("heading", level=1)).to_contain_text("falls short")
    remedies_region = page.get_by_role("region", name="Remedies")
    expect(remedies_region).to_contain_text("This shortage has a price")
    for remedy_text in (re.compile(r"Add [\d,.]+ h to"), "Cut the demand"):
        if locate_what_if_bar(page).is_visible():
            submit_and_wait(page, "Undo")
        remedies_region.locator("form", has_text=remedy_text).first.get_by_role("button", name="Try it").click()
        expect(locate_what_if_bar(page)).to_contain_text(re.compile(r"Sales lost: [\d,.]+ less"))
        expect(page.get_by_role("link", name="All shortages (0)")).to_be_visible()
    click_button(page, "Apply")
    expect(locate_success_banner(page)).to_contain_text("Adopted")
