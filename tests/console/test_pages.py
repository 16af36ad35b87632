"""Tests of the console's pages over HTTP, without JavaScript."""

import html
import re
from urllib.parse import urlsplit

import pytest

from tests.console.helpers import extract_text
from tests.support.plants import build_plant, build_uploads
from tests.support.reports import SPECIAL_CHARACTER_NAMES, build_special_character_tables


def post_what_if(http, plant_url, kind, entity_id, cells, **query):
    form = {"kind": kind, "subject": entity_id, "period": ["2027-01", "2027-02", "2027-03"], **cells}
    return http.post(f"{plant_url}/what-if", params=query, data=form, follow_redirects=True)


def post_scenario_action(http, page_response, action):
    return http.post(html.unescape(re.search(rf'action="([^"]+/{action}\?[^"]+)"', page_response.text)[1]))


def test_all_links_resolve_and_user_text_is_escaped(http, client, plant_id):
    client.wait(plant_id, client.push(build_plant(**build_special_character_tables()), plant_id).revision)
    line = {"item": SPECIAL_CHARACTER_NAMES[1], "period": "1", "quantity": 99}
    client.what_if(plant_id, [("demand.revised", {"lines": [line]})], title=SPECIAL_CHARACTER_NAMES[1])
    client.wait(plant_id, client.revise_demand(plant_id, [line], request_id=SPECIAL_CHARACTER_NAMES[1]).revision)
    pending_urls, visited_page_keys = ["/"], set()
    for url in pending_urls:
        response = http.get(url)
        assert response.status_code == 200, url
        assert "<b>x" not in response.text, url
        for link in map(html.unescape, re.findall(r'href="([^"#]+)"', response.text)):
            assert link.startswith("/"), f"{url} needs another host"
            url_parts = urlsplit(link)
            page_key = (
                url_parts.path,
                *re.findall(r"(?:^|&)(item=[^&]*|kind=\w+|resource|on=|part=\w+|plan=sc)", url_parts.query),
            )
            if page_key not in visited_page_keys and not re.search(r"format=|\.xlsx|/remedies", link):
                visited_page_keys.add(page_key)
                pending_urls.append(link)
    assert len(pending_urls) > 40


def test_overview_lists_most_severe_exception_first(http, client, plant_id, bike_tables):
    overrides = {"resources": "resource,capacity,max_overtime,overtime_cost\nLINE,40,0,\nLATHE,45,20,1"}
    client.wait(plant_id, client.push(build_plant(**bike_tables | overrides), plant_id).revision)
    text = extract_text(http.get(f"/plants/{plant_id}"))
    assert "Overloaded 1 resource Why? LINE 2027-03 10.0 h Overtime 1 resource LATHE 2027-03 5.0 h" in text


def test_overview_compares_cost_with_budget_plan(http, plant_url, client, plant_id):
    assert http.post(f"{plant_url}/budget?plan=plan-1").status_code == 303
    client.wait(
        plant_id,
        client.revise_demand(plant_id, [{"item": "BIKE", "period": "2027-01", "quantity": 30}]).revision,
    )
    assert "Production 6,600.00 6,000.00 10.0% over" in extract_text(http.get(plant_url))
    assert client.status(plant_id).budget_plan_id == "plan-1"


def test_mrp_grid_nets_component_stock(http, client, plant_id, bike_tables):
    overrides = {"items": "item,opening_stock,holding_cost\nBIKE,0,1\nWHEEL,50,1"}
    client.wait(plant_id, client.push(build_plant(**bike_tables | overrides), plant_id).revision)
    text = extract_text(http.get(f"/plants/{plant_id}/item?item=WHEEL"))
    assert "Opening stock 50 10 0 Gross requirements 40 60 100 200 Open receipts 0 0 0 0" in text
    assert "Net requirements 0 50 100 Orders to start 0 50 100 150 Closing stock 10 0 0" in text
    assert "Weeks of cover 0.7 0.0 0.0" in text  # 10 units cover 10/60 of February's 4 weeks.


