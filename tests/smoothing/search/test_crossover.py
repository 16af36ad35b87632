"""Tests of the crossover operator's choice of free orders."""

import numpy as np

from lotwise_model.plan import Plan
from lotwise_model.results.solve_request import SolveRequest
from lotwise_smoothing.mip.improver import Improver
from lotwise_smoothing.search.operators.solver import Crossover
from lotwise_smoothing.search.search import Search
from tests.support.plants import load_example

PLANT = load_example("assembly-40")


def choose_crossover_orders(difference_mask):
    """Return crossover's free orders and neighbourhood size, for one elite plan that differs in `difference_mask`."""
    search = Search(SolveRequest(PLANT), thread_count=1)
    operator = Crossover(search, Improver(PLANT.problem))
    orders = search.best_candidate.plan.orders
    search.incumbent.elite_pool = (
        search.evaluate_candidate(Plan.of(PLANT, np.where(difference_mask, orders == 0, orders))),
    )
    return operator.choose_free_orders(search, search.threads[0], search.best_candidate), operator.neighbourhood_size


def test_crossover_frees_all_differences_from_similar_elite_plan():
    difference_mask = np.zeros(PLANT.problem.route_shape, np.bool_)
    difference_mask[:, 3] = True
    free_mask, _ = choose_crossover_orders(difference_mask)
    np.testing.assert_array_equal(free_mask, difference_mask)


def test_crossover_limits_free_orders_for_distant_elite_plan():
    free_mask, neighbourhood_size = choose_crossover_orders(np.ones(PLANT.problem.route_shape, np.bool_))
    assert neighbourhood_size <= np.count_nonzero(free_mask) < neighbourhood_size + len(PLANT.periods)
