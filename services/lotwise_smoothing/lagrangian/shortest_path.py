"""The subproblem: a shortest path through the levels of an echelon, which are its possible cumulative deliveries.

A path is a list of stages in order of arrival. A stage is an optional order, an optional write-off, or the end of a
period, where the level is costed. The state consists of the level and one bit for each set-up that can be carried over.
Each stage computes the next table of costs by state from the last one:

    next[L] = min(last[L], fixed cost + min over K <= L of (last[K] + unit cost × (L - K)))
"""

import math
from typing import NamedTuple

from lotwise_model.arrays import FloatArray, IntArray
from lotwise_model.jit.decorators import compile_helper
from lotwise_smoothing.common.records import Record, Records, define_record
from lotwise_smoothing.lagrangian.assignments import apply_assignments, compute_assignment_cost
from lotwise_smoothing.lagrangian.columns import add_activity, update_reduced_cost
from lotwise_smoothing.lagrangian.matrix import NO_COLUMN, Matrix

ORDER_STAGE, DISCARD_STAGE, PERIOD_END_STAGE = range(3)

# A mode is a bitwise combination of these flags, and describes a set-up during one period.
OPENS_SET_UP, ENDS_SET_UP, HAS_RUN, HAS_NEW_SETUP = 1, 2, 4, 8
MODE_COUNT = 16

PATH = define_record(
    first_stage=int,
    end_stage=int,
    first_level=int,
    end_level=int,
    zero_level_index=int,  # The index of the start level, relative to `first_level`.
    setup_state_count=int,  # 2 to the power of the number of bits.
    initial_state=int,  # The bits of the set-ups that exist at the start of the horizon.
    # The end of the latest solution
    last_state=int,  # The index in the last table.
    trace_size=int,  # The number of elements of `Paths.predecessors` in use.
)

STAGE = define_record(
    amount=float,  # The quantity on the shortest path.
    # Columns
    quantity_column=int,
    run_column=int,
    new_setup_column=int,
    closing_setup_column=int,
    retained_setup_column=int,  # The set-up is kept for the entire period, with no new set-up.
    # A range of columns: the segments of a period end, or the changeovers that a set-up can choose from
    first_column=int,
    end_column=int,
    changeover_column=int,  # The column of the cheapest changeover.
    # In facility-location form, the demands that the order can serve
    first_assignment=int,
    end_assignment=int,
    frequency=float,  # The running mean of how often the order is placed.
    # The range of levels that the stage can lead to
    first_level_index=int,
    end_level_index=int,
    allowed_modes=int,  # Bit m is set if mode m is allowed.
    new_setup_modes=int,  # Bit m is set if mode m is cheaper with HAS_NEW_SETUP.
    state_bit=int,  # The state bit of the stage's set-up, or 0 if it has none.
    kind=int,
)


QUEUE_ENTRY = define_record(cost=float, level_value=float, predecessor=int)


class Paths(NamedTuple):
    paths: Records
    stages: Records
    levels: FloatArray  # Ascending within each path.
    assignments: Records  # Used by the echelons in facility-location form.
    # Scratch space
    cost_tables: FloatArray  # The previous and the next cost table, each [set-up state, level].
    predecessors: IntArray  # [stage, set-up state, level]: MODE_COUNT × the previous level + the mode.
    fixed_costs: FloatArray  # By mode.
    queue: Records  # By level.


