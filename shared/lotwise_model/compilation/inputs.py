"""Compilation of route inputs, and of the periods in which a route has no valid bill of materials."""

from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, IntArray, expand_groups, group_rows
from lotwise_model.compilation.route_list import RouteList
from lotwise_model.demand.plant_with_demand import PlantWithDemand
from lotwise_model.limits import MAX_CELLS, MAX_ROWS, check_limit
from lotwise_model.problem_tables import Inputs, Source
from lotwise_model.tables import Bom


class _DatedBomLines(NamedTuple):
    """BOM lines with their period ranges.

    A range array has one column per line. Row 0 is the first period, and row 1 is the exclusive end period.
    """

    bom: Bom  # Its `parent` is the line's owner: a route or a stock point.
    valid_range: IntArray  # For a line that is valid only outside the horizon, this is its `used_range`.
    used_range: IntArray  # `valid_range`, extended over adjacent periods in which the owner has no valid line.


def compile_inputs(plant: PlantWithDemand, route_list: RouteList) -> tuple[Inputs, BoolArray]:
    """Compile the route inputs: the components of make routes, then one unit at the origin of each transfer.

    Each line flagged `phantom` is replaced by the lines of its component. A route is closed in a period if it, or a
    phantom that it uses, has BOM lines but none is valid. A firm order in such a period still consumes components. It
    uses the lines of the last earlier valid period or, if there is none, of the first valid period.

    Returns:
        The inputs, and a `[route, period]` mask that is true where the route has no valid BOM.
    """
    bom, horizon = plant.bom, len(plant.periods)
    row_indices, route_indices = route_list.match_rows_to_routes(bom.parent, bom.route)
    is_made = route_list.source[route_indices] == Source.MAKE
    lines, lacks_bom = _compile_lines(plant, row_indices[is_made], route_indices[is_made], len(route_list))
    if lines.bom.phantom.any():
        lines, lacks_bom = _expand_phantoms(plant, lines, lacks_bom)
    transfer_routes = np.flatnonzero(route_list.origin != NO_INDEX)
    inputs = Inputs(
        route=np.append(lines.bom.parent, transfer_routes),
        point=np.append(lines.bom.component, route_list.origin[transfer_routes]),
        quantity=np.append(lines.bom.quantity, np.ones(len(transfer_routes))),
        first_period=np.append(lines.used_range[0], np.full(len(transfer_routes), 0)),
        end_period=np.append(lines.used_range[1], np.full(len(transfer_routes), horizon)),
    )
    return inputs, lacks_bom


def _compile_lines(
    plant: PlantWithDemand, row_indices: IntArray, owner_indices: IntArray, owner_count: int
) -> tuple[_DatedBomLines, BoolArray]:
    """Compile the BOM rows at `row_indices`, with the matching `owner_indices` as their parents.

    Returns:
        The lines, and an `[owner, period]` mask that is true where the owner has lines but none is valid.
    """
    bom, horizon = plant.bom, len(plant.periods)
    first_period = plant.locate_periods(bom.valid_from, 0)[row_indices]
    end_period = plant.locate_periods(bom.valid_to, horizon, use_last_day=True)[row_indices] + 1
    valid_range = np.stack([first_period, end_period]).clip(0, horizon)
    lacks_bom = np.zeros((owner_count, horizon), np.bool_)
    if (first_period > 0).any() or (end_period < horizon).any():
        lacks_bom[owner_indices] = True
        valid_line, valid_period = np.nonzero(_build_range_mask(first_period, end_period, horizon))
        lacks_bom[owner_indices[valid_line], valid_period] = False
        first_period, end_period = _extend_ranges_over_gaps(owner_indices, first_period, end_period, lacks_bom)
    owner_bom = Bom(
        owner_indices, bom.component[row_indices], bom.quantity[row_indices], phantom=bom.phantom[row_indices]
    )
    used_range = np.stack([first_period, end_period]).clip(0, horizon)
    valid_range = np.where(valid_range[0] < valid_range[1], valid_range, used_range)
    return _DatedBomLines(owner_bom, valid_range, used_range), lacks_bom


