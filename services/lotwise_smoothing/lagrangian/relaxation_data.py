"""Data derived from a problem that all of its relaxations share."""

from functools import cached_property

import numpy as np

from lotwise_model.arrays import BoolArray, FloatArray, IntArray
from lotwise_model.problem import Problem
from lotwise_smoothing.lagrangian.echelon import Echelons
from lotwise_smoothing.lagrangian.order_scales import OrderScales
from lotwise_smoothing.lagrangian.parameters import BoundParameters
from lotwise_smoothing.lagrangian.setup_groups import ExtraChangeovers, SetupGroups
from lotwise_smoothing.lagrangian.shortfall_ranges import ShortfallRanges
from lotwise_smoothing.lagrangian.supply import Supply
from lotwise_smoothing.mip.order_limits import compute_production_limits


class RelaxationData:
    """The echelons, supply, set-up groups and order sizes of `problem`, with cached values derived from them."""

    def __init__(self, problem: Problem, parameters: BoundParameters) -> None:
        self.problem, self.parameters = problem, parameters
        self.echelons = Echelons(problem)
        self.supply = Supply(self.echelons)
        self.setup_groups = SetupGroups(problem)
        self._ranges: dict[int, ShortfallRanges] = {}

    def get_ranges(self, pinned_count: int) -> ShortfallRanges:
        """Return the cached shortfall ranges for plans whose first `pinned_count` kinds of shortfall are pinned."""
        if pinned_count not in self._ranges:
            self._ranges[pinned_count] = ShortfallRanges(self.supply, self.setup_groups, pinned_count)
        return self._ranges[pinned_count]

    @cached_property
    def order_scales(self) -> OrderScales:
        return OrderScales(self.echelons, self.setup_groups, self.parameters)

    @cached_property
    def max_useful_delivery(self) -> FloatArray:
        """An upper bound on each route's total delivery from non-firm orders.

        At least one optimal plan satisfies the bound.
        """
        return compute_production_limits(self.problem, is_complete=False).max_total * self.problem.routes.yields

    @cached_property
    def has_own_stock(self) -> BoolArray:
        """A mask of the stock points whose stock depends only on their own supply, and so needs no multipliers."""
        problem, supply = self.problem, self.supply
        has_both_demands = (supply.rush_demand[:, -1] > 0) & (supply.ordinary_demand[:, -1] > 0)
        # Net stock then determines neither the physical stock nor which demand is backlogged.
        is_ambiguous = has_both_demands & (problem.is_perishable | problem.points.floor.any(axis=1))
        point_mask: BoolArray = (
            (self.echelons.point_counts[self.echelons.point_echelon] == 1) & ~problem.is_input & ~is_ambiguous
        )
        return point_mask

    @cached_property
    def has_fractional_runs(self) -> BoolArray:
        """A mask of the routes whose runs are counted as quantity / max_lot. Other routes count one run per order."""
        routes = self.problem.routes
        is_grouped = np.bincount(self.problem.steps.route, self.setup_groups.is_grouped, len(routes)) > 0
        route_mask: BoolArray = (self.order_scales.typical_lot > routes.max_lot) & ~is_grouped
        return route_mask

    @cached_property
    def path_of_route(self) -> IntArray:
        """The path index of each route.

        There is one path per echelon, followed by one per transfer route within an echelon.
        """
        echelons = self.echelons
        return np.where(
            echelons.is_internal, len(echelons) + np.cumsum(echelons.is_internal) - 1, echelons.route_echelon
        )

    @cached_property
    def modelled_changeovers(self) -> list[ExtraChangeovers]:
        """The changeover tables that get a column for each pair of groups and period. The smallest are chosen first."""
        tables = sorted(self.setup_groups.changeovers, key=lambda table: len(table.group_indices))
        column_counts = np.cumsum([len(table.group_indices) ** 2 * self.problem.horizon for table in tables])
        return tables[: np.count_nonzero(column_counts <= self.parameters.max_changeovers)]

    @cached_property
    def has_exact_changeovers(self) -> BoolArray:
        """A mask of the resources on which the relaxation counts the true duration of every changeover."""
        groups, is_exact = self.setup_groups, np.ones(len(self.problem.resources), np.bool_)
        for table in groups.changeovers:
            is_exact[groups.resource[table.group_indices[0]]] = table in self.modelled_changeovers
        is_exact[groups.resource[groups.step_counts > 1]] = False
        return is_exact
