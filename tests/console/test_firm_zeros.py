"""Browser tests: unfirming an order also unfirms the zero orders linked to it, and no others."""

import pytest
from playwright.sync_api import expect

from lotwise_planner.changes.edits import revise_firm_orders
from tests.console.helpers import locate_cells, locate_runs, push_plant, submit_and_wait, type_into_cell
from tests.support.plants import load_example

USER_FIRM_ZERO = ("old line", "2027-W13", 0)


@pytest.fixture
def jam_url(client, plant_id):
    """The URL of a plant that makes jam on two lines, with one order firmed at zero by the user."""
    line = dict(zip(("route", "period", "quantity"), USER_FIRM_ZERO, strict=True), item="JAM")
    return push_plant(client, plant_id, revise_firm_orders(load_example("jam-two-lines"), [line]).plant)


def get_firm_orders(client, plant_id):
    plant = client.plant(plant_id)
    rows = plant.firm_orders.iterate_rows("route", "period", "quantity")
    return {(route, plant.periods.ids[period], quantity) for route, period, quantity in rows}


def open_run_panel(page, resource_id, period_id):
    locate_runs(page, resource_id, period_id).locator("svg rect").click()
    return page.get_by_role("complementary")


@pytest.mark.parametrize("button_names", [["Unfirm"], ["Release", "Withdraw"]])
def test_unfirming_total_unfirms_linked_route(page, jam_url, client, plant_id, button_names):
    page.goto(f"{jam_url}/grid")
    type_into_cell(locate_cells(page, "JAM", "Make").first, "100")
    submit_and_wait(page, "Try it")
    submit_and_wait(page, "Apply")
    expect(locate_cells(page, "JAM", "Make").first).to_have_attribute("title", "Firm\nFirm at 0: Make: old line")
    assert get_firm_orders(client, plant_id) == {
        ("new line", "2027-W10", 100),
        ("old line", "2027-W10", 0),
        USER_FIRM_ZERO,
    }

    page.goto(f"{jam_url}/today")
    for button_name in button_names:
        page.get_by_label("Select release JAM new line").check()
        submit_and_wait(page, button_name)
    assert get_firm_orders(client, plant_id) == {USER_FIRM_ZERO}


def test_unfirming_moved_run_unfirms_source_periods(page, jam_url, client, plant_id):
    page.goto(f"{jam_url}/lines")
    for source_period, target_period in (("2027-W12", "2027-W11"), ("2027-W11", "2027-W10")):
        open_run_panel(page, "Line 2", source_period).get_by_label("Period").select_option(target_period)
        submit_and_wait(page, "Try the move")
    submit_and_wait(page, "Apply")
    assert {("old line", "2027-W12", 0), ("old line", "2027-W11", 0)} < get_firm_orders(client, plant_id)

    open_run_panel(page, "Line 2", "2027-W10")
    submit_and_wait(page, "Free it")
    submit_and_wait(page, "Apply")
    assert get_firm_orders(client, plant_id) == {USER_FIRM_ZERO}
