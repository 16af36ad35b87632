"""The plan.html file that `lotwise plan` writes."""

import re

import lotwise
from lotwise_console.plan_file import render_plan_html
from tests.support.plants import build_plant
from tests.support.reports import build_special_character_tables


def test_plan_html_is_self_contained(bike_tables, tmp_path):
    lotwise.plan(build_plant(**bike_tables), out=tmp_path / "plan")
    html = (tmp_path / "plan" / "plan.html").read_text("utf-8")
    assert all(text in html for text in ("<b>6,000</b>", "City bike", "LATHE"))
    assert not re.search(r"<script|<link|\bsrc=|\bhref=|url\(|@import", html)


def test_plan_html_shows_demand_with_orders(bike_tables):
    words = re.sub(r"<[^>]+>", " ", render_plan_html(lotwise.plan(build_plant(**bike_tables)))).split()
    assert "City bike Demand 20 30 50 Used by orders 0 0 0 Orders 20 30 50" in " ".join(words)


def test_plan_html_tables_fit_printed_page(browser):
    item_ids = [f"A rather long item code {item_index}" for item_index in range(3)]
    plant = build_plant(
        items=[{"item": item_id, "description": "A description that goes on " * 4} for item_id in item_ids],
        demand=[
            {"item": item_id, "period": f"2027-W{week:02}", "quantity": 12_345_678}
            for item_id in item_ids
            for week in range(1, 53)
        ],
        resources="resource,capacity\nThe second filling line in the north hall,9",
        routings=[
            {"item": item_id, "resource": "The second filling line in the north hall", "hours_per_unit": 1e-6}
            for item_id in item_ids
        ],
    )
    with browser.new_page(viewport={"width": 965, "height": 700}) as page:  # US Letter, within its margins.
        page.emulate_media(media="print")
        page.set_content(render_plan_html(lotwise.plan(plant, method="mrp")))
        boxes = [table.bounding_box() for table in page.locator("table").all()]
        assert max(box["x"] + box["width"] for box in boxes) <= 965


def test_plan_html_escapes_user_text():
    html = render_plan_html(lotwise.plan(build_plant(**build_special_character_tables())))
    assert "&lt;b&gt;x" in html
    assert "<b>x" not in html


def test_plan_html_truncates_large_plant_to_highest_value_items():
    item_ids = [f"P{item_index:03}" for item_index in range(200)]
    plant = build_plant(
        items=[{"item": item_id, "unit_cost": cost} for cost, item_id in enumerate(item_ids)],
        demand=[{"item": item_id, "period": period, "quantity": 1} for item_id in item_ids for period in range(1, 53)],
    )
    html = render_plan_html(lotwise.plan(plant, method="mrp"))
    assert re.findall(r"<td>(P\d+)", html) == item_ids[-50:] * 4  # A table for each quarter.
    assert "The 50 of 200 items" in html
