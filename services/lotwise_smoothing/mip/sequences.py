"""The general formulation of sequenced resources, including pinned sequences.

One unit of flow passes through each resource's periods. In each period it starts at the opening set-up, visits the
steps that run, and ends at the next period's opening set-up. Each arc is charged its changeover. Subtours are
eliminated with a position column for each step, after Miller, Tucker and Zemlin (1960), in the lifted form of
Desrochers and Laporte (1991).
"""

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.problem import Problem
from lotwise_smoothing.mip.arcs import Arcs, SequenceFreedom, assign_positions
from lotwise_smoothing.mip.builder import GridKind, ProgramBuilder, decode_binaries, shift_grid
from lotwise_smoothing.mip.families import find_opening_steps
from lotwise_smoothing.mip.grids import count_by_group, reduce_any_by_group, repeat_mask_over_periods
from lotwise_smoothing.mip.orders import OrderColumns

_GRID_KIND = GridKind.SEQUENCE


class SequenceColumns:
    """The column grids of sequenced steps, `[step, period]`. `ChangeoverColumns` adds the arcs between them."""

    def __init__(
        self, builder: ProgramBuilder, problem: Problem, orders: OrderColumns, resource_mask: BoolArray
    ) -> None:
        """Add the columns for the steps of the resources in `resource_mask`."""
        steps = problem.steps
        self.resource_mask = resource_mask & (np.bincount(steps.resource, minlength=len(resource_mask)) > 0)
        step_mask = repeat_mask_over_periods(resource_mask[steps.resource], problem.horizon)
        has_lot_rules = (problem.routes.min_order[steps.route] > 0)[:, None]
        indicator_columns = builder.add_binary_columns(
            "in_sequence", GridKind.SETUP.make_axis(steps.route), step_mask & ~has_lot_rules, _compute_in_sequence_mask
        )
        # A route with lot size rules is in a sequence only with an order. Other routes may join only for a set-up.
        self.in_sequence_columns = np.where(
            step_mask & has_lot_rules, orders.indicator_columns[steps.route], indicator_columns
        )
        orders.require_setups("sequence", _GRID_KIND, self.in_sequence_columns)
        has_carry_over = step_mask & problem.resources.carry_over[steps.resource, None]
        self.opening_setup_columns = builder.add_unit_interval_columns(
            "sequence_opening_setup", _GRID_KIND, has_carry_over, _compute_carried_in_mask
        )
        self.new_setup_columns = builder.add_unit_interval_columns(
            "new_setup",
            _GRID_KIND,
            has_carry_over,
            lambda evaluation: (
                _compute_in_sequence_mask(evaluation)
                & ~(_compute_carried_in_mask(evaluation) & _compute_first_run_mask(evaluation))
            ),
        )


