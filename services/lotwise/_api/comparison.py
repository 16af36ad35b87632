"""Runs every planning method on one plant and compares the results."""

import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from lotwise._api.local import PORTS, load_kernels
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plant import Plant
from lotwise_model.results.options import Method, Options
from lotwise_model.results.result import Result, Status, determine_status
from lotwise_model.results.solve_request import NotApplicableError, SolveCallbacks, SolveRequest
from lotwise_planner.pipeline import make_plan
from lotwise_smoothing.repair import fit_to_capacity

REPAIRED_MRP_NAME = "mrp, made to fit"


@dataclass(frozen=True, eq=False)
class Comparison:
    """The results of all methods on one plant.

    Attributes:
        results: The result of each method, by name. The key "mrp, made to fit" is plain MRP after capacity repair. Each
            gap is relative to `lower_bound`.
        left_out: The reason why each remaining method does not apply, by name.
        lower_bound: The highest bound that any method proved, or None.
    """

    results: dict[str, Result]
    left_out: dict[str, str]
    lower_bound: float | None

    @property
    def best(self) -> str:
        """The name of the method with the best valid plan, ranked by shortfall, then cost, then run time."""
        valid_results = {method_name: result for method_name, result in self.results.items() if result.evaluation.valid}
        return min(
            valid_results,
            key=lambda method_name: (
                _round_objective_values(valid_results[method_name].evaluation.objective_values),
                valid_results[method_name].seconds,
            ),
        )

    @property
    def saving(self) -> float | None:
        """The cost of capacity-repaired MRP minus that of the best plan, or None if their shortfalls differ."""
        best_evaluation, mrp_evaluation = (
            self.results[method_name].evaluation for method_name in (self.best, REPAIRED_MRP_NAME)
        )
        return (
            mrp_evaluation.cost - best_evaluation.cost
            if _round_objective_values(best_evaluation.objective_values)[:-1]
            == _round_objective_values(mrp_evaluation.objective_values)[:-1]
            else None
        )

    def summary(self) -> dict[str, Any]:
        """Return the data that `lotwise compare --json` prints."""
        return {
            "methods": [_summarize_result(method_name, result) for method_name, result in self.results.items()],
            "left_out": [{"method": method_name, "reason": reason} for method_name, reason in self.left_out.items()],
            "lower_bound": self.lower_bound,
            "best": self.best,
            "saving": self.saving,
        }


def compare_methods(plant: Plant, options: Options, on_start: Callable[[Method], None] = lambda _: None) -> Comparison:
    """Run every planning method on `plant`.

    The methods run sequentially, so that each has all cores and the same time limit.

    Args:
        plant: The plant to plan.
        options: The solve options. `options.method` is ignored.
        on_start: Called with each method before it runs.

    Returns:
        The result of each applicable method, and the reason why each other method was skipped.
    """
    results: dict[str, Result] = {}
    skip_reasons: dict[str, str] = {}
    load_kernels(plant, Method.AUTO)
    for method in sorted(Method, key=lambda method: method is Method.AUTO):
        on_start(method)
        load_kernels(plant, method)
        try:
            results[method.value] = make_plan(PORTS, plant, replace(options, method=method))
        except NotApplicableError as error:
            skip_reasons[method.value] = str(error)
        if method is Method.MRP:
            results[REPAIRED_MRP_NAME] = _repair_mrp_result(results[method], options)

    lower_bounds = [result.lower_bound for result in results.values() if result.lower_bound is not None]
    best_bound = max(lower_bounds, default=None)
    results = {
        method_name: _apply_lower_bound(best_bound, result, options.gap) for method_name, result in results.items()
    }
    return Comparison(results, skip_reasons, best_bound)


def _repair_mrp_result(mrp_result: Result, options: Options) -> Result:
    """Return `mrp_result` with its overloads moved to periods that have capacity.

    If the moves leave a shortfall, also run a search that starts from the MRP plan and charges the mean order cost for
    each changed order. The better of the two plans is used.
    """
    start_time, plant = time.perf_counter(), mrp_result.plant
    evaluation = Evaluation(plant, fit_to_capacity(plant.problem, mrp_result.plan))
    if evaluation.plan is not mrp_result.plan and not evaluation.complete:
        mean_order_cost = mrp_result.cost / max(int(np.count_nonzero(mrp_result.plan.orders)), 1)
        repair_options = replace(options, method=Method.AUTO, change_cost=mean_order_cost)
        solution = PORTS.smooth(
            SolveRequest(plant, repair_options, mrp_result.plan, previous_plan=mrp_result.plan), SolveCallbacks()
        )
        evaluation = min(evaluation, Evaluation(plant, solution.plan), key=lambda candidate: candidate.objective_values)
    elapsed_seconds = mrp_result.seconds + time.perf_counter() - start_time
    actions = PORTS.trace(evaluation)
    return replace(mrp_result, evaluation=evaluation, status=Status.FEASIBLE, seconds=elapsed_seconds, actions=actions)


def _apply_lower_bound(lower_bound: float | None, result: Result, gap_tolerance: float) -> Result:
    """Return `result` with `lower_bound`, and with its status recomputed unless the plan ignores capacity."""
    if result.status is not Status.INFINITE_CAPACITY:
        result = replace(result, status=determine_status(result.evaluation, lower_bound, gap_tolerance))
    bound_at_shortfall = lower_bound if result.evaluation.complete else result.bound_at_shortfall
    return replace(result, lower_bound=lower_bound, bound_at_shortfall=bound_at_shortfall)


def _round_objective_values(objective_values: tuple[float, ...]) -> tuple[float, ...]:
    """Round `objective_values` to 7 significant digits, so that solver noise does not decide the best method."""
    return tuple(float(f"{value:.7g}") for value in objective_values)


def _summarize_result(method_name: str, result: Result) -> dict[str, Any]:
    evaluation = result.evaluation
    return {
        "method": method_name,
        "status": result.status.value,
        "valid": evaluation.valid,
        "cost": result.cost,
        "costs": asdict(evaluation.costs),
        "gap": result.gap,
        "overtime_hours": float(evaluation.overtime.sum()),
        "shortfall": asdict(evaluation.shortfall),
        "seconds": result.seconds,
    }