@compile_helper
def solve_path(matrix: Matrix, paths: Paths, path: Record) -> float:
    """Solve `path`, add the solution to the row activities, and return its cost (infinity if infeasible)."""
    cost_tables, level_count = paths.cost_tables, path.end_level - path.first_level
    table_size = level_count * path.setup_state_count
    previous_table_offset, next_table_offset, trace_offset, first_index, end_index = (
        0,
        table_size,
        0,
        path.zero_level_index,
        path.zero_level_index + 1,
    )
    for state in range(path.setup_state_count):
        cost_tables[state * level_count + first_index] = 0.0 if state == path.initial_state else math.inf
    for stage_index in range(path.first_stage, path.end_stage):
        stage = paths.stages[stage_index]
        if stage.kind != PERIOD_END_STAGE:
            _compute_mode_costs(matrix, paths, stage)
        levels = paths.levels[path.first_level + stage.first_level_index : path.first_level + stage.end_level_index]
        for state in range(path.setup_state_count):
            for level_index in range(stage.first_level_index, min(first_index, stage.end_level_index)):
                cost_tables[previous_table_offset + state * level_count + level_index] = math.inf
            for level_index in range(max(end_index, stage.first_level_index), stage.end_level_index):
                cost_tables[previous_table_offset + state * level_count + level_index] = math.inf
        for state in range(path.setup_state_count):
            state_offset = state * level_count + stage.first_level_index
            if stage.kind == PERIOD_END_STAGE:
                _add_period_end_costs(matrix, stage, levels, previous_table_offset + state_offset, cost_tables)
            else:
                base_offset = previous_table_offset + (state & ~stage.state_bit) * level_count + stage.first_level_index
                end_flag = ENDS_SET_UP if state & stage.state_bit else 0
                offsets = (
                    base_offset,
                    base_offset + stage.state_bit * level_count,
                    next_table_offset + state_offset,
                    trace_offset + state_offset,
                )
                _fill_next_table(matrix, paths, stage, end_flag, levels, offsets)
        first_index, end_index = stage.first_level_index, stage.end_level_index
        if stage.kind != PERIOD_END_STAGE:
            previous_table_offset, next_table_offset, trace_offset = (
                next_table_offset,
                previous_table_offset,
                trace_offset + table_size,
            )

    path_cost, path.trace_size = math.inf, trace_offset
    for state in range(path.setup_state_count):
        for table_index in range(state * level_count + first_index, state * level_count + end_index):
            if cost_tables[previous_table_offset + table_index] < path_cost:
                path_cost, path.last_state = cost_tables[previous_table_offset + table_index], table_index
    if path_cost < math.inf:
        _trace_solution(matrix, paths, path)
    return path_cost


@compile_helper
def _compute_mode_costs(matrix: Matrix, paths: Paths, stage: Record) -> None:
    """Fill `paths.fixed_costs` with the fixed cost of each mode of `stage`.

    Each mode takes the cheaper of its variants with and without HAS_NEW_SETUP. The choices are stored in
    `stage.new_setup_modes` and `stage.changeover_column`.
    """
    update_reduced_cost(matrix, stage.quantity_column)
    run_cost, fixed_costs = update_reduced_cost(matrix, stage.run_column), paths.fixed_costs
    if stage.end_assignment:
        run_cost += compute_assignment_cost(paths.assignments, matrix, stage)
    if stage.new_setup_column == NO_COLUMN:
        fixed_costs[0] = 0.0 if stage.allowed_modes & 1 else math.inf
        fixed_costs[HAS_RUN] = run_cost if stage.allowed_modes >> HAS_RUN & 1 else math.inf
        return
    changeover_cost = math.inf
    for column in range(stage.first_column, stage.end_column):
        if update_reduced_cost(matrix, column) < changeover_cost:
            changeover_cost, stage.changeover_column = matrix.reduced_cost[column], column
    setup_cost = update_reduced_cost(matrix, stage.new_setup_column) + (
        changeover_cost if changeover_cost < math.inf else 0.0
    )
    closing_setup_cost, retained_setup_cost, stage.new_setup_modes = (
        update_reduced_cost(matrix, stage.closing_setup_column),
        update_reduced_cost(matrix, stage.retained_setup_column),
        0,
    )
    for mode in range(HAS_NEW_SETUP):
        cost_without_setup = retained_setup_cost if mode & OPENS_SET_UP and mode & ENDS_SET_UP else 0.0
        cost_without_setup = cost_without_setup if stage.allowed_modes >> mode & 1 else math.inf
        cost_with_setup = setup_cost if stage.allowed_modes >> (mode + HAS_NEW_SETUP) & 1 else math.inf
        stage.new_setup_modes |= (cost_with_setup < cost_without_setup) << mode
        fixed_costs[mode] = (
            min(cost_with_setup, cost_without_setup)
            + (run_cost if mode & HAS_RUN else 0.0)
            + (closing_setup_cost if mode & ENDS_SET_UP else 0.0)
        )


