"""Conversion of the subproblems to the arrays of paths and stages that the kernel reads."""

from typing import Any

import numpy as np

from lotwise_model.arrays import NO_INDEX, IntArray
from lotwise_smoothing.common.records import Records, create_records
from lotwise_smoothing.lagrangian.facility_location import FacilityLocation
from lotwise_smoothing.lagrangian.grids import compute_ranks_within_groups
from lotwise_smoothing.lagrangian.levels import Levels
from lotwise_smoothing.lagrangian.matrix import NO_COLUMN
from lotwise_smoothing.lagrangian.order_columns import OrderColumns
from lotwise_smoothing.lagrangian.relaxation_data import RelaxationData
from lotwise_smoothing.lagrangian.setup_rows import ANY_MODE, MUST_RUN, NO_SETUP_GROUP, SetupRows
from lotwise_smoothing.lagrangian.shortest_path import (
    DISCARD_STAGE,
    MODE_COUNT,
    ORDER_STAGE,
    PATH,
    PERIOD_END_STAGE,
    QUEUE_ENTRY,
    STAGE,
    Paths,
)
from lotwise_smoothing.lagrangian.stock_rows import StockRows


class PathLayout:
    """Builds the `paths` that the kernel solves.

    There is one path for each echelon, for each transfer route within an echelon, and for each set-up group that is not
    in its route's path.
    """

    def __init__(
        self,
        data: RelaxationData,
        levels: Levels,
        stock_rows: StockRows,
        order_columns: OrderColumns,
        setup_rows: SetupRows,
        facilities: FacilityLocation,
    ) -> None:
        self._data, self._setup_rows = data, setup_rows
        self._stage_fields: list[dict[str, Any]] = []
        self._stage_paths: list[IntArray] = []
        self._stage_periods: list[IntArray] = []
        echelons, has_own_path = data.echelons, ~setup_rows.is_in_route_path
        # A transfer's cost is linear in its quantity, so it sends either nothing or the maximum useful amount.
        level_values = [
            *levels.level_values,
            *np.outer(data.max_useful_delivery[echelons.is_internal], [0.0, 1.0]),
        ]
        self._path_of_group = np.where(
            has_own_path, len(level_values) + np.cumsum(has_own_path) - 1, data.path_of_route[setup_rows.group_route]
        )
        level_values += [np.zeros(1)] * int(has_own_path.sum())
        self._state_bits = np.zeros(len(has_own_path), np.int64)
        self._state_bits[setup_rows.has_carry_over] = 1 << compute_ranks_within_groups(
            self._path_of_group[setup_rows.has_carry_over]
        )

        self._add_order_stages(order_columns)
        group_indices, period_indices = np.nonzero(
            np.broadcast_to(has_own_path[:, None], setup_rows.new_setup_columns.shape)
        )
        self._add_stages(
            self._path_of_group[group_indices],
            period_indices,
            kind=ORDER_STAGE,
            **self._get_group_fields(group_indices, period_indices),
        )
        for stage_kind, columns in (
            (ORDER_STAGE, order_columns.lost_sales_columns),
            (DISCARD_STAGE, order_columns.waste_columns),
        ):
            point_indices, period_indices = np.nonzero(columns)
            self._add_stages(
                echelons.point_echelon[point_indices],
                period_indices,
                kind=stage_kind,
                quantity_column=columns[point_indices, period_indices],
                allowed_modes=NO_SETUP_GROUP,
            )
        stock_echelons = facilities.stock_echelons
        self._add_stages(
            stock_echelons,
            0 * stock_echelons,
            kind=ORDER_STAGE,
            quantity_column=facilities.stock_columns,
            allowed_modes=NO_SETUP_GROUP & MUST_RUN,
        )
        echelon_indices, period_indices = np.indices(levels.first_index.shape).reshape(2, -1)
        segment_fields = {
            "first_column": stock_rows.first_segment.ravel(),
            "end_column": stock_rows.end_segment.ravel(),
        }
        self._add_stages(echelon_indices, period_indices, kind=PERIOD_END_STAGE, **segment_fields)

        path_by_stage, period_indices = np.concatenate(self._stage_paths), np.concatenate(self._stage_periods)
        sort_order = np.argsort(path_by_stage * (data.problem.horizon + 1) + period_indices, kind="stable")
        stages, path_by_stage, period_indices = (
            self._build_sorted_stages(sort_order),
            path_by_stage[sort_order],
            period_indices[sort_order],
        )
        level_counts = np.array([len(path_levels) for path_levels in level_values])
        self._set_level_ranges(stages, path_by_stage, period_indices, levels, level_counts)
        stage_of_column = np.full(stages["quantity_column"].max(initial=0) + 1, NO_INDEX)
        stage_of_column[stages["quantity_column"]] = np.arange(len(stages))
        self.order_stage: IntArray = np.where(
            order_columns.is_free, stage_of_column[order_columns.quantity_columns], NO_INDEX
        )
        paths, assignments = (
            self._build_paths(path_by_stage, levels, level_counts),
            facilities.attach_assignments(stages, stage_of_column),
        )
        table_size = paths["setup_state_count"] * level_counts
        trace_size = np.bincount(path_by_stage, stages["kind"] != PERIOD_END_STAGE, len(paths)) * table_size
        self.paths = Paths(
            paths,
            stages,
            np.concatenate(level_values),
            assignments,
            cost_tables=np.zeros(2 * table_size.max()),
            predecessors=np.zeros(int(trace_size.max()), np.int64),
            fixed_costs=np.zeros(MODE_COUNT),
            queue=create_records(QUEUE_ENTRY, level_counts.max()),
        )
        state_counts = (stages["end_level_index"] - stages["first_level_index"]) * paths["setup_state_count"][
            path_by_stage
        ]
        self.state_count = int(state_counts.sum() + stages["end_assignment"].max(initial=0))

    def _add_stages(self, path_indices: IntArray, period_indices: IntArray, **fields: object) -> None:
        """Add a stage for each entry of `path_indices` and `period_indices`, with the `STAGE` values in `fields`.

        Stages with the same path and period keep their insertion order.
        """
        self._stage_fields.append(fields)
        self._stage_paths.append(path_indices)
        self._stage_periods.append(period_indices)

    def _build_sorted_stages(self, sort_order: IntArray) -> Records:
        stages, sorted_positions = create_records(STAGE, len(sort_order)), np.empty_like(sort_order)
        sorted_positions[sort_order] = np.arange(len(sort_order))
        block_ends = np.cumsum([len(path_indices) for path_indices in self._stage_paths])
        for positions, fields in zip(np.split(sorted_positions, block_ends[:-1]), self._stage_fields, strict=True):
            for field_name, values in fields.items():
                stages[field_name][positions] = values
        return stages

    def _get_group_fields(self, group_indices: IntArray, period_indices: IntArray) -> dict[str, Any]:
        setup_rows = self._setup_rows
        return {
            "run_column": setup_rows.run_columns[group_indices, period_indices],
            "new_setup_column": setup_rows.new_setup_columns[group_indices, period_indices],
            "closing_setup_column": setup_rows.closing_setup_columns[group_indices, period_indices],
            "retained_setup_column": setup_rows.retained_setup_columns[group_indices, period_indices],
            "first_column": setup_rows.first_changeover_column[group_indices, period_indices],
            "end_column": setup_rows.end_changeover_column[group_indices, period_indices],
            "allowed_modes": setup_rows.allowed_modes[group_indices],
            "state_bit": self._state_bits[group_indices],
        }

    def _add_order_stages(self, order_columns: OrderColumns) -> None:
        """Add the order stages.

        A route whose path includes a set-up group gets a stage in every period, including those in which the route is
        closed.
        """
        problem, setup_rows = self._data.problem, self._setup_rows
        group_of_route = np.full(len(problem.routes), NO_INDEX)
        group_of_route[setup_rows.group_route[setup_rows.is_in_route_path]] = np.flatnonzero(
            setup_rows.is_in_route_path
        )
        route_indices, period_indices = np.nonzero(
            (order_columns.run_columns != NO_COLUMN) | (group_of_route != NO_INDEX)[:, None]
        )
        path_indices, arrival_periods = (
            self._data.path_of_route[route_indices],
            problem.routes.arrival_period[route_indices, period_indices],
        )
        non_firm_modes = np.where(order_columns.is_free[route_indices, period_indices], ANY_MODE, ANY_MODE & ~MUST_RUN)
        modes = np.where(order_columns.is_firm[route_indices, period_indices], MUST_RUN, non_firm_modes)
        is_grouped = group_of_route[route_indices] != NO_INDEX
        for mask, fields in (
            (
                ~is_grouped,
                {
                    "run_column": order_columns.run_columns[route_indices, period_indices][~is_grouped],
                    "allowed_modes": NO_SETUP_GROUP,
                },
            ),
            (is_grouped, self._get_group_fields(group_of_route[route_indices[is_grouped]], period_indices[is_grouped])),
        ):
            fields = fields | {"allowed_modes": fields["allowed_modes"] & modes[mask]}
            quantity_columns = order_columns.quantity_columns[route_indices, period_indices][mask]
            self._add_stages(
                path_indices[mask],
                np.minimum(arrival_periods[mask], problem.horizon),
                kind=ORDER_STAGE,
                quantity_column=quantity_columns,
                **fields,
            )

    def _set_level_ranges(
        self, stages: Records, path_by_stage: IntArray, period_indices: IntArray, levels: Levels, level_counts: IntArray
    ) -> None:
        """Set the range of level indices of each of `stages`, in place.

        Without waste, levels never decrease, so the limits of the period ends also apply to the order stages.
        """
        stages["end_level_index"] = level_counts[path_by_stage]
        stage_indices = np.flatnonzero(path_by_stage < len(levels.zero_index))
        is_period_end = stages["kind"][stage_indices] == PERIOD_END_STAGE
        stage_indices, is_period_end = (
            array[is_period_end | ~self._data.supply.can_expire[path_by_stage[stage_indices]]]
            for array in (stage_indices, is_period_end)
        )
        echelon_indices, period_indices = path_by_stage[stage_indices], period_indices[stage_indices]
        stages["first_level_index"][stage_indices] = np.column_stack([levels.zero_index, levels.first_index])[
            echelon_indices, period_indices + is_period_end
        ]
        stages["end_level_index"][stage_indices] = levels.end_index[
            echelon_indices, np.minimum(period_indices, levels.end_index.shape[1] - 1)
        ]

    def _build_paths(self, path_by_stage: IntArray, levels: Levels, level_counts: IntArray) -> Records:
        path_count, groups = len(level_counts), self._data.setup_groups
        stage_ends = np.cumsum(np.bincount(path_by_stage, minlength=path_count))
        return create_records(
            PATH,
            path_count,
            first_stage=np.append(0, stage_ends[:-1]),
            end_stage=stage_ends,
            first_level=np.cumsum(level_counts) - level_counts,
            end_level=np.cumsum(level_counts),
            zero_level_index=np.append(levels.zero_index, np.zeros(path_count - len(levels.zero_index))),
            setup_state_count=np.bincount(self._path_of_group, self._state_bits, path_count) + 1,
            initial_state=np.bincount(self._path_of_group, self._state_bits * groups.is_initial, path_count),
        )
