"""Display labels for routes: the supply type (make, buy or ship) and the resources used."""

from itertools import pairwise

import numpy as np

from lotwise_model.arrays import BoolArray
from lotwise_model.problem import Problem
from lotwise_model.problem_tables import Source


def compute_purchase_mask(problem: Problem) -> BoolArray:
    """Return a mask of the routes that are purchases: their source is `BUY`, or they have no steps or inputs."""
    has_steps_or_inputs = np.zeros(len(problem.routes), np.bool_)
    has_steps_or_inputs[problem.steps.route] = has_steps_or_inputs[problem.inputs.route] = True
    return np.asarray((problem.routes.source == Source.BUY) | ~has_steps_or_inputs)


def list_supply_types(problem: Problem) -> list[str]:
    """Return "make", "buy" or "ship" for each route."""
    is_transfer = problem.routes.source == Source.TRANSFER
    supply_types: list[str] = np.select([is_transfer, compute_purchase_mask(problem)], ["ship", "buy"], "make").tolist()
    return supply_types


def list_route_resources(problem: Problem) -> list[str]:
    """Return the resource names of each route, joined with " + "."""
    steps, sort_order = problem.steps, np.lexsort((problem.steps.resource, problem.steps.route))
    resource_names = np.array(problem.resources.ids, object)[steps.resource[sort_order]].tolist()
    starts = np.searchsorted(steps.route[sort_order], np.arange(len(problem.routes) + 1)).tolist()
    return [" + ".join(resource_names[start:end]) for start, end in pairwise(starts)]