class ChangeoverColumns:
    """The arc columns between the steps of `SequenceColumns`, restricted to the arcs that `freedom` allows."""

    def __init__(
        self,
        builder: ProgramBuilder,
        problem: Problem,
        sequences: SequenceColumns,
        capacity_rows: IntArray,
        freedom: SequenceFreedom,
    ) -> None:
        self._builder, self._problem, self._in_sequence_columns = builder, problem, sequences.in_sequence_columns
        self._arcs = arcs = Arcs.from_problem(problem, sequences.resource_mask, freedom)
        self._arc_axis = _GRID_KIND.make_axis(arcs.target_step)
        # In a grid by resource, each resource is represented by its first step.
        first_step_by_resource = np.zeros(len(problem.resources), np.int64)
        first_step_by_resource[problem.steps.resource[::-1]] = np.arange(len(problem.steps))[::-1]
        self._resource_axis = _GRID_KIND.make_axis(first_step_by_resource)
        self._setup_axis = _GRID_KIND.make_axis(np.append(np.arange(len(problem.steps)), first_step_by_resource))

        cost, hours = arcs.cost[:, None], arcs.hours[:, None]
        first_arc_columns = builder.add_unit_interval_columns(
            "first_arc", self._arc_axis, arcs.can_start, lambda evaluation: self._find_used_arcs(evaluation, True), cost
        )
        inner_arc_columns = builder.add_binary_columns(
            "inner_arc",
            self._arc_axis,
            arcs.can_follow,
            lambda evaluation: self._find_used_arcs(evaluation, False),
            cost,
        )
        builder.add_terms(
            capacity_rows[problem.steps.resource[arcs.target_step]],
            (hours, first_arc_columns),
            (hours, inner_arc_columns),
        )
        self._add_flow_rows(sequences, first_arc_columns, inner_arc_columns)
        self._position_columns = self._add_subtour_elimination(inner_arc_columns, freedom)
        self._add_pinned_sequences()

    def decode_positions(self, values: FloatArray, reference_positions: IntArray) -> IntArray:
        """Return a copy of `reference_positions` updated from the solution `values`, `[step, period]`.

        In a sequence without a movable step, the runs keep their relative positions.
        """
        sort_key = np.where(self._position_columns != NO_INDEX, values[self._position_columns], reference_positions)
        is_modelled = (self._in_sequence_columns != NO_INDEX).any(axis=1, keepdims=True)
        return np.where(
            is_modelled,
            assign_positions(self._problem, decode_binaries(values, self._in_sequence_columns), sort_key),
            reference_positions,
        )

    def _add_flow_rows(
        self, sequences: SequenceColumns, first_arc_columns: IntArray, inner_arc_columns: IntArray
    ) -> None:
        """Add the flow conservation rows, which link each period's opening set-up, its runs and the next period."""
        builder, problem, arcs, in_sequence_columns = (
            self._builder,
            self._problem,
            self._arcs,
            self._in_sequence_columns,
        )
        steps, step_count = problem.steps, len(problem.steps)
        resource_by_state = np.append(steps.resource, np.arange(len(problem.resources)))

        def compute_opening_state_mask(evaluation: Evaluation) -> BoolArray:
            return np.vstack([_compute_carried_in_mask(evaluation), find_opening_steps(evaluation) == NO_INDEX])

        def compute_empty_sequence_mask(evaluation: Evaluation) -> BoolArray:
            return ~reduce_any_by_group(steps.resource, _compute_in_sequence_mask(evaluation), len(problem.resources))

        no_setup_columns = builder.add_unit_interval_columns(
            "no_opening_setup",
            self._resource_axis,
            arcs.can_open[step_count:],
            lambda evaluation: compute_opening_state_mask(evaluation)[step_count:],
        )
        opening_setup_columns = np.vstack([sequences.opening_setup_columns, no_setup_columns])
        retained_setup_columns = builder.add_unit_interval_columns(
            "sequence_retained_setup",
            self._setup_axis,
            arcs.can_open,
            lambda evaluation: (
                compute_opening_state_mask(evaluation) & compute_empty_sequence_mask(evaluation)[resource_by_state]
            ),
        )
        last_step_columns = builder.add_unit_interval_columns(
            "last_step", _GRID_KIND, in_sequence_columns != NO_INDEX, _compute_last_run_mask
        )

        opening_rows = builder.add_equations(
            "opening_flow",
            self._setup_axis,
            opening_setup_columns != NO_INDEX,
            (-1, opening_setup_columns),
            (1, retained_setup_columns),
        )
        builder.add_terms(opening_rows[arcs.source_state], (1, first_arc_columns))
        inflow_rows = builder.add_equations(
            "inflow", _GRID_KIND, in_sequence_columns != NO_INDEX, (-1, in_sequence_columns)
        )
        builder.add_terms(inflow_rows[arcs.target_step], (1, first_arc_columns), (1, inner_arc_columns))
        outflow_rows = builder.add_equations(
            "outflow", _GRID_KIND, in_sequence_columns != NO_INDEX, (-1, in_sequence_columns), (1, last_step_columns)
        )
        builder.add_terms(outflow_rows[np.minimum(arcs.source_state, step_count - 1)], (1, inner_arc_columns))

        is_carried = problem.resources.carry_over[resource_by_state, None] & (np.arange(problem.horizon) > 0)
        closing_columns = np.vstack([last_step_columns, np.full(no_setup_columns.shape, NO_INDEX)])
        carry_terms = (
            (1, opening_setup_columns),
            (-1, shift_grid(retained_setup_columns, -1)),
            (-1, shift_grid(closing_columns, -1)),
        )
        builder.add_equations(
            "setup_carry_over", self._setup_axis, (opening_setup_columns != NO_INDEX) & is_carried, *carry_terms
        )
        builder.add_equations(
            "initial_setup", self._setup_axis, arcs.can_open & ~is_carried, (1, opening_setup_columns), rhs=1
        )

        new_setup_rows = builder.add_equations(
            "new_setup_link",
            _GRID_KIND,
            sequences.new_setup_columns != NO_INDEX,
            (1, sequences.new_setup_columns),
            (-1, in_sequence_columns),
        )
        builder.add_terms(
            new_setup_rows[arcs.target_step],
            (1, np.where((arcs.source_state == arcs.target_step)[:, None], first_arc_columns, NO_INDEX)),
        )
        # Without these rows, part of the flow could keep its set-up while other steps form a subtour.
        resource_mask = repeat_mask_over_periods(sequences.resource_mask, problem.horizon)
        no_run_columns = builder.add_unit_interval_columns(
            "no_runs", self._resource_axis, resource_mask, compute_empty_sequence_mask
        )
        builder.add_terms(
            builder.add_equations("idle_flow", self._resource_axis, resource_mask, (-1, no_run_columns))[
                resource_by_state
            ],
            (1, retained_setup_columns),
        )
        builder.add_rows(
            "run_or_idle",
            _GRID_KIND,
            in_sequence_columns != NO_INDEX,
            (1, in_sequence_columns),
            (1, no_run_columns[steps.resource]),
            upper=1,
        )

    def _add_subtour_elimination(self, inner_arc_columns: IntArray, freedom: SequenceFreedom) -> IntArray:
        """Add the subtour elimination rows, and return the position columns, `[step, period]`.

        If step j directly follows step i, the position of j is one higher than the position of i.
        """
        builder, problem, arcs = self._builder, self._problem, self._arcs
        resource_by_step, resource_count = problem.steps.resource, len(problem.resources)
        can_form_subtour = (
            arcs.can_follow
            & reduce_any_by_group(resource_by_step, freedom.is_movable, resource_count)[
                resource_by_step[arcs.target_step]
            ]
        )
        source_step = np.minimum(arcs.source_state, len(resource_by_step) - 1)
        needs_position = reduce_any_by_group(
            source_step, can_form_subtour, len(resource_by_step)
        ) | reduce_any_by_group(arcs.target_step, can_form_subtour, len(resource_by_step))
        sequence_length = count_by_group(resource_by_step, needs_position, resource_count)[resource_by_step]
        position_columns = builder.add_columns(
            "position",
            _GRID_KIND,
            needs_position,
            lambda evaluation: np.maximum(_compute_consecutive_positions(evaluation) - 1, 0),
            upper=sequence_length - 1,
            is_amount=False,
        )
        reverse_arcs, big_m = arcs.find_reverse_arcs(), sequence_length[arcs.target_step]
        reverse_columns = np.where((reverse_arcs != NO_INDEX)[:, None], inner_arc_columns[reverse_arcs], NO_INDEX)
        position_terms = (
            (1, position_columns[source_step]),
            (-1, position_columns[arcs.target_step]),
            (big_m, inner_arc_columns),
            (big_m - 2, reverse_columns),
        )
        builder.add_rows("subtour_elimination", self._arc_axis, can_form_subtour, *position_terms, upper=big_m - 1)
        two_cycle_terms = ((1, inner_arc_columns), (1, reverse_columns), (-1, self._in_sequence_columns[source_step]))
        builder.add_rows(
            "two_cycle_elimination",
            self._arc_axis,
            can_form_subtour & (reverse_columns != NO_INDEX),
            *two_cycle_terms,
            upper=0,
        )
        return position_columns

    def _add_pinned_sequences(self) -> None:
        """Require that the first step of a pinned pair has the lower position if both steps run."""
        arcs, position_columns, in_sequence_columns, steps = (
            self._arcs,
            self._position_columns,
            self._in_sequence_columns,
            self._problem.steps,
        )
        source_step, target_step = np.minimum(arcs.source_state, len(steps) - 1), arcs.target_step
        big_m = np.bincount(steps.resource)[steps.resource[target_step], None] * 1.0
        mask = (
            arcs.is_pinned & (position_columns[source_step] != NO_INDEX) & (position_columns[target_step] != NO_INDEX)
        )
        precedence_terms = (
            (1, position_columns[source_step]),
            (-1, position_columns[target_step]),
            (big_m, in_sequence_columns[source_step]),
            (big_m, in_sequence_columns[target_step]),
        )
        self._builder.add_rows("pinned_sequence", self._arc_axis, mask, *precedence_terms, upper=2 * big_m - 1)

    def _find_used_arcs(self, evaluation: Evaluation, is_first_run: bool) -> BoolArray:
        """Return an `[arc, period]` mask of the arcs that the evaluated plan uses.

        If `is_first_run` is True, the mask has only the arcs into each period's first run. Otherwise it has only the
        arcs into later runs.
        """
        sequence, steps, arcs = evaluation.sequence, self._problem.steps, self._arcs
        assert sequence is not None
        predecessor = np.full(self._in_sequence_columns.shape, NO_INDEX)
        source_state = np.where(
            sequence.previous_step == NO_INDEX, len(steps) + steps.resource[sequence.step], sequence.previous_step
        )
        predecessor[sequence.step, sequence.period] = source_state
        predecessor[_compute_first_run_mask(evaluation) != is_first_run] = NO_INDEX
        is_used: BoolArray = predecessor[arcs.target_step] == arcs.source_state[:, None]
        return is_used


