"""The solution of a plant's full model, which gives the best plan and lower bounds."""

import threading
from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from math import inf

import numpy as np

from lotwise_model.arrays import NO_INDEX, FloatArray
from lotwise_model.evaluation.evaluator import Evaluation, Shortfall
from lotwise_model.plan import Plan
from lotwise_model.problem import Problem
from lotwise_smoothing.common import failures
from lotwise_smoothing.common.failures import FailureKind
from lotwise_smoothing.common.proof import SHORTFALL_GOALS, Goal, Proof
from lotwise_smoothing.mip import highs
from lotwise_smoothing.mip.formulation import MAX_ARCS, Formulation, count_arcs
from lotwise_smoothing.mip.formulation_pair import FormulationPair
from lotwise_smoothing.mip.lexicographic_search import LexicographicSearch
from lotwise_smoothing.mip.parameters import DEFAULT_MIP_PARAMETERS, FullModelParameters
from lotwise_smoothing.mip.solver_types import SolveParameters, SolverStatus, TimeBudget
from lotwise_smoothing.mip.tightening import choose_lookahead

_CUTS_ONLY_OPTIONS = {
    **highs.NO_SUB_MIPS,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
}
_CUTS_AND_BRANCHING_OPTIONS = {**_CUTS_ONLY_OPTIONS, "mip_allow_restart": True}


@dataclass(frozen=True, eq=False)
class FullModelResult:
    """The best plan of a search of the full model, and the bounds that the search proved."""

    evaluation: Evaluation  # The best plan. It is valid, and no worse than the start plan.
    proof: Proof  # The proven bounds, which also apply to other plans of the problem.
    is_infeasible: bool = False  # It is proven that no complete plan exists.
    is_optimal: bool = False  # No plan is better, to within the gap.

    @property
    def plan(self) -> Plan:
        return self.evaluation.plan

    @property
    def lower_bound(self) -> float | None:
        """A lower bound on the cost of any complete plan.

        It is None if no bound is proven, or if it is proven that no complete plan exists.
        """
        if self.evaluation.complete:
            return self.bound_at_shortfall
        return None if self.is_infeasible else self.proof.lower_bound

    @property
    def bound_at_shortfall(self) -> float | None:
        """A lower bound on the cost of the plans with the best plan's shortfall, or None if no bound is proven."""
        return self.proof.get_bound_at_shortfall(self.evaluation.objective_values)

    @property
    def least_shortfall(self) -> Shortfall:
        """The proven minimum of each kind of shortfall."""
        return self.proof.compute_min_shortfall(self.evaluation.objective_values)


def solve_full_model(
    problem: Problem,
    parameters: SolveParameters,
    stop_event: threading.Event | None = None,
    start_plan: Plan | None = None,
    previous_quantities: FloatArray | None = None,
    change_cost: float = 0.0,
    on_progress: Callable[[FullModelResult], None] = lambda _: None,
    *,
    is_bound_only: bool = False,
    tuning: FullModelParameters = DEFAULT_MIP_PARAMETERS.full_model,
) -> FullModelResult:
    """Minimise each kind of shortfall in order of severity, and then the cost.

    Args:
        problem: The problem to solve. If it has more than `MAX_ARCS` arcs, the start plan is returned unchanged.
        parameters: The solver limits for the entire search.
        stop_event: An event that ends the search early.
        start_plan: A valid plan to start from. By default it has only the firm orders.
        previous_quantities: The order quantities of the previous plan, `[route, period]`.
        change_cost: The cost of each order that differs from `previous_quantities`.
        on_progress: Called with each improved plan or bound.
        is_bound_only: Whether to disable HiGHS's heuristics and omit the tightening rows. The Lagrangian relaxation
            already covers those rows.
        tuning: The time fractions and the probe thresholds.

    Returns:
        The best plan and the proven bounds.
    """
    parameters = parameters.add_default_options(_CUTS_AND_BRANCHING_OPTIONS) if is_bound_only else parameters
    budget = TimeBudget(parameters.add_default_options(highs.QUICK_BRANCHING), stop_event)
    start_evaluation = Evaluation(
        problem, start_plan or Plan.from_route_quantities(problem, problem.routes.firm_quantity)
    )
    if count_arcs(problem) > MAX_ARCS:
        return FullModelResult(start_evaluation, Proof())
    should_probe = start_evaluation.complete or parameters.time_limit > tuning.min_probe_time_limit
    if is_bound_only:
        lookahead = 0
    else:
        lookahead = _choose_lookahead_by_probing(problem, budget, tuning) if should_probe else choose_lookahead(problem)
    formulations = FormulationPair(problem, lookahead, previous_quantities, change_cost)
    lexicographic_search = LexicographicSearch(
        formulations,
        start_evaluation,
        budget,
        on_update=lambda search: on_progress(FullModelResult(search.incumbent, search.proof)),
        tuning=tuning.lexicographic_search,
    )

    completion_status = (
        None
        if start_evaluation.complete
        else lexicographic_search.find_complete_plan(budget.allocate_budget(tuning.completion_time_fraction))
    )
    lexicographic_search.minimise_goals(*SHORTFALL_GOALS)
    if formulations.has_change_cost:  # The search's cost bound would include the change costs.
        _add_relaxation_bounds(
            lexicographic_search.incumbent,
            (Goal.COST,),
            budget.allocate_budget(tuning.bound_time_fraction),
            lexicographic_search.proof,
        )
        on_progress(FullModelResult(lexicographic_search.incumbent, lexicographic_search.proof))
    is_shortfall_proven = lexicographic_search.is_optimal
    lexicographic_search.minimise_goals(Goal.COST)

    best_evaluation, was_reported_infeasible = (
        lexicographic_search.incumbent,
        completion_status is SolverStatus.INFEASIBLE,
    )
    if best_evaluation.complete and was_reported_infeasible:
        failures.record_failure(FailureKind.FALSE_INFEASIBLE, "the solver reported no complete plan, but one exists")
    is_shortfall_unavoidable = (
        was_reported_infeasible
        or is_shortfall_proven
        or any(astuple(lexicographic_search.proof.compute_min_shortfall(best_evaluation.objective_values)))
    )
    if is_shortfall_unavoidable and not best_evaluation.complete:
        lexicographic_search.proof.add_bound(Goal.COST, (0.0,) * len(SHORTFALL_GOALS), inf)
    return FullModelResult(
        best_evaluation,
        lexicographic_search.proof,
        is_shortfall_unavoidable and not best_evaluation.complete,
        lexicographic_search.is_optimal,
    )