def _expand_phantoms(
    plant: PlantWithDemand, lines: _DatedBomLines, lacks_bom: BoolArray
) -> tuple[_DatedBomLines, BoolArray]:
    """Replace each phantom line with the phantom's own lines, one BOM level per iteration.

    The phantom's component quantities are divided by its yield.

    Returns:
        The expanded lines, and a copy of `lacks_bom` that is also true where a used phantom has no valid line.
    """
    item_count, horizon = plant.shape
    recipes, lacks_recipe = _compile_lines(plant, np.arange(len(plant.bom)), plant.bom.parent, item_count)
    unit_quantities = recipes.bom.quantity / plant.items.yields[recipes.bom.parent]
    (starts, recipe_rows), (bom, valid_range, used_range) = group_rows(recipes.bom.parent, item_count), lines
    lacks_bom = lacks_bom.copy()
    while bom.phantom.any():
        is_used = _build_range_mask(valid_range[0, bom.phantom], valid_range[1, bom.phantom], horizon)
        line, period = np.nonzero(is_used & lacks_recipe[bom.component[bom.phantom]])
        lacks_bom[bom.parent[bom.phantom][line], period] = True

        expansion_counts = np.where(bom.phantom, np.diff(starts)[bom.component], 1)
        line_count, max_count = int(expansion_counts.sum()), min(MAX_ROWS // 4, 5 * MAX_CELLS // horizon)
        check_limit(line_count, max_count, "lines after phantom expansion", "bom")
        parent_rows, recipe_offset = expand_groups(expansion_counts)
        is_expanded = bom.phantom[parent_rows]
        recipe_line = recipe_rows[np.where(is_expanded, starts[bom.component[parent_rows]] + recipe_offset, 0)]
        parent_range, recipe_range = (
            valid_range[:, parent_rows],
            np.where(is_expanded, recipes.used_range[:, recipe_line], [[0], [horizon]]),
        )
        valid_range = recipe_range.clip(parent_range[0], parent_range[1])
        used_range = np.where(valid_range == parent_range, used_range[:, parent_rows], valid_range)
        bom = Bom(
            bom.parent[parent_rows],
            np.where(is_expanded, recipes.bom.component[recipe_line], bom.component[parent_rows]),
            bom.quantity[parent_rows] * np.where(is_expanded, unit_quantities[recipe_line], 1.0),
            phantom=is_expanded & recipes.bom.phantom[recipe_line],
        )
        valid_rows = np.flatnonzero(valid_range[0] < valid_range[1])
        merge_key = np.vstack([valid_range, used_range, bom.phantom])[:, valid_rows]
        bom, distinct_rows, _ = bom.select_rows(valid_rows).sum_by_key(*merge_key)
        valid_range, used_range = valid_range[:, valid_rows[distinct_rows]], used_range[:, valid_rows[distinct_rows]]
    return _DatedBomLines(bom, valid_range, used_range), lacks_bom


def _build_range_mask(first_period: IntArray, end_period: IntArray, horizon: int) -> BoolArray:
    """Return a `[range, period]` mask of the periods in each range `[first_period, end_period)`."""
    periods = np.arange(horizon)
    return (first_period[:, None] <= periods) & (periods < end_period[:, None])


def _extend_ranges_over_gaps(
    route_indices: IntArray, first_period: IntArray, end_period: IntArray, lacks_bom: BoolArray
) -> tuple[IntArray, IntArray]:
    """Widen the lines' ranges `[first_period, end_period)` until every period of each route has a line."""
    route_count, horizon = lacks_bom.shape
    earliest_first_period, latest_past_end_period = (
        np.full(route_count, first_period.max()),
        np.full(route_count, end_period.min()),
    )
    np.minimum.at(earliest_first_period, route_indices, first_period)
    np.maximum.at(latest_past_end_period, route_indices[end_period <= 0], end_period[end_period <= 0])

    valid_periods = np.where(lacks_bom, horizon, np.arange(horizon))
    next_valid_period = np.minimum.accumulate(valid_periods[:, ::-1], axis=1)[:, ::-1]
    may_precede_gap = (end_period < horizon) & (end_period >= latest_past_end_period[route_indices])
    gap_end = next_valid_period[route_indices, end_period.clip(0, horizon - 1)]
    return np.where(first_period == earliest_first_period[route_indices], 0, first_period), np.where(
        may_precede_gap, gap_end, end_period
    )
