"""A release and a close act on the state that the page displayed, in a real browser."""

from playwright.sync_api import expect

from tests.console.helpers import (
    click_button,
    locate_cells,
    revise_forecast,
    send_lines,
    submit_and_wait,
    type_into_cell,
)


def get_released_orders(client, plant_id):
    plant = client.plant(plant_id)
    return {plant.items.ids[item]: quantity for item, quantity in plant.as_released.iterate_rows("item", "quantity")}


def test_release_uses_quantities_of_new_plan(page, plant_url, client, plant_id):
    page.goto(f"{plant_url}/today")
    page.get_by_label("Select release BIKE").check()
    page.get_by_label("Select release BIKE").uncheck()
    revise_forecast(client, plant_id, "2027-01", 27)
    expect(page.get_by_role("row", name="City bike").locator(".n")).to_have_text("27")
    page.get_by_label("Select this page").check()
    submit_and_wait(page, "Release")
    assert get_released_orders(client, plant_id) == {"BIKE": 27, "WHEEL": 54}


def test_new_plan_deselects_only_changed_rows(page, plant_url, client, plant_id):
    page.goto(f"{plant_url}/today")
    page.get_by_label("Select this page").check()
    send_lines(client, plant_id, "stock.counted", {"item": "WHEEL", "quantity": 5})
    expect(page.get_by_role("status")).to_contain_text("no longer selected")
    expect(page.get_by_label("Select release WHEEL")).not_to_be_checked()
    submit_and_wait(page, "Release")
    assert get_released_orders(client, plant_id) == {"BIKE": 20}


def test_outdated_page_releases_only_unchanged_orders(open_tab, plant_url, client, plant_id):
    page = open_tab(f"{plant_url}/today", live_updates=False)
    page.get_by_label("Select this page").check()
    send_lines(client, plant_id, "stock.counted", {"item": "WHEEL", "quantity": 5})
    submit_and_wait(page, "Release")
    expect(page.get_by_role("status")).to_contain_text("orders of WHEEL are different in plan-2")
    assert get_released_orders(client, plant_id) == {}

    page.get_by_label("Select release WHEEL").uncheck()
    submit_and_wait(page, "Release")
    assert get_released_orders(client, plant_id) == {"BIKE": 20}


def test_forecast_checkbox_survives_tabs_recording_and_a_new_plan(page, plant_url, client, plant_id):
    page.goto(f"{plant_url}/close")
    page.get_by_label("only a forecast").check()
    page.get_by_role("link", name="Sales and stock").click()
    type_into_cell(locate_cells(page, "BIKE", "Sold").nth(1), "15")
    submit_and_wait(page, "Record actuals")
    plan = revise_forecast(client, plant_id, "2027-03", 51)
    expect(page.locator("#current-plan")).to_have_text(plan.plan_id)
    expect(page.get_by_label("only a forecast")).to_be_checked()
    expect(page.locator(".if-unmet-carried")).to_contain_text("is carried forward")
    expect(page.locator(".if-unmet-carried")).to_be_hidden()
    submit_and_wait(page, "Close 2027-01")
    assert client.plant(plant_id).demand.ordinary[0].tolist() == [30, 51, 0]


def test_close_page_does_not_offer_next_period_after_concurrent_close(open_tab, plant_url, client, plant_id):
    connected_tab, closing_tab = open_tab(f"{plant_url}/close"), open_tab(f"{plant_url}/close")
    disconnected_tab = open_tab(f"{plant_url}/close", live_updates=False)
    submit_and_wait(closing_tab, "Close 2027-01")
    expect(connected_tab.get_by_role("heading", level=1)).to_have_text("2027-01 has been closed")
    expect(connected_tab.get_by_role("button", name="Close")).to_have_count(0)

    type_into_cell(locate_cells(disconnected_tab, "BIKE", "Make").nth(1), "7")
    submit_and_wait(disconnected_tab, "Close 2027-01")
    expect(disconnected_tab.get_by_role("status")).to_contain_text("The plant has changed")
    assert client.status(plant_id).revision == 2


def test_close_is_rejected_if_page_is_outdated(open_tab, plant_url, client, plant_id):
    page = open_tab(f"{plant_url}/close", live_updates=False)
    revise_forecast(client, plant_id, "2027-01", 27)
    submit_and_wait(page, "Close 2027-01")
    expect(page.get_by_role("status")).to_contain_text("The plant has changed")
    assert client.status(plant_id).periods[0] == "2027-01"


def test_blank_closing_stock_shows_previewed_value(page, plant_url, client, plant_id):
    def get_placeholder(cell):
        return cell.evaluate("(cell) => getComputedStyle(cell, '::after').content").strip('"')

    page.goto(f"{plant_url}/close")
    type_into_cell(locate_cells(page, "WHEEL", "Make").nth(1), "46")
    page.get_by_role("link", name="Sales and stock").click()
    wheel_cells, bike_cells = (locate_cells(page, item, "Closing stock") for item in ("WHEEL", "BIKE"))
    assert get_placeholder(bike_cells.nth(1)) == "calculated at the close"
    submit_and_wait(page, "Record actuals")
    assert get_placeholder(wheel_cells.nth(1)) == "6 expected"  # 46 made, and 40 used for 20 bikes.
    assert get_placeholder(bike_cells.nth(1)) == "as planned"
    expect(wheel_cells.last).to_have_text("+6")
    click_button(page, "Close 2027-01")
    expect(page.locator("#done")).to_contain_text("Closed 2027-01")
    assert client.plant(plant_id).problem.points.on_hand.tolist() == [0, 6]
