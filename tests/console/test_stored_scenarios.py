"""Browser test of a quote stored by release 0.2.0, whose scenarios have no steps."""

from pathlib import Path
from shutil import unpack_archive

import pytest
from playwright.sync_api import expect

from tests.console.helpers import click_button, locate_metric
from tests.release.store import read_history
from tests.support.stack import ThreadStack

RELEASE_DIRECTORY = Path(__file__).parents[1] / "release" / "0.2.0"


@pytest.fixture(scope="module")
def services(tmp_path_factory):
    directory = tmp_path_factory.mktemp("services")
    unpack_archive(RELEASE_DIRECTORY / "data.zip", directory / "data")
    with ThreadStack(directory) as stack:
        yield stack


def test_stored_quote_is_displayed_and_adopted_once(page, client):
    history = read_history(RELEASE_DIRECTORY)
    ((scenario_name, order),) = history.quotes.items()
    client.wait(history.plant_id)
    rush_demand = client.plant(history.plant_id).demand.rush.sum()

    page.goto(f"/plants/{history.plant_id}/what-if/scenario-{scenario_name}")
    expect(locate_metric(page, "Can we?")).to_be_visible()
    click_button(page, "Plan again")
    click_button(page, "Take the order")
    expect(page.locator("#done")).to_contain_text("Adopted: A rush order")
    assert client.plant(history.plant_id).demand.rush.sum() == rush_demand + order["quantity"]
    assert f"scenario-{scenario_name}" not in {scenario.scenario_id for scenario in client.scenarios(history.plant_id)}
