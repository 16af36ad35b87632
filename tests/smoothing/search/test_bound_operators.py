"""Tests of the operators that prove bounds, and of the solver trial's stop rule."""

import math
import threading
from types import SimpleNamespace

import pytest

from lotwise_model.results.options import Options
from lotwise_model.results.solve_request import SolveRequest
from lotwise_smoothing.search.operators.bounds import ShortfallProof, SubgradientSteps
from lotwise_smoothing.search.operators.solver_trial import TrialStopEvent
from lotwise_smoothing.search.parameters import TrialParameters
from lotwise_smoothing.search.search import Search
from tests.support.plants import build_plant


def build_search(**tables):
    return Search(SolveRequest(build_plant(**tables), Options(seconds=60)), thread_count=1)


def test_subgradient_steps_prove_optimality_with_initial_safety_stock_shortfall():
    search = build_search(items="item,safety_stock,lead_time,holding_cost\nA,5,1,1", demand="item,1,2\nA,0,10")
    SubgradientSteps(search).run(search, search.threads[0])
    assert search.best_candidate.shortfall == (0, 0, 5)
    assert search.is_shortfall_minimal
    assert search.gap == pytest.approx(0)


def test_shortfall_proof_bounds_shortfall_of_competing_items():
    search = build_search(
        items="item\nA\nB",
        demand="item,1\nA,8\nB,8",
        resources="resource,capacity\nM,10",
        routings="item,resource,hours_per_unit\nA,M,1\nB,M,1",
    )
    search.threads[0].other_work_seconds = 30.0
    # Simulate 30 s of elapsed time, because ShortfallProof limits its LP time to `2 * search.elapsed_seconds`.
    search._start_time -= 30.0
    assert not search.is_shortfall_minimal
    ShortfallProof(search).run(search, search.threads[0])
    assert search.proof.compute_min_shortfall(search.best_candidate.shortfall).short == pytest.approx(6)


def simulate_trial(get_bound):
    """Return the elapsed seconds at which a trial stops, or infinity if it does not stop within the time limit.

    `get_bound(elapsed_seconds)` is the solver's bound. The plan costs 100, the relaxation's bound is 80, and the time
    limit is 100 s.
    """
    search = SimpleNamespace(
        wall_seconds=0, cost_bound=80.0, best_candidate=SimpleNamespace(cost=100.0), stop_event=threading.Event()
    )
    search.options = SimpleNamespace(time_limit=100)
    trial_event = TrialStopEvent(search, TrialParameters())
    for elapsed_seconds in range(100):
        search.wall_seconds, bound = elapsed_seconds, get_bound(elapsed_seconds)
        search.cost_bound = max(search.cost_bound, bound or 0.0)
        trial_event.record_result(SimpleNamespace(bound_at_shortfall=bound))
        if trial_event.is_set():
            return elapsed_seconds
    return math.inf


@pytest.mark.parametrize(
    ("get_bound", "expected_stop_seconds"),
    [
        (lambda _: None, 40),
        (lambda elapsed_seconds: 60 + elapsed_seconds / 100, 15),
        (lambda elapsed_seconds: min(70 + elapsed_seconds, 90), 45),
    ],
    ids=["no bound", "slow bound", "stalled above relaxation bound"],
)
def test_trial_stops_when_bound_rises_too_slowly(get_bound, expected_stop_seconds):
    assert simulate_trial(get_bound) == expected_stop_seconds


def test_trial_continues_while_bound_rises():
    assert simulate_trial(lambda elapsed_seconds: 70 + elapsed_seconds / 4) > 90
