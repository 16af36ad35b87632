"""Each period's requirement is split into shares among orders, and an order has a share only if it is set up.

This is the facility-location formulation of Krarup and Bilde (1977), truncated at a lookahead as by Van Vyve and Wolsey
(2006). Where set-ups carry over, the shares of consecutive periods together need one start-up, as in Wolsey (1989).
Grids are indexed by period of arrival.
"""

from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, IntArray
from lotwise_model.problem import Problem
from lotwise_smoothing.mip.builder import GridKind, ProgramBuilder, shift_grid, take_periods
from lotwise_smoothing.mip.grids import lag_values, reduce_any_by_group, repeat_mask_over_periods
from lotwise_smoothing.mip.orders import OrderColumns
from lotwise_smoothing.mip.tightening.echelon import Requirements

MAX_SHARES = 60_000  # With more share columns, even the linear relaxation is too slow for interactive use.
_MAX_DELAY = 3
_MAX_START_UP_REQUIREMENTS = 3
"""A range of periods gets a start-up row if at most this many of its periods have a requirement."""


class CarriedSetups(NamedTuple):
    """Column grids, `[route, release period]`, for one step of each route whose set-up can carry over."""

    opening_setup_columns: IntArray  # 1 if the period starts set up for the step.
    new_setup_columns: IntArray  # Positive if the step has a new set-up in the period.


class Suppliers:
    """A set of routes, with rows that limit the sum of each order's shares to the quantity that it delivers."""

    def __init__(
        self, builder: ProgramBuilder, problem: Problem, orders: OrderColumns, route_indices: IntArray, prefix: str
    ) -> None:
        self._builder, self.route_indices, self.arrival_periods = (
            builder,
            route_indices,
            problem.routes.arrival_period[route_indices],
        )
        self.axis, is_free = (
            GridKind.TIGHTENING.make_axis(problem.routes.point[route_indices]),
            orders.is_free[route_indices],
        )
        self.can_arrive = np.zeros(is_free.shape, np.bool_)
        self.can_arrive[np.nonzero(is_free)[0], self.arrival_periods[is_free]] = True
        self.enabling_columns = np.where(is_free, orders.enabling_columns[route_indices], NO_INDEX)
        self.has_setups = (self.enabling_columns != NO_INDEX).any(axis=1, keepdims=True)
        self.supply_rows = builder.add_rows(f"{prefix}share_supply", self.axis, self.can_arrive, lower=0)
        delivery_term = (
            problem.routes.yields[route_indices, None],
            np.where(is_free, orders.quantity_columns[route_indices], NO_INDEX),
        )
        builder.add_terms(take_periods(self.supply_rows, self.arrival_periods), delivery_term)

    def compute_arrival_mask(self, lag: int) -> BoolArray:
        """Return a `[route, requirement period]` mask: True if an order can arrive in that period + `lag`."""
        can_arrive: BoolArray = shift_grid(self.supply_rows, lag) != NO_INDEX
        return can_arrive

    def require_setups(self, name: str, share_columns: IntArray, supplier_indices: IntArray, lag: int) -> None:
        """Add rows that allow a share only if its order is set up.

        Args:
            name: The name of the share grid, used as a prefix for the rows.
            share_columns: The shares, `[entry, requirement period]`.
            supplier_indices: For each entry, an index into `route_indices`.
            lag: The order's arrival period minus the requirement period.
        """
        axis = GridKind.TIGHTENING.make_axis(np.asarray(self.axis.entity_indices)[supplier_indices])
        mask = (share_columns != NO_INDEX) & self.has_setups[supplier_indices]
        rows = self._builder.add_rows(f"{name}_setup_link", axis, mask, (1, share_columns), upper=0)
        self._builder.add_terms(
            take_periods(rows, self.arrival_periods[supplier_indices] - lag),
            (-1, self.enabling_columns[supplier_indices]),
        )