def test_long_lists_support_search_sort_and_paging(http, client, plant_id):
    item_ids = [f"P{item_index:03}" for item_index in range(120)]
    plant = build_plant(
        items=[{"item": item_id} for item_id in item_ids],
        demand=[{"item": item_id, "period": 1, "quantity": 1} for item_id in item_ids],
        settings="key,value\nmethod,mrp",
    )
    client.wait(plant_id, client.push(plant, plant_id).revision)

    def list_item_ids(view):
        return re.findall(r">(P\d+)</a>", http.get(f"/plants/{plant_id}/{view}", follow_redirects=True).text)

    for view in ("items", "today", "reports/weeks"):
        assert list_item_ids(f"{view}?page=2") == item_ids[50:100]
        assert list_item_ids(f"{view}?page=99") == item_ids[100:]
        assert list_item_ids(f"{view}?search=p11") == item_ids[110:]
        assert list_item_ids(f"{view}?sort=-item") == item_ids[::-1][:50]

    doubled_demand = [{"item": item_id, "period": "1", "quantity": 2} for item_id in item_ids]
    client.wait(plant_id, client.revise_demand(plant_id, doubled_demand).revision)
    assert (list_item_ids("compare?page=99"), list_item_ids("compare?search=p11")) == (item_ids[100:], item_ids[110:])


def test_edits_accumulate_in_droppable_scenarios(http, plant_url, client, plant_id):
    first_response = post_what_if(http, plant_url, "capacity", "LINE", {"capacity:2027-02": "10"})
    assert "Overtime (h) 0.0 20.0 +20.0" in extract_text(first_response)
    second_response = post_what_if(
        http, plant_url, "firm", "BIKE", {"firm:2027-01": "50"}, plan=first_response.url.path.rpartition("/")[2]
    )
    assert "2 changes" in extract_text(second_response)
    assert "Overtime (h)" not in extract_text(second_response)  # The firm order covers the period without hours.

    for scenario_response in (first_response, second_response):
        post_scenario_action(http, scenario_response, "drop")
    assert (list(client.scenarios(plant_id)), client.status(plant_id).revision) == ([], 1)


@pytest.mark.parametrize(
    ("cells", "expected_text"), [({"ordinary:2027-02": "-5"}, "at least 0"), ({}, "nothing was changed")]
)
def test_invalid_edit_redisplays_form_with_error(http, plant_url, cells, expected_text):
    response = post_what_if(http, plant_url, "demand", "BIKE", cells)
    assert response.status_code == 400
    assert expected_text in extract_text(response)
    assert all(f'value="{text}"' in response.text for text in cells.values())


def test_rush_order_is_adopted_once_on_repeated_submit(http, plant_url, client, plant_id):
    quote_response = http.post(
        f"{plant_url}/what-if",
        data={"kind": "rush", "subject": "BIKE", "period": "2027-02", "quantity": "5"},
        follow_redirects=True,
    )
    assert "Can we? Yes 5 ship on time All of it by 2027-02 Extra cost 300.00 EUR" in extract_text(quote_response)
    for _ in range(2):
        post_scenario_action(http, quote_response, "adopt")
    assert client.plant(plant_id).demand.rush.sum() == 5


def test_scenario_with_reused_name_is_adopted(http, plant_url, client, plant_id):
    for _ in range(2):
        client.quote(plant_id, "BIKE", "2027-02", 5, request_id="rush")
        post_scenario_action(http, http.get(f"{plant_url}/what-if/scenario-rush"), "adopt")
    assert client.plant(plant_id).demand.rush.sum() == 10


def test_upload_replaces_plant_only_with_explicit_id(http, plant_url, bike_tables, client, plant_id):
    files = [("file", tuple(upload)) for upload in build_uploads(**bike_tables | {"demand": "item,2027-01\nBIKE,7"})]
    locations = [
        http.post("/upload", files=files, data={"id": requested_id}).headers["location"]
        for requested_id in ("", "", plant_id)
    ]
    assert locations == ["/plants/plant", "/plants/plant-2", plant_url]
    assert client.plant(plant_id).demand.ordinary.sum() == 7


def test_upload_shows_warnings_before_plan(http, bike_tables, plant_id):
    files = [
        ("file", tuple(upload)) for upload in build_uploads(**bike_tables | {"items": "item,lead_tme\nBIKE,1\nWHEEL,1"})
    ]
    assert "lead_time" in extract_text(http.post("/upload", files=files, data={"id": plant_id}))


@pytest.mark.parametrize("view", ["/item?item=CAR", "/capacity?resource=OVEN", "?plan=plan-7", "/what-if/none", "/no"])
def test_unknown_resource_returns_html_404(http, plant_url, view):
    response = http.get(plant_url + view)
    assert (response.status_code, response.headers["content-type"]) == (404, "text/html; charset=utf-8")
