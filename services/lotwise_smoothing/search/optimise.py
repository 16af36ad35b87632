"""The default method, in which threads apply operators to a shared incumbent until the stop criterion is met."""

import math
from concurrent.futures import Future, ThreadPoolExecutor, wait
from itertools import compress

from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan
from lotwise_model.problem import Problem
from lotwise_model.results.solve_request import Progress, Solution, SolveCallbacks, SolveRequest
from lotwise_smoothing.annealing.candidate import Candidate
from lotwise_smoothing.common import failures
from lotwise_smoothing.common.cpu_count import count_usable_cores
from lotwise_smoothing.common.failures import FailureKind
from lotwise_smoothing.common.finalization import finalize_plan
from lotwise_smoothing.mip.improver import Improver
from lotwise_smoothing.mip.ties import can_have_ties
from lotwise_smoothing.repair import repair_plan
from lotwise_smoothing.search.change_costs import compute_mean_change_cost, count_changed_orders
from lotwise_smoothing.search.operators.beam_search import BeamSearch
from lotwise_smoothing.search.operators.bounds import ShortfallProof, SubgradientSteps
from lotwise_smoothing.search.operators.partition import PartitionedAnneal
from lotwise_smoothing.search.operators.pattern_search import PatternSearch
from lotwise_smoothing.search.operators.reheat import Rationing, Reheat
from lotwise_smoothing.search.operators.restart import InitialAnneal, LagrangianHeuristic, NetChange, Restart
from lotwise_smoothing.search.operators.solver import BranchAndBound, Crossover, FixAndOptimise, Resize
from lotwise_smoothing.search.parameters import DEFAULT_SEARCH_PARAMETERS, SearchParameters, ThreadParameters
from lotwise_smoothing.search.portfolio import Operator, Portfolio
from lotwise_smoothing.search.search import Search
from lotwise_smoothing.search.stop_criterion import StopCriterion
from lotwise_smoothing.search.sweep_timer import SweepTimer
from lotwise_smoothing.search.thread import SearchThread
from lotwise_smoothing.search.tie_break import break_ties


def optimise_plan(
    request: SolveRequest, callbacks: SolveCallbacks, parameters: SearchParameters = DEFAULT_SEARCH_PARAMETERS
) -> Solution:
    """Search for the best plan.

    Args:
        request: The plant, the options, and optionally a draft and a previous plan.
        callbacks: The progress callback and the stop event.
        parameters: The tuning parameters of the search.

    Returns:
        The best plan found, with its evaluation and proven bounds.
    """
    search = Search(request, _choose_thread_count(request, parameters.threads), parameters)
    may_have_ties = can_have_ties(search.problem)
    portfolio = Portfolio(_build_operators(search), parameters.portfolio)
    stop_criterion = StopCriterion(search, should_break_ties=may_have_ties)

    def run_thread(thread: SearchThread) -> None:
        try:
            while not search.stop_event.is_set():
                portfolio.run_next_operator(search, thread)
                if stop_criterion.should_stop():
                    break
        finally:
            search.stop()

    executor = ThreadPoolExecutor(len(search.threads), thread_name_prefix="search")
    futures = [
        executor.submit(run_thread, thread) for thread in search.threads if not stop_criterion.is_past_hard_deadline()
    ]
    try:
        _supervise_search(search, stop_criterion, callbacks)
    finally:
        search.stop()
        executor.shutdown(wait=False)
    is_thread_finished = _wait_for_threads(futures, parameters.threads.shutdown_timeout)
    evaluation = None
    if may_have_ties and not callbacks.stop_event.is_set() and not stop_criterion.is_past_hard_deadline():
        annealer = next((thread.annealer for thread in compress(search.threads, is_thread_finished)), None)
        evaluation = break_ties(search, annealer, stop_criterion.is_past_hard_deadline) if annealer else None
    evaluation = evaluation or _evaluate_or_repair_plan(
        search.problem, finalize_plan(search.problem, search.best_candidate.plan)
    )
    callbacks.on_progress(_build_progress(search, search.make_candidate(evaluation)))
    objective_values = evaluation.objective_values
    return Solution(
        evaluation.plan,
        _get_finite_bound(search),
        search.is_infeasible,
        compute_mean_change_cost(search.reference_plan, count_changed_orders(search.reference_plan, evaluation.plan))
        if search.reference_plan
        else 0.0,
        bound_at_shortfall=search.proof.get_bound_at_shortfall(objective_values),
        least_shortfall=search.proof.compute_min_shortfall(objective_values),
        evaluation=evaluation,
    )


