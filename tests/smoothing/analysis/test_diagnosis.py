from dataclasses import replace

import numpy as np
import pytest

import lotwise
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan
from lotwise_model.tables import Demand
from lotwise_smoothing.analysis.edits import apply_remedy_steps
from lotwise_smoothing.analysis.results import RemedyStep, StepKind
from lotwise_smoothing.mip.full_model import solve_full_model
from lotwise_smoothing.mip.solver_types import SolveParameters
from tests.support.plants import build_plant, generate_plant, load_example

pytestmark = pytest.mark.slow


def solve_and_evaluate_plant(plant):
    return Evaluation(plant, solve_full_model(plant.problem, SolveParameters(gap=0.5)).plan)


def diagnose_plant(plant):
    return lotwise.why_short(plant, solve_and_evaluate_plant(plant).plan, effort=5)


def sum_step_amounts(remedy):
    return sum(step.amount for step in remedy.steps)


def build_single_machine_plant(demand, **tables):
    routings = "item,resource,hours_per_unit,setup_hours\nA,M,0.5,1"
    return build_plant(items="item\nA", demand=demand, resources="resource,capacity\nM,10", routings=routings, **tables)


def test_capacity_remedies_add_hours_or_reduce_demand():
    diagnosis = diagnose_plant(build_single_machine_plant("item,1,2\nA,25,0"))
    assert diagnosis.impossible
    assert [(remedy.message, remedy.smallest) for remedy in diagnosis.remedies] == [
        ("Add 3.5 h to M in period 1.", True),
        ("Cut the demand for A by 7 in period 1.", True),
    ]


def test_lead_time_shortfall_has_no_hours_remedy():
    plant = build_plant(items="item,lead_time\nA,1", demand="item,1,2\nA,6,5")
    assert [remedy.steps for remedy in diagnose_plant(plant).remedies] == [
        (RemedyStep(StepKind.RECEIPT, "A", "1", 6),),
        (RemedyStep(StepKind.LESS_DEMAND, "A", "1", 6),),
    ]


def test_remedy_adds_receipt_of_blocking_component():
    plant = build_plant(
        items="item,lead_time,opening_stock\nA,0,0\nB,2,4",
        bom="parent,component,quantity\nA,B,2",
        demand="item,1,2,3\nA,0,10,10",
    )
    diagnosis = diagnose_plant(plant)
    assert [cause.blamed for cause in diagnosis.causes] == ["B"]
    (step,) = diagnosis.remedies[0].steps
    assert (step.kind, step.subject, step.amount) == (StepKind.RECEIPT, "B", 16)
    assert solve_and_evaluate_plant(apply_remedy_steps(plant, [step])).complete


def test_remedy_changes_blocking_firm_order():
    plant = build_single_machine_plant("item,1,2\nA,10,0", firm_orders="item,period,quantity\nA,1,4\nA,2,0")
    (step,) = diagnose_plant(plant).remedies[0].steps
    assert (step.kind, step.subject, step.period) == (StepKind.FIRM_ORDER, "A", "1")


def test_remedies_keep_released_orders():
    order_table = "item,period,quantity\nA,1,4"
    remedies = diagnose_plant(
        build_single_machine_plant("item,1,2\nA,10,0", firm_orders=order_table, as_released=order_table)
    ).remedies
    assert remedies
    assert StepKind.FIRM_ORDER not in {step.kind for remedy in remedies for step in remedy.steps}


def test_diagnosis_suggests_replan_when_complete_plan_exists():
    plant = build_single_machine_plant("item,1,2\nA,10,0")
    diagnosis = lotwise.why_short(plant, Plan.of(plant, np.zeros(plant.shape)), effort=1)
    assert not diagnosis.remedies
    assert "plan again" in diagnosis.message


def test_causes_name_overloaded_disc_line_in_inal_plant():
    diagnosis = diagnose_plant(load_example("wheels-overloaded"))
    assert "DISC" in {cause.blamed for cause in diagnosis.causes}
    assert sum_step_amounts(diagnosis.remedies[1]) >= 1764


@pytest.mark.parametrize("example_name", ["wheels-rush", "wheels-overloaded"])
def test_remedies_are_sufficient_and_minimal(example_name):
    plant = load_example(example_name)
    for remedy in diagnose_plant(plant).remedies:
        assert remedy.smallest
        assert solve_and_evaluate_plant(apply_remedy_steps(plant, remedy.steps)).complete
        assert not solve_and_evaluate_plant(
            apply_remedy_steps(plant, [replace(step, amount=0.98 * step.amount) for step in remedy.steps])
        ).complete


@pytest.mark.parametrize("seed", range(4))
def test_every_remedy_gives_a_complete_plan(seed):
    plant = generate_plant(seed, item_count=3, period_count=3, excluded_features=["overtime"])
    plant = replace(plant, demand=Demand(5 * plant.demand.ordinary[:, ::-1], plant.demand.rush))
    diagnosis = diagnose_plant(plant)
    assert bool(diagnosis.remedies) == diagnosis.impossible == (not solve_and_evaluate_plant(plant).complete)
    for remedy in diagnosis.remedies:
        assert solve_and_evaluate_plant(apply_remedy_steps(plant, remedy.steps)).complete, remedy
