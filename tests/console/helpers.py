"""Locators and user actions for the console tests."""

import html
import re

from playwright.sync_api import expect


def extract_text(response):
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", response.text)).split())


def locate_metric(page, label):
    return page.locator(".figure", has=page.get_by_text(label, exact=True)).locator("b")


def open_view(page, view_name):
    page.get_by_role("navigation", name="Views").get_by_role("link", name=view_name).click()


def click_button(page, button_name):
    page.get_by_role("button", name=button_name, exact=True).click()


def locate_cells(page, entity_id, label):
    """Locate the cells of the sheet line `label` of the stock point or resource `entity_id`."""
    block = page.locator(f'.sheet tbody[aria-label="{entity_id}"]')
    return block.locator("tr", has=page.locator(f'.label:text-is("{label}")')).locator("td")


def type_into_cell(cell, text):
    cell.click()
    cell.page.keyboard.type(f"{text}\n")


def paste_text(page, text):
    page.evaluate(
        """(text) => {
            const clipboardData = new DataTransfer();
            clipboardData.setData("text/plain", text);
            document.body.dispatchEvent(new ClipboardEvent("paste", { clipboardData, bubbles: true }));
        }""",
        text,
    )


def locate_runs(page, resource_id, period_id):
    return page.locator(f'[data-line="{resource_id}"] [data-period="{period_id}"] .run')


def drag_run(run, target_cell):
    """Drag `run` to the start of `target_cell`, a cell of the line board."""
    mouse, box = run.page.mouse, target_cell.bounding_box()
    run.locator("svg rect").hover(position={"x": 1, "y": 20}, force=True)
    mouse.down()
    mouse.move(box["x"] + 3, box["y"] + 20, steps=3)
    mouse.up()


def locate_what_if_bar(page):
    return page.get_by_role("region", name="What-if")


def submit_and_wait(page, button_name):
    """Click a button whose form is submitted by script, and wait until the page has handled the response."""
    click_button(page, button_name)
    expect(page.locator("form[data-sent]")).to_have_count(0)


def submit_forecast_edit(page, item_id, period_index, quantity):
    type_into_cell(locate_cells(page, item_id, "Forecast").nth(period_index), quantity)
    submit_and_wait(page, "Try it")


def preview_upload(page, plant_url, table_title, csv_text, file_name="export.csv"):
    page.goto(f"{plant_url}/cycle")
    page.get_by_role("radio", name=re.compile(f"^{table_title}")).check()
    file_payload = {"name": file_name, "mimeType": "text/csv", "buffer": csv_text.encode()}
    page.get_by_label("The table's file").set_input_files(file_payload)
    click_button(page, "Preview")


def push_plant(client, plant_id, plant):
    """Push `plant`, wait for its plan, and return the URL of its overview page."""
    client.wait(plant_id, client.push(plant, plant_id).revision)
    return f"/plants/{plant_id}"


def send_lines(client, plant_id, event_kind, *lines):
    """Send `lines` as an `event_kind` change, and return the info of the resulting plan."""
    return client.wait(plant_id, client.send(plant_id, event_kind, {"lines": list(lines)}).revision)


def revise_forecast(client, plant_id, period_id, quantity):
    return send_lines(client, plant_id, "demand.revised", {"item": "BIKE", "period": period_id, "quantity": quantity})
