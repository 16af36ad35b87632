"""Column generation: finding the cheapest combination of activities for each demand at the current row prices."""

import math

from numpy import uint64 as unsigned  # Unsigned indices skip Numba's negative-index check.

from lotwise_model.arrays import NO_INDEX
from lotwise_model.jit.decorators import compile_helper, compile_vector_helper
from lotwise_smoothing.patterns.state import PatternState


@compile_vector_helper
def price_nodes(state: PatternState) -> float:
    """Compute the minimum cost of each node, and return the Lagrangian lower bound on the pattern's cost."""
    prices, cheapest_activities, terms, rows = state.prices, state.cheapest_activities, state.terms, state.rows
    lower_bound = state.control[0].setup_cost
    for row_index in range(len(rows)):
        prices[row_index] = min(max(state.basis.duals[row_index], 0.0), rows[row_index].penalty)
        lower_bound -= prices[row_index] * rows[row_index].limit
    for node_index in range(len(rows), len(prices)):
        prices[node_index] = math.inf
    for activity_index, activity in enumerate(state.activities):
        if not activity.closed_setup_count:
            price = activity.cost
            for term_index in range(unsigned(activity.first_term), unsigned(activity.end_term)):
                price += prices[unsigned(terms[term_index].index)] * terms[term_index].amount
            activity_node = unsigned(activity.node)
            if price < prices[activity_node]:
                prices[activity_node], cheapest_activities[activity_node] = price, activity_index
    for demand in state.demands:
        lower_bound += demand.amount * prices[demand.node]
    state.control[0].work += len(terms) + len(state.activities)
    return float(lower_bound)


@compile_helper
def generate_column(state: PatternState, demand_index: int) -> int:
    """Build the column that meets the demand `demand_index` by the cheapest activities.

    Return the column's index, or NO_INDEX if it exceeds `SIMPLEX.max_column_length`.
    """
    column_index = _find_unused_column(state)
    column, entries, uses = state.columns[column_index], state.entries[column_index], state.uses[column_index]
    column.demand, column.cost, column.is_excluded = demand_index, 0.0, False
    uses[0].index, uses[0].amount = (
        state.cheapest_activities[state.demands[demand_index].node],
        state.demands[demand_index].amount,
    )
    next_use_index, use_count, entry_count = 0, 1, 0
    while next_use_index < use_count:
        activity, activity_level = state.activities[uses[next_use_index].index], uses[next_use_index].amount
        column.cost += activity.cost * activity_level
        next_use_index += 1
        for term in state.terms[activity.first_term : activity.end_term]:
            if max(use_count, entry_count) == len(uses):
                return NO_INDEX
            if term.index < len(state.rows):
                entries[entry_count].index, entries[entry_count].amount = term.index, term.amount * activity_level
                entry_count += 1
            else:
                uses[use_count].index, uses[use_count].amount = (
                    state.cheapest_activities[term.index],
                    term.amount * activity_level,
                )
                use_count += 1
    column.use_count, column.entry_count = use_count, entry_count
    return column_index


@compile_helper
def _find_unused_column(state: PatternState) -> int:
    control = state.control[0]
    while True:
        control.next_column += 1
        if control.next_column >= len(state.columns):
            control.next_column = 2 * len(state.rows)
        column = state.columns[control.next_column]
        if not (column.is_in_basis or column.is_in_saved_basis):
            return int(control.next_column)


@compile_helper
def get_column_cost(state: PatternState, column_index: int) -> float:
    """Return a column's objective coefficient, including the penalty if it is excluded."""
    column = state.columns[column_index]
    if column.demand == NO_INDEX:
        return float(state.rows[column_index - len(state.rows)].penalty) if column_index >= len(state.rows) else 0.0
    return float(column.cost + state.control[0].exclusion_penalty * column.is_excluded)


@compile_helper
def compute_priced_cost(state: PatternState, column_index: int) -> float:
    """Return a column's objective coefficient plus the value, at the current duals, of the rows that it consumes."""
    cost, duals = get_column_cost(state, column_index), state.basis.duals
    for entry in state.entries[column_index, : state.columns[column_index].entry_count]:
        cost += duals[unsigned(entry.index)] * entry.amount
    return cost


@compile_helper
def mark_excluded_columns(state: PatternState) -> None:
    """Mark the basic columns that use a closed activity or whose set-up hours are out of date."""
    for basic_variable in state.basis.basic_variables:
        column = state.columns[basic_variable.column]
        column.is_excluded = False
        for use in state.uses[basic_variable.column, : column.use_count]:
            column.is_excluded |= state.activities[use.index].closed_setup_count > 0
        if 0 <= column.demand < state.slots.size:
            column.is_excluded = state.entries[basic_variable.column, 0].amount != state.terms[column.demand].amount
