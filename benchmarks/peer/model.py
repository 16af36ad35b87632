"""The MIP of a plant, with the indices of the columns that a plan is extracted from."""

from collections import defaultdict

import numpy as np

from benchmarks.case.case import Case
from benchmarks.case.plan import Plan, Slot
from benchmarks.case.tables import FloatArray
from benchmarks.peer.program import Program


class Model(Program):
    def __init__(self, case: Case) -> None:
        super().__init__(case.period_count)
        self.case = case
        self.quantity_columns = np.zeros((case.route_count, case.period_count), int)
        self.run_columns = np.zeros((case.route_count, case.period_count), int)  # 0 if the route needs no run column.
        self.setup_decisions: dict[int, tuple[int, int]] = {}  # Maps each set-up column to its (route, period).
        self.carry_over_columns: dict[tuple[int, int, int], int] = {}  # By (resource, route, period).
        # The changeover arcs of each slot, as (from route, to route, column).
        self.arcs: dict[Slot, list[tuple[int | None, int, int]]] = defaultdict(list)
        self.family_setup_columns: list[int] = []
        self.family_resources = {
            resource_index for resource_index in case.sequenced_resources if _has_family_setups(case, resource_index)
        }

    def extract_plan(self, values: FloatArray) -> Plan:
        """Return the plan that the column `values` of a solution represent."""
        case = self.case
        orders = np.where(values[self.quantity_columns] > 1e-6, values[self.quantity_columns], 0)
        for route_index, route in enumerate(case.routes):
            if lot_multiple := route.lot_multiple:
                orders[route_index] = np.where(
                    case.firm[route_index] == 0,
                    np.round(orders[route_index] / lot_multiple) * lot_multiple,
                    orders[route_index],
                )
        sequences: dict[Slot, list[int]] = {}
        for slot, arcs in self.arcs.items():
            successor_by_route = {predecessor: route for predecessor, route, column in arcs if values[column] > 0.5}
            sequences[slot], last_route = [], None
            while last_route in successor_by_route:
                sequences[slot].append(last_route := successor_by_route[last_route])
        for resource in self.family_resources:
            sorted_steps = sorted(case.steps[resource], key=lambda step: step.group)
            for period in range(case.period_count):
                sequences[resource, period] = [step.route for step in sorted_steps if orders[step.route, period]]
        carried_routes = {
            (resource, period): route_index
            for (resource, route_index, period), column in self.carry_over_columns.items()
            if values[column] > 0.5
        }
        return Plan(orders, carried_routes, sequences)


def _has_family_setups(case: Case, resource: int) -> bool:
    """Return whether the run order on `resource` can be ignored, given one set-up per group and period.

    This requires no carry-over, free changeovers within a group, and changeovers between groups that equal the plain
    set-up of the next step.
    """
    return not case.carry_over[resource] and all(
        case.get_changeover(from_step, to_step)
        == ((0, 0) if from_step.group == to_step.group else (to_step.setup_hours, to_step.setup_cost))
        for from_step in case.steps[resource]
        for to_step in case.steps[resource]
    )
