"""Makes the searches of an in-process planner independent of machine load."""

from dataclasses import replace

import pytest

from lotwise_planner.pipeline import make_plan


@pytest.fixture
def deterministic_search(monkeypatch):
    """Limit the planner's searches by effort instead of time."""

    def plan_with_fixed_effort(ports, plant, options, previous_plan, *, callbacks):
        effort = 2 if previous_plan else 10
        return make_plan(ports, plant, replace(options, seconds=None, effort=effort), previous_plan, callbacks)

    monkeypatch.setattr("lotwise_planner.server.pipeline_runner.make_plan", plan_with_fixed_effort)