def _choose_thread_count(request: SolveRequest, parameters: ThreadParameters) -> int:
    """Return the number of search threads: 1 with an effort limit, else the requested count capped by memory use."""
    if request.options.effort is not None:
        return 1
    max_threads_in_memory = parameters.max_total_orders // max(request.plant.problem.routes.firm_quantity.size, 1)
    requested_thread_count = request.options.threads or max(count_usable_cores(), parameters.min_threads)
    return min(requested_thread_count, max(max_threads_in_memory, parameters.min_threads))


def _wait_for_threads(futures: list[Future[None]], timeout: float) -> list[bool]:
    """Wait up to `timeout` seconds, and return whether each of `futures` has finished.

    The exception of a finished thread is re-raised. A thread that is still building the state of a very large plant
    continues in the background.
    """
    finished_futures, pending_futures = wait(futures, timeout)
    for future in finished_futures:
        future.result()
    for future in pending_futures:
        future.add_done_callback(_record_thread_error)
    return [future in finished_futures for future in futures]


def _record_thread_error(future: Future[None]) -> None:
    if error := future.exception():
        failures.record_failure(FailureKind.ERROR, f"a search thread failed after the search stopped: {error!r}")


def _evaluate_or_repair_plan(problem: Problem, plan: Plan) -> Evaluation:
    """Evaluate `plan`, and repair it if it is invalid.

    An invalid plan means that the annealer's incremental totals are wrong, so it is recorded as a failure.
    """
    evaluation = Evaluation(problem, plan)
    if evaluation.valid:
        return evaluation
    failures.record_failure(FailureKind.WRONG_SOLUTION, f"the best plan had to be repaired: {evaluation.breaches[0]}")
    return Evaluation(problem, repair_plan(problem, plan))


def _build_operators(search: Search) -> list[Operator]:
    """Return the operators, in the order in which they first run."""
    improver = Improver(search.problem, search.previous_quantities, search.change_cost)
    horizon, sweep_timer = search.problem.horizon, SweepTimer()
    parameters, reheat_parameters, ration_parameters = (
        search.parameters,
        search.parameters.reheat,
        search.parameters.ration,
    )
    return [
        BeamSearch(search),
        InitialAnneal(sweep_timer),
        NetChange(SweepTimer(), parameters.net_change.weight),
        SubgradientSteps(search),
        PatternSearch(search),
        BranchAndBound(search),
        ShortfallProof(search),
        LagrangianHeuristic(SweepTimer(), parameters.restart.weight / 2),
        Restart(sweep_timer, parameters.restart.weight / 2),
        PartitionedAnneal(search),
        Rationing(
            ration_parameters.cell_count,
            horizon,
            ration_parameters.temperature,
            reheat_parameters.expected_seconds,
            ration_parameters.weight,
        ),
        *(
            Reheat(cell_count, period_count or horizon, temperature, reheat_parameters.expected_seconds)
            for temperature in reheat_parameters.temperatures
            for cell_count, period_count in reheat_parameters.region_sizes
        ),
        Resize(search, improver),
        Crossover(search, improver),
        FixAndOptimise(search, improver, parameters.neighbourhood.window_periods),
        FixAndOptimise(search, improver, horizon),
    ]


def _supervise_search(search: Search, stop_criterion: StopCriterion, callbacks: SolveCallbacks) -> None:
    """Report progress until the search ends, is cancelled or must be interrupted."""
    reported_state, last_report_time, parameters = None, -math.inf, search.parameters.threads
    while not (
        search.stop_event.wait(parameters.poll_interval)
        or callbacks.stop_event.is_set()
        or stop_criterion.should_interrupt()
    ):
        progress_state = (search.best_candidate, _get_finite_bound(search))
        if progress_state != reported_state and search.wall_seconds > last_report_time + parameters.report_interval:
            reported_state, last_report_time = progress_state, search.wall_seconds
            callbacks.on_progress(_build_progress(search, progress_state[0]))


def _build_progress(search: Search, best_candidate: Candidate) -> Progress:
    return Progress(
        search.wall_seconds,
        best_candidate.cost - search.compute_change_charge(best_candidate.plan),
        best_candidate.is_complete,
        _get_finite_bound(search),
    )


def _get_finite_bound(search: Search) -> float | None:
    """Return the lower bound on the cost of a complete plan, or None if it is unknown or no complete plan exists."""
    bound = search.proof.lower_bound
    return None if bound == math.inf else bound
