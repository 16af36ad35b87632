"""Conversion of a method's plan to its published form, reusing existing evaluations where possible."""

from dataclasses import astuple

import numpy as np

from lotwise_model.arrays import FloatArray, compute_tolerance
from lotwise_model.compilation.phantoms import find_netted_phantoms
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.evaluation.phantom_orders import derive_phantom_orders
from lotwise_model.plan import Plan
from lotwise_model.plant import Plant
from lotwise_model.problem import Problem
from lotwise_model.results.solve_request import Solution

_RELATIVE_ROUNDING_TOLERANCE = 1e-11


def finalize_plan(problem: Problem, plan: Plan, *, should_round: bool = True) -> Plan:
    """Return `plan` with explicit sequence positions, and with floating-point noise removed if `should_round`."""
    quantities = _round_quantities(plan.quantities) if should_round else plan.quantities
    return Plan.from_route_quantities(problem, quantities, plan.carried_routes, Evaluation(problem, plan).positions)


def evaluate_solution(plant: Plant, solution: Solution, *, should_round: bool = True) -> Evaluation:
    """Finalize and evaluate the plan of `solution`.

    The cached values of `solution.evaluation` are reused if that evaluation has the same problem and decisions.

    Args:
        plant: The plant that was planned.
        solution: The result of a planning method.
        should_round: Whether to remove floating-point noise from the order quantities.

    Returns:
        The evaluation of the finalized plan.
    """
    evaluation = Evaluation(plant, finalize_plan(plant.problem, solution.plan, should_round=should_round))
    cached_evaluation = solution.evaluation
    if (
        cached_evaluation
        and cached_evaluation.problem is plant.problem
        and _has_same_decisions(cached_evaluation.plan, evaluation.plan)
    ):
        cached_values = {
            attribute_name: value
            for attribute_name, value in vars(cached_evaluation).items()
            if attribute_name != "breaches"
        }
        # `breaches` is not copied, so the rules are rechecked.
        vars(evaluation).update(cached_values | vars(evaluation))
    return evaluation


def net_phantom_receipts(evaluation: Evaluation) -> Evaluation:
    """Reduce phantom orders to net requirements, for each phantom that has a receipt after the first period.

    Without this step, a method may stock the phantom up to the received quantity, to save the holding cost of
    components.

    Returns:
        The evaluation of the reduced plan, or `evaluation` itself if no phantom has such a receipt or the smaller
        orders would break a hard rule or increase a shortfall.
    """
    plant, plan = evaluation.plant, evaluation.plan
    has_later_receipt = find_netted_phantoms(plant) & plant.problem.points.receipt_quantity[:, 1:].any(axis=1)
    if not has_later_receipt.any():
        return evaluation
    is_derived = has_later_receipt[:, None] & ~plant.is_firm
    quantities = _round_quantities(derive_phantom_orders(plant, plan.quantities, evaluation.sales, is_derived))
    netted_evaluation = Evaluation(
        plant, Plan.from_route_quantities(plant.problem, quantities, plan.carried_routes, plan.positions)
    )
    old_shortfall, new_shortfall = np.array([astuple(evaluation.shortfall), astuple(netted_evaluation.shortfall)])
    return (
        netted_evaluation
        if netted_evaluation.valid and (new_shortfall <= old_shortfall + compute_tolerance(old_shortfall)).all()
        else evaluation
    )


def _round_quantities(quantities: FloatArray) -> FloatArray:
    """Remove floating-point noise from `quantities`, turning 99.99999999999994 into 100."""
    rounded_quantities = np.round(quantities, 6)
    return np.where(
        np.abs(rounded_quantities - quantities) <= _RELATIVE_ROUNDING_TOLERANCE * quantities,
        rounded_quantities,
        quantities,
    )


def _has_same_decisions(plan: Plan, other_plan: Plan) -> bool:
    return (
        plan.positions is other_plan.positions
        and plan.carried_routes is other_plan.carried_routes
        and np.array_equal(plan.quantities, other_plan.quantities)
    )