def prove_relaxation_bounds(
    evaluation: Evaluation, parameters: SolveParameters, stop_event: threading.Event | None = None
) -> FullModelResult:
    """Prove lower bounds on the evaluated plan's shortfalls and cost with linear programmes only.

    This is for plants that are too large for branch and bound.
    """
    proof, goals = Proof(), tuple(goal for goal in Goal if evaluation.objective_values[goal] or goal is Goal.COST)
    if count_arcs(evaluation.problem) <= MAX_ARCS:
        _add_relaxation_bounds(evaluation, goals, TimeBudget(parameters, stop_event), proof)
    return FullModelResult(
        evaluation, proof, is_infeasible=any(astuple(proof.compute_min_shortfall(evaluation.objective_values)))
    )


def compute_relaxation_bound(
    problem: Problem, parameters: SolveParameters, stop_event: threading.Event | None = None
) -> float | None:
    """Return the optimal cost of the linear relaxation.

    The result is infinity if the relaxation is infeasible, and None if it was not solved.
    """
    budget, model = TimeBudget(parameters, stop_event), Formulation(problem, lookahead=choose_lookahead(problem))
    result = highs.solve_and_verify(model.program.relax_integrality(), budget.allocate_solve_parameters(), stop_event)
    return {SolverStatus.OPTIMAL: result.objective, SolverStatus.INFEASIBLE: inf}.get(result.status)


def _add_relaxation_bounds(evaluation: Evaluation, goals: tuple[Goal, ...], budget: TimeBudget, proof: Proof) -> None:
    """Add to `proof` the linear relaxation's bound on each of `goals`.

    Each bound holds for the plans whose more severe shortfalls do not exceed those of `evaluation`.
    """
    formulations = FormulationPair(evaluation.problem, choose_lookahead(evaluation.problem))
    for goal in goals:
        model = (
            formulations.select_formulation(evaluation)
            if goal is Goal.COST
            else replace(formulations, lookahead=0).elastic_model
        )
        shortfall_limits = evaluation.objective_values[:goal]
        program = model.build_goal_program(goal, [limit * (1 + 1e-9) for limit in shortfall_limits]).relax_integrality()
        result = highs.solve_and_verify(
            program, budget.allocate_solve_parameters(), budget.stop_event, is_known_feasible=True
        )
        if result.status is SolverStatus.OPTIMAL:
            proof.add_bound(goal, shortfall_limits, result.objective)


def _choose_lookahead_by_probing(problem: Problem, budget: TimeBudget, tuning: FullModelParameters) -> int:
    """Return 0 if HiGHS's root cuts give as good a bound as tightening, and otherwise the default lookahead.

    Tightening makes each node several times slower.
    """
    lookahead = choose_lookahead(problem)
    if not lookahead or len(problem.routes) * problem.horizon > tuning.max_probe_orders:
        return lookahead
    plain_model = Formulation(problem)
    setup_columns = np.setdiff1d(plain_model.orders.enabling_columns, NO_INDEX)
    if not len(setup_columns) or len(setup_columns) > tuning.max_probe_setups:
        return lookahead
    root_parameters = replace(
        budget.allocate_solve_parameters(tuning.probe_time_fraction), node_limit=1
    ).add_default_options(_CUTS_ONLY_OPTIONS)
    cut_bound = highs.solve_program(plain_model.program, root_parameters, budget.stop_event).bound
    tightened_bound = compute_relaxation_bound(
        problem, budget.allocate_solve_parameters(tuning.probe_time_fraction), budget.stop_event
    )
    return 0 if tightened_bound is not None and cut_bound >= tightened_bound else lookahead