def _compute_consecutive_positions(evaluation: Evaluation) -> IntArray:
    """Return the plan's positions, renumbered consecutively from 1."""
    assert evaluation.positions is not None
    return assign_positions(evaluation.problem, evaluation.positions > 0, evaluation.positions)


def _compute_in_sequence_mask(evaluation: Evaluation) -> BoolArray:
    assert evaluation.positions is not None
    return evaluation.positions > 0


def _compute_first_run_mask(evaluation: Evaluation) -> BoolArray:
    is_first: BoolArray = _compute_consecutive_positions(evaluation) == 1
    return is_first


def _compute_last_run_mask(evaluation: Evaluation) -> BoolArray:
    resource_by_step, is_in_sequence = evaluation.problem.steps.resource, _compute_in_sequence_mask(evaluation)
    sequence_length = count_by_group(resource_by_step, is_in_sequence, len(evaluation.problem.resources))
    is_last: BoolArray = is_in_sequence & (
        _compute_consecutive_positions(evaluation) == sequence_length[resource_by_step]
    )
    return is_last


def _compute_carried_in_mask(evaluation: Evaluation) -> BoolArray:
    resource_by_step = evaluation.problem.steps.resource
    is_carried_in: BoolArray = (
        find_opening_steps(evaluation)[resource_by_step] == np.arange(len(resource_by_step))[:, None]
    )
    return is_carried_in
