"""Random sequences of edits, undos, new tabs and events. The live plant must equal what the applying page displayed.

The expected values come from a model of each tab as a list of edits over the live forecast.
"""

import random
from dataclasses import dataclass, field

import pytest
from playwright.sync_api import Page, expect

from tests.console.helpers import (
    locate_cells,
    locate_what_if_bar,
    revise_forecast,
    submit_and_wait,
    submit_forecast_edit,
)

PERIODS = ("2027-01", "2027-02", "2027-03")
UNIT_COST = 60  # A bike and its two wheels.
LIVE_WEIGHTS = {"edit_forecast": 6, "duplicate_tab": 2, "send_forecast_revision": 2}
WHAT_IF_WEIGHTS = {"undo_step": 2, "click_primary_button": 5}
ACTION_COUNT = 35
MAX_TABS = 3


@dataclass(eq=False)
class ScenarioModel:
    """A scenario: one edit on top of `base`, planned on `revision`."""

    base: "ScenarioModel | None"
    edit: tuple[int, int, int]  # A serial number, the period's index and the quantity.
    revision: int
    base_forecast: list[int]
    forecast: list[int]


@dataclass
class Tab:
    page: Page
    has_live_updates: bool
    scenario: ScenarioModel | None = None
    has_apply_button: bool = False


