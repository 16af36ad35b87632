"""`--method mip`, which solves the full model with HiGHS.

The model follows İnal (1981), section 4.3, and Muñoz (2007), section 3.4. Unlike theirs, it allows part of a period on
an exclusive resource, carries only the last set-up of a period, and ranks shortfalls above cost.
"""

import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace

from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan
from lotwise_model.problem import Problem
from lotwise_model.results.options import Method, Options
from lotwise_model.results.solve_request import NotApplicableError, Progress, Solution, SolveCallbacks, SolveRequest
from lotwise_smoothing.common import failures
from lotwise_smoothing.common.failures import FailureKind
from lotwise_smoothing.common.proof import Proof
from lotwise_smoothing.mip import highs
from lotwise_smoothing.mip.formulation import MAX_ARCS, count_arcs
from lotwise_smoothing.mip.full_model import FullModelResult, solve_full_model
from lotwise_smoothing.mip.parameters import DEFAULT_MIP_PARAMETERS, MipParameters
from lotwise_smoothing.mip.solver_types import SolveParameters, TimeBudget
from lotwise_smoothing.mip.ties import break_ties, can_have_ties
from lotwise_smoothing.repair import fit_to_capacity


def build_solve_parameters(options: Options, tuning: MipParameters = DEFAULT_MIP_PARAMETERS) -> SolveParameters:
    """Convert the time limit, effort, gap and seed of `options` to solver parameters."""
    node_limit = None if options.effort is None else options.effort * tuning.nodes_per_effort
    return SolveParameters(options.time_limit, tuning.grace_seconds, node_limit, options.gap, seed=options.seed)


def check_arc_count(problem: Problem) -> None:
    """Raise `NotApplicableError` if the programme would have more than `MAX_ARCS` changeover arcs."""
    if (changeover_count := count_arcs(problem)) > MAX_ARCS:
        raise NotApplicableError(
            f"{Method.MIP} does not apply: its programme would choose among {changeover_count:,} changeovers, "
            f"above the limit of {MAX_ARCS:,}; use method {Method.AUTO}"
        )


def solve_mip(
    request: SolveRequest, callbacks: SolveCallbacks, tuning: MipParameters = DEFAULT_MIP_PARAMETERS
) -> Solution:
    """Solve the full model and break ties. If the time limit expires first, return the last reported solution."""
    start_time, budget = (
        time.monotonic(),
        TimeBudget(build_solve_parameters(request.options, tuning), callbacks.stop_event),
    )
    problem = request.plant.problem
    check_arc_count(problem)
    highs.prestart_worker()
    change_cost = (request.options.change_cost or 0.0) if request.previous_plan else 0.0
    previous_quantities = request.previous_plan.quantities if request.previous_plan else None
    initial_plan = (
        request.previous_plan or request.draft or Plan.from_route_quantities(problem, problem.routes.firm_quantity)
    )
    start_plan = fit_to_capacity(problem, initial_plan)
    latest_solution, returned_event = Solution(start_plan, change_cost=change_cost), threading.Event()

    def report_progress(result: FullModelResult) -> None:
        nonlocal latest_solution
        latest_solution = to_solution(result, change_cost)
        if not returned_event.is_set():
            best_evaluation = result.evaluation
            callbacks.on_progress(
                Progress(
                    time.monotonic() - start_time, best_evaluation.cost, best_evaluation.complete, result.lower_bound
                )
            )

    def run_search() -> Solution:
        report_progress(FullModelResult(Evaluation(problem, start_plan), Proof()))
        parameters = budget.allocate_solve_parameters(1 - tuning.tie_break_time_fraction * can_have_ties(problem))
        result = solve_full_model(
            problem,
            parameters,
            callbacks.stop_event,
            start_plan,
            previous_quantities,
            change_cost,
            report_progress,
            tuning=tuning.full_model,
        )
        report_progress(result)
        plan = break_ties(
            problem,
            result.plan,
            budget.allocate_solve_parameters(),
            callbacks.stop_event,
            previous_quantities,
            change_cost,
            tuning.tie_break,
        )
        return to_solution(replace(result, evaluation=Evaluation(problem, plan)), change_cost)

    # Formulating a large plant takes seconds and cannot be interrupted, so it runs in a thread that is abandoned at the
    # deadline.
    executor = ThreadPoolExecutor(1, "mip")
    future = executor.submit(run_search)
    executor.shutdown(wait=False)
    while not (future.done() or budget.is_expired):
        wait([future], tuning.poll_interval)
    done_futures = wait([future], 2 * tuning.grace_seconds).done
    returned_event.set()
    if done_futures:
        return future.result()
    future.add_done_callback(_record_late_error)
    return latest_solution


def to_solution(result: FullModelResult, change_cost: float = 0.0) -> Solution:
    return Solution(
        result.plan,
        result.lower_bound,
        result.is_infeasible,
        change_cost,
        bound_at_shortfall=result.bound_at_shortfall,
        least_shortfall=result.least_shortfall,
    )


def _record_late_error(future: Future[Solution]) -> None:
    if error := future.exception():
        failures.record_failure(FailureKind.ERROR, f"{type(error).__name__}: {error}")
