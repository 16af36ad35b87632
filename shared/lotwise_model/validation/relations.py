"""Validation rules that involve more than one of a plant's tables.

Both the file reader and `validate_plant` use these rules, and each converts row indices to its own locations.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import (
    NO_INDEX,
    BoolArray,
    FloatArray,
    IntArray,
    factorize_values,
    mark_duplicates,
    mark_nonempty,
)
from lotwise_model.bom import BomLoopError, compute_low_level_codes, group_by_level
from lotwise_model.calendar.horizon import infer_start_dates
from lotwise_model.compilation.resources import find_steps
from lotwise_model.compilation.route_list import LANE_PREFIX, RouteList
from lotwise_model.compilation.routes import find_firm_order_routes
from lotwise_model.limits import MAX_BOM_DEPTH, MAX_NUMBER
from lotwise_model.plant import Plant
from lotwise_model.problem_tables import Source
from lotwise_model.tables import Bom, Periods, Resources, Routings
from lotwise_model.tables.names import format_suggestion

OUT_OF_ORDER_MESSAGE = "does not start after the period before it"
UNROUTED_MESSAGE = "expected an item that has a routing on this resource"


class RowIssue(NamedTuple):
    """An error or warning that applies to the rows of a table selected by a mask."""

    table_name: str  # The Plant's attribute.
    column_name: str
    row_mask: BoolArray
    message: str | Callable[[int], str]  # A callable receives the row index.


def find_relation_errors(plant: Plant) -> list[RowIssue]:
    """Return the cross-table errors of `plant`, whose individual cells must be valid.

    Each stage of checks assumes that the previous one passed, so only the first failing stage is reported.
    """
    route_list = RouteList(plant)
    for check in (_check_table_relations, _check_loops, _check_compiled_problem):
        if issues := [issue for issue in check(plant, route_list) if issue.row_mask.any()]:
            return issues
    return []


def _check_table_relations(plant: Plant, route_list: RouteList) -> Iterator[RowIssue]:
    yield RowIssue(
        "resources", "initial_setup", mark_unrouted_setups(plant.resources, plant.routings), UNROUTED_MESSAGE
    )
    yield from _check_supply(plant, route_list)
    yield from _check_route_names(plant, route_list)
    yield from _check_date_ranges(plant)
    items, bom, routings = plant.items, plant.bom, plant.routings
    site_codes = factorize_values(items.site) if items.has_sites else np.zeros(len(items), np.int64)
    yield RowIssue(
        "bom", "component", site_codes[bom.parent] != site_codes[bom.component], "is not at the parent's site"
    )
    row_indices, route_indices = route_list.match_rows_to_routes(routings.item, routings.route)
    lacks_lot_multiple = _build_row_mask(
        len(routings), row_indices[route_list.get_effective_values("lot_multiple")[route_indices] == 0]
    )
    message = "needs the item's lot_multiple as the lot size"
    yield RowIssue("routings", "hours_per_lot", lacks_lot_multiple & (routings.hours_per_lot > 0), message)
    has_group = mark_nonempty(routings.setup_group)[row_indices]
    row_indices, step_keys = (
        row_indices[has_group],
        (route_indices[has_group], routings.resource[row_indices[has_group]]),
    )
    has_conflicting_group = mark_duplicates(*step_keys) & ~mark_duplicates(
        *step_keys, factorize_values(routings.setup_group)[row_indices]
    )
    message = "an earlier row gives the item another group on this resource: expected one"
    yield RowIssue(
        "routings", "setup_group", _build_row_mask(len(routings), row_indices[has_conflicting_group]), message
    )


def _check_supply(plant: Plant, route_list: RouteList) -> Iterator[RowIssue]:
    items, lanes = plant.items, plant.lanes
    yield RowIssue(
        "items",
        "source",
        ~_build_row_mask(len(items), route_list.point),
        lambda row: (
            f"nothing can supply {items.ids[row]}: add a lane into its site from another that holds the "
            "item, or set its source to make or buy"
        ),
    )
    is_self_loop = np.array(
        [from_site == to_site for from_site, to_site in lanes.iterate_rows("from_site", "to_site")], np.bool_
    )
    yield RowIssue("lanes", "to_site", is_self_loop, "expected another site than from_site")

    def describe_missing_item(row: int) -> str:
        origin_matches = items.names.find_matches(lanes.item[row], lanes.from_site[row])
        site = lanes.to_site[row] if origin_matches else lanes.from_site[row]
        return f"the site {site} does not hold this item, so the lane cannot carry it: add it to items there"

    yield RowIssue(
        "lanes",
        "item",
        mark_nonempty(lanes.item) & ~_build_row_mask(len(lanes), route_list.lane),
        describe_missing_item,
    )


def _check_route_names(plant: Plant, route_list: RouteList) -> Iterator[RowIssue]:
    items, routings, padded_sources = plant.items, plant.routings, np.append(route_list.source, NO_INDEX)
    route_sources = padded_sources[route_list.find_routes(plant.routes.item, plant.routes.route)]
    message = "is the name of a lane's route: set its values in lanes, or rename this route"
    yield RowIssue("routes", "route", route_sources == Source.TRANSFER, message)
    line_sources = padded_sources[route_list.find_routes(plant.bom.parent, plant.bom.route)]
    yield RowIssue("bom", "route", line_sources == Source.TRANSFER, "is a lane's route, which uses no components")
    bom, message = plant.bom, "the parent is a phantom, which has one recipe: leave the route blank"
    has_phantom_parent = np.isin(bom.parent, bom.component[bom.phantom])
    yield RowIssue("bom", "route", mark_nonempty(bom.route) & has_phantom_parent, message)
    lane_names = {LANE_PREFIX + site for site in items.names.site_names.ids} if items.has_sites else set()
    is_lane = np.array([name in lane_names for name in routings.route], np.bool_)
    is_lane &= (
        np.append(route_list.row, NO_INDEX)[route_indices := route_list.find_routes(routings.item, routings.route)]
        == NO_INDEX
    )
    message = "no lane brings the item from that site: add the lane, or rename the route"
    yield RowIssue("routings", "route", is_lane & (padded_sources[route_indices] != Source.TRANSFER), message)
    for name in ("firm_orders", "pinned_sequences"):
        table = getattr(plant, name)
        is_unknown = mark_nonempty(table.route) & (route_list.find_routes(table.item, table.route) == NO_INDEX)
        yield RowIssue(name, "route", is_unknown, _create_unknown_route_formatter(route_list, table.item, table.route))


def _create_unknown_route_formatter(
    route_list: RouteList, point_indices: IntArray, route_names: Sequence[str]
) -> Callable[[int], str]:
    return lambda row: describe_unknown_route(
        route_names[row], [route_list.name[route] for route in np.flatnonzero(route_list.point == point_indices[row])]
    )


def describe_unknown_route(name: str, route_names: Sequence[str]) -> str:
    """Return the error message for an unknown route name.

    Args:
        name: The unknown name.
        route_names: The names of the item's routes.
    """
    if not any(route_names):
        return "the item has no named routes: leave the route blank"
    hint = format_suggestion(name, route_names) or f": expected one of {', '.join(map(repr, route_names[:8]))}"
    return f"the item has no such route{hint}"


def _check_date_ranges(plant: Plant) -> Iterator[RowIssue]:
    range_columns = dict.fromkeys(("routes", "lanes", "bom"), ("valid_from", "valid_to"))
    for table_name, (range_start, range_end) in {
        **range_columns,
        "hour_limits": ("first_period", "last_period"),
    }.items():
        table = getattr(plant, table_name)
        start_periods = plant.locate_periods(getattr(table, range_start), np.iinfo(np.int64).min)
        end_periods = plant.locate_periods(getattr(table, range_end), np.iinfo(np.int64).max, use_last_day=True)
        yield RowIssue(table_name, range_end, end_periods < start_periods, f"is before {range_start}")
    is_reversed = [
        bool(range_end and range_end < range_start)
        for range_start, range_end in plant.holidays.iterate_rows("from", "to")
    ]
    yield RowIssue("holidays", "to", np.array(is_reversed, np.bool_), "is before the first day")


def _check_loops(plant: Plant, route_list: RouteList) -> Iterator[RowIssue]:
    items, bom = plant.items, plant.bom
    if bom_error := find_bom_error(bom, items.yields, items.code):
        yield RowIssue("bom", "component", _build_row_mask(len(bom), [bom_error[0]]), bom_error[1])
        return
    is_first_route = np.append(True, np.diff(route_list.point) > 0)[: len(route_list)]
    message_template = "first routes form a loop: {}. Give a route that makes or buys the item the lowest priority"
    yield from _check_lane_loop(plant, route_list, is_first_route, message_template)
    is_perishable = np.isfinite(items.shelf_life) | np.isfinite(items.shelf_days)
    item_indices = factorize_values(items.code)
    is_perishable = np.isin(item_indices, item_indices[is_perishable])
    for table in (plant.stock, plant.receipts):
        is_perishable[table.item[mark_nonempty(table.expires)]] = True
    message_template = "lanes lead a perishable item in a loop: {}. It would arrive fresh each time, so remove one lane"
    yield from _check_lane_loop(plant, route_list, is_perishable[route_list.point], message_template)


def _check_lane_loop(
    plant: Plant, route_list: RouteList, route_mask: BoolArray, message_template: str
) -> Iterator[RowIssue]:
    if len(route_indices := np.flatnonzero(route_mask & (route_list.origin != NO_INDEX))):
        try:
            compute_low_level_codes(
                Bom(route_list.origin[route_indices], route_list.point[route_indices]), len(plant.items)
            )
        except BomLoopError as error:
            closing_routes = route_indices[
                (route_list.origin[route_indices] == error.path[-2])
                & (route_list.point[route_indices] == error.path[-1])
            ]
            path_text = _format_path([plant.items.ids[point] for point in error.path])
            yield RowIssue(
                "lanes",
                "to_site",
                _build_row_mask(len(plant.lanes), route_list.lane[closing_routes]),
                message_template.format(path_text),
            )


def _check_compiled_problem(plant: Plant, route_list: RouteList) -> Iterator[RowIssue]:
    problem, firm_orders, pinned_runs = plant.problem, plant.firm_orders, plant.pinned_sequences
    steps, route_indices = problem.steps, find_firm_order_routes(plant, route_list, problem.routes.is_open)
    message = "an earlier firm order is for the same route and period: name each one's route"
    yield RowIssue("firm_orders", "item", mark_duplicates(route_indices, firm_orders.period), message)
    for resource in np.flatnonzero(np.isfinite(problem.resources.max_items)).tolist():
        rows = np.flatnonzero(
            np.isin(route_indices, steps.route[steps.resource == resource]) & (firm_orders.quantity > 0)
        )
        yield from _check_max_items(plant, resource, rows)
    step_keys = list(pinned_runs.iterate_rows("resource", "item", "route"))
    step_indices = find_steps(route_list.point, route_list.name, steps.route, steps.resource, step_keys)
    message = "has no changeovers or set-up groups, and so no sequence"
    yield RowIssue("pinned_sequences", "resource", ~problem.resources.is_sequenced[pinned_runs.resource], message)
    yield RowIssue("pinned_sequences", "item", step_indices == NO_INDEX, UNROUTED_MESSAGE)
    is_duplicate_step = mark_duplicates(step_indices, pinned_runs.period) & (step_indices != NO_INDEX)
    yield RowIssue("pinned_sequences", "item", is_duplicate_step, "is pinned twice in the period: expected it once")
    is_duplicate_position = mark_duplicates(pinned_runs.resource, pinned_runs.period, pinned_runs.position)
    yield RowIssue(
        "pinned_sequences", "position", is_duplicate_position, "an earlier row of the period has this position"
    )


def _check_max_items(plant: Plant, resource: int, rows: IntArray) -> Iterator[RowIssue]:
    """Yield an error for the first firm order in `rows` that exceeds the `max_items` of `resource` in its period."""
    firm_orders, max_items = plant.firm_orders, plant.problem.resources.max_items[resource]
    items_by_period: dict[int, dict[int, str]] = {}
    for row in rows.tolist():
        period_items, point = items_by_period.setdefault(firm_orders.period[row], {}), firm_orders.item[row]
        period_items.setdefault(plant.problem.points.item[point], plant.items.ids[point])
        if len(period_items) > max_items:
            other_items = list(period_items.values())[:-1]
            limit_text = "one item" if max_items == 1 else f"at most {max_items:g} items"
            verb_phrase = "has a firm order" if max_items == 1 else "have firm orders"
            message = f"{plant.resources.ids[resource]} makes {limit_text} in a period"
            message += f", and {', '.join(other_items[:8])} {verb_phrase} on it then" if other_items else ""
            yield RowIssue("firm_orders", "item", _build_row_mask(len(firm_orders), [row]), message)
            return


def _build_row_mask(row_count: int, rows: IntArray | list[int]) -> BoolArray:
    return np.isin(np.arange(row_count), rows)


def _format_path(names: list[str]) -> str:
    return " → ".join(names if len(names) <= 30 else [*names[:20], f"({len(names) - 25:,} more)", *names[-5:]])


# Rules that the reader applies early, so that one pass reports as many errors as possible


def mark_unordered_periods(periods: Periods) -> BoolArray:
    """Return a mask of the `periods` that do not start after the preceding period."""
    start_dates = infer_start_dates(periods)
    pairs = zip((None, *start_dates), start_dates, strict=False)
    return np.array(
        [bool(previous_start and start and start <= previous_start) for previous_start, start in pairs], np.bool_
    )


def mark_unrouted_setups(resources: Resources, routings: Routings) -> BoolArray:
    """Return a mask of the resources whose initial set-up is an item with no routing on that resource.

    Args:
        resources: The table with the `initial_setup` column.
        routings: The plant's routings.
    """
    routed_resources = routings.resource[resources.initial_setup[routings.resource] == routings.item]
    is_unrouted: BoolArray = resources.initial_setup != NO_INDEX
    is_unrouted[routed_resources] = False
    return is_unrouted


def find_bom_error(bom: Bom, yields: FloatArray, codes: Sequence[str]) -> tuple[int, str] | None:
    """Find a BOM line that closes a loop, is too deep, or makes a requirement exceed MAX_NUMBER.

    All stock points with the same item code count as one item, because lanes may connect them.

    Args:
        bom: The lines to check.
        yields: The yield of each stock point.
        codes: The item code of each stock point.

    Returns:
        The line's index and an error message, or None if there is no error.
    """
    item_indices, distinct_codes = factorize_values(codes), list(dict.fromkeys(codes))
    parent_items, component_items = item_indices[bom.parent], item_indices[bom.component]
    try:
        levels = compute_low_level_codes(Bom(parent_items, component_items), len(distinct_codes))
    except BomLoopError as error:
        closes_loop = (parent_items == error.path[-2]) & (component_items == error.path[-1])
        return (
            int(closes_loop.argmax()),
            f"the bill of materials has a loop: {_format_path([distinct_codes[index] for index in error.path])}",
        )
    if (depth := int(levels.max(initial=0))) > MAX_BOM_DEPTH:
        message = f"the bill of materials is {depth:,} levels deep, more than the limit of {MAX_BOM_DEPTH}"
        return int(levels[component_items].argmax()), message
    max_requirement = np.ones(len(distinct_codes))
    for lines in group_by_level(levels[parent_items]):
        requirement = max_requirement[parent_items[lines]] * bom.quantity[lines] / yields[bom.parent[lines]]
        if requirement.max(initial=0) > MAX_NUMBER:
            line = int(lines[requirement.argmax()])
            return line, f"one product would need more than {MAX_NUMBER:g} of {distinct_codes[component_items[line]]}"
        np.maximum.at(max_requirement, component_items[lines], requirement)
    return None
