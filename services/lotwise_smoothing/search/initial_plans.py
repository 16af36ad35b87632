"""Initial plans for the search."""

from dataclasses import replace

import numpy as np

from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.evaluation.rules import Rule, iterate_breaches
from lotwise_model.plan import Plan
from lotwise_model.problem import Problem
from lotwise_smoothing.lagrangian.echelon import plan_latest_orders
from lotwise_smoothing.repair import repair_plan
from lotwise_smoothing.repair.forward_pass import postpone_orders


def build_lot_for_lot_plan(problem: Problem) -> Plan:
    """Return the lot-for-lot plan, which releases every order as late as possible, prepared for annealing."""
    return prepare_for_annealing(problem, Plan.from_route_quantities(problem, plan_latest_orders(problem)))


def add_missing_orders(problem: Problem, plan: Plan) -> Plan:
    """Return `plan` with lot-for-lot orders added for all uncovered demand. The result may violate any hard rule."""
    problem_with_firm_orders = replace(problem, routes=replace(problem.routes, firm_quantity=plan.quantities))
    return Plan.from_route_quantities(
        problem, plan_latest_orders(problem_with_firm_orders), plan.carried_routes, plan.positions
    )


def prepare_for_annealing(problem: Problem, plan: Plan) -> Plan:
    """Repair `plan` so that it satisfies every hard rule except the limits on hours and on the number of items.

    If `plan.positions` is None, it stays None, because the annealer inserts each run at its best position on loading.
    """
    if plan.positions is not None:
        return postpone_orders(problem, plan, should_enforce_capacity=False)
    return replace(
        postpone_orders(problem, _clear_sequences(problem, plan), should_enforce_capacity=False), positions=None
    )


def build_first_valid_plan(problem: Problem, plan: Plan) -> Plan:
    """Return a valid plan, as `repair_plan` does.

    If `plan` has no sequences and also violates another rule, the slow search for good sequences is skipped.
    """
    if plan.positions is None and problem.resources.is_sequenced.any():
        breaches = iterate_breaches(Evaluation(problem, _clear_sequences(problem, plan)))
        if any(breach.rule is not Rule.SEQUENCE for breach in breaches):
            return postpone_orders(problem, _clear_sequences(problem, plan), should_enforce_capacity=True)
    return repair_plan(problem, plan)


def _clear_sequences(problem: Problem, plan: Plan) -> Plan:
    """Return `plan` with every sequence empty, so that a repair orders the runs by set-up group."""
    if not problem.resources.is_sequenced.any():
        return plan
    return replace(plan, positions=np.zeros((len(problem.steps), problem.horizon), np.int64))
