"""A scenario's effect, measured against the plan that was live when the scenario was planned."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.results.result import Result
from lotwise_model.text.customer_service import compute_missed_demand
from lotwise_model.text.measures import Measures
from lotwise_transport.v1.history_pb2 import PlantInfo, Scenario

_MIN_DISPLAYED_DELTA = 0.005


class ShortageDelta(NamedTuple):
    label: str
    unit: str
    delta: float  # Positive if the scenario has more of the shortage.


class WhatIfEffect(NamedTuple):
    extra_cost: float
    shortages: list[ShortageDelta]


def is_outdated(scenario: Scenario, plant_info: PlantInfo) -> bool:
    """Return whether `plant_info` has a newer revision or plan than the one that `scenario` was planned on."""
    return (scenario.plan.revision, scenario.plan.previous_plan_id) != (plant_info.revision, plant_info.plan.plan_id)


def get_base_ids(scenarios: Iterable[Scenario]) -> set[str]:
    """Return the ids of the scenarios that any of `scenarios` is built on."""
    return {step.scenario_id for scenario in scenarios for step in scenario.steps[:-1]}


def measure_effect(base_result: Result, scenario_result: Result, unrelated_saving: float) -> WhatIfEffect:
    """Return the change in cost and shortages from `base_result` to `scenario_result`.

    `unrelated_saving` is the saving that a replan achieves without the scenario's changes. It is excluded from the
    change in cost.
    """
    base_shortages, scenario_shortages = (
        _sum_shortages(base_result.evaluation),
        _sum_shortages(scenario_result.evaluation),
    )
    deltas = (
        ShortageDelta(*key, scenario_shortages.get(key, 0.0) - base_shortages.get(key, 0.0))
        for key in base_shortages | scenario_shortages
    )
    return WhatIfEffect(
        scenario_result.cost - base_result.cost + unrelated_saving,
        [shortage for shortage in deltas if abs(shortage.delta) >= _MIN_DISPLAYED_DELTA],
    )


def _sum_shortages(evaluation: Evaluation) -> dict[tuple[str, str], float]:
    """Return the total of each kind of shortage, priced or not, by label and unit."""
    measures, lost_sales = Measures.from_plant(evaluation.plant), evaluation.clip_quantity_excess(evaluation.lost_sales)
    totals = defaultdict[tuple[str, str], float](float)
    for label, grid in (
        ("Sales lost", lost_sales),
        ("Late demand", compute_missed_demand(evaluation) - lost_sales),
        ("Inputs missing", evaluation.input_shortage),
    ):
        for measure, total in measures.sum_by_measure(grid.sum(axis=1)).items():
            totals[label, measure.unit] += total
    totals["Outside limits", ""] = evaluation.shortfall.policy
    return totals
