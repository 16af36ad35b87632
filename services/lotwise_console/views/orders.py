"""Route labels and order statuses, shared by the views."""

from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from lotwise_model.arrays import NO_INDEX
from lotwise_model.plant import Plant
from lotwise_model.problem import Problem
from lotwise_model.results.orders import find_released_routes
from lotwise_model.text.routes import list_supply_types


class OrderStatus(StrEnum):
    """An order's status, in increasing order of commitment."""

    PLANNED = "planned"
    FROZEN = "frozen"  # A plan does not record whether an order in a frozen period is also firm.
    FIRM = "firm"
    RELEASED = "released"


STATUSES = tuple(OrderStatus)


def list_route_labels(problem: Problem) -> list[str]:
    """Return a label for each route, such as "Make: line 1" or "Ship from NORTH"."""
    route_pairs = zip(list_supply_types(problem), problem.routes.name, strict=True)
    return [
        (" " if supply_type == "ship" else ": ").join(filter(None, (supply_type.capitalize(), route_name)))
        for supply_type, route_name in route_pairs
    ]


def compute_order_statuses(plant: Plant) -> NDArray[np.int8]:
    """Return each order's index in `STATUSES`, as [route, period]."""
    is_firm, frozen_period_count = plant.problem.routes.is_firm, plant.problem.frozen_periods
    status_indices = is_firm * np.int8(STATUSES.index(OrderStatus.FIRM))
    status_indices[:, :frozen_period_count] = is_firm[:, :frozen_period_count] * STATUSES.index(OrderStatus.FROZEN)
    released_routes = find_released_routes(plant)
    status_indices[
        released_routes[released_routes != NO_INDEX], plant.as_released.period[released_routes != NO_INDEX]
    ] = STATUSES.index(OrderStatus.RELEASED)
    return status_indices
