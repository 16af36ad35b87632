"""An acknowledged change is applied exactly once, and is followed by a plan and its reports."""

import asyncio
from copy import deepcopy

import pytest

from tests.faults.audit import find_violations
from tests.faults.targeted import TargetedFault
from tests.faults.traps import STAGES
from tests.faults.trial import KILL_TARGETS, TrialConfig, run_trial

pytestmark = [pytest.mark.timeout(600), pytest.mark.integration, pytest.mark.slow]


@pytest.fixture(scope="module")
def evidence(tmp_path_factory):
    targeted_faults = (
        *(TargetedFault(stage, "pause") for stage in STAGES),
        TargetedFault("Smooth", "kill"),
        TargetedFault("Trace", "kill"),
    )
    config = TrialConfig(event_count=200, kill_count=len(KILL_TARGETS), targeted_faults=targeted_faults)
    return asyncio.run(run_trial(config, tmp_path_factory.mktemp("trial")))[0]


def test_guarantees_hold_when_every_process_is_killed(evidence):
    assert find_violations(evidence) == []
    assert sum(len(plant_evidence.applied_ids) for plant_evidence in evidence.values()) > 150


async def test_audit_detects_acknowledgement_before_storage(tmp_path):
    evidence, _ = await run_trial(
        TrialConfig(event_count=0, kill_count=0, planner_module="tests.faults.early_ack_planner"), tmp_path
    )
    assert any("acknowledged and never applied" in line for line in find_violations(evidence))


@pytest.mark.parametrize(
    ("expected_violation", "corrupt_evidence"),
    [
        ("applied twice", lambda plant_evidence: plant_evidence.applied_ids.append(plant_evidence.applied_ids[0])),
        ("applied out of order", lambda plant_evidence: plant_evidence.applied_ids.reverse()),
        ("differs from the reference model", lambda plant_evidence: plant_evidence.quantities.update(bike=-1)),
        (
            "plan revisions are not increasing",
            lambda plant_evidence: plant_evidence.published_events["plan.published"].reverse(),
        ),
        (
            "stored and never announced",
            lambda plant_evidence: plant_evidence.published_events["plan.published"].clear(),
        ),
        ("announced and not stored", lambda plant_evidence: plant_evidence.plans.pop()),
        (
            "the newest revision has no plan",
            lambda plant_evidence: plant_evidence.published_events["plan.published"].pop(),
        ),
        ("never reported", lambda plant_evidence: plant_evidence.published_events["report.ready"].clear()),
    ],
)
def test_audit_detects_tampered_evidence(evidence, expected_violation, corrupt_evidence):
    corrupt_evidence(tampered_evidence := deepcopy(evidence["plant-1"]))
    assert any(expected_violation in line for line in find_violations({"plant-1": tampered_evidence}))
