"""Sensitivity experiments: sweeps of one factor, and factorial designs that rank several factors.

Sweeps follow Parveen (1999), sections 4.3 to 4.5. The 2^k design follows Varol (1991), section 2.3, and Muñoz (2007),
chapter 4.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import reduce
from itertools import combinations, product

import numpy as np

from lotwise_model.arrays import TOLERANCE
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.plan import Plan
from lotwise_model.plant import Plant
from lotwise_model.results.options import Method, Options
from lotwise_model.results.result import compute_relative_gap
from lotwise_model.results.solve_request import SolveCallbacks, SolveRequest
from lotwise_model.text.number_format import Kind, format_number
from lotwise_model.text.phrases import format_list
from lotwise_smoothing.analysis.base_case import to_capacitated_options
from lotwise_smoothing.analysis.factors import DEFAULT_LEVELS, MAX_FACTORS, MAX_LEVELS, apply_factor, validate_factor
from lotwise_smoothing.analysis.results import Effect, Effects, ExperimentRun, Factor, FactorRange, RunProgress, Sweep
from lotwise_smoothing.common.cpu_count import count_usable_cores
from lotwise_smoothing.smooth import smooth_capacity

DesignPoint = tuple[float, ...]  # One level for each factor.
RunProgressCallback = Callable[[RunProgress], None]


def sweep_factor(
    plant: Plant,
    factor_name: str,
    levels: Sequence[float] = (),
    options: Options | None = None,
    on_progress: RunProgressCallback = lambda _: None,
    stop_event: threading.Event | None = None,
) -> Sweep:
    """Plan `plant` at several levels of one factor.

    Args:
        plant: The plant to vary.
        factor_name: The name of the factor.
        levels: The multipliers to try; `DEFAULT_LEVELS` if empty.
        options: The search options for each run.
        on_progress: Called with the number of finished runs.
        stop_event: An event that cancels the remaining runs.

    Returns:
        One run per distinct level, in ascending order.

    Raises:
        InputError: If the factor or the levels are invalid.
        TimeoutError: If the sweep is stopped before all runs have started.
    """
    factor = validate_factor(plant, factor_name, levels)
    if len(levels) > MAX_LEVELS:
        raise InputError([ValidationIssue(f"expected at most {MAX_LEVELS}", "levels", value=str(len(levels)))])
    design_points: list[DesignPoint] = [(float(level),) for level in sorted(set(levels or DEFAULT_LEVELS))]
    runs = _run_design_points(
        plant, [factor], design_points, options or Options(), on_progress, stop_event or threading.Event()
    )
    return Sweep(factor, runs, tuple(_iter_notes(plant, [factor], runs, options)))


def rank_factors(
    plant: Plant,
    factor_ranges: Sequence[FactorRange],
    options: Options | None = None,
    on_progress: RunProgressCallback = lambda _: None,
    stop_event: threading.Event | None = None,
) -> Effects:
    """Plan `plant` at every combination of the factors' low and high levels, and rank their effects on cost.

    Args:
        plant: The plant to vary.
        factor_ranges: Each factor with its low and high level.
        options: The search options for each run.
        on_progress: Called with the number of finished runs.
        stop_event: An event that cancels the remaining runs.

    Returns:
        The effects of the factors and of their pairs, largest first, and the runs.

    Raises:
        InputError: If a factor is invalid or repeated, its levels are invalid, or the number of factors is out of
            range.
        TimeoutError: If the experiment is stopped before all runs have started.
    """
    factors = [
        validate_factor(plant, factor_range.factor, (factor_range.low, factor_range.high))
        for factor_range in factor_ranges
    ]
    issues = [
        ValidationIssue("expected a low level below the high one", factor_range.factor)
        for factor_range in factor_ranges
        if factor_range.low >= factor_range.high
    ]
    issues += [
        ValidationIssue("duplicate factor", "factor", value=str(factor))
        for factor in set(factors)
        if factors.count(factor) > 1
    ]
    if not 1 <= len(factor_ranges) <= MAX_FACTORS:
        issues.append(ValidationIssue(f"expected from 1 to {MAX_FACTORS}", "factors", value=str(len(factor_ranges))))
    if issues:
        raise InputError(issues)
    design_points = list(
        product(*((float(factor_range.low), float(factor_range.high)) for factor_range in factor_ranges))
    )
    runs = _run_design_points(
        plant, factors, design_points, options or Options(), on_progress, stop_event or threading.Event()
    )

    signs, costs = np.array(list(product((-1, 1), repeat=len(factor_ranges)))), np.array([run.cost for run in runs])
    uncertainties = np.array([np.inf if run.gap is None else run.gap * run.cost for run in runs])
    effects = []
    for factor_indices in (*combinations(range(len(factor_ranges)), 1), *combinations(range(len(factor_ranges)), 2)):
        is_high = signs[:, factor_indices].prod(axis=1) > 0
        effect_size = float(costs[is_high].mean() - costs[~is_high].mean())
        # A gap can only lower a run's cost, so only the runs in the more expensive half can reduce the effect.
        uncertainty = uncertainties[is_high if effect_size > 0 else ~is_high].mean()
        effects.append(
            Effect(
                tuple(factors[factor_index] for factor_index in factor_indices),
                effect_size,
                bool(abs(effect_size) > uncertainty + 1e-9 * costs.mean()),
            )
        )
    effects.sort(key=lambda effect: -abs(effect.size))
    return Effects(
        tuple(factor_ranges),
        float(costs.mean()),
        tuple(effects),
        runs,
        tuple(_iter_notes(plant, factors, runs, options)),
    )


def _run_design_points(
    plant: Plant,
    factors: list[Factor],
    design_points: list[DesignPoint],
    options: Options,
    on_progress: RunProgressCallback,
    stop_event: threading.Event,
) -> tuple[ExperimentRun, ...]:
    """Plan `plant` at each of `design_points`, and return the runs in the same order.

    The point nearest to level 1 is solved first. The others follow in order of distance from level 1, in batches of one
    point per core. Each search starts from the plan of the nearest solved point. Any exception sets `stop_event`.

    Raises:
        TimeoutError: If `stop_event` is set before all runs have started.
    """
    options, core_count = replace(to_capacitated_options(options), change_cost=0.0), count_usable_cores()
    runs: dict[DesignPoint, ExperimentRun] = {}
    plans: dict[DesignPoint, Plan] = {}

    def solve_point(design_point: DesignPoint, start_plan: Plan | None) -> tuple[ExperimentRun, Plan]:
        varied_plant = reduce(
            lambda partial_plant, factor_level: apply_factor(partial_plant, *factor_level),
            zip(factors, design_point, strict=True),
            plant,
        )
        solution = smooth_capacity(
            SolveRequest(varied_plant, options, previous_plan=start_plan), SolveCallbacks(stop_event=stop_event)
        )
        evaluation = Evaluation(varied_plant, solution.plan)
        gap = compute_relative_gap(evaluation.cost, solution.lower_bound) if evaluation.complete else None
        metrics = evaluation.cost, evaluation.costs, evaluation.shortfall, evaluation.complete
        return ExperimentRun(
            design_point, *metrics, float(evaluation.overtime.sum()), solution.lower_bound, gap
        ), solution.plan

    def find_nearest_plan(design_point: DesignPoint) -> Plan | None:
        return (
            plans[min(plans, key=lambda solved_point: _compute_distance(solved_point, design_point))] if plans else None
        )

    sorted_points = sorted(
        design_points, key=lambda design_point: _compute_distance(design_point, (1.0,) * len(factors))
    )
    on_progress(RunProgress(0, len(design_points)))
    with ThreadPoolExecutor(core_count) as executor:
        try:
            while batch := sorted_points[len(runs) : len(runs) + (core_count if runs else 1)]:
                for design_point, (finished_run, plan) in zip(
                    batch, executor.map(solve_point, batch, list(map(find_nearest_plan, batch))), strict=True
                ):
                    runs[design_point], plans[design_point] = finished_run, plan
                    on_progress(RunProgress(len(runs), len(design_points)))
                if stop_event.is_set() and len(runs) < len(design_points):
                    raise TimeoutError(
                        f"stopped after {len(runs)} of {len(design_points)} runs: use fewer or shorter runs"
                    )
        except BaseException:
            stop_event.set()
            raise
    return tuple(runs[design_point] for design_point in design_points)


def _compute_distance(first_point: DesignPoint, second_point: DesignPoint) -> float:
    return float(np.abs(np.subtract(first_point, second_point)).sum())


def _iter_notes(
    plant: Plant, factors: list[Factor], runs: Sequence[ExperimentRun], options: Options | None
) -> Iterator[str]:
    if Factor.CAPACITY in factors and Factor.HOUR_LIMIT not in factors and len(plant.problem.hour_limits):
        resource_names_text = format_list(
            [plant.resources.ids[resource] for resource in np.unique(plant.problem.hour_limits.resource)]
        )
        yield f"The hour_limits of {resource_names_text} stay as they are: the factor hour-limit varies them."
    if options and options.method is Method.MRP:
        yield "Plain MRP ignores capacity, so these plans were made by auto."
    if incomplete_count := sum(not run.complete for run in runs):
        yield f"Short plans ({incomplete_count} of {len(runs)}) leave work undone, so their costs do not compare."
    if uncertainties := [run.gap * run.cost for run in runs if run.gap is not None and run.gap > TOLERANCE]:
        uncertainty_text = format_number(max(uncertainties), Kind.MONEY)
        yield f"Given the gaps, a difference of under {uncertainty_text} may be the search's noise."
    if any(run.complete and run.gap is None for run in runs):
        yield "Some gaps are unknown, so any difference may be the search's noise."
