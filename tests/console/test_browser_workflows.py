"""Browser tests of a planner's main workflows."""

import openpyxl
import pytest
from playwright.sync_api import expect

from lotwise_io.writing.plant import write_plant
from tests.console.helpers import locate_metric, push_plant
from tests.support.plants import build_plant, write_tables

FORECAST_LINES = [{"item": "BIKE", "period": "2027-02", "quantity": 40}]


def test_empty_console_loads_example_plant(page):
    """This must be the first test in the module, because it needs an empty store."""
    page.goto("/")
    expect(page.get_by_text("Drop a workbook here")).to_be_visible()
    page.get_by_role("button", name="Load the example").click()
    expect(locate_metric(page, "Demand on time")).to_have_text("100")


def test_dropped_workbook_is_uploaded_and_planned(page, bike_tables, tmp_path):
    write_plant(build_plant(**bike_tables), tmp_path / "bikes.xlsx")
    page.goto("/upload")
    data_transfer = page.evaluate_handle(
        """(bytes) => {
            const transfer = new DataTransfer();
            transfer.items.add(new File([new Uint8Array(bytes)], "Bike Works.xlsx"));
            return transfer;
        }""",
        list((tmp_path / "bikes.xlsx").read_bytes()),
    )
    page.dispatch_event(".drop", "drop", {"dataTransfer": data_transfer})
    expect(locate_metric(page, "Cost")).to_have_text("6,000")
    assert page.url.endswith("/plants/bike-works")


def test_upload_shows_errors_by_sheet_and_row(page, bike_tables, tmp_path):
    write_tables(tmp_path, **bike_tables | {"demand": "item,period,quantity\nBIKE,2027-01,20\nBIEK,2027-02,30"})
    page.goto("/upload")
    page.get_by_label("The plant's files").set_input_files(list(tmp_path.glob("*.csv")))
    page.get_by_role("button", name="Upload").click()
    expect(page.get_by_role("alert").locator("tbody td")).to_contain_text(["demand", "3", "item", "BIEK", "BIKE"])


def test_page_shows_new_plan_without_reload(page, plant_url, client, plant_id):
    page.goto(plant_url)
    page.evaluate("window.reloadMarker = true")
    client.revise_demand(plant_id, FORECAST_LINES)
    expect(locate_metric(page, "Cost")).to_have_text("6,600")
    expect(page.get_by_text("0 added, 2 resized, 0 dropped")).to_be_visible()
    expect(page.get_by_role("status")).to_have_text("plan-2 has been published")
    assert page.evaluate("window.reloadMarker")


def test_new_plan_preserves_focused_input(page, plant_url, client, plant_id):
    page.goto(f"{plant_url}/what-if")
    cell = page.get_by_label("Demand, 2027-01", exact=True)
    cell.fill("25")
    client.revise_demand(plant_id, FORECAST_LINES)
    expect(page.locator("#current-plan")).to_have_text("plan-2")
    expect(cell).to_have_value("25")
    expect(cell).to_be_focused()

    cell.press("Enter")
    expect(page.get_by_role("row", name="Cost (EUR)")).to_contain_text("6,900")  # Includes both changes.


def test_scenario_is_compared_with_live_plan_and_adopted(page, plant_url, client, plant_id):
    page.goto(f"{plant_url}/item?item=BIKE")
    page.get_by_role("link", name="Edit demand").click()
    page.get_by_label("Demand, 2027-03", exact=True).fill("60")
    page.get_by_role("button", name="Try it").click()
    expect(page.get_by_role("row", name="Cost (EUR)").get_by_role("cell")).to_have_text(["6,000", "6,600", "+600"])
    assert client.status(plant_id).revision == 1

    page.get_by_role("button", name="Adopt").click()
    expect(locate_metric(page, "Cost")).to_have_text("6,600")
    page.get_by_role("link", name="History").click()
    page.get_by_role("button", name="Compare").click()
    expect(page.get_by_role("row", name="WHEEL").get_by_role("cell")).to_contain_text(["Resized", "100", "120"])


