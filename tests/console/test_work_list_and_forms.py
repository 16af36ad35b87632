"""HTTP tests, without JavaScript, of the work list, single-table uploads, remedies and the cycle page."""

import csv
import html
import io
import json
import re

import openpyxl
import pytest

from tests.console.helpers import extract_text
from tests.support.plants import build_plant


def push_tables(client, plant_id, **tables):
    client.wait(plant_id, client.push(build_plant(**tables), plant_id).revision)
    return f"/plants/{plant_id}"


def download_work_list(http, url, **query):
    return list(csv.DictReader(io.StringIO(http.get(f"{url}/today/download", params=query).text)))


def submit_form(http, page_response, form_index=0, **extra_fields):
    """Submit the multipart form at `form_index` of `page_response`, with its hidden fields."""
    action, form = re.findall(r'action="([^"]+)" enctype(.*?)</form>', page_response.text, re.S)[form_index]
    fields = re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', form)
    data = {name: html.unescape(value) for name, value in fields} | extra_fields
    return http.post(html.unescape(action), data=data, follow_redirects=True)


def post_preview(http, url, table_name, csv_text, **fields):
    return http.post(f"{url}/preview", data={"table": table_name, **fields}, files={"file": ("export.csv", csv_text)})


def test_work_list_is_sorted_by_urgency_with_reasons(http, client, plant_id):
    url = push_tables(
        client,
        plant_id,
        items="item,description,unit,lead_time,safety_stock\nAHEAD,,,0,0\nSAFE,,,0,5\nNOW,Plum jam,jar,0,0\nLATE,,,1,0",
        demand="item,1,2,3\nAHEAD,0,0,4\nNOW,3,0,0\nLATE,2,0,0",
        firm_orders="item,period,quantity\nAHEAD,1,4",
        settings="key,value\nmethod,mrp",
    )
    rows = download_work_list(http, url)
    assert [(row["action"], row["item"], row["reason"]) for row in rows] == [
        ("Past due", "LATE", "It is needed sooner than any order can arrive"),
        ("Release", "NOW", "Without it, customers would lack 3 jar in 1"),
        ("Release", "LATE", "Without it, customers would lack 2 in 2"),
        ("Release", "SAFE", "Without it, stock is below safety stock in 1"),
        ("Release", "AHEAD", "Without it, customers would lack 4 in 3"),
    ]
    assert [rows[1][name] for name in ("description", "unit", "quantity")] == ["Plum jam", "jar", "3"]
    assert [row["item"] for row in download_work_list(http, url, status="firm")] == ["AHEAD"]


def test_release_publishes_event_and_survives_forecast_change(http, plant_url, client, plant_id):
    def post_action(action, **fields):
        return http.post(f"{plant_url}/today", data={"do": action, "every": "1", "search": "city", **fields})

    def get_bike_order():
        (row,) = download_work_list(http, plant_url, search="city")
        return row["quantity"], row["status"], row["order"]

    order_number, stream = get_bike_order()[2], client.watch(plant_id)
    assert post_action("withdraw").status_code == 400
    post_action("release")
    event = next(message for message in stream if ".report." not in message.subject)
    assert event.subject == f"lotwise.v1.{plant_id}.orders.released"
    stream.close()
    assert " released " in extract_text(http.get(f"{plant_url}/reports/orders"))
    assert "Not released: 1 planned order" in extract_text(http.get(f"{plant_url}/close?period=2027-01"))
    zero_demand = [{"item": "BIKE", "period": "2027-01", "quantity": 0}]
    client.wait(plant_id, client.revise_demand(plant_id, zero_demand).revision)
    assert get_bike_order() == ("20", "released", order_number)
    assert "withdraw the release first" in extract_text(
        http.post(f"{plant_url}/grid", data={"edits": json.dumps([["orders", "BIKE", "", "2027-01", "5"]])})
    )
    post_action("withdraw")
    assert download_work_list(http, plant_url, search="city") == []