@compile_helper
def _add_period_end_costs(
    matrix: Matrix, stage: Record, levels: FloatArray, offset: int, cost_tables: FloatArray
) -> None:
    """Add the cost of the segments of `stage` at each of `levels` to `cost_tables`, starting at `offset`."""
    costs = cost_tables[offset:]
    for column in range(stage.first_column, stage.end_column):
        cost, zero_level = update_reduced_cost(matrix, column), matrix.zero_level[column]
        lower, upper = matrix.lower[column], matrix.upper[column]
        if cost:
            for level_index in range(len(levels)):
                costs[level_index] += cost * min(max(levels[level_index] - zero_level, lower), upper)


@compile_helper
def _fill_next_table(
    matrix: Matrix, paths: Paths, stage: Record, end_flag: int, levels: FloatArray, offsets: tuple[int, int, int, int]
) -> None:
    """Fill one set-up state of the next cost table. Ties are broken in favour of ordering later.

    Args:
        matrix: The matrix, with current reduced costs.
        paths: The paths and their scratch arrays.
        stage: An order stage or a discard stage.
        end_flag: ENDS_SET_UP if the target state has the stage's set-up, and otherwise 0.
        levels: The levels that the stage can lead to.
        offsets: Three offsets into `paths.cost_tables`: the source state without the set-up, the source state with it,
            and the target state. The fourth is the target state's offset into `paths.predecessors`.
    """
    costs_without_setup, costs_with_setup = paths.cost_tables[offsets[0] :], paths.cost_tables[offsets[1] :]
    next_costs, predecessors, queue = paths.cost_tables[offsets[2] :], paths.predecessors[offsets[3] :], paths.queue
    unit_cost, fixed_costs, open_flag = (
        matrix.reduced_cost[stage.quantity_column],
        paths.fixed_costs,
        OPENS_SET_UP * (stage.state_bit > 0),
    )
    skip_cost_without_setup, skip_cost_with_setup = fixed_costs[end_flag], fixed_costs[end_flag + open_flag]
    run_cost_without_setup, run_cost_with_setup = (
        fixed_costs[end_flag + HAS_RUN],
        fixed_costs[end_flag + HAS_RUN + open_flag],
    )
    min_order, max_order = matrix.lower[stage.quantity_column], matrix.upper[stage.quantity_column]
    has_limits = min_order > 0 or max_order < math.inf
    # The cheapest origin of an order: its cost extrapolated to level zero, and its `predecessors` value.
    origin_cost, predecessor = math.inf, 0
    if stage.kind == DISCARD_STAGE:
        for level_index in range(len(levels) - 1, -1, -1):
            if costs_without_setup[level_index] + unit_cost * levels[level_index] <= origin_cost:
                origin_cost, predecessor = (
                    costs_without_setup[level_index] + unit_cost * levels[level_index],
                    level_index * MODE_COUNT,
                )
            next_costs[level_index], predecessors[level_index] = (
                origin_cost - unit_cost * levels[level_index],
                predecessor,
            )
        return
    head = tail = next_origin = 0  # A monotonic queue of the origins within the order limits, cheapest first.
    for level_index in range(len(levels)):
        level_value = levels[level_index]
        if has_limits:
            while next_origin <= level_index and level_value - levels[next_origin] >= min_order:
                cost, mode = _choose_opening_mode(
                    costs_without_setup[next_origin] + run_cost_without_setup,
                    costs_with_setup[next_origin] + run_cost_with_setup,
                )
                cost -= unit_cost * levels[next_origin]
                while tail > head and queue[tail - 1].cost > cost:
                    tail -= 1
                queue[tail].cost, queue[tail].level_value, queue[tail].predecessor = (
                    cost,
                    levels[next_origin],
                    next_origin * MODE_COUNT + mode,
                )
                tail, next_origin = tail + 1, next_origin + 1
            while tail > head and level_value - queue[head].level_value > max_order:
                head += 1
            origin_cost, predecessor = (queue[head].cost, queue[head].predecessor) if tail > head else (math.inf, 0)
        else:
            cost, mode = _choose_opening_mode(
                costs_without_setup[level_index] + run_cost_without_setup,
                costs_with_setup[level_index] + run_cost_with_setup,
            )
            if cost - unit_cost * level_value < origin_cost:
                origin_cost, predecessor = cost - unit_cost * level_value, level_index * MODE_COUNT + mode
        cost, mode = _choose_opening_mode(
            costs_without_setup[level_index] + skip_cost_without_setup,
            costs_with_setup[level_index] + skip_cost_with_setup,
        )
        cost_with_order = origin_cost + unit_cost * level_value
        if cost_with_order < cost or (cost_with_order == cost and predecessor // MODE_COUNT < level_index):
            next_costs[level_index], predecessors[level_index] = cost_with_order, predecessor + HAS_RUN
        else:
            next_costs[level_index], predecessors[level_index] = cost, level_index * MODE_COUNT + mode


@compile_helper
def _choose_opening_mode(cost_without_setup: float, cost_with_setup: float) -> tuple[float, int]:
    """Return the lower of the two costs and its mode flag: OPENS_SET_UP for `cost_with_setup`, and otherwise 0."""
    return (cost_with_setup, OPENS_SET_UP) if cost_with_setup < cost_without_setup else (cost_without_setup, 0)


@compile_helper
def _trace_solution(matrix: Matrix, paths: Paths, path: Record) -> None:
    """Follow `paths.predecessors` backwards, set each `stage.amount`, and add the solution to the row activities."""
    level_count = path.end_level - path.first_level
    state, level_index, trace_offset = path.last_state // level_count, path.last_state % level_count, path.trace_size
    for stage_index in range(path.end_stage - 1, path.first_stage - 1, -1):
        stage, level_value = paths.stages[stage_index], paths.levels[path.first_level + level_index]
        if stage.kind == PERIOD_END_STAGE:
            for column in range(stage.first_column, stage.end_column):
                add_activity(
                    matrix,
                    column,
                    min(max(level_value - matrix.zero_level[column], matrix.lower[column]), matrix.upper[column]),
                )
            continue
        trace_offset -= level_count * path.setup_state_count
        predecessor = paths.predecessors[trace_offset + state * level_count + level_index]
        level_index, mode = (
            stage.first_level_index + predecessor // MODE_COUNT,
            predecessor % MODE_COUNT + (ENDS_SET_UP if state & stage.state_bit else 0),
        )
        stage.amount = abs(level_value - paths.levels[path.first_level + level_index])
        has_run, has_new_setup = mode & HAS_RUN > 0, stage.new_setup_modes >> mode & 1
        if stage.end_assignment:
            apply_assignments(paths.assignments, matrix, stage, has_run)
        add_activity(matrix, stage.quantity_column, stage.amount)
        add_activity(matrix, stage.run_column, 1.0 * has_run)
        if stage.new_setup_column != NO_COLUMN:
            opens_set_up, ends_set_up = mode & OPENS_SET_UP > 0, mode & ENDS_SET_UP > 0
            add_activity(matrix, stage.new_setup_column, 1.0 * has_new_setup)
            add_activity(matrix, stage.changeover_column, 1.0 * has_new_setup)
            add_activity(matrix, stage.closing_setup_column, 1.0 * ends_set_up)
            add_activity(
                matrix, stage.retained_setup_column, 1.0 * (opens_set_up and ends_set_up and not has_new_setup)
            )
            state = (state & ~stage.state_bit) | opens_set_up * stage.state_bit