def test_report_filter_applies_to_page_and_download(page, plant_url, tmp_path):
    page.goto(f"{plant_url}/reports/plan")
    page.get_by_label("Group").select_option("parts")
    expect(locate_metric(page, "Production, parts")).to_have_text("200")
    with page.expect_download() as download:
        page.get_by_role("link", name="Excel").click()
    download.value.save_as(tmp_path / download.value.suggested_filename)
    sheet = openpyxl.load_workbook(next(tmp_path.glob("*-plan-1-plan.xlsx")))["items"]
    assert {cell.value for cell in sheet["A"]} == {"Item", "WHEEL", "Group total", "Total"}


def test_heat_map_search_and_pegging_support_keyboard(page, plant_url):
    page.goto(f"{plant_url}/capacity")
    for key in ("/", "Tab", "ArrowRight", "ArrowRight", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    panel = page.get_by_role("complementary")
    expect(panel).to_contain_text("LATHE")
    expect(panel.get_by_role("row", name="WHEEL")).to_contain_text("100")
    expect(panel).to_contain_text("One more hour here would save")
    page.keyboard.press("Escape")
    expect(panel).to_be_hidden()
    expect(page.locator(".heat a").last).to_be_focused()

    page.goto(f"{plant_url}/items")
    page.keyboard.type("/whe")
    expect(page.get_by_role("heading", name="1 item")).to_be_visible()
    page.get_by_role("link", name="WHEEL").press("Enter")
    page.get_by_role("region", name="What its orders serve").get_by_role("link", name="BIKE").first.press("Enter")
    expect(page.get_by_role("heading", level=1)).to_contain_text("City bike")


def test_budget_button_is_hidden_until_plan_differs_from_budget(page, plant_url, client, plant_id):
    page.goto(plant_url)
    button = page.get_by_role("button", name="Make this the budget")
    button.click()
    expect(page.locator("#done")).to_contain_text("as the budget")
    expect(button).to_have_count(0)
    client.revise_demand(plant_id, FORECAST_LINES)
    expect(button).to_be_visible()


def test_flow_labels_are_legible_at_phone_width(page, client, plant_id):
    plant = build_plant(
        items="item,site,source\nJAM,works,\nJAM,depot,transfer",
        lanes="from_site,to_site\nworks,depot",
        demand="item,site,1\nJAM,depot,5",
        settings="key,value\nmethod,mrp",
    )
    page.set_viewport_size({"width": 375, "height": 700})
    page.goto(f"{push_plant(client, plant_id, plant)}/flows")
    assert page.locator(".flows tspan").first.bounding_box()["height"] >= 10
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


@pytest.mark.parametrize("width", [768, 375])
def test_views_fit_viewport_width(page, plant_url, client, plant_id, width):
    page.set_viewport_size({"width": width, "height": 1024})
    scenario_id = client.what_if(plant_id, [("demand.revised", {"lines": FORECAST_LINES})]).scenario.scenario_id
    for view_path in (
        "",
        "/capacity?resource=LINE",
        "/item?item=BIKE",
        "/reports",
        "/what-if",
        "/history",
        "/today",
        "/grid",
        "/lines",
        "/cycle",
        "/close",
        f"/grid?plan={scenario_id}",
        f"/what-if/{scenario_id}",
    ):
        page.goto(plant_url + view_path)
        assert page.evaluate("document.documentElement.scrollWidth") <= width, view_path


def test_theme_follows_system_until_toggled(page):
    def is_dark_theme():
        return page.evaluate("getComputedStyle(document.body).backgroundColor.match(/\\d+/)[0]  < 128")

    page.emulate_media(color_scheme="dark")
    page.goto("/upload")
    assert is_dark_theme()
    page.get_by_role("button", name="light and dark").click()
    page.reload()
    assert not is_dark_theme()
