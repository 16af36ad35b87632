"""A formulation without arcs, for sequenced resources whose changeovers depend only on the set-up group.

On such a resource, a changeover is free within a group and costs the same from every other group. An optimal sequence
therefore runs each group once, and the programme decides only which groups are set up in a period and which one is
last.
"""

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.problem import Problem
from lotwise_smoothing.mip.builder import GridKind, ProgramBuilder, decode_binaries, shift_grid
from lotwise_smoothing.mip.grids import reduce_any_by_group, repeat_mask_over_periods
from lotwise_smoothing.mip.orders import OrderColumns
from lotwise_smoothing.mip.overproduction import compute_setup_incentive_mask


def compute_family_resource_mask(problem: Problem) -> BoolArray:
    """Return a mask of the sequenced resources whose changeovers depend only on the set-up group.

    Resources with pinned sequences or expensive idle hours are excluded, since running a group twice may be optimal
    there.
    """
    steps, resources = problem.steps, problem.resources
    is_pinned = reduce_any_by_group(steps.resource, steps.pinned_position.max(axis=1) > 0, len(resources))
    is_family_only = resources.is_sequenced & ~is_pinned & ~compute_setup_incentive_mask(problem)
    for resource in np.flatnonzero(is_family_only).tolist():
        step_indices = np.flatnonzero(steps.resource == resource)
        _, first_steps, group_indices = np.unique(steps.group[step_indices], return_index=True, return_inverse=True)
        group_setups = problem.get_changeover(
            np.full(len(step_indices), NO_INDEX), step_indices[first_steps][group_indices]
        )
        changeovers = problem.get_changeover(
            *np.broadcast_arrays(np.append(step_indices, NO_INDEX)[:, None], step_indices)
        )
        is_other_group = np.append(group_indices, NO_INDEX)[:, None] != group_indices
        is_family_only[resource] = np.array_equal(changeovers, np.array(group_setups)[:, None] * is_other_group)
    return is_family_only


