"""Lexicographic minimisation: one programme for each shortfall, most severe first, and then one for the cost."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import NO_INDEX, TOLERANCE, BoolArray, FloatArray
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_smoothing.common import failures
from lotwise_smoothing.common.failures import FailureKind
from lotwise_smoothing.common.proof import SHORTFALL_GOALS, Goal, Proof
from lotwise_smoothing.mip import highs
from lotwise_smoothing.mip.formulation import Formulation
from lotwise_smoothing.mip.formulation_pair import FormulationPair, find_first_differing_goal
from lotwise_smoothing.mip.neighbourhood import build_neighbourhood_program
from lotwise_smoothing.mip.parameters import DEFAULT_MIP_PARAMETERS, LexicographicSearchParameters
from lotwise_smoothing.mip.program import ReducedProgram
from lotwise_smoothing.mip.rounding import polish_solution, round_unit_columns
from lotwise_smoothing.mip.solver_types import SolveParameters, SolverProgress, SolverResult, SolverStatus, TimeBudget

_NO_SHORTFALL = (0.0,) * len(SHORTFALL_GOALS)
_RETRY_OPTIONS = {**highs.STRICT_INTEGRALITY, **highs.NO_PRESOLVE}  # Used after a failure or an incorrect solution.


class Neighbourhood(NamedTuple):
    """The orders that a search may change, as `[route, period]` masks.

    An order in `free_mask` may change in any way. An order in `resize_mask` may change only in quantity.
    """

    free_mask: BoolArray
    resize_mask: BoolArray


class LexicographicSearch:
    """Improves `incumbent`, which is always a valid plan.

    `on_update` is called whenever `incumbent` or `proof` may have changed.
    """

    def __init__(
        self,
        formulations: FormulationPair,
        start_evaluation: Evaluation,
        budget: TimeBudget,
        neighbourhood: Neighbourhood | None = None,
        on_update: Callable[["LexicographicSearch"], None] | None = None,
        tuning: LexicographicSearchParameters = DEFAULT_MIP_PARAMETERS.full_model.lexicographic_search,
    ) -> None:
        self._formulations, self._budget, self._neighbourhood, self._on_update = (
            formulations,
            budget,
            neighbourhood,
            on_update,
        )
        self.incumbent, self._tuning = start_evaluation, tuning
        self.proof = Proof()  # Valid only within the neighbourhood, if there is one.
        self.is_optimal = True  # Every programme so far was solved to its gap.

    def find_complete_plan(self, budget: TimeBudget) -> SolverStatus:
        """Search for a complete plan, stop at the first one, and return the solver status.

        The first attempt rounds up every set-up of the linear relaxation. It succeeds if there is enough capacity.
        """
        model, first_solution_options = self._formulations.complete_model, {"mip_max_improving_sols": 1}
        time_fraction = self._tuning.rounding_time_fraction
        relaxation = highs.solve_program(
            model.program.relax_integrality(), budget.allocate_solve_parameters(time_fraction), budget.stop_event
        )
        if relaxation.status is SolverStatus.OPTIMAL and relaxation.values is not None:
            self._record_bound(Goal.COST, _NO_SHORTFALL, relaxation.objective)
            run_columns = model.orders.run_columns[model.orders.run_columns != NO_INDEX]
            subproblem = model.program.eliminate_columns(
                run_columns, np.ceil(relaxation.values[run_columns] - TOLERANCE)
            )
            parameters = budget.allocate_solve_parameters(time_fraction).add_default_options(first_solution_options)
            if (values := highs.solve_program(subproblem.program, parameters, budget.stop_event).values) is not None:
                self._update_incumbent(
                    self._evaluate_solution(
                        model, subproblem, polish_solution(subproblem.program, values, self._budget)
                    ),
                    self.incumbent,
                )
        if not self.incumbent.complete and len(model.orders.unit_lot_columns):
            self._solve_goal_with_relaxed_units(
                model, Goal.COST, budget.allocate_solve_parameters().add_default_options(first_solution_options)
            )
        if not self.incumbent.complete:
            return self._solve_goal(
                model, Goal.COST, budget.allocate_solve_parameters().add_default_options(first_solution_options)
            ).status
        if self._on_update:
            self._on_update(self)
        return SolverStatus.FEASIBLE

    def minimise_goals(self, *goals: Goal) -> None:
        """Minimise each of `goals` in turn, without increasing the more severe ones."""
        for goal in goals:
            parameters = self._budget.allocate_solve_parameters()
            if goal is not Goal.COST:
                if not self.incumbent.objective_values[goal]:
                    continue
                parameters = replace(
                    self._budget.allocate_solve_parameters(self._tuning.shortfall_time_fraction), gap=0.0
                )
                # A positive bound proves that no complete plan exists, so it must not depend on presolve.
                if not self._neighbourhood:
                    parameters = parameters.add_default_options(highs.NO_PRESOLVE)
            if self._budget.is_expired:
                self.is_optimal = False
                return
            model = self._formulations.select_formulation(self.incumbent)
            if self._neighbourhood:
                model = model.restrict_sequences(self.incumbent, self._neighbourhood.free_mask)
            if len(model.orders.unit_lot_columns):
                is_solved = self._solve_goal_with_relaxed_units(model, goal, parameters)
                if self._neighbourhood or self._is_within_gap(goal, parameters.gap):
                    self.is_optimal &= is_solved
                    continue
            self.is_optimal &= self._solve_goal(model, goal, parameters).status is SolverStatus.OPTIMAL

    def _solve_goal_with_relaxed_units(self, model: Formulation, goal: Goal, parameters: SolveParameters) -> bool:
        """Minimise `goal` with fractional single-unit lots, and then round them.

        Branching on such lots is slow and gains little. Return whether the relaxed programme was solved to optimality.
        """
        subproblem, hint = self._build_subproblem(model, goal)
        shortfall_limits = self.incumbent.objective_values[:goal] if model.is_elastic else _NO_SHORTFALL
        if hint is not None and self._is_outside_neighbourhood(goal, subproblem, hint):
            return True
        unit_mask = np.isin(subproblem.free_columns, model.orders.unit_lot_columns)
        relaxed_program = replace(subproblem.program, is_integer=subproblem.program.is_integer & ~unit_mask)
        time_limit = self._tuning.relaxed_units_time_fraction * parameters.time_limit
        parameters = replace(parameters, hint=hint, time_limit=time_limit)
        latest_values: list[FloatArray] = []  # Kept in case the solver is stopped before it returns a result.

        def handle_progress(progress: SolverProgress) -> None:
            latest_values[:] = latest_values if progress.values is None else [progress.values]
            self._record_bound(goal, shortfall_limits, progress.bound)
            if self._on_update:
                self._on_update(self)

        on_progress = handle_progress if self._on_update else None
        result = highs.solve_and_verify(
            relaxed_program, parameters, self._budget.stop_event, on_progress, is_known_feasible=hint is not None
        )
        if result.values is not None:
            handle_progress(SolverProgress(result.values, result.bound))
        cutoff = np.inf if hint is None else self._compute_goal_value(self.incumbent, goal) * (1 - TOLERANCE)
        if latest_values and relaxed_program.compute_objective(latest_values[0]) < cutoff:
            values = round_unit_columns(subproblem.program, latest_values[0], unit_mask, self._budget)
            if values is not None:
                self._update_incumbent(self._evaluate_solution(model, subproblem, values), self.incumbent)
        handle_progress(SolverProgress())
        return result.status is SolverStatus.OPTIMAL

    def _is_within_gap(self, goal: Goal, gap: float) -> bool:
        """Return whether the incumbent's value of `goal` is within the relative `gap` of the proven bound."""
        return self.proof.get_bound(goal, self.incumbent.objective_values) >= self.incumbent.objective_values[goal] * (
            1 - max(gap, 1e-9)
        )

    def _is_outside_neighbourhood(self, goal: Goal, subproblem: ReducedProgram, hint: FloatArray) -> bool:
        """Return whether `goal` is a shortfall that lies entirely outside the neighbourhood."""
        return bool(self._neighbourhood and goal is not Goal.COST and not subproblem.program.cost @ hint)

    def _compute_goal_value(self, evaluation: Evaluation, goal: Goal) -> float:
        return (
            self._formulations.compute_total_cost(evaluation)
            if goal is Goal.COST
            else evaluation.objective_values[goal]
        )

    def _solve_goal(self, model: Formulation, goal: Goal, parameters: SolveParameters) -> SolverResult:
        """Minimise `goal`, and update `incumbent` and `proof`.

        The solve is retried once if it fails or if the evaluator rejects its solution.
        """
        previous_incumbent, (subproblem, hint) = self.incumbent, self._build_subproblem(model, goal)
        if hint is not None and self._is_outside_neighbourhood(goal, subproblem, hint):
            return SolverResult(SolverStatus.OPTIMAL)
        shortfall_limits = previous_incumbent.objective_values[:goal] if model.is_elastic else _NO_SHORTFALL

        def handle_progress(progress: SolverProgress) -> None:
            if progress.values is not None:
                self._update_incumbent(self._evaluate_solution(model, subproblem, progress.values), self.incumbent)
            self._record_bound(goal, shortfall_limits, progress.bound)
            if self._on_update:
                self._on_update(self)

        for attempt_parameters in (parameters, parameters.add_default_options(_RETRY_OPTIONS)):
            call_parameters = replace(
                attempt_parameters,
                hint=hint,
                time_limit=min(attempt_parameters.time_limit, self._budget.allocate_solve_parameters().time_limit),
            )
            on_progress, stop_event = handle_progress if self._on_update else None, self._budget.stop_event
            result = highs.solve_and_verify(
                subproblem.program, call_parameters, stop_event, on_progress, is_known_feasible=hint is not None
            )
            if result.status is SolverStatus.FAILED:
                continue
            if result.values is None:
                handle_progress(
                    SolverProgress() if result.status is SolverStatus.INFEASIBLE else SolverProgress(bound=result.bound)
                )
                return result
            evaluation = self._evaluate_solution(
                model, subproblem, polish_solution(subproblem.program, result.values, self._budget)
            )
            is_confirmed = self._is_solution_confirmed(evaluation, previous_incumbent, model, goal, result)
            # The final solution replaces the interim ones, which may appear better only by rounding errors.
            should_keep_incumbent = not is_confirmed or find_first_differing_goal(evaluation, self.incumbent) < goal
            self._update_incumbent(evaluation, self.incumbent if should_keep_incumbent else previous_incumbent)
            handle_progress(SolverProgress(bound=result.bound))
            if is_confirmed:
                return result
        if result.status is not SolverStatus.FAILED and not self._budget.is_expired:
            result_text = f"the solver gave {result.objective:.9g} for {goal.name.lower()}"
            failures.record_failure(FailureKind.WRONG_SOLUTION, f"{result_text}, which the evaluator does not confirm")
        return SolverResult(SolverStatus.FAILED)

    def _is_solution_confirmed(
        self,
        evaluation: Evaluation,
        previous_incumbent: Evaluation,
        model: Formulation,
        goal: Goal,
        result: SolverResult,
    ) -> bool:
        """Return whether the evaluator confirms the solver's `result`.

        The plan must be valid. It must also reach `result.objective`, or improve on `previous_incumbent` in a more
        severe goal.
        """
        if not evaluation.valid or not (model.is_elastic or evaluation.complete):
            return False
        if model.is_elastic and (differing_goal := find_first_differing_goal(evaluation, previous_incumbent)) < goal:
            tolerance = 10 * TOLERANCE * max(previous_incumbent.objective_values[differing_goal], 1.0)
            if (
                abs(evaluation.objective_values[differing_goal] - previous_incumbent.objective_values[differing_goal])
                > tolerance
            ):
                return evaluation.objective_values[differing_goal] < previous_incumbent.objective_values[differing_goal]
        return self._compute_goal_value(evaluation, goal) <= result.objective + 10 * TOLERANCE * max(
            abs(result.objective), 1.0
        )

    def _record_bound(self, goal: Goal, shortfall_limits: tuple[float, ...], bound: float) -> None:
        # With a change cost, the solver's cost bound includes that cost and is not a bound on the plan's cost.
        if not (goal is Goal.COST and self._formulations.has_change_cost):
            self.proof.add_bound(goal, shortfall_limits, bound)

    def _build_subproblem(self, model: Formulation, goal: Goal) -> tuple[ReducedProgram, FloatArray | None]:
        """Return the programme that minimises `goal`, and a hint for it.

        The more severe shortfalls are limited to those of the incumbent. The hint is the encoded incumbent, or None if
        the incumbent is infeasible in `model`.
        """
        if not (model.is_elastic or self.incumbent.complete):
            return ReducedProgram.from_program(model.program), None
        incumbent_values = model.encode_plan(self.incumbent.plan)
        shortfall_pairs = zip(
            model.sum_shortfalls(incumbent_values)[:goal], self.incumbent.objective_values, strict=False
        )
        program = model.build_goal_program(
            goal, [amount if evaluated_amount else 0.0 for amount, evaluated_amount in shortfall_pairs]
        )
        subproblem = ReducedProgram.from_program(program)
        if self._neighbourhood:
            subproblem = build_neighbourhood_program(
                model, incumbent_values, program.adjust_bounds_to_solution(incumbent_values), *self._neighbourhood
            )
        return subproblem, subproblem.restrict_values(incumbent_values)

    def _update_incumbent(self, evaluation: Evaluation, baseline: Evaluation) -> None:
        """Set `incumbent` to `evaluation` if it is valid and better than `baseline`, and otherwise to `baseline`."""
        self.incumbent = (
            evaluation if self._formulations.is_better(evaluation, baseline) and evaluation.valid else baseline
        )

    def _evaluate_solution(self, model: Formulation, subproblem: ReducedProgram, values: FloatArray) -> Evaluation:
        return Evaluation(
            model.problem,
            model.decode_plan(subproblem.expand_values(values), reference_positions=self.incumbent.positions),
        )
