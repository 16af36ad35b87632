"""Set-ups on the resources that are not sequenced, with the carry-over rule."""

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, sum_rows_by_group
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import get_initial_carry_over
from lotwise_model.problem import Problem
from lotwise_smoothing.mip.builder import GridKind, ProgramBuilder, decode_binaries, shift_grid
from lotwise_smoothing.mip.grids import reduce_any_by_group, repeat_mask_over_periods
from lotwise_smoothing.mip.orders import OrderColumns
from lotwise_smoothing.mip.overproduction import compute_setup_incentive_mask

_GRID_KIND = GridKind.CARRY_OVER


class CarryOverColumns:
    """The set-up columns of the resources that have carry-over and are not sequenced.

    The constructor also adds the set-up hours of all unsequenced resources to `capacity_rows`.

    Attributes:
        opening_setup_columns: `[step, period]`; 1 if the period starts set up for the step.
        new_setup_columns: `[step, period]`; the number of new set-ups of the step in the period.
    """

    def __init__(
        self, builder: ProgramBuilder, problem: Problem, orders: OrderColumns, capacity_rows: IntArray
    ) -> None:
        self._builder, self._problem = builder, problem
        steps, resources = problem.steps, problem.resources
        self._order_indicator_columns, self._run_columns = (
            orders.indicator_columns[steps.route],
            orders.run_columns[steps.route],
        )
        self._max_runs = np.maximum(orders.max_runs[steps.route], 1.0)
        has_setups = reduce_any_by_group(
            steps.resource, (steps.setup_hours > 0) | (steps.setup_cost > 0), len(resources)
        )
        has_carry_over = repeat_mask_over_periods(
            resources.carry_over & ~resources.is_sequenced & has_setups, problem.horizon
        )
        self.opening_setup_columns, self.new_setup_columns = self._add_carry_over(has_carry_over)
        self._forbid_redundant_setups(has_carry_over & compute_setup_incentive_mask(problem)[:, None])
        setup_columns = np.where(has_carry_over[steps.resource], self.new_setup_columns, self._run_columns)
        setup_hours = steps.setup_hours * ~resources.is_sequenced[steps.resource]
        builder.add_terms(capacity_rows[steps.resource], (setup_hours[:, None], setup_columns))

    def decode_carried_routes(self, values: FloatArray) -> IntArray:
        """Return the route that each resource is set up for at the start of each period, in the solution `values`.

        The result is `[resource, period]`, with NO_INDEX where no set-up is carried in.
        """
        steps, carried_routes = self._problem.steps, np.full(self._problem.resources.capacity.shape, NO_INDEX, np.int64)
        step_indices, period_indices = np.nonzero(decode_binaries(values, self.opening_setup_columns))
        carried_routes[steps.resource[step_indices], period_indices] = steps.route[step_indices]
        carried_routes[:, 0] = get_initial_carry_over(self._problem)
        return carried_routes

    def _add_carry_over(self, has_carry_over: BoolArray) -> tuple[IntArray, IntArray]:
        """Add and return the opening set-up columns and the new set-up columns.

        A set-up is carried into a period only if the previous period performed it, or opened with it and had no other
        set-up.
        """
        builder, problem, steps, max_runs = self._builder, self._problem, self._problem.steps, self._max_runs
        is_first_period, is_last_period = (np.arange(problem.horizon) == period for period in (0, problem.horizon - 1))
        mask = has_carry_over[steps.resource]
        is_initial = (problem.resources.initial_setup[steps.resource] == steps.route)[:, None] & is_first_period
        opening_setup_columns = builder.add_columns(
            "opening_setup",
            _GRID_KIND,
            mask & (is_initial | ~is_first_period),
            _compute_carried_in_mask,
            lower=is_initial,
            upper=1,
            is_integer=True,
        )
        setup_columns = builder.add_columns(
            "setups",
            _GRID_KIND,
            mask,
            lambda evaluation: evaluation.setups,
            cost=steps.setup_cost[:, None],
            upper=max_runs,
            is_integer=True,
        )
        retained_setup_columns = builder.add_unit_interval_columns(
            "retained_setup",
            _GRID_KIND,
            (opening_setup_columns != NO_INDEX) & ~is_last_period,
            _compute_carried_through_mask,
        )
        no_setup_columns = builder.add_unit_interval_columns(
            "no_new_setup",
            GridKind.HOURS,
            has_carry_over & ~is_last_period,
            lambda evaluation: _sum_steps_by_resource(evaluation, _compute_carried_through_mask(evaluation)),
        )
        builder.add_terms(
            builder.add_rows("max_opening_setups", GridKind.HOURS, has_carry_over & ~is_first_period, upper=1)[
                steps.resource
            ],
            (1, opening_setup_columns),
        )
        retained_setup_rows = builder.add_equations(
            "retained_setup_sum", GridKind.HOURS, no_setup_columns != NO_INDEX, (-1, no_setup_columns)
        )
        builder.add_terms(retained_setup_rows[steps.resource], (1, retained_setup_columns))
        builder.add_rows(
            "setups_cover_runs",
            _GRID_KIND,
            mask,
            (1, setup_columns),
            (1, opening_setup_columns),
            (-1, self._run_columns),
            lower=0,
        )
        builder.add_rows(
            "carry_over",
            _GRID_KIND,
            mask & ~is_last_period,
            (1, shift_grid(opening_setup_columns, 1)),
            (-1, setup_columns),
            (-1, retained_setup_columns),
            upper=0,
        )
        builder.add_rows(
            "retained_setup_limit",
            _GRID_KIND,
            retained_setup_columns != NO_INDEX,
            (1, retained_setup_columns),
            (-1, opening_setup_columns),
            upper=0,
        )
        builder.add_rows(
            "retained_setup_conflict",
            _GRID_KIND,
            mask & ~is_last_period,
            (1, setup_columns),
            (max_runs, no_setup_columns[steps.resource]),
            upper=max_runs,
        )
        return opening_setup_columns, setup_columns

    def _forbid_redundant_setups(self, has_incentive: BoolArray) -> None:
        """Add rows that forbid the set-ups that the carry-over rule does not charge.

        `has_incentive` is a `[resource, period]` mask of the cells in which an extra set-up could lower the cost by
        using idle hours.
        """
        builder, steps, max_runs, opening_setup_columns, setup_columns = (
            self._builder,
            self._problem.steps,
            self._max_runs,
            self.opening_setup_columns,
            self.new_setup_columns,
        )
        mask, next_opening_columns = has_incentive[steps.resource], shift_grid(opening_setup_columns, 1)
        advance_setup_columns = builder.add_binary_columns(
            "advance_setup",
            _GRID_KIND,
            mask & (next_opening_columns != NO_INDEX),
            lambda evaluation: (
                evaluation.setups > np.maximum(evaluation.runs[steps.route] - _compute_carried_in_mask(evaluation), 0.0)
            ),
        )
        extra_setup_terms = ((1, setup_columns), (-1, self._run_columns), (-1, advance_setup_columns))
        builder.add_rows("max_setups", _GRID_KIND, mask, *extra_setup_terms, upper=0)
        builder.add_rows(
            "carried_run_limit",
            _GRID_KIND,
            mask,
            *extra_setup_terms,
            (1, self._order_indicator_columns),
            (1, opening_setup_columns),
            upper=1,
        )
        builder.add_rows(
            "advance_setup_carry_over",
            _GRID_KIND,
            advance_setup_columns != NO_INDEX,
            (1, advance_setup_columns),
            (-1, next_opening_columns),
            upper=0,
        )
        builder.add_rows(
            "advance_setup_limit",
            _GRID_KIND,
            (advance_setup_columns != NO_INDEX) & (max_runs > 1),
            (1, setup_columns),
            (max_runs - 1, advance_setup_columns),
            upper=max_runs,
        )

        # A route that opens two consecutive periods is set up between them only after another route's set-up.
        setup_count_columns = builder.add_columns(
            "setup_count",
            GridKind.HOURS,
            has_incentive,
            lambda evaluation: _sum_steps_by_resource(evaluation, evaluation.setups),
            is_amount=False,
        )
        builder.add_terms(
            builder.add_equations("setup_count_sum", GridKind.HOURS, has_incentive, (-1, setup_count_columns))[
                steps.resource
            ],
            (1, setup_columns),
        )
        builder.add_rows(
            "repeated_advance_setup",
            _GRID_KIND,
            advance_setup_columns != NO_INDEX,
            (2, advance_setup_columns),
            (2, opening_setup_columns),
            (-1, setup_count_columns[steps.resource]),
            upper=2,
        )


def _compute_carried_in_mask(evaluation: Evaluation) -> BoolArray:
    """Return a `[step, period]` mask: True if the period starts set up for the step."""
    steps = evaluation.problem.steps
    is_carried_in: BoolArray = evaluation.carried_routes[steps.resource] == steps.route[:, None]
    return is_carried_in


def _compute_carried_through_mask(evaluation: Evaluation) -> BoolArray:
    """Return a `[step, period]` mask: True if the step is carried in and its resource has no new set-up."""
    is_carried_through: BoolArray = (
        _compute_carried_in_mask(evaluation)
        & (_sum_steps_by_resource(evaluation, evaluation.setups) == 0)[evaluation.problem.steps.resource]
    )
    return is_carried_through


def _sum_steps_by_resource(evaluation: Evaluation, step_values: FloatArray | BoolArray) -> FloatArray:
    problem = evaluation.problem
    return sum_rows_by_group(problem.steps.resource, step_values.astype(np.float64), len(problem.resources))
