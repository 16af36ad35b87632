"""The features that a problem can have, and the features that each method supports.

A method rejects any feature that is not in its list, so a new feature is never silently ignored.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, IntArray
from lotwise_model.problem import Problem
from lotwise_model.results.options import Method
from lotwise_model.results.solve_request import NotApplicableError


class Feature(StrEnum):
    """An optional model feature. The value is its name in messages. Features that all methods support are omitted."""

    BILL_OF_MATERIALS = "a bill of materials"
    SEVERAL_RESOURCES = "more than one resource"
    SETUPS = "set-ups"
    LOT_MULTIPLE = "lot_multiple"
    MIN_LOT = "min_lot"
    CEILINGS = "max_stock or max_cover_weeks"
    EXCLUSIVE = "an exclusive resource"
    MIN_UTILIZATION = "min_utilization"
    SEVERAL_ROUTES = "more than one route"
    NO_ROUTE = "a stock point with no route"
    LANES = "lanes"
    CLOSED_ROUTES = "periods in which a route is closed"
    DATED_BOM = "dated lines of the bill of materials"
    UNEQUAL_LEAD_TIMES = "lead times that differ by period"
    CHANGEOVERS = "changeovers or set-up groups"
    PINNED_SEQUENCES = "pinned sequences"
    MAX_ITEMS = "max_items"
    HOUR_LIMITS = "hour_limits"
    STORAGE = "storage"
    UNMET_COST = "unmet_cost"
    STOCK_PENALTIES = "safety_stock_penalty or max_stock_penalty"
    SHELF_LIFE = "shelf life"


_LOT_FEATURES = {Feature.LOT_MULTIPLE, Feature.MIN_LOT}
_LINEAR_FEATURES = {
    Feature.BILL_OF_MATERIALS,
    Feature.SEVERAL_RESOURCES,
    Feature.CEILINGS,
    Feature.MIN_UTILIZATION,
    Feature.CLOSED_ROUTES,
}
_SINGLE_SITE_FEATURES = {*_LINEAR_FEATURES, *_LOT_FEATURES, Feature.SETUPS, Feature.EXCLUSIVE}
_LINEAR_FACTORY_FEATURES = {
    Feature.SEVERAL_ROUTES,
    Feature.NO_ROUTE,
    Feature.LANES,
    Feature.DATED_BOM,
    Feature.UNEQUAL_LEAD_TIMES,
    Feature.HOUR_LIMITS,
    Feature.STORAGE,
    Feature.UNMET_COST,
    Feature.STOCK_PENALTIES,
    Feature.SHELF_LIFE,
}
_ALL_FACTORY_FEATURES = {
    *_SINGLE_SITE_FEATURES,
    *_LINEAR_FACTORY_FEATURES,
    Feature.CHANGEOVERS,
    Feature.PINNED_SEQUENCES,
    Feature.MAX_ITEMS,
}

SUPPORTED_FEATURES: dict[Method, set[Feature]] = {
    Method.AUTO: {*_ALL_FACTORY_FEATURES},
    # Plain MRP ignores resource limits by design, and reports each limit that its plan violates.
    Method.MRP: {*_ALL_FACTORY_FEATURES},
    Method.MIP: {*_ALL_FACTORY_FEATURES},
    Method.LP: {*_LINEAR_FEATURES, *_LINEAR_FACTORY_FEATURES},
    Method.ITERATED_LP: {*_LINEAR_FEATURES, Feature.SETUPS},
    Method.NEXT_BEST_PATH: {
        *_LOT_FEATURES,
        Feature.SETUPS,
        Feature.SEVERAL_RESOURCES,
        Feature.CEILINGS,
        Feature.CLOSED_ROUTES,
    },
    Method.DIXON_SILVER: {Feature.SETUPS, Feature.CLOSED_ROUTES},
}


def require_support(problem: Problem, method: Method) -> None:
    """Check that `method` supports every feature of `problem`.

    Args:
        problem: The problem to plan.
        method: The planning method.

    Raises:
        NotApplicableError: If a feature is unsupported. The message names every such feature.
    """
    unsupported_features = [feature for feature in Feature if feature not in SUPPORTED_FEATURES[method]]
    if descriptions := list(_describe_used_features(problem, unsupported_features)):
        raise NotApplicableError(f"{method} does not apply: it cannot honour {', '.join(descriptions)}")


def detect_features(problem: Problem) -> set[Feature]:
    """Return the features that `problem` uses."""
    return {feature for feature in Feature if _FEATURE_DETECTORS[feature](problem).ids}


def find_supported_routes(problem: Problem, supported_features: Collection[Feature]) -> BoolArray:
    """Return a `[route]` mask of the routes that use only `supported_features`.

    The features of a route include those of its stock point and its resources.
    """
    is_supported = np.ones(len(problem.routes), np.bool_)
    for feature in set(Feature).difference(supported_features):
        is_supported[_FEATURE_DETECTORS[feature](problem).route_selector] = False
    return is_supported


def _describe_used_features(problem: Problem, features: list[Feature]) -> Iterator[str]:
    """Yield a description of each of `features` that `problem` uses, with the first affected id."""
    for feature in features:
        if affected_ids := _FEATURE_DETECTORS[feature](problem).ids:
            suffix = f" and {len(affected_ids) - 1:,} more" if len(affected_ids) > 1 else ""
            yield f"{feature} ({affected_ids[0]}{suffix})"


class _FeatureUsage(NamedTuple):
    """The parts of a problem that use a feature."""

    ids: list[str]  # The ids of the stock points, resources or stores.
    route_selector: BoolArray | IntArray  # A mask or the indices of the affected routes.


def _select_ids(ids: Sequence[str], selector: BoolArray | IntArray) -> list[str]:
    """Return the elements of `ids` that the mask or indices `selector` selects, in order and without duplicates."""
    return [ids[row_index] for row_index in np.unique(np.arange(len(ids))[selector]).tolist()]


def _build_point_usage(problem: Problem, point_selector: BoolArray | IntArray) -> _FeatureUsage:
    is_route_affected = np.isin(problem.routes.point, np.arange(len(problem.points))[point_selector])
    return _FeatureUsage(_select_ids(problem.points.ids, point_selector), is_route_affected)


def _build_route_usage(problem: Problem, route_selector: BoolArray | IntArray) -> _FeatureUsage:
    return _FeatureUsage(_select_ids(problem.points.ids, problem.routes.point[route_selector]), route_selector)


def _build_resource_usage(problem: Problem, resource_selector: BoolArray | IntArray) -> _FeatureUsage:
    is_step_affected = np.isin(problem.steps.resource, np.arange(len(problem.resources))[resource_selector])
    return _FeatureUsage(_select_ids(problem.resources.ids, resource_selector), problem.steps.route[is_step_affected])


def _detect_multiple_resources(problem: Problem) -> _FeatureUsage:
    usage = _build_resource_usage(problem, problem.steps.resource)
    return usage if len(usage.ids) > 1 else _FeatureUsage([], usage.route_selector[:0])


def _detect_setups(problem: Problem) -> _FeatureUsage:
    steps, route_has_setups = problem.steps, problem.routes.setup_cost > 0
    route_has_setups[steps.route[(steps.setup_hours > 0) | (steps.setup_cost > 0)]] = True
    return _build_route_usage(problem, route_has_setups)


def _detect_explicit_penalties(problem: Problem) -> _FeatureUsage:
    """Return the usage of explicit stock penalties.

    Derived penalties are not counted: a method that ignores them still maintains the safety stock, as plain MRP does.
    """
    points = problem.points
    has_floor_penalty = np.isfinite(points.below_floor_cost) & ~points.has_derived_price
    return _build_point_usage(problem, has_floor_penalty | np.isfinite(points.above_ceiling_cost))


def _detect_dated_bom(problem: Problem) -> _FeatureUsage:
    inputs = problem.inputs
    return _build_route_usage(problem, inputs.route[(inputs.first_period > 0) | (inputs.end_period < problem.horizon)])


def _detect_variable_lead_times(problem: Problem) -> _FeatureUsage:
    """Return the usage of lead times that vary by period. All arrivals after the horizon count as equal."""
    arrival_periods, horizon = problem.routes.arrival_period, problem.horizon
    constant_lead_arrivals = np.minimum(arrival_periods[:, :1] + np.arange(horizon), horizon)
    return _build_route_usage(
        problem, np.flatnonzero((np.minimum(arrival_periods, horizon) != constant_lead_arrivals).any(axis=1))
    )


# Each detector returns the stock points, resources or stores that use the feature, and the affected routes.
_FEATURE_DETECTORS: dict[Feature, Callable[[Problem], _FeatureUsage]] = {
    Feature.BILL_OF_MATERIALS: lambda problem: _build_route_usage(
        problem, problem.inputs.route[problem.routes.origin[problem.inputs.route] == NO_INDEX]
    ),
    Feature.SEVERAL_RESOURCES: _detect_multiple_resources,
    Feature.SETUPS: _detect_setups,
    Feature.LOT_MULTIPLE: lambda problem: _build_route_usage(
        problem, (problem.routes.lot_multiple > 0) & ~problem.routes.in_whole_units
    ),
    Feature.MIN_LOT: lambda problem: _build_route_usage(problem, problem.routes.min_lot > 0),
    Feature.CEILINGS: lambda problem: _build_point_usage(problem, np.isfinite(problem.points.ceiling.min(axis=1))),
    Feature.EXCLUSIVE: lambda problem: _build_resource_usage(problem, problem.resources.max_items == 1),
    Feature.MIN_UTILIZATION: lambda problem: _build_resource_usage(problem, problem.resources.min_utilization > 0),
    Feature.SEVERAL_ROUTES: lambda problem: _build_point_usage(problem, np.diff(problem.route_starts) > 1),
    Feature.NO_ROUTE: lambda problem: _build_point_usage(problem, problem.first_route == NO_INDEX),
    Feature.LANES: lambda problem: _build_route_usage(problem, problem.routes.origin != NO_INDEX),
    Feature.CLOSED_ROUTES: lambda problem: _build_route_usage(problem, ~problem.routes.is_open.min(axis=1)),
    Feature.DATED_BOM: _detect_dated_bom,
    Feature.UNEQUAL_LEAD_TIMES: _detect_variable_lead_times,
    Feature.CHANGEOVERS: lambda problem: _build_resource_usage(problem, problem.resources.is_sequenced),
    Feature.PINNED_SEQUENCES: lambda problem: _build_resource_usage(
        problem, problem.steps.resource[problem.steps.pinned_position.any(axis=1)]
    ),
    Feature.MAX_ITEMS: lambda problem: _build_resource_usage(
        problem, np.isfinite(problem.resources.max_items) & (problem.resources.max_items != 1)
    ),
    Feature.HOUR_LIMITS: lambda problem: _build_resource_usage(problem, problem.hour_limits.resource),
    Feature.STORAGE: lambda problem: _FeatureUsage(
        _select_ids(problem.stores.ids, problem.points.store[problem.points.store != NO_INDEX]),
        problem.points.store[problem.routes.point] != NO_INDEX,
    ),
    Feature.UNMET_COST: lambda problem: _build_point_usage(problem, np.isfinite(problem.points.unmet_cost)),
    Feature.STOCK_PENALTIES: _detect_explicit_penalties,
    Feature.SHELF_LIFE: lambda problem: _build_point_usage(problem, problem.is_perishable),
}
