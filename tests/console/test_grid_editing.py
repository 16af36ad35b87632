"""The planning grid and the line board, in a real browser."""

import pytest
from playwright.sync_api import expect

from tests.console.helpers import (
    click_button,
    drag_run,
    locate_cells,
    locate_runs,
    locate_what_if_bar,
    paste_text,
    push_plant,
    type_into_cell,
)
from tests.support.plants import build_plant


def test_grid_edits_are_scenario_steps_with_undo_and_apply(page, plant_url, client, plant_id):
    page.goto(f"{plant_url}/grid")
    forecast_cells, wheel_cells = locate_cells(page, "BIKE", "Forecast"), locate_cells(page, "WHEEL", "Make")
    forecast_cells.nth(1).click()
    paste_text(page, "40\t60\r\n")
    page.keyboard.press("Control+Enter")
    expect(locate_what_if_bar(page)).to_contain_text("Costs 1,200 EUR more")
    expect(wheel_cells).to_have_text(["40", "80", "120"])
    expect(wheel_cells.last).to_have_attribute("title", "In the live plan: 100")

    type_into_cell(locate_cells(page, "BIKE", "Make").first, "0")
    click_button(page, "Try it")
    expect(locate_cells(page, "BIKE", "Stock").first).to_have_class("differs lacking")
    expect(locate_cells(page, "BIKE", "Stock").first).to_have_text("-20")
    click_button(page, "Undo")
    expect(locate_cells(page, "BIKE", "Make")).to_have_text(["20", "40", "60"])
    assert client.status(plant_id).revision == 1

    click_button(page, "Apply")
    expect(locate_what_if_bar(page)).to_be_hidden()
    assert client.plant(plant_id).demand.ordinary[0].tolist() == [20, 40, 60]
    assert list(client.scenarios(plant_id)) == []


def test_paste_parses_localised_numbers(page, plant_url):
    page.goto(f"{plant_url}/grid")
    forecast_cells = locate_cells(page, "BIKE", "Forecast")
    forecast_cells.first.click()
    for text, expected_texts in [
        ("1,234\t1.234,5\t1 234", ["1,234", "1,234.5", "1,234"]),
        ("12,5\t0.125\t1.234.567", ["12.5", "0.125", "1,234,567"]),
        ("7\t-5\t9", ["12.5", "0.125", "1,234,567"]),
        ("7\t1,2,3\t9", ["12.5", "0.125", "1,234,567"]),
        ("7\t8\n9\t10", ["12.5", "0.125", "1,234,567"]),  # The second row would have firmed orders.
    ]:
        paste_text(page, text)
        expect(forecast_cells).to_have_text(expected_texts)
    for _ in range(2):
        page.keyboard.press("Control+z")
    expect(forecast_cells).to_have_text(["20", "30", "50"])
    expect(page.get_by_role("button", name="Try it")).to_be_disabled()


def test_paste_into_open_editor_fills_separate_cells(page, plant_url):
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.goto(f"{plant_url}/grid")
    forecast_cells = locate_cells(page, "BIKE", "Forecast")
    forecast_cells.first.dblclick()
    page.evaluate("(text) => navigator.clipboard.writeText(text)", "100\t200\t300\r\n")
    page.keyboard.press("Control+v")
    expect(forecast_cells).to_have_text(["100", "200", "300"])
    paste_text(page, "10 20")  # Two numbers, not one number with a thousands separator.
    expect(page.get_by_role("status")).to_contain_text("is not a number")


@pytest.mark.parametrize(("layout", "label"), [("demand", "Forecast"), ("orders", "Buy")])
def test_pasted_column_sets_one_value_per_item(page, client, plant_id, layout, label):
    plant = build_plant(
        items="item\nA\nB\nC",
        demand="item,1,2\nA,1,1\nB,2,2\nC,3,3",
        sales_orders="item,period,quantity\nA,1,7",  # So A's requirement differs from its forecast.
        receipts="item,period,quantity\nB,2,1",
        settings="key,value\nmethod,mrp",
    )
    page.goto(f"{push_plant(client, plant_id, plant)}/grid?layout={layout}")
    locate_cells(page, "A", label).first.click()
    paste_text(page, "10\n20\n30\n")
    assert [locate_cells(page, item, label).first.inner_text() for item in "ABC"] == ["10", "20", "30"]