def test_plan_workbook_includes_descriptions_units_and_order_ids(http, client, plant_id, bike_tables):
    url = push_tables(client, plant_id, **bike_tables | {"items": "item,description,unit\nBIKE,City bike,box\nWHEEL,,"})
    header, first_row, *_ = openpyxl.load_workbook(io.BytesIO(http.get(f"{url}/plan.xlsx").content))["orders"].values
    row = dict(zip(header, first_row, strict=True))
    assert (row["description"], row["unit"], row["order"]) == ("City bike", "box", "order-1")


@pytest.mark.parametrize(
    ("table_name", "csv_text", "expected_text", "get_stored_value"),
    [
        (
            "demand",
            "item,2027-02,2027-04\nBIKE,30,9",
            "BIKE 2027-04 After the horizon 0 9 9",
            lambda plant: plant.dated_demand.quantity.sum(),
        ),
        (
            "sales_orders",
            "item,period,quantity,order\nBIKE,2027-02,9,S1",
            "BIKE 2027-02 S1 0 9 9",
            lambda plant: plant.sales_orders.quantity.sum(),
        ),
        (
            "stock",
            "item,quantity\nWHEEL,9\nBIKE,0",
            "WHEEL 0 9 9",
            lambda plant: plant.problem.points.on_hand.sum(),
        ),
        (
            "receipts",
            "item,period,quantity,order\nWHEEL,2027-02,9,P1",
            "WHEEL 2027-02 P1 0 9 9",
            lambda plant: plant.problem.points.receipt_quantity.sum(),
        ),
        (
            "actuals",
            "item,period,sales\nBIKE,2027-01,9",
            "BIKE 2027-01 Sales 9",
            lambda plant: plant.actuals.sales[0, 0],
        ),
    ],
)
def test_uploaded_table_is_previewed_and_applied_once(
    http, plant_url, client, plant_id, table_name, csv_text, expected_text, get_stored_value
):
    preview_response = post_preview(http, plant_url, table_name, csv_text)
    assert "1 figure would change" in extract_text(preview_response)
    assert expected_text in extract_text(preview_response)
    assert client.status(plant_id).revision == 1
    for _ in range(2):
        submit_form(http, preview_response)
    assert (client.status(plant_id).revision, get_stored_value(client.plant(plant_id))) == (2, 9)


def test_decimal_option_resolves_ambiguous_upload(http, plant_url):
    for decimal_mark, expected_text in (("point", "WHEEL 0 1,250"), ("comma", "WHEEL 0 1.25")):
        assert expected_text in extract_text(
            post_preview(http, plant_url, "stock", 'item,quantity\nWHEEL,"1,250"', decimal=decimal_mark)
        )


def test_invalid_or_outdated_upload_stores_nothing(http, plant_url, client, plant_id):
    error_response = post_preview(http, plant_url, "stock", "item,quantity\nWHEEL,4\nBIEK,many")
    assert error_response.status_code == 400
    assert "3 item BIEK" in extract_text(error_response)
    count_preview = post_preview(http, plant_url, "stock", "item,quantity\nWHEEL,4")
    assert [http.post(f"{plant_url}/close", data={"close": "2027-01"}).status_code for _ in range(2)] == [
        303,
        400,
    ]
    assert "the period is closed" in extract_text(submit_form(http, count_preview))
    assert client.status(plant_id).revision == 2


def test_grid_edit_changes_forecast_and_keeps_backlog(http, plant_url, client, plant_id):
    sales_edits = json.dumps([["sales", "BIKE", "", "2027-01", "15"]])
    http.post(f"{plant_url}/close", data={"close": "2027-01", "edits": sales_edits})
    assert "Forecast 30 50 0 Required 35 50 0" in extract_text(http.get(f"{plant_url}/grid"))
    edits = json.dumps([["forecast", "BIKE", "", "2027-02", "31"]])
    response = http.post(f"{plant_url}/grid", data={"edits": edits, "back": f"{plant_url}/grid"}, follow_redirects=True)
    assert "Forecast 31 50 0 Required 36 50 0" in extract_text(response)


