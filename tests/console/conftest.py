import os
import shutil

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright

from lotwise import Client
from lotwise_transport.config.settings import Service
from tests.support.plants import build_plant
from tests.support.stack import ThreadStack

TIMEOUT_SECONDS = 120


@pytest.fixture(scope="module")
def services(request, tmp_path_factory):
    """A stack of all services. A test module may define `SETTINGS` to configure it."""
    with ThreadStack(tmp_path_factory.mktemp("services"), **getattr(request.module, "SETTINGS", {})) as stack:
        yield stack


@pytest.fixture
def client(services):
    token = services.runtimes[Service.CONSOLE].settings.credentials.token
    with Client(services.get_address(Service.PLANNER), token=token, timeout=TIMEOUT_SECONDS) as connection:
        yield connection


@pytest.fixture
def http(services):
    with httpx.Client(base_url=services.console_url, timeout=TIMEOUT_SECONDS, trust_env=False) as connection:
        yield connection


@pytest.fixture
def bike_tables():
    """The tables of a plant with a lot-for-lot plan that costs 6,000: 100 bikes at 50 and 200 wheels at 5."""
    return {
        "items": "item,description,group,unit_cost,holding_cost\nBIKE,City bike,goods,50,9\nWHEEL,,parts,5,9",
        "bom": "parent,component,quantity\nBIKE,WHEEL,2",
        "demand": "item,2027-01,2027-02,2027-03\nBIKE,20,30,50",
        "resources": "resource,capacity,overtime_cost\nLINE,100,1\nLATHE,200,1",
        "routings": "item,resource,hours_per_unit\nBIKE,LINE,1\nWHEEL,LATHE,0.5",
        "settings": "key,value\nmethod,mrp\ncurrency,EUR",
    }


@pytest.fixture
def plant_url(client, plant_id, bike_tables):
    """The URL of the bike plant's overview page. The plant has been pushed and planned."""
    client.wait(plant_id, client.push(build_plant(**bike_tables), plant_id).revision)
    return f"/plants/{plant_id}"


@pytest.fixture(scope="module")
def browser():
    if not (chromium_path := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the browser tests need `chromium` on PATH")
    expect.set_options(timeout=TIMEOUT_SECONDS * 1000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium_path)


@pytest.fixture
def open_tab(browser, services):
    """A factory for browser tabs. The test fails on any script error or content security policy violation."""
    errors = []
    with browser.new_context(base_url=services.console_url, viewport={"width": 1440, "height": 900}) as context:
        context.set_default_timeout(TIMEOUT_SECONDS * 1000)

        def open_new_tab(url=None, *, live_updates=True):
            tab = context.new_page()
            tab.on("dialog", lambda dialog: dialog.accept())
            tab.on("pageerror", errors.append)
            tab.on("console", lambda message: "Content Security" in message.text and errors.append(message.text))
            if not live_updates:  # Simulates a hidden or disconnected tab.
                tab.route("**/live?*", lambda route: route.fulfill(status=204))
            if url:
                tab.goto(url)
            return tab

        yield open_new_tab
    assert not errors


@pytest.fixture
def page(open_tab):
    return open_tab()