class FamilyColumns:
    """The set-up columns for families. A family is a set-up group on one resource.

    `opening_setup_columns` and `new_setup_columns` are `[step, period]` grids, as in `CarryOverColumns`.
    """

    def __init__(
        self,
        builder: ProgramBuilder,
        problem: Problem,
        orders: OrderColumns,
        capacity_rows: IntArray,
        resource_mask: BoolArray,
    ) -> None:
        """Add the columns for the resources in `resource_mask`, and add their set-up hours to `capacity_rows`."""
        self._builder, self._problem, steps = builder, problem, problem.steps
        self._step_indices = step_indices = np.flatnonzero(resource_mask[steps.resource])
        family_keys = steps.resource[step_indices] * len(steps) + steps.group[step_indices]
        _, first_steps, self._family_indices = np.unique(family_keys, return_index=True, return_inverse=True)
        self._axis, self._family_resources = (
            GridKind.FAMILY.make_axis(step_indices[first_steps]),
            steps.resource[step_indices[first_steps]],
        )
        self._has_carry_over = repeat_mask_over_periods(
            problem.resources.carry_over[self._family_resources], problem.horizon
        )
        # The extra last entry makes the step index NO_INDEX map to NO_INDEX.
        self._family_of_step = np.full(len(steps) + 1, NO_INDEX)
        self._family_of_step[step_indices] = self._family_indices

        setup_hours, setup_cost = (
            steps.setup_hours[step_indices[first_steps], None],
            steps.setup_cost[step_indices[first_steps], None],
        )
        self._family_setup_columns = builder.add_binary_columns(
            "family_setup",
            self._axis,
            np.ones(self._has_carry_over.shape, np.bool_),
            self._compute_new_setup_mask,
            setup_cost,
        )
        builder.add_terms(capacity_rows[self._family_resources], (setup_hours, self._family_setup_columns))
        self._family_opening_columns = self._add_carry_over(orders)
        setup_state_columns = builder.add_binary_columns(
            "family_setup_state", self._axis, self._has_carry_over, self._compute_setup_state_mask
        )
        setup_terms = ((1, setup_state_columns), (-1, self._family_opening_columns), (-1, self._family_setup_columns))
        builder.add_rows("family_setup_state_limit", self._axis, self._has_carry_over, *setup_terms, upper=0)
        orders.require_setups(
            "family",
            GridKind.FAMILY,
            self._expand_grid_to_steps(np.where(self._has_carry_over, setup_state_columns, self._family_setup_columns)),
        )
        self.opening_setup_columns = self._expand_grid_to_steps(self._family_opening_columns)
        self.new_setup_columns = self._expand_grid_to_steps(
            np.where(self._has_carry_over, self._family_setup_columns, NO_INDEX)
        )

    def decode_positions(self, values: FloatArray, quantities: FloatArray, reference_positions: IntArray) -> IntArray:
        """Return the sequence positions in the solution `values`, `[step, period]`.

        `quantities` are the decoded order quantities. If the solution does not determine the relative position of two
        runs, they follow `reference_positions`.
        """
        steps, step_family = self._problem.steps, self._family_indices
        is_in_sequence = quantities[steps.route[self._step_indices]] > 0
        is_last_family = decode_binaries(values, shift_grid(self._family_opening_columns, 1))
        is_advance_setup = (
            is_last_family
            & decode_binaries(values, self._family_setup_columns)
            & ~reduce_any_by_group(step_family, is_in_sequence, len(is_last_family))
        )
        # A set-up without an order is listed under the family's first route that has no lot size rules.
        unrestricted_steps = np.flatnonzero(self._problem.routes.min_order[steps.route[self._step_indices]] == 0)
        empty_run_steps = unrestricted_steps[np.unique(step_family[unrestricted_steps], return_index=True)[1]]
        is_in_sequence[empty_run_steps] |= is_advance_setup[step_family[empty_run_steps]]
        return self._assign_positions(is_in_sequence, is_last_family, reference_positions)

    def group_runs_by_family(self, positions: IntArray) -> IntArray:
        """Return `positions` reordered so that each family's runs are consecutive.

        The last family of each sequence stays last. The reordering never increases the cost.
        """
        step_positions, resource_by_step = positions[self._step_indices], self._family_resources[self._family_indices]
        sequence_length = np.zeros(self._problem.resources.capacity.shape, np.int64)
        np.maximum.at(sequence_length, resource_by_step, step_positions)
        is_last_family = reduce_any_by_group(
            self._family_indices,
            (step_positions > 0) & (step_positions == sequence_length[resource_by_step]),
            len(self._family_resources),
        )
        return self._assign_positions(step_positions > 0, is_last_family, positions)

    def _assign_positions(
        self, is_in_sequence: BoolArray, is_last_family: BoolArray, reference_positions: IntArray
    ) -> IntArray:
        """Return a copy of `reference_positions` with the steps of the families renumbered.

        In each sequence the family in `is_last_family` goes last. The family that is carried in goes first, unless it
        is also the last family.
        """
        positions, step_family, resource_by_step = (
            reference_positions.copy(),
            self._family_indices,
            self._family_resources[self._family_indices],
        )
        if not len(step_family):
            return positions
        positions[self._step_indices] = 0
        sort_key = np.where(
            reference_positions[self._step_indices] > 0,
            reference_positions[self._step_indices],
            len(reference_positions) + 1,
        )
        family_sort_key = np.full(is_last_family.shape, len(reference_positions) + 1)
        np.minimum.at(family_sort_key, step_family, sort_key)
        current_family = self._family_of_step[self._problem.initial_step]
        for period in range(self._problem.horizon):
            run_indices = np.flatnonzero(is_in_sequence[:, period])
            run_families = step_family[run_indices]
            placement_key = np.where(
                is_last_family[run_families, period],
                1,
                -1 * (run_families == current_family[resource_by_step[run_indices]]),
            )
            run_indices = run_indices[
                np.lexsort(
                    (
                        sort_key[run_indices, period],
                        run_families,
                        family_sort_key[run_families, period],
                        placement_key,
                        resource_by_step[run_indices],
                    )
                )
            ]
            run_resources = resource_by_step[run_indices]
            positions[self._step_indices[run_indices], period] = (
                np.arange(len(run_indices)) - np.searchsorted(run_resources, run_resources) + 1
            )
            last_runs = run_indices[
                (np.diff(run_resources, append=NO_INDEX) != 0) & self._problem.resources.carry_over[run_resources]
            ]
            current_family[resource_by_step[last_runs]] = step_family[last_runs]
        return positions

    def _add_carry_over(self, orders: OrderColumns) -> IntArray:
        """Add and return the opening set-up columns, `[family, period]`.

        A family is carried into a period only if the previous period set it up, or opened with it and had no other
        set-up.
        """
        builder, problem, axis, setup_columns = self._builder, self._problem, self._axis, self._family_setup_columns
        is_first_period, is_last_period = (np.arange(problem.horizon) == period for period in (0, problem.horizon - 1))
        family_indices = np.arange(len(self._family_resources))
        is_initial = (self._family_of_step[problem.initial_step[self._family_resources]] == family_indices)[
            :, None
        ] & is_first_period
        mask, can_carry_forward = (
            self._has_carry_over & (is_initial | ~is_first_period),
            self._has_carry_over & ~is_last_period,
        )
        opening_setup_columns = builder.add_columns(
            "family_opening_setup",
            axis,
            mask,
            self._compute_carried_in_mask,
            lower=is_initial,
            upper=1,
            is_integer=True,
        )
        retained_setup_columns = builder.add_unit_interval_columns(
            "family_retained_setup", axis, mask & ~is_last_period, self._compute_carried_through_mask
        )

        _, first_families, resource_by_family = np.unique(
            self._family_resources, return_index=True, return_inverse=True
        )
        resource_axis = GridKind.FAMILY.make_axis(np.asarray(axis.entity_indices)[first_families])
        no_setup_columns = builder.add_unit_interval_columns(
            "no_family_setup",
            resource_axis,
            can_carry_forward[first_families],
            lambda evaluation: reduce_any_by_group(
                resource_by_family, self._compute_carried_through_mask(evaluation), len(first_families)
            ),
        )
        builder.add_terms(
            builder.add_rows("max_opening_families", resource_axis, self._has_carry_over[first_families], upper=1)[
                resource_by_family
            ],
            (1, opening_setup_columns),
        )
        builder.add_terms(
            builder.add_equations(
                "family_retained_setup_sum", resource_axis, can_carry_forward[first_families], (-1, no_setup_columns)
            )[resource_by_family],
            (1, retained_setup_columns),
        )
        builder.add_rows(
            "family_carry_over",
            axis,
            can_carry_forward,
            (1, shift_grid(opening_setup_columns, 1)),
            (-1, setup_columns),
            (-1, retained_setup_columns),
            upper=0,
        )
        builder.add_rows(
            "family_retained_setup_limit",
            axis,
            retained_setup_columns != NO_INDEX,
            (1, retained_setup_columns),
            (-1, opening_setup_columns),
            upper=0,
        )
        builder.add_rows(
            "family_retained_setup_conflict",
            axis,
            can_carry_forward,
            (1, setup_columns),
            (1, no_setup_columns[resource_by_family]),
            upper=1,
        )

        route_by_step = problem.steps.route[self._step_indices]
        allows_empty_run = reduce_any_by_group(
            self._family_indices, problem.routes.min_order[route_by_step] == 0, len(family_indices)
        )
        order_rows = builder.add_rows(
            "family_has_order", axis, can_carry_forward & ~allows_empty_run[:, None], (1, setup_columns), upper=0
        )
        builder.add_terms(order_rows[self._family_indices], (-1, orders.indicator_columns[route_by_step]))
        return opening_setup_columns

    def _expand_grid_to_steps(self, family_grid: IntArray) -> IntArray:
        """Convert a `[family, period]` grid to `[step, period]`, with NO_INDEX for the steps outside the families."""
        step_grid = np.full((len(self._problem.steps), self._problem.horizon), NO_INDEX)
        step_grid[self._step_indices] = family_grid[self._family_indices]
        return step_grid

    # These methods compute `[family, period]` column values from a plan whose positions come from
    # `group_runs_by_family`.

    def _compute_new_setup_mask(self, evaluation: Evaluation) -> BoolArray:
        sequence, has_setup = evaluation.sequence, np.zeros(self._has_carry_over.shape, np.bool_)
        assert sequence is not None
        step_family = self._family_of_step[sequence.step]
        changes_family = (step_family != NO_INDEX) & (step_family != self._family_of_step[sequence.previous_step])
        has_setup[step_family[changes_family], sequence.period[changes_family]] = True
        return has_setup

    def _compute_carried_in_mask(self, evaluation: Evaluation) -> BoolArray:
        is_carried: BoolArray = (
            self._family_of_step[find_opening_steps(evaluation)][self._family_resources]
            == np.arange(len(self._family_resources))[:, None]
        )
        return is_carried

    def _compute_carried_through_mask(self, evaluation: Evaluation) -> BoolArray:
        has_any_setup = reduce_any_by_group(
            self._family_resources, self._compute_new_setup_mask(evaluation), len(self._problem.resources)
        )
        return self._compute_carried_in_mask(evaluation) & ~has_any_setup[self._family_resources]

    def _compute_setup_state_mask(self, evaluation: Evaluation) -> BoolArray:
        return self._compute_carried_in_mask(evaluation) | self._compute_new_setup_mask(evaluation)


def find_opening_steps(evaluation: Evaluation) -> IntArray:
    """Return the step that each sequenced resource is set up for at the start of each period.

    The result is `[resource, period]`, with NO_INDEX where no set-up is carried in.
    """
    problem, sequence = evaluation.problem, evaluation.sequence
    assert sequence is not None
    resource_by_run = problem.steps.resource[sequence.step]
    is_last_run = np.diff(resource_by_run * problem.horizon + sequence.period, append=NO_INDEX) != 0
    opening_steps = np.full((len(problem.resources), problem.horizon + 1), NO_INDEX)
    opening_steps[:, 0] = problem.initial_step
    opening_steps[resource_by_run[is_last_run], sequence.period[is_last_run] + 1] = sequence.step[is_last_run]
    source_period = np.maximum.accumulate((opening_steps != NO_INDEX) * np.arange(problem.horizon + 1), axis=1)
    opening_steps = np.take_along_axis(opening_steps, source_period, axis=1)[:, :-1]
    return np.where(problem.resources.carry_over[:, None], opening_steps, NO_INDEX)
