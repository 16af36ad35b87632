"""Repair heuristics, which make any plan valid by simple rules that change few orders."""

from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan
from lotwise_model.problem import Problem
from lotwise_smoothing.repair.backward_pass import advance_overloads
from lotwise_smoothing.repair.forward_pass import postpone_orders


def repair_plan(problem: Problem, plan: Plan) -> Plan:
    """Return `plan` itself if it is valid, and otherwise a valid plan in which infeasible orders are postponed."""
    return plan if Evaluation(problem, plan).valid else postpone_orders(problem, plan, should_enforce_capacity=True)


def fit_to_capacity(problem: Problem, plan: Plan) -> Plan:
    """Repair a plan by moving each overload one period earlier, and then postponing the orders that still do not fit.

    Args:
        problem: The problem whose hard rules must hold.
        plan: The plan to repair.

    Returns:
        `plan` itself if it is already valid, and otherwise a valid plan.
    """
    return (
        plan
        if Evaluation(problem, plan).valid
        else postpone_orders(problem, advance_overloads(problem, plan), should_enforce_capacity=True)
    )
