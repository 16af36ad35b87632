"""The columns for orders and their runs, with the rules on lot sizes, open routes and firm orders."""

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, round_to_lots
from lotwise_model.plan import mark_changed_orders
from lotwise_model.problem import Problem
from lotwise_smoothing.mip.builder import GridKind, ProgramBuilder, decode_binaries
from lotwise_smoothing.mip.grids import reduce_any_by_group
from lotwise_smoothing.mip.overproduction import compute_setup_incentive_mask, compute_token_order_sizes

# An order needs another run if it exceeds its full runs by this fraction of max_lot.
_MIN_LAST_RUN_FRACTION = 1e-5
_MIN_UNITS_TO_RELAX = 50


class OrderColumns:
    """The column grids for orders, `[route, period]`.

    Attributes:
        quantity_columns: The order quantity.
        run_columns: The number of runs. These columns exist only if a cost or a constraint needs them.
        indicator_columns: 1 if there is an order. If at most one run is possible, this is the run column.
        enabling_columns: A column that must be 1 for an order: the indicator or, if there is none, a set-up column.
        lot_columns: The number of lots, for routes with a `lot_multiple`.
        unit_lot_columns: A flat array of the lot columns that count single units of large orders. Their integrality has
            little effect.
    """

    def __init__(
        self, builder: ProgramBuilder, problem: Problem, max_order: FloatArray, *, needs_indicators: bool
    ) -> None:
        """Add the order columns and the lot size rows.

        Args:
            builder: The builder to add them to.
            problem: The problem to formulate.
            max_order: The upper limit on each non-firm order, `[route, period]`.
            needs_indicators: Whether every route needs indicator columns, for example to charge changes.
        """
        self._builder, self._problem, routes = builder, problem, problem.routes
        self.max_order = np.where(routes.is_firm, routes.firm_quantity, self._round_down_limits(max_order))
        self.max_runs = problem.count_runs(self.max_order)
        self.is_free = routes.can_order & (self.max_order > 0)
        step_has_setup_incentive = compute_setup_incentive_mask(problem)[problem.steps.resource]
        self._has_setup_incentive = self._find_routes_with_steps(step_has_setup_incentive)
        self._min_order = routes.min_order[:, None]
        if (
            needs_token_order := self._find_routes_with_steps(step_has_setup_incentive & ~self._is_sequenced_step)
        ).any():
            self._min_order = np.maximum(
                self._min_order, (compute_token_order_sizes(problem) * needs_token_order)[:, None]
            )
        self.quantity_columns = builder.add_columns(
            "order",
            GridKind.QUANTITY,
            np.ones(problem.route_shape, np.bool_),
            lambda evaluation: evaluation.plan.quantities,
            cost=routes.variable_cost,
            lower=routes.firm_quantity,
            upper=self.max_order,
        )
        self.run_columns, self.indicator_columns = self._add_run_columns(
            (needs_indicators | self._compute_run_column_mask())[:, None] & (self.max_order > 0)
        )
        self.enabling_columns = self.indicator_columns.copy()
        self.lot_columns = self._add_lot_columns()
        has_many_units = (routes.lot_multiple == 1) & (self.max_order.max(axis=1) >= _MIN_UNITS_TO_RELAX)
        self.unit_lot_columns = np.setdiff1d(self.lot_columns[has_many_units], NO_INDEX)

    def decode_quantities(self, values: FloatArray) -> FloatArray:
        """Return the order quantities in the solution `values`, with the solver's rounding errors removed."""
        routes, quantities = self._problem.routes, values[self.quantity_columns]
        rounded_quantities = np.round(quantities, 6)
        quantities = np.where(
            np.abs(rounded_quantities - quantities) <= 1e-11 * rounded_quantities, rounded_quantities, quantities
        )
        lot_quantity = np.round(values[self.lot_columns]) * routes.lot_multiple[:, None]
        run_counts = np.maximum(np.round(values[self.run_columns]), 1.0)
        max_quantity = np.where(self.run_columns == NO_INDEX, np.inf, run_counts * routes.max_lot[:, None])
        quantities = np.where(self.lot_columns != NO_INDEX, lot_quantity, np.minimum(quantities, max_quantity))
        is_placed = (quantities > 1e-7) & (
            (self.enabling_columns == NO_INDEX) | decode_binaries(values, self.enabling_columns)
        )
        quantities = np.maximum(quantities, routes.min_order[:, None])
        return np.where(routes.can_order, quantities * is_placed, routes.firm_quantity)

    def require_setups(self, name: str, grid_kind: GridKind, setup_columns: IntArray) -> None:
        """Add a row grid `name` that allows an order only if the set-up column of each of the order's steps is 1.

        `setup_columns` is `[step, period]`. Cells that are NO_INDEX add no row. For an order without an indicator, the
        set-up column is stored in `enabling_columns`.
        """
        route_by_step = self._problem.steps.route
        indicator_columns, mask = (
            self.indicator_columns[route_by_step],
            (setup_columns != NO_INDEX) & (self.max_order[route_by_step] > 0),
        )
        linked_columns = np.where(
            indicator_columns == NO_INDEX, self.quantity_columns[route_by_step], indicator_columns
        )
        upper_bound = np.where(indicator_columns == NO_INDEX, self.max_order[route_by_step], 1.0)
        self._builder.add_rows(
            name,
            grid_kind,
            mask & (indicator_columns != setup_columns),
            (1, linked_columns),
            (-upper_bound, setup_columns),
            upper=0,
        )
        step_indices, period_indices = np.nonzero(mask & (indicator_columns == NO_INDEX))
        self.enabling_columns[route_by_step[step_indices], period_indices] = setup_columns[step_indices, period_indices]

    def add_change_costs(self, previous_quantities: FloatArray, change_cost: float) -> None:
        """Charge `change_cost` for each order that is added, removed or resized compared with `previous_quantities`."""
        builder, mask, order_term = self._builder, self.is_free, (1, self.quantity_columns)
        change_columns = builder.add_binary_columns(
            "changed",
            GridKind.SETUP,
            mask,
            lambda evaluation: mark_changed_orders(evaluation.plan.quantities, previous_quantities),
            change_cost,
        )
        builder.objective_offset += change_cost * np.count_nonzero(
            mark_changed_orders(self._problem.routes.firm_quantity, previous_quantities) & ~mask
        )
        had_order = mask & (previous_quantities > 0)
        builder.add_rows(
            "order_increase",
            GridKind.QUANTITY,
            had_order,
            order_term,
            (previous_quantities - self.max_order, change_columns),
            upper=previous_quantities,
        )
        builder.add_rows(
            "order_decrease",
            GridKind.QUANTITY,
            had_order,
            order_term,
            (previous_quantities, change_columns),
            lower=previous_quantities,
        )
        builder.add_rows(
            "order_addition",
            GridKind.QUANTITY,
            mask & ~had_order,
            (1, change_columns),
            (-1, self.indicator_columns),
            lower=0,
        )

    def _round_down_limits(self, max_order: FloatArray) -> FloatArray:
        """Return the largest valid lot size up to `max_order`, or 0 where the route cannot order."""
        routes = self._problem.routes
        lot_multiple, min_order = routes.lot_multiple[:, None], routes.min_order[:, None]
        max_order = round_to_lots(max_order, lot_multiple, round_up=False)
        can_order = routes.can_order & (max_order >= min_order * (1 - 1e-7))
        return np.where(can_order, np.maximum(max_order, min_order), 0.0)

    def _add_run_columns(self, mask: BoolArray) -> tuple[IntArray, IntArray]:
        """Add and return the run columns and the indicator columns. An order takes ceil(quantity / max_lot) runs."""
        builder, problem, steps, routes = self._builder, self._problem, self._problem.steps, self._problem.routes
        has_multiple_runs = mask & (self.max_runs > 1)
        always_pays_setup = ~problem.resources.carry_over[steps.resource] & ~self._is_sequenced_step
        cost_per_run = routes.setup_cost + np.bincount(steps.route, steps.setup_cost * always_pays_setup, len(routes))
        # On a sequenced resource the first run pays a changeover, and each further run the step's set-up.
        extra_run_cost = np.bincount(steps.route, steps.setup_cost * self._is_sequenced_step, len(routes))[:, None]
        run_columns = builder.add_columns(
            "runs",
            GridKind.SETUP,
            mask,
            lambda evaluation: evaluation.runs,
            cost=cost_per_run[:, None] + extra_run_cost * has_multiple_runs,
            lower=problem.count_runs(routes.firm_quantity),
            upper=self.max_runs,
            is_integer=True,
        )
        indicator_columns = builder.add_columns(
            "order_indicator",
            GridKind.SETUP,
            has_multiple_runs,
            lambda evaluation: evaluation.runs > 0,
            cost=-extra_run_cost,
            lower=routes.firm_quantity > 0,
            upper=1,
            is_integer=True,
        )
        indicator_columns = np.where(has_multiple_runs, indicator_columns, run_columns)
        run_size = np.where(has_multiple_runs, routes.max_lot[:, None], self.max_order)
        is_free, has_multiple_runs = mask & self.is_free, has_multiple_runs & self.is_free
        builder.add_rows(
            "max_lot", GridKind.QUANTITY, is_free, (1, self.quantity_columns), (-run_size, run_columns), upper=0
        )
        builder.add_rows(
            "min_runs", GridKind.QUANTITY, has_multiple_runs, (1, run_columns), (-1, indicator_columns), lower=0
        )
        builder.add_rows(
            "max_runs",
            GridKind.QUANTITY,
            has_multiple_runs,
            (1, run_columns),
            (-self.max_runs, indicator_columns),
            upper=0,
        )
        full_run_terms = (
            (1, self.quantity_columns),
            (-run_size, run_columns),
            (run_size * (1 - _MIN_LAST_RUN_FRACTION), indicator_columns),
        )
        builder.add_rows(
            "no_empty_run",
            GridKind.QUANTITY,
            has_multiple_runs & self._has_setup_incentive[:, None],
            *full_run_terms,
            lower=0,
        )
        return run_columns, indicator_columns

    def _add_lot_columns(self) -> IntArray:
        """Add the `lot_multiple` and `min_lot` constraints, and return the columns that count lots."""
        builder, lot_multiple = self._builder, self._problem.routes.lot_multiple[:, None]
        has_multiple, lot_size = self.is_free & (lot_multiple > 0), np.where(lot_multiple > 0, lot_multiple, 1.0)
        lot_columns = builder.add_columns(
            "lots",
            GridKind.QUANTITY,
            has_multiple,
            lambda evaluation: np.round(evaluation.plan.quantities / lot_size),
            upper=np.round(self.max_order / lot_size),
            is_integer=True,
        )
        builder.add_equations(
            "lot_multiple", GridKind.QUANTITY, has_multiple, (1, self.quantity_columns), (-lot_size, lot_columns)
        )
        has_min_lot = self.is_free & (self.indicator_columns != NO_INDEX) & (self._min_order > 0)
        builder.add_rows(
            "min_lot",
            GridKind.QUANTITY,
            has_min_lot,
            (1, self.quantity_columns),
            (-self._min_order, self.indicator_columns),
            lower=0,
        )
        return lot_columns

    def _compute_run_column_mask(self) -> BoolArray:
        """Return a mask of the routes that need run columns and indicator columns."""
        routes, steps, resources = self._problem.routes, self._problem.steps, self._problem.resources
        has_setup = (steps.setup_hours > 0) | (steps.setup_cost > 0)
        has_carry_over = resources.carry_over & reduce_any_by_group(steps.resource, has_setup, len(resources))
        is_needed_if_sequenced = (routes.min_order[steps.route] > 0) | (
            has_setup & np.isfinite(routes.max_lot[steps.route])
        )
        is_needed_by_step = np.where(
            self._is_sequenced_step, is_needed_if_sequenced, has_setup | has_carry_over[steps.resource]
        )
        has_step_needing_runs = self._find_routes_with_steps(
            is_needed_by_step | np.isfinite(resources.max_items[steps.resource])
        )
        return has_step_needing_runs | (routes.setup_cost > 0) | (routes.min_order > routes.lot_multiple)

    @property
    def _is_sequenced_step(self) -> BoolArray:
        return self._problem.resources.is_sequenced[self._problem.steps.resource]

    def _find_routes_with_steps(self, step_mask: BoolArray) -> BoolArray:
        """Return a mask of the routes that have a step in `step_mask`."""
        return reduce_any_by_group(self._problem.steps.route, step_mask, len(self._problem.routes))