@pytest.mark.parametrize(
    ("tables", "expected_texts"),
    [
        ({}, ["Add 20 h to LINE", "Cut the demand for BIKE by 20"]),
        (
            {"sales_orders": "item,period,quantity,order\nBIKE,1,60,S1\nBIKE,1,55,S2"},
            ["Add 20 h", "Cut the demand"],
        ),
        ({"items": "item,unmet_cost\nBIKE,99"}, ["Add 20 h to LINE", "Cut the demand for BIKE by 20"]),
        (
            {"firm_orders": "item,period,quantity\nBIKE,1,50", "demand": "item,1,2\nBIKE,70,0"},
            ["Change the firm"],
        ),
        (
            {"hour_limits": "resource,max_hours\nLINE,80", "demand": "item,1,2\nBIKE,50,50"},
            ["Raise the limit on the hours of LINE by 20 h"],
        ),
    ],
)
def test_each_remedy_removes_shortage_in_scenario(http, client, plant_id, tables, expected_texts):
    default_tables = {
        "items": "item\nBIKE",
        "demand": "item,1,2\nBIKE,120,0",
        "resources": "resource,capacity\nLINE,100",
        "routings": "item,resource,hours_per_unit\nBIKE,LINE,1",
        "settings": "key,value\nmethod,mip",
    }
    url = push_tables(client, plant_id, **default_tables | tables)
    assert "1 shortage" in extract_text(http.get(f"{url}/why"))
    remedies_response = http.get(f"{url}/remedies?item=BIKE")
    assert all(text in extract_text(remedies_response) for text in expected_texts)
    for form_index in range(remedies_response.text.count('name="remedy"')):
        assert "Nothing falls short" in extract_text(submit_form(http, remedies_response, form_index))
    assert client.status(plant_id).revision == 1


def test_remedies_do_not_change_released_orders(http, client, plant_id):
    url = push_tables(
        client, plant_id, items="item\nBIKE", demand="item,1,2\nBIKE,70,0", settings="key,value\nmethod,mip"
    )
    line = {"item": "BIKE", "period": "1", "quantity": 50}
    client.wait(plant_id, client.send(plant_id, "orders.released", {"lines": [line]}).revision)
    remedies_text = extract_text(http.get(f"{url}/remedies"))
    assert ("Cut the demand for BIKE by 20" in remedies_text, "Change the firm" in remedies_text) == (True, False)


def test_flows_and_pegging_span_sites(http, client, plant_id):
    url = push_tables(
        client,
        plant_id,
        items="item,site,source,unit\nJAM,works,,jar\nJAM,depot,transfer,jar\nSUGAR,works,buy,kg",
        bom="parent,component,quantity\nJAM,SUGAR,2",
        lanes="from_site,to_site\nworks,depot",
        demand="item,site,1,2\nJAM,depot,5,7",
        settings="key,value\nmethod,mrp",
    )
    assert "works to depot: 7 jar" in extract_text(http.get(f"{url}/flows?first=2"))
    tree_html = http.get(f"{url}/pegging?item=JAM@depot&period=1").text.partition("depends on</h3>")[2]
    depth_by_point = {
        point_id: tree_html[: tree_html.index(f">{point_id}<")].count("<ul")
        for point_id in ("JAM@works", "SUGAR@works")
    }
    assert depth_by_point == {"JAM@works": 2, "SUGAR@works": 3}
    assert re.findall(r'<tbody aria-label="([^"]+)"', http.get(f"{url}/grid?site=depot").text) == ["JAM@depot"]


def test_search_validates_seconds_and_delete_requires_plant_id(http, plant_url, client, plant_id):
    assert http.post(f"{plant_url}/search", data={"seconds": "soon"}).status_code == 400
    assert "A new search" in extract_text(
        http.post(f"{plant_url}/search", data={"seconds": "2"}, follow_redirects=True)
    )
    assert http.post(f"{plant_url}/delete", data={"confirmation": "yes"}).status_code == 400
    assert http.post(f"{plant_url}/delete", data={"confirmation": plant_id}).status_code == 303
    assert http.get(plant_url).status_code == 404