class Shares:
    """Adds the share columns and rows for a set of requirements."""

    def __init__(
        self,
        builder: ProgramBuilder,
        problem: Problem,
        orders: OrderColumns,
        requirements: Requirements,
        route_mask: BoolArray,
        lookahead: int,
        prefix: str,
    ) -> None:
        """Add the supply, requirement and backlog rows that all shares use.

        Args:
            builder: The builder to add the rows to.
            problem: The problem to formulate.
            orders: The order columns.
            requirements: The requirements to split into shares.
            route_mask: A mask of the supplying routes. It must include all suppliers of each pool that it covers.
            lookahead: The number of periods in which a share is linked to a set-up.
            prefix: The prefix of each grid name.
        """
        self._builder, self._problem, self._requirements, self._lookahead, self._prefix = (
            builder,
            problem,
            requirements,
            lookahead,
            prefix,
        )
        pool_by_route = requirements.pool_by_point[problem.routes.point]
        pool_mask = reduce_any_by_group(
            pool_by_route,
            route_mask & (orders.enabling_columns != NO_INDEX).max(axis=1),
            len(requirements.pool_by_point),
        )
        self._suppliers = Suppliers(
            builder, problem, orders, np.flatnonzero(route_mask & pool_mask[pool_by_route]), prefix
        )
        self._pool_by_supplier, self._pool_mask = (
            pool_by_route[self._suppliers.route_indices],
            repeat_mask_over_periods(pool_mask, problem.horizon),
        )
        self._period_requirement = np.diff(requirements.cumulative_quantity, axis=1, prepend=0.0)
        self._has_requirement = self._pool_mask & (
            self._period_requirement > 1e-6 + 1e-9 * requirements.cumulative_quantity
        )
        self._requirement_rows = builder.add_equations(
            f"{prefix}share_sum", GridKind.TIGHTENING, self._has_requirement, rhs=1
        )
        can_defer = self._pool_mask & (requirements.deferral_columns != NO_INDEX).any(axis=1, keepdims=True)
        self._backlog_rows = builder.add_rows(
            f"{prefix}share_backlog", GridKind.TIGHTENING, can_defer, (1, requirements.deferral_columns), lower=0
        )

    def add_all_shares(self, carried_setups: CarriedSetups) -> None:
        on_time_shares = [
            self._add_order_shares(f"early{-lag}", lag, self._has_requirement) for lag in range(0, -self._lookahead, -1)
        ]
        self._add_start_up_rows(on_time_shares, carried_setups)
        self._add_distant_shares()
        self._add_late_shares()

    def _add_order_shares(self, name: str, lag: int, mask: BoolArray) -> IntArray:
        """Add and return the share columns of the orders that arrive in the requirement period + `lag`.

        `mask` selects the requirements, `[pool, period]`. The result is `[route, requirement period]`.
        """
        builder, suppliers, name, requirement = (
            self._builder,
            self._suppliers,
            self._prefix + name,
            self._period_requirement[self._pool_by_supplier],
        )
        share_columns = builder.add_unit_interval_columns(
            name, suppliers.axis, mask[self._pool_by_supplier] & suppliers.compute_arrival_mask(lag)
        )
        builder.add_terms(self._requirement_rows[self._pool_by_supplier], (1, share_columns))
        builder.add_terms(shift_grid(suppliers.supply_rows, lag), (-requirement, share_columns))
        suppliers.require_setups(name, share_columns, np.arange(len(self._pool_by_supplier)), lag)
        for delay in range(lag):
            builder.add_terms(
                shift_grid(self._backlog_rows[self._pool_by_supplier], delay), (-requirement, share_columns)
            )
        return share_columns

    def _add_unlinked_shares(self, name: str, mask: BoolArray) -> IntArray:
        """Add and return share columns that are not linked to a set-up, for the requirements in `mask`."""
        share_columns = self._builder.add_unit_interval_columns(
            self._prefix + name, GridKind.TIGHTENING, self._has_requirement & mask
        )
        self._builder.add_terms(self._requirement_rows, (1, share_columns))
        return share_columns

    def _add_distant_shares(self) -> None:
        """Add the shares of the orders beyond the lookahead.

        These shares pass through a common stock and are not linked to set-ups.
        """
        builder, suppliers, prefix, periods = (
            self._builder,
            self._suppliers,
            self._prefix,
            np.arange(self._problem.horizon),
        )
        mask = self._pool_mask & (periods < len(periods) - self._lookahead)
        distant_share_columns = self._add_unlinked_shares("distant_share", periods >= self._lookahead)
        inflow_columns = builder.add_columns(
            f"{prefix}distant_inflow", suppliers.axis, mask[self._pool_by_supplier] & suppliers.can_arrive
        )
        common_stock_columns = builder.add_columns(f"{prefix}distant_stock", GridKind.TIGHTENING, mask)
        rows = builder.add_rows(
            f"{prefix}distant_balance",
            GridKind.TIGHTENING,
            mask,
            (1, shift_grid(common_stock_columns, -1)),
            (-1, common_stock_columns),
            lower=0,
        )
        builder.add_terms(rows[self._pool_by_supplier], (1, inflow_columns))
        builder.add_terms(shift_grid(rows, -self._lookahead), (-self._period_requirement, distant_share_columns))
        builder.add_terms(suppliers.supply_rows, (-1, inflow_columns))

    def _add_late_shares(self) -> None:
        """Add the shares that arrive late or never. Each counts as backlog in every period until it arrives."""
        builder, requirements, horizon = self._builder, self._requirements, self._problem.horizon
        can_be_late = requirements.can_deliver_late[:, None] & (requirements.deferral_columns != NO_INDEX)
        for lag in range(1, _MAX_DELAY + 1):
            self._add_order_shares(f"late{lag}", lag, self._has_requirement & can_be_late)
        overdue_share_columns = self._add_unlinked_shares(
            "overdue", can_be_late & (np.arange(horizon) + _MAX_DELAY < horizon - 1)
        )
        for delay in range(_MAX_DELAY + 1):
            builder.add_terms(shift_grid(self._backlog_rows, delay), (-self._period_requirement, overdue_share_columns))

        mask = self._pool_mask & (requirements.deferral_columns[:, -1:] != NO_INDEX)
        lost_share_columns = self._add_unlinked_shares("lost_share", mask)
        cumulative_loss_columns = builder.add_columns(f"{self._prefix}cumulative_loss", GridKind.TIGHTENING, mask)
        loss_terms = (
            (-1, cumulative_loss_columns),
            (1, shift_grid(cumulative_loss_columns, -1)),
            (self._period_requirement, lost_share_columns),
        )
        builder.add_equations(f"{self._prefix}cumulative_loss_balance", GridKind.TIGHTENING, mask, *loss_terms)
        builder.add_terms(self._backlog_rows, (-1, cumulative_loss_columns))

    def _add_start_up_rows(self, on_time_shares: list[IntArray], carried_setups: CarriedSetups) -> None:
        """Add the start-up rows.

        The shares that arrive in periods k to t require a set-up that is carried into k or is performed in k to t.
        """
        builder, suppliers = self._builder, self._suppliers
        supplier_indices = np.flatnonzero(
            (carried_setups.new_setup_columns[suppliers.route_indices] != NO_INDEX).any(axis=1)
        )
        if not len(supplier_indices):
            return
        route_indices, has_requirement = (
            suppliers.route_indices[supplier_indices],
            self._has_requirement[self._pool_by_supplier[supplier_indices]],
        )
        axis, requirement_count = (
            GridKind.TIGHTENING.make_axis(self._problem.routes.point[route_indices]),
            np.cumsum(has_requirement, axis=1, dtype=np.float64),
        )
        # The number of release periods whose orders have arrived by each period.
        release_count = self._problem.find_latest_releases(route_indices).astype(np.float64) + 1
        for span in range(1, len(on_time_shares)):
            mask = (on_time_shares[span][supplier_indices] != NO_INDEX) & (
                requirement_count - lag_values(requirement_count, span + 1) <= _MAX_START_UP_REQUIREMENTS
            )
            if not mask.any():
                continue
            opening_setup_columns = take_periods(
                carried_setups.opening_setup_columns[route_indices],
                lag_values(release_count, span + 1).astype(np.int64),
            )
            rows = builder.add_rows(f"{self._prefix}start_up{span}", axis, mask, (-1, opening_setup_columns), upper=0)
            for lag in range(span + 1):
                builder.add_terms(rows, (1, on_time_shares[lag][supplier_indices]))
                builder.add_terms(
                    take_periods(rows, suppliers.arrival_periods[supplier_indices] + lag),
                    (-1, carried_setups.new_setup_columns[route_indices]),
                )
