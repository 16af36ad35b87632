"""Browser tests: Apply adopts exactly the scenario that the page displayed.

In the bike plant a bike costs 50 and its two wheels 5 each, so each unit of demand costs 60.
"""

import re

import pytest
from playwright.sync_api import expect

from tests.console.helpers import (
    click_button,
    locate_cells,
    locate_metric,
    locate_what_if_bar,
    open_view,
    push_plant,
    revise_forecast,
    submit_and_wait,
    submit_forecast_edit,
)
from tests.support.plants import build_plant


def get_live_forecast(client, plant_id):
    return client.plant(plant_id).demand.ordinary[0].tolist()


def quote_bikes(page, url, quantity):
    page.goto(f"{url}/what-if?kind=rush")
    page.get_by_label("Quantity").fill(str(quantity))
    click_button(page, "Quote it")
    expect(locate_metric(page, "Can we?")).to_have_text("Yes")


def test_undone_step_is_not_applied(page, plant_url, client, plant_id):
    page.goto(f"{plant_url}/grid")
    submit_forecast_edit(page, "BIKE", 0, 111)
    submit_forecast_edit(page, "BIKE", 1, 999)
    submit_and_wait(page, "Undo")
    submit_forecast_edit(page, "BIKE", 1, 222)
    submit_forecast_edit(page, "BIKE", 2, 333)
    expect(locate_cells(page, "BIKE", "Forecast")).to_have_text(["111", "222", "333"])
    submit_and_wait(page, "Apply")
    assert get_live_forecast(client, plant_id) == [111, 222, 333]
    assert list(client.scenarios(plant_id)) == []


def test_each_tab_applies_its_own_edit(open_tab, plant_url, client, plant_id):
    first_tab = open_tab(f"{plant_url}/grid")
    submit_forecast_edit(first_tab, "BIKE", 0, 21)
    second_tab = open_tab(first_tab.url)
    submit_forecast_edit(first_tab, "BIKE", 1, 31)
    submit_forecast_edit(second_tab, "BIKE", 2, 52)
    submit_and_wait(first_tab, "Apply")
    assert get_live_forecast(client, plant_id) == [21, 31, 50]

    submit_and_wait(second_tab, "Plan again")
    expect(locate_what_if_bar(second_tab)).to_contain_text("Costs 120.00 EUR more")
    expect(locate_cells(second_tab, "BIKE", "Forecast")).to_have_text(["21", "31", "52"])
    submit_and_wait(second_tab, "Apply")
    assert get_live_forecast(client, plant_id) == [21, 31, 52]


def test_tab_shows_live_plan_after_scenario_is_applied_in_other_tab(open_tab, plant_url):
    first_tab = open_tab(f"{plant_url}/grid")
    submit_forecast_edit(first_tab, "BIKE", 0, 21)
    second_tab, download_url = open_tab(first_tab.url), first_tab.url.replace("/grid", "/plan.xlsx")
    submit_and_wait(first_tab, "Apply")
    assert second_tab.request.get(download_url).status == 404
    expect(second_tab.get_by_text("applied, undone or dropped elsewhere")).to_be_visible()
    expect(locate_what_if_bar(second_tab)).to_be_hidden()


def test_outdated_scenario_shows_original_cost_and_is_not_applied(open_tab, plant_url, client, plant_id):
    page = open_tab(f"{plant_url}/grid")
    submit_forecast_edit(page, "BIKE", 0, 21)
    disconnected_tab = open_tab(page.url, live_updates=False)
    revise_forecast(client, plant_id, "2027-03", 90)

    expect(locate_what_if_bar(page)).to_contain_text("The plant has changed since")
    expect(locate_what_if_bar(page)).to_contain_text("Costs 60.00 EUR more")
    submit_and_wait(disconnected_tab, "Apply")
    expect(disconnected_tab.get_by_role("status")).to_contain_text("nothing was applied")
    assert get_live_forecast(client, plant_id) == [20, 30, 90]

    disconnected_tab.goto(f"{plant_url}/what-if")
    scenario_row = disconnected_tab.get_by_role("row", name="A forecast of 21")
    expect(scenario_row).to_contain_text("The plant has changed since")
    scenario_row.get_by_role("link").click()
    cost_cells = disconnected_tab.get_by_role("row", name="Cost (EUR)").get_by_role("cell")
    expect(cost_cells).to_have_text(["6,000", "6,060", "+60"])
    click_button(disconnected_tab, "Plan again")
    expect(cost_cells).to_have_text(["8,400", "8,460", "+60"])
    click_button(disconnected_tab, "Adopt")
    expect(locate_metric(disconnected_tab, "Cost")).to_have_text("8,460")


