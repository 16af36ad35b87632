"""Validation warnings for input that is valid but probably unintended."""

import re
from collections.abc import Iterator

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, factorize_values, mark_duplicates, mark_nonempty
from lotwise_model.compilation.route_list import RouteList
from lotwise_model.plant import Plant
from lotwise_model.problem_tables import Source
from lotwise_model.tables import ANY_GROUP
from lotwise_model.tables.names import format_suggestion, normalize_text
from lotwise_model.validation.relations import RowIssue

_SERIAL_SUFFIX = re.compile(r"[\s_#.-]*(?<!\d)\d\d?[a-z]?$|[\s_-][a-z]$")  # As in `Line 2`, `L2` and `Press B`.


def find_warnings(plant: Plant) -> list[RowIssue]:
    """Return the warnings for `plant`, which must have no validation errors."""
    route_list = RouteList(plant)
    issues = (
        *_find_zero_cost_routes(plant, route_list),
        *_find_unmarked_alternatives(plant),
        *_find_unused_rows(plant, route_list),
        *_find_bom_gaps(plant, route_list),
        *_find_unknown_groups(plant),
        *_find_stock_warnings(plant),
    )
    return [issue for issue in issues if issue.row_mask.any()]


def _find_zero_cost_routes(plant: Plant, route_list: RouteList) -> Iterator[RowIssue]:
    """Yield warnings for routes that need no inputs or resources, since a plan prefers them to other routes."""
    problem, items = plant.problem, plant.items
    routes, route_items = problem.routes, problem.points.item[problem.routes.point]
    has_steps = np.isin(np.arange(len(routes)), problem.steps.route)
    has_requirements = (routes.source == Source.MAKE) & (
        has_steps | np.isin(np.arange(len(routes)), problem.inputs.route)
    )
    is_unpriced = (routes.source == Source.BUY) & ~routes.unit_cost.any(axis=1)
    is_free = ((routes.source == Source.MAKE) & ~has_requirements) | is_unpriced
    producing_point = np.full(len(items), NO_INDEX)
    producing_point[route_items[has_requirements]] = routes.point[has_requirements]
    is_free_alternative = is_free & ~mark_nonempty(routes.name) & (producing_point[route_items] != NO_INDEX)
    yield RowIssue(
        "items",
        "item",
        np.isin(np.arange(len(items)), routes.point[is_free_alternative]),
        lambda row: (
            f"{items.site[row]} can get it at no cost, with no components, resources or lane, though "
            f"{items.site[producing_point[problem.points.item[row]]]} must make it: if only lanes supply it, set its "
            "source to transfer"
        ),
    )
    lacks_routings = (routes.source == Source.MAKE) & ~has_steps
    lacks_routings &= np.isin(routes.point, routes.point[has_steps & (routes.source == Source.MAKE)])
    message = "has no routings, though the item's other routes have, so it can make any quantity"
    yield RowIssue("routes", "route", np.isin(np.arange(len(plant.routes)), route_list.row[lacks_routings]), message)
    bom_only_routes = np.flatnonzero(lacks_routings & (route_list.row == NO_INDEX))
    yield RowIssue(
        "bom", "route", np.isin(route_list.find_routes(plant.bom.parent, plant.bom.route), bom_only_routes), message
    )


def _find_unmarked_alternatives(plant: Plant) -> Iterator[RowIssue]:
    """Yield a warning for items routed over two machines whose names differ only in a serial suffix.

    Such machines are more often parallel lines than consecutive stages.
    """
    routings, resources = plant.routings, plant.resources
    stem_codes = factorize_values([_SERIAL_SUFFIX.sub("", normalize_text(name)) or name for name in resources.ids])[
        routings.resource
    ]
    is_candidate = np.array([kind == "machine" for kind in resources.kind], np.bool_)[routings.resource]
    is_candidate &= ~mark_nonempty(routings.route)

    def describe_alternative(row: int) -> str:
        other_resource = routings.resource[
            (is_candidate & (routings.item == routings.item[row]) & (stem_codes == stem_codes[row])).argmax()
        ]
        return (
            f"the item needs both this and {resources.ids[other_resource]}: if either will do, give the two rows the "
            "same alternative_group, or each a route"
        )

    yield RowIssue(
        "routings",
        "resource",
        is_candidate & mark_duplicates(routings.item, stem_codes, is_candidate.astype(np.int64)),
        describe_alternative,
    )


