"""Report pages and the causes of lost sales, in a browser."""

import csv
import re

from playwright.sync_api import expect

from tests.console.helpers import push_plant
from tests.support.plants import build_plant


def test_download_contains_only_searched_rows(page, plant_url):
    page.goto(f"{plant_url}/reports/orders")
    page.get_by_role("searchbox").fill("wheel")
    expect(page.locator("tbody")).not_to_contain_text("BIKE")
    with page.expect_download() as download:
        page.get_by_role("link", name="CSV").click()
    rows = list(csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines()))
    assert [(row["item"], float(row["quantity"])) for row in rows] == [
        ("WHEEL", 40),
        ("WHEEL", 60),
        ("WHEEL", 100),
    ]


def test_service_report_shows_missed_order_in_closed_period(page, client, plant_id):
    plant = build_plant(
        items="item,lead_time,backlog_cost\nA,2,50",
        periods="period\n2027-W05\n2027-W06\n2027-W07\n2027-W08",
        demand="item,period,quantity",
        sales_orders="item,period,quantity,order\nA,2027-02-02,100,SO1",
    )
    url = push_plant(client, plant_id, plant)
    client.wait(plant_id, client.send(plant_id, "period.closed", {"period": "2027-W05"}).revision)
    assert page.goto(f"{url}/reports/service?last=2027-W05").ok
    expect(page.locator(".figure", has_text="Late").locator("b")).to_have_text(re.compile("^100"))


def test_lost_sale_cause_names_period_and_bottleneck(page, client, plant_id):
    plant = build_plant(
        items="item,unmet_cost,holding_cost\nA,9,1",
        demand="item,2027-W01,2027-W02,2027-W03,2027-W04\nA,0,50,0,0",
        resources="resource,capacity\nLINE,10",
        routings="item,resource,hours_per_unit\nA,LINE,1",
    )
    page.goto(f"{push_plant(client, plant_id, plant)}/why?item=A")
    expect(page.get_by_text("It is proven that no plan avoids every shortage")).to_be_visible()
    cause = "A loses sales of 30 in 2027-W02: LINE has no room in 2027-W01 to 2027-W02"
    expect(page.locator(".concern .causes li")).to_have_text([cause])
    expect(page.locator("main")).not_to_contain_text("room for more")
    expect(page.get_by_text("1 item late or lost")).to_be_visible()