def test_scenario_replaced_under_the_same_name_is_not_applied(open_tab, plant_url, client, plant_id):
    def create_scenario(quantity):
        line = {"item": "BIKE", "period": "2027-01", "quantity": quantity}
        client.what_if(plant_id, [("demand.revised", {"lines": [line]})], request_id="mine")

    create_scenario(21)
    page = open_tab(f"{plant_url}/grid?plan=scenario-mine", live_updates=False)
    client.drop(plant_id, "scenario-mine")
    create_scenario(99)
    submit_and_wait(page, "Apply")
    assert get_live_forecast(client, plant_id) == [20, 30, 50]
    page.reload()
    expect(locate_cells(page, "BIKE", "Forecast").first).to_have_text("99")


def test_extended_quote_cannot_be_adopted_twice(open_tab, plant_url, client, plant_id):
    quote_tab = open_tab(live_updates=False)
    quote_bikes(quote_tab, plant_url, 5)
    page = open_tab(quote_tab.url)
    page.get_by_role("link", name="Explore its plan").click()
    open_view(page, "Grid")
    submit_forecast_edit(page, "BIKE", 2, 51)
    submit_and_wait(page, "Apply")

    click_button(quote_tab, "Take the order")
    expect(quote_tab.get_by_role("alert")).to_contain_text("no longer exists")
    assert client.plant(plant_id).demand.rush.sum() == 5
    assert list(client.scenarios(plant_id)) == []


def test_saved_quote_survives_undo_and_reopens(page, plant_url, client, plant_id):
    quote_bikes(page, plant_url, 5)
    page.reload()
    page.get_by_role("link", name="Explore its plan").click()
    open_view(page, "Grid")
    submit_forecast_edit(page, "BIKE", 2, 51)
    submit_and_wait(page, "Undo")
    expect(locate_what_if_bar(page)).to_contain_text("A rush order for 5")
    expect(page.get_by_role("button", name="Undo")).to_have_count(0)
    assert len(list(client.scenarios(plant_id))) == 1

    open_view(page, "What-if")
    page.get_by_role("link", name="A rush order for 5").click()
    expect(locate_metric(page, "Can we?")).to_have_text("Yes")
    expect(locate_metric(page, "Extra cost")).to_have_text("300.00")


@pytest.mark.parametrize("unmet_cost", [99, 1], ids=["sale is worth making", "sale is cheaper to lose"])
def test_remedy_removes_lost_sales_and_bar_shows_quantity(page, client, plant_id, unmet_cost):
    plant = build_plant(
        items=f"item,unit,unit_cost,unmet_cost\nBIKE,pcs,5,{unmet_cost}",
        demand="item,1,2\nBIKE,120,0",
        resources="resource,capacity\nLINE,100",
        routings="item,resource,hours_per_unit\nBIKE,LINE,1",
        settings="key,value\nmethod,mip",
    )
    page.goto(f"{push_plant(client, plant_id, plant)}/why")
    page.locator("form", has_text="Add 20 h to LINE").get_by_role("button", name="Try it").click()
    lost_quantity = 20 if unmet_cost > 5 else 120
    expect(locate_what_if_bar(page)).to_contain_text(f"Sales lost: {lost_quantity} pcs less")
    submit_and_wait(page, "Apply")
    result = client.result(plant_id)
    assert (result.plan.orders.tolist(), result.cost) == ([[120, 0]], 600)


def test_what_if_bar_shows_full_title_and_no_internal_id(page, plant_url, client, plant_id):
    title = "More bikes for the spring fair, " * 6 + "and that is all"
    line = {"item": "BIKE", "period": "2027-01", "quantity": 21}
    scenario = client.what_if(plant_id, [("demand.revised", {"lines": [line]})], title=title).scenario
    page.set_viewport_size({"width": 900, "height": 800})
    page.goto(f"{plant_url}/grid?plan={scenario.scenario_id}")
    link = locate_what_if_bar(page).get_by_role("link", name=title)
    assert link.evaluate("(link) => link.getClientRects().length") > 1  # It wraps.
    submit_and_wait(page, "Apply")
    for view in ("Overview", "History"):
        open_view(page, view)
        expect(page.locator("main")).to_contain_text("Adopted: More bikes")
        expect(page.locator("main")).not_to_contain_text(re.compile("scenario-|lotwise/rpc|[0-9a-f]{32}"))