def _find_unused_rows(plant: Plant, route_list: RouteList) -> Iterator[RowIssue]:
    def mark_unused_rows(row_count: int, used_rows: np.ndarray) -> BoolArray:
        return ~np.isin(np.arange(row_count), used_rows)

    routings, bom, lanes = plant.routings, plant.bom, plant.lanes
    message = "is ignored: the item has no make route, and the row names no other route"
    yield RowIssue(
        "routings",
        "item",
        mark_unused_rows(len(routings), route_list.match_rows_to_routes(routings.item, routings.route)[0]),
        message,
    )
    line_indices, route_indices = route_list.match_rows_to_routes(bom.parent, bom.route)
    message = "is ignored: only a make route uses components"
    yield RowIssue(
        "bom",
        "parent",
        mark_unused_rows(len(bom), line_indices[route_list.source[route_indices] == Source.MAKE]),
        message,
    )
    message = "is unused: the two sites share no item, or every shared item has its own lane row"
    yield RowIssue("lanes", "to_site", mark_unused_rows(len(lanes), route_list.lane), message)
    yield RowIssue(
        "storage", "storage", mark_unused_rows(len(plant.storage), plant.items.storage), "no item is kept in it"
    )
    if not plant.horizon.start_dates:
        message = "is ignored, as the periods have no dates"
        yield RowIssue("holidays", "from", np.ones(len(plant.holidays), np.bool_), message)
    elif len(plant.holidays):
        first_days = np.array([day.toordinal() for day, *_ in plant.holidays.iterate_rows()])
        period_indices = np.searchsorted(plant.horizon.bounds, first_days, side="right") - 1
        has_explicit_working_days = np.append(~plant.calendar.mark_derived_periods(plant.horizon), False)[
            period_indices
        ]
        yield RowIssue(
            "holidays", "from", has_explicit_working_days, "is ignored in a period that has explicit working_days"
        )


def _find_bom_gaps(plant: Plant, route_list: RouteList) -> Iterator[RowIssue]:
    has_gap = plant.problem.routes.lacks_bom & route_list.is_valid
    if not has_gap.any():
        return
    line_indices, route_indices = route_list.match_rows_to_routes(plant.bom.parent, plant.bom.route)
    is_affected = has_gap[route_indices].any(axis=1)

    def describe_gap(row: int) -> str:
        periods = np.flatnonzero(has_gap[route_indices[line_indices == row]].any(axis=0))
        suffix = f" and {len(periods) - 1:,} later" if len(periods) > 1 else ""
        has_phantom = plant.phantom_resolved_plant.bom.phantom[plant.bom.parent == plant.bom.parent[row]].any()
        verb_phrase = "has, or uses a phantom that has," if has_phantom else "has"
        return f"{verb_phrase} no valid line in {plant.periods.ids[periods[0]]}{suffix}, so it cannot be made then"

    yield RowIssue("bom", "parent", np.isin(np.arange(len(plant.bom)), line_indices[is_affected]), describe_gap)


def _find_unknown_groups(plant: Plant) -> Iterator[RowIssue]:
    changeovers, steps = plant.changeovers, plant.problem.steps
    groups_by_resource: dict[int, set[str]] = {resource: {ANY_GROUP} for resource in changeovers.resource.tolist()}
    for resource, group_name in (
        zip(steps.resource.tolist(), steps.group_name, strict=True) if groups_by_resource else ()
    ):
        groups_by_resource.get(resource, set()).add(group_name)
    for column_name, group_names in (("from", changeovers.from_group), ("to", changeovers.to_group)):

        def describe_unknown_group(row: int, group_names: tuple[str, ...] = group_names) -> str:
            hint = format_suggestion(
                group_names[row], sorted(groups_by_resource[changeovers.resource[row]])[:2000], 0.7
            )
            return f"is no set-up group on {plant.resources.ids[changeovers.resource[row]]}, so it is ignored{hint}"

        is_unknown = [
            group_name not in groups_by_resource[resource]
            for resource, group_name in changeovers.iterate_rows("resource", column_name)
        ]
        yield RowIssue("changeovers", column_name, np.array(is_unknown, np.bool_), describe_unknown_group)


def _find_stock_warnings(plant: Plant) -> Iterator[RowIssue]:
    items, stock, receipts, horizon = plant.items, plant.stock, plant.receipts, len(plant.periods)
    is_expired = plant.locate_periods(stock.expires, horizon, use_last_day=True) < 0
    yield RowIssue("stock", "expires", is_expired, "is before the horizon, so the batch is ignored")
    is_expired = plant.locate_periods(receipts.expires, horizon, use_last_day=True) < receipts.period
    yield RowIssue("receipts", "expires", is_expired, "is before it arrives, so the receipt is ignored")
    batch_totals = np.bincount(stock.item, stock.quantity, len(items))
    is_double_counted = (np.isclose(batch_totals, items.opening_stock) & (batch_totals > 0))[stock.item]
    message = "the item's batches add up to its opening_stock, and count in addition to it"
    yield RowIssue("stock", "quantity", is_double_counted, message)
