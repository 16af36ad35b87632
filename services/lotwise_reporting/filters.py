"""Report filters: validation of a query against a plant, and the rows that the query selects."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, IntArray
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.plant import Plant
from lotwise_model.problem import Problem
from lotwise_model.results.report import Query
from lotwise_model.tables.names import NameIndex, NoMatchError

_MAX_NAMES_IN_MESSAGE = 12


@dataclass(frozen=True, eq=False)
class Selection:
    """The stock points, routes and resources that match the filters of `query`.

    `query` must already be normalised by `resolve_query`.
    """

    plant: Plant
    query: Query

    @property
    def problem(self) -> Problem:
        return self.plant.problem

    @property
    def is_filtered(self) -> bool:
        return any(self.query.values_by_filter.values())

    @cached_property
    def point_mask(self) -> BoolArray:
        """A mask of the selected stock points. With a line or supplier filter, a point must have a matching route."""
        query, mask = self.query, self._product_mask & _compute_name_mask(self.plant.items.site, self.query.sites)
        if query.lines or query.suppliers:
            mask &= np.bincount(self.problem.routes.point[self._source_mask], minlength=len(mask)) > 0
        return mask

    @cached_property
    def route_mask(self) -> BoolArray:
        """A mask of the selected routes. A lane matches the site filter if its origin or its destination does."""
        routes, is_point_at_site = self.problem.routes, _compute_name_mask(self.plant.items.site, self.query.sites)
        is_origin_at_site = (routes.origin != NO_INDEX) & is_point_at_site[routes.origin]
        is_route_at_site: BoolArray = is_point_at_site[routes.point] | is_origin_at_site
        return is_route_at_site & self._product_mask[routes.point] & self._source_mask

    @cached_property
    def step_indices(self) -> IntArray:
        """The indices of the selected routes' steps on the selected lines, sorted by resource and then by route."""
        steps = self.problem.steps
        mask = self.route_mask[steps.route] & self._line_mask[steps.resource]
        step_order = np.lexsort((steps.route, steps.resource))
        return step_order[mask[step_order]]

    @cached_property
    def resource_indices(self) -> IntArray:
        """The indices of the resources that match the line filter.

        If any other filter is set, only the resources that the selected routes use are included.
        """
        if any(
            filter_values for filter_name, filter_values in self.query.values_by_filter.items() if filter_name != "line"
        ):
            return np.unique(self.problem.steps.resource[self.step_indices])
        return np.flatnonzero(self._line_mask)

    @cached_property
    def store_indices(self) -> IntArray:
        """The indices of the stores that hold a selected stock point, or of all stores if no filter is set."""
        used_stores = np.setdiff1d(self.problem.points.store[self.point_mask], [NO_INDEX])
        return used_stores if self.is_filtered else np.arange(len(self.problem.stores))

    @cached_property
    def _product_mask(self) -> BoolArray:
        items = self.plant.items
        return _compute_name_mask(items.group, self.query.groups) & _compute_name_mask(
            items.business, self.query.businesses
        )

    @cached_property
    def _line_mask(self) -> BoolArray:
        return _compute_name_mask(self.plant.resources.ids, self.query.lines)

    @cached_property
    def _source_mask(self) -> BoolArray:
        """A mask of the routes that match the line and supplier filters."""
        steps, mask = self.problem.steps, _compute_name_mask(self.problem.routes.supplier, self.query.suppliers)
        if self.query.lines:
            mask &= np.bincount(steps.route[self._line_mask[steps.resource]], minlength=len(mask)) > 0
        return mask


def get_filter_choices(plant: Plant) -> dict[str, Sequence[str]]:
    """Return, for each filter name, the column of `plant` that holds its possible values."""
    items = plant.items
    return {
        "group": items.group,
        "business": items.business,
        "site": items.site,
        "line": plant.resources.ids,
        "supplier": plant.problem.routes.supplier,
    }


def resolve_query(plant: Plant, query: Query) -> Query:
    """Validate a query and normalise it to the plant's spelling.

    Args:
        plant: The plant whose names and periods the query refers to.
        query: The query as the user wrote it.

    Returns:
        The query with the plant's own ids, and with both ends of the period range set.

    Raises:
        InputError: If a filter or period matches nothing, or the period range ends before it starts.
    """
    period_ids, issues = plant.closed.ids + plant.periods.ids, []

    def find_period_index(field_name: str, text: str, default_index: int) -> int:
        try:
            return plant.history.find_period(text) if text else default_index
        except NoMatchError as error:
            issues.append(ValidationIssue(str(error), field_name, value=text))
            return default_index

    def resolve_names(filter_name: str, known_names: Sequence[str]) -> tuple[str, ...]:
        if not (requested_names := query.values_by_filter[filter_name]):
            return ()
        name_index = NameIndex(list(dict.fromkeys(known_names)), filter_name)
        matches = {text: name_index.find_matches(text) for text in requested_names}
        issues.extend(
            ValidationIssue(f"no such {filter_name}; {_describe_expected_names(known_names)}", filter_name, value=text)
            for text in requested_names
            if not matches[text]
        )
        return tuple(name_index.ids[index] for indices in matches.values() for index in indices)

    first_index, last_index = (
        find_period_index("first", query.first, 0),
        find_period_index("last", query.last, len(period_ids) - 1),
    )
    if first_index > last_index:
        issues.append(ValidationIssue(f"the range ends before it starts, at {query.first}", "last", value=query.last))
    filter_values = [
        resolve_names(filter_name, known_names) for filter_name, known_names in get_filter_choices(plant).items()
    ]
    if issues:
        raise InputError(issues)
    return Query(period_ids[first_index], period_ids[last_index], *filter_values)


def _describe_expected_names(known_names: Sequence[str]) -> str:
    names = list(dict.fromkeys(filter(None, known_names)))
    if len(names) > _MAX_NAMES_IN_MESSAGE:
        names = [*names[: _MAX_NAMES_IN_MESSAGE - 1], "…", names[-1]]
    return f"expected one of {', '.join(names)}" if names else "the plant has none"


def _compute_name_mask(names: Sequence[str], selected_names: Sequence[str]) -> BoolArray:
    """Return a mask of the `names` that are in `selected_names`. If `selected_names` is empty, select all names."""
    if not selected_names:
        return np.ones(len(names), np.bool_)
    return np.array([name in selected_names for name in names], np.bool_)