def test_pending_edits_survive_new_plan_filter_and_rejection(page, plant_url, client, plant_id):
    page.goto(f"{plant_url}/grid")
    type_into_cell(locate_cells(page, "BIKE", "Make").first, "25")
    locate_cells(page, "BIKE", "Forecast").last.click()
    page.keyboard.type("7")
    client.send(plant_id, "orders.released", {"lines": [{"item": "WHEEL", "period": "2027-02", "quantity": 60}]})
    expect(locate_cells(page, "WHEEL", "Make").nth(1)).to_have_class("released")
    page.keyboard.type("7\n")
    expect(locate_cells(page, "BIKE", "Forecast").last).to_have_text("77")

    page.get_by_label("Search items").fill("wheel")
    expect(locate_cells(page, "BIKE", "Forecast")).to_have_count(0)
    client.send(plant_id, "orders.released", {"lines": [{"item": "BIKE", "period": "2027-01", "quantity": 20}]})
    expect(page.locator("#current-plan")).to_have_text("plan-3")
    click_button(page, "Try it")
    expect(page.get_by_role("status")).to_contain_text("withdraw the release first")
    expect(page.get_by_text("2 edited")).to_be_visible()


@pytest.fixture
def paint_board_url(client, plant_id):
    """The URL of a line board.

    A changeover to the next darker shade costs 1 and to a lighter one 8, so the optimal sequence is light, medium,
    dark.
    """
    shades = ("LIGHT", "MEDIUM", "DARK")
    plant = build_plant(
        items=[{"item": shade, "holding_cost": 1} for shade in shades],
        demand=[
            {"item": shade, "period": period, "quantity": 10 * (period - 1)} for shade in shades for period in (1, 2)
        ],
        resources="resource,capacity,carry_over\nMIXER,40,no\nSPARE,40,no",
        routes=[
            {"item": shade, "route": line, "unit_cost": cost}
            for shade in shades
            for line, cost in (("MIXER", 1), ("SPARE", 21))
        ],
        routings=[
            {"item": shade, "route": line, "resource": line, "hours_per_unit": 1}
            for shade in shades
            for line in ("MIXER", "SPARE")
        ],
        changeovers=[
            {
                "resource": "MIXER",
                "from": from_shade,
                "to": to_shade,
                "hours": 1,
                "cost": 1 if from_index + 1 == to_index else 5 if from_index < to_index else 8,
            }
            for from_index, from_shade in enumerate(shades)
            for to_index, to_shade in enumerate(shades)
            if from_index != to_index
        ],
        settings="key,value\nmethod,mip\nchange_cost,0",
    )
    client.wait(plant_id, client.push(plant, plant_id).revision)
    return f"/plants/{plant_id}/lines"


def test_run_is_moved_by_keyboard_mouse_and_form(page, paint_board_url):
    page.goto(paint_board_url)
    mixer_labels = locate_runs(page, "MIXER", "2").locator("text:not(.amount)")
    expect(mixer_labels).to_have_text(["LIGHT", "MEDIUM", "DARK"])
    locate_runs(page, "MIXER", "2").first.focus()
    for key in ("ArrowRight", "ArrowRight", "Space", "ArrowLeft", "ArrowLeft", "Enter"):
        page.keyboard.press(key)
    expect(mixer_labels).to_have_text(["DARK", "LIGHT", "MEDIUM"])
    expect(locate_runs(page, "MIXER", "2").first).to_be_focused()
    expect(locate_what_if_bar(page)).to_contain_text("Costs 7.00 more")  # Changeovers cost 8 + 1, not 1 + 1.
    click_button(page, "Undo")
    expect(locate_what_if_bar(page)).to_be_hidden()

    drag_run(locate_runs(page, "MIXER", "2").last, page.locator('[data-line="SPARE"] [data-period="2"]'))
    # 10 units × 20, minus one changeover.
    expect(locate_what_if_bar(page)).to_contain_text("Costs 199.00 more")

    locate_runs(page, "SPARE", "2").locator("svg rect").click()
    page.get_by_role("complementary").get_by_label("Line").select_option("MIXER")
    page.get_by_role("complementary").get_by_label("Period").select_option("1")
    click_button(page, "Try the move")
    expect(locate_runs(page, "MIXER", "1")).to_have_attribute("data-item", "DARK")
    expect(locate_what_if_bar(page)).to_contain_text("Costs 9.00 more")  # Holding 10 units, minus a changeover.
