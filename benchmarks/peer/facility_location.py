"""The facility-location inequalities, for a stock point that is not a component and allows no backlog."""

from collections import defaultdict

import numpy as np

from benchmarks.peer.model import Model
from benchmarks.peer.program import Terms


def add_facility_location_rows(model: Model, point: int) -> None:
    """Add rows that allocate each net requirement of `point` to orders that arrive in time.

    An order can supply a requirement only if its period has a run.
    """
    case, route_indices = model.case, model.case.routes_by_point[point]
    cumulative_requirement = np.cumsum(case.demand[point] + case.rush[point] - case.supply[point]) + case.floor[point]
    cumulative_requirement = np.maximum.accumulate(np.maximum(cumulative_requirement, 0))
    lot_sizes = {
        case.routes[route_index].lot_multiple * case.routes[route_index].yields for route_index in route_indices
    }
    if len(lot_sizes) == 1 and (lot_size := lot_sizes.pop()) and not case.firm[route_indices].any():
        cumulative_requirement = np.ceil(cumulative_requirement / lot_size - 1e-9) * lot_size
    allocation_terms: dict[tuple[int, int], Terms] = defaultdict(list)
    for due_period, net_requirement in enumerate(np.diff(cumulative_requirement, prepend=0)):
        if net_requirement > 1e-9:
            allocations = [
                (route_index, int(period), model.add_variable(upper_bound=1))
                for route_index in route_indices
                for period in np.flatnonzero(case.routes[route_index].arrival <= due_period)
            ]
            model.add_row([(fraction_column, 1) for *_, fraction_column in allocations], 1, 1)
            for route_index, period, fraction_column in allocations:
                model.add_row([(fraction_column, 1), (model.run_columns[route_index, period], -1)], upper_bound=0)
                allocation_terms[route_index, period].append((fraction_column, -net_requirement))
    for (route_index, period), terms in allocation_terms.items():
        model.add_row(
            [*terms, (model.quantity_columns[route_index, period], case.routes[route_index].yields)], lower_bound=0
        )