@dataclass
class Session:
    rng: random.Random
    client: object
    plant_id: str
    open_tab: object
    tabs: list[Tab]
    forecast: list[int] = field(default_factory=lambda: [20, 30, 50])
    revision: int = 1
    scenarios: list[ScenarioModel] = field(default_factory=list)  # The scenarios that still exist.
    applied_edits: set = field(default_factory=set)
    outcomes: set = field(default_factory=set)
    edit_count: int = 0

    def edit_forecast(self, tab):
        if tab.scenario and tab.scenario not in self.scenarios:
            return self.reload_tab(tab)
        self.edit_count += 1
        edit = self.edit_count, self.rng.randrange(3), self.rng.randrange(1, 100)
        submit_forecast_edit(tab.page, "BIKE", *edit[1:])
        return self.assert_tab_displays(tab, self.add_scenario(tab.scenario, edit))

    def undo_step(self, tab):
        if tab.scenario in self.scenarios:
            submit_and_wait(tab.page, "Undo")
            self.delete_scenario_if_unused(tab.scenario)
            self.assert_tab_displays(
                tab,
                next((scenario for scenario in self.get_ancestors(tab.scenario) if scenario in self.scenarios), None),
            )
            self.outcomes.add("undone")

    def duplicate_tab(self, tab):
        if len(self.tabs) == MAX_TABS:
            self.tabs.pop(
                self.rng.choice([index for index, other_tab in enumerate(self.tabs) if other_tab is not tab])
            ).page.close()
        has_live_updates = self.rng.random() < 0.5
        self.tabs.append(Tab(self.open_tab(tab.page.url, live_updates=has_live_updates), has_live_updates))
        self.assert_tab_displays(self.tabs[-1], tab.scenario if tab.scenario in self.scenarios else None)

    def send_forecast_revision(self, _):
        period_index, quantity = self.rng.randrange(3), self.rng.randrange(1, 100)
        revise_forecast(self.client, self.plant_id, PERIODS[period_index], quantity)
        self.forecast[period_index] = quantity
        self.revision += 1

    def click_primary_button(self, tab):
        """Click the primary button of `tab` ("Apply" or "Plan again") and update the expected state."""
        scenario = tab.scenario
        displayed_forecast = [int(text) for text in locate_cells(tab.page, "BIKE", "Forecast").all_inner_texts()]
        submit_and_wait(tab.page, "Apply" if tab.has_apply_button else "Plan again")
        if scenario not in self.scenarios or (tab.has_apply_button and scenario.revision != self.revision):
            expect(tab.page.locator("#status-message.error")).not_to_be_empty()
            self.outcomes.add("rejected")
            self.reload_tab(tab)
        elif tab.has_apply_button:
            self.forecast, self.revision = displayed_forecast, self.revision + 1
            self.applied_edits |= {
                applied_scenario.edit for applied_scenario in (scenario, *self.get_ancestors(scenario))
            }
            self.scenarios = [
                other_scenario for other_scenario in self.scenarios if other_scenario.edit not in self.applied_edits
            ]
            self.outcomes.add("applied")
            self.assert_tab_displays(tab, None)
        else:
            self.assert_tab_displays(tab, self.add_scenario(scenario.base, scenario.edit))
            self.delete_scenario_if_unused(scenario)
            self.outcomes.add("replanned")

    def reload_tab(self, tab):
        tab.page.reload()
        self.assert_tab_displays(tab, tab.scenario if tab.scenario in self.scenarios else None)

    def add_scenario(self, base_scenario, edit):
        scenario = ScenarioModel(base_scenario, edit, self.revision, list(self.forecast), list(self.forecast))
        for pending_scenario in reversed((scenario, *self.get_ancestors(scenario))):
            if pending_scenario.edit not in self.applied_edits:
                scenario.forecast[pending_scenario.edit[1]] = pending_scenario.edit[2]
        self.scenarios.append(scenario)
        return scenario

    def get_ancestors(self, scenario):
        return [scenario.base, *self.get_ancestors(scenario.base)] if scenario.base else []

    def delete_scenario_if_unused(self, scenario):
        if not any(scenario in self.get_ancestors(other_scenario) for other_scenario in self.scenarios):
            self.scenarios.remove(scenario)

    def assert_tab_displays(self, tab, scenario):
        """Assert that `tab` displays `scenario`, or the live plan if `scenario` is None."""
        tab.scenario, tab.has_apply_button = scenario, bool(scenario) and scenario.revision == self.revision
        expect(tab.page.locator("#current-plan")).to_have_text(f"plan-{self.revision}")
        expected_forecast = scenario.forecast if scenario else self.forecast
        expect(locate_cells(tab.page, "BIKE", "Forecast")).to_have_text(list(map(str, expected_forecast)))
        if not scenario:
            expect(locate_what_if_bar(tab.page)).to_be_hidden()
            return
        expect(locate_what_if_bar(tab.page).locator(".primary")).to_have_text(
            "Apply" if tab.has_apply_button else "Plan again"
        )
        extra_cost = UNIT_COST * (sum(scenario.forecast) - sum(scenario.base_forecast))
        amount_text = f"{abs(extra_cost):,.{0 if abs(extra_cost) >= 1000 else 2}f}"
        expect(locate_what_if_bar(tab.page)).to_contain_text(
            f"Costs {amount_text} EUR {'more' if extra_cost > 0 else 'less'}" if extra_cost else "Costs the same"
        )

    def run_random_action(self):
        tab, revision = self.rng.choice(self.tabs), self.revision
        weights = LIVE_WEIGHTS | (WHAT_IF_WEIGHTS if tab.scenario else {})
        getattr(self, self.rng.choices(list(weights), list(weights.values()))[0])(tab)
        for tab in self.tabs:
            if tab.has_live_updates and self.revision != revision:
                self.assert_tab_displays(tab, tab.scenario if tab.scenario in self.scenarios else None)
        assert self.client.plant(self.plant_id).demand.ordinary[0].tolist() == self.forecast
        assert self.client.status(self.plant_id).revision == self.revision


@pytest.mark.parametrize("seed", [1])
def test_live_plant_equals_displayed_scenario(open_tab, plant_url, client, plant_id, seed):
    session = Session(random.Random(seed), client, plant_id, open_tab, [Tab(open_tab(f"{plant_url}/grid"), True)])
    for _ in range(ACTION_COUNT):
        session.run_random_action()
    assert session.outcomes == {"applied", "undone", "replanned", "rejected"}
