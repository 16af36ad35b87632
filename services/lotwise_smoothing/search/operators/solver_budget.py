"""The limits of a solver call: a time limit or, with an effort limit, a deterministic amount of work.

Only a time limit can interrupt the root node of a MIP. With an effort limit, a call is therefore deferred until its
root node costs less than the search has spent so far. Nothing here depends on the remaining effort, so a run with more
effort is a continuation of a run with less.
"""

import math

from lotwise_smoothing.mip.highs import NO_SUB_MIPS, QUICK_BRANCHING
from lotwise_smoothing.mip.solver_types import SolveParameters
from lotwise_smoothing.search.search import Search
from lotwise_smoothing.search.thread import SearchThread

_BRANCHING_ONLY_OPTIONS = {**NO_SUB_MIPS, **QUICK_BRANCHING}


def is_root_within_budget(search: Search, branching_order_count: int) -> bool:
    """Return whether the search may start a MIP that branches on `branching_order_count` orders.

    This is always True without an effort limit.
    """
    root_seconds = branching_order_count * search.parameters.work_model.root_seconds_per_order
    return search.options.effort is None or root_seconds <= search.elapsed_seconds


def allocate_solver_budget(
    search: Search,
    thread: SearchThread,
    time_limit: float,
    branching_order_count: int,
    *,
    free_order_count: int = 0,
    gap: float = 1e-6,
) -> SolveParameters:
    """Return the parameters for a solver call, and charge its expected work to `thread`.

    Args:
        search: The search that makes the call.
        thread: The calling thread, which also draws the solver's seed.
        time_limit: The target duration in seconds. It is capped by the remaining time. With an effort limit, it is
            capped at half of the elapsed time and converted to a node limit.
        branching_order_count: The number of orders to branch on, used to estimate the time of the root node.
        free_order_count: The number of unfixed orders, used to estimate the time per node. 0 means all.
        gap: The relative gap at which the solver stops.
    """
    solver_parameters, work_model = search.parameters.solver, search.parameters.work_model
    remaining_seconds = search.options.time_limit - search.wall_seconds
    seed = int(thread.rng.integers(2**30))
    if search.options.effort is None:
        thread.other_work_seconds += min(time_limit, 1.0) / 2
        reserved_seconds = min(
            solver_parameters.reserved_seconds, solver_parameters.max_reserved_fraction * search.options.time_limit
        )
        return SolveParameters(
            time_limit=max(min(time_limit, remaining_seconds - reserved_seconds), 0.01), gap=gap, seed=seed
        )
    time_limit = min(time_limit, max(search.elapsed_seconds / 2, 0.1))
    # Charge only `time_limit / 2` for the nodes, because many calls end before their node limit.
    thread.other_work_seconds += branching_order_count * work_model.root_seconds_per_order + time_limit / 2
    node_limit = math.ceil(
        time_limit
        / (work_model.node_seconds_per_order * (free_order_count or branching_order_count or search.order_count))
    )
    return SolveParameters(
        time_limit=remaining_seconds, node_limit=node_limit, gap=gap, seed=seed, options=_BRANCHING_ONLY_OPTIONS
    )
