"""Compilation of resource capacities, route steps, changeovers and hour limits."""

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, apply_overrides, group_rows, mark_nonempty
from lotwise_model.compilation.dates import compute_working_days
from lotwise_model.compilation.route_list import RouteList
from lotwise_model.demand.plant_with_demand import PlantWithDemand
from lotwise_model.limits import MAX_CELLS, check_limit
from lotwise_model.problem_tables import Capacities, Changeovers, HourLimits, Steps
from lotwise_model.tables import ANY_GROUP, ChangeoverRows, Routings


def mark_sequenced_resources(resource_count: int, routings: Routings, changeovers: ChangeoverRows) -> BoolArray:
    """Return a mask of the resources whose runs are sequenced.

    Args:
        resource_count: The length of the mask.
        routings: A resource is sequenced if one of its routings has a `setup_group`.
        changeovers: A resource is also sequenced if it has a row in this table.
    """
    sequenced_resources = np.append(routings.resource[mark_nonempty(routings.setup_group)], changeovers.resource)
    return np.isin(np.arange(resource_count), sequenced_resources)


def compile_steps_and_changeovers(plant: PlantWithDemand, route_list: RouteList) -> tuple[Steps, Changeovers]:
    """Compile the routings into steps and changeover matrices.

    A routing row for all routes and a row for one route are summed into one step if they use the same resource.
    """
    routings = plant.routings
    row_indices, route_indices = route_list.match_rows_to_routes(routings.item, routings.route)
    _, first_rows, step_indices = np.unique(
        route_indices << 32 | routings.resource[row_indices], return_index=True, return_inverse=True
    )
    # Renumber the steps in table order.
    step_indices, first_rows = np.argsort(np.argsort(first_rows))[step_indices], np.sort(first_rows)

    def sum_by_step(values: FloatArray) -> FloatArray:
        return np.bincount(step_indices, values, len(first_rows)).astype(np.float64)

    lot_multiple = route_list.get_effective_values("lot_multiple")[route_indices]
    hours_per_unit = routings.hours_per_unit[row_indices] + routings.hours_per_lot[row_indices] / np.where(
        lot_multiple > 0, lot_multiple, 1.0
    )
    group_names = np.array(plant.items.code, object)[route_list.point[route_indices[first_rows]]]
    has_group = mark_nonempty(routings.setup_group)[row_indices]
    group_names[step_indices[has_group]] = np.array(routings.setup_group, object)[row_indices[has_group]]
    route_indices, resource_indices = route_indices[first_rows], routings.resource[row_indices[first_rows]]
    group_indices, changeovers = _compile_changeovers(plant, resource_indices, group_names.tolist())
    steps = Steps(
        route=route_indices,
        resource=resource_indices,
        hours_per_unit=sum_by_step(hours_per_unit),
        setup_hours=sum_by_step(routings.setup_hours[row_indices]),
        setup_cost=sum_by_step(routings.setup_cost[row_indices]),
        group=group_indices,
        group_name=tuple(group_names),
        pinned_position=_compile_pinned_positions(plant, route_list, route_indices, resource_indices),
    )
    return steps, changeovers


def _compile_changeovers(
    plant: PlantWithDemand, step_resources: IntArray, group_names: list[str]
) -> tuple[IntArray, Changeovers]:
    """Return each step's set-up group index, and the changeover matrices of the sequenced resources."""
    changeover_rows, resource_count = plant.changeovers, len(plant.resources)
    step_groups, matrix_starts, group_counts = (
        np.zeros(len(step_resources), np.int64),
        np.zeros(resource_count, np.int64),
        np.zeros(resource_count, np.int64),
    )
    (step_starts, step_indices), (row_starts, row_indices) = (
        group_rows(step_resources, resource_count),
        group_rows(changeover_rows.resource, resource_count),
    )
    matrices, cell_count = [np.zeros((2, 0))], 0
    for resource_index in np.flatnonzero(
        mark_sequenced_resources(resource_count, plant.routings, changeover_rows)
    ).tolist():
        index_by_group_name: dict[str, int] = {}
        for step in step_indices[step_starts[resource_index] : step_starts[resource_index + 1]].tolist():
            step_groups[step] = index_by_group_name.setdefault(group_names[step], len(index_by_group_name))
        matrix_starts[resource_index], group_counts[resource_index], cell_count = (
            cell_count,
            len(index_by_group_name),
            cell_count + len(index_by_group_name) ** 2,
        )
        check_limit(cell_count, MAX_CELLS, "pairs of set-up groups", "changeovers")
        matrices.append(
            _build_changeover_matrix(
                changeover_rows.select_rows(row_indices[row_starts[resource_index] : row_starts[resource_index + 1]]),
                index_by_group_name,
            )
        )
    matrix_starts[group_counts == 0] = 0
    return step_groups, Changeovers(matrix_starts, group_counts, *np.concatenate(matrices, axis=1))


def _build_changeover_matrix(rows: ChangeoverRows, index_by_group_name: dict[str, int]) -> FloatArray:
    """Return the flattened matrices of hours and costs for one resource, as `[hours or cost, group pair]`.

    The most specific row takes precedence: (from, to), (from, *), (*, to), then (*, *). The changeover within a group
    ignores wildcard rows, and is 0 unless a row names that group as both `from` and `to`.
    """
    matrix, diagonal = (
        np.full((2, len(index_by_group_name), len(index_by_group_name)), np.nan),
        np.arange(len(index_by_group_name)),
    )
    selectors: dict[str, int | slice] = {**index_by_group_name, ANY_GROUP: slice(None)}
    valid_rows = [
        row for row in rows.iterate_rows("from", "to", "hours", "cost") if row[0] in selectors and row[1] in selectors
    ]
    for is_from_wildcard, is_to_wildcard in ((True, True), (True, False), (False, True), (False, False)):
        if not (is_from_wildcard or is_to_wildcard):
            matrix[:, diagonal, diagonal] = 0.0
        for from_group, to_group, hours, cost in valid_rows:
            if (from_group == ANY_GROUP, to_group == ANY_GROUP) == (is_from_wildcard, is_to_wildcard):
                matrix[0, selectors[from_group], selectors[to_group]] = hours
                matrix[1, selectors[from_group], selectors[to_group]] = cost
    return matrix.reshape(2, -1)


def find_steps(
    route_points: IntArray,
    route_names: tuple[str, ...],
    step_routes: IntArray,
    step_resources: IntArray,
    keys: list[tuple[int, int, str]],
) -> IntArray:
    """Return the step index for each of `keys`, or NO_INDEX if there is no such step.

    Args:
        route_points: The stock point of each route.
        route_names: The name of each route.
        step_routes: The route index of each step.
        step_resources: The resource index of each step.
        keys: `(resource, stock point, route name)` tuples. A blank route name selects the stock point's first route
            that has a step on the resource.
    """
    step_by_key: dict[tuple[int, int, str], int] = {}
    for step_index in np.argsort(step_routes, kind="stable").tolist() if keys else ():
        route, resource = step_routes[step_index], int(step_resources[step_index])
        step_by_key.setdefault((resource, int(route_points[route]), ""), step_index)
        step_by_key.setdefault((resource, int(route_points[route]), route_names[route]), step_index)
    return np.array([step_by_key.get(key, NO_INDEX) for key in keys], np.int64)


def _compile_pinned_positions(
    plant: PlantWithDemand, route_list: RouteList, step_routes: IntArray, step_resources: IntArray
) -> IntArray:
    """Return each step's pinned 1-based sequence position as `[step, period]`, with 0 if it is not pinned."""
    pinned_rows, shape = plant.pinned_sequences, (len(step_routes), len(plant.periods))
    if not len(pinned_rows):
        return np.broadcast_to(np.int64(0), shape)
    step_indices = find_steps(
        route_list.point,
        route_list.name,
        step_routes,
        step_resources,
        list(pinned_rows.iterate_rows("resource", "item", "route")),
    )
    positions, has_step = np.zeros(shape, np.int64), step_indices != NO_INDEX
    positions[step_indices[has_step], pinned_rows.period[has_step]] = pinned_rows.position[has_step]
    return positions


def compile_capacities(plant: PlantWithDemand, route_list: RouteList, steps: Steps) -> Capacities:
    """Compile the resources. A period without working days has no hours unless the capacity table overrides them."""
    resources, overrides = plant.resources, plant.capacity_overrides
    working_days = compute_working_days(plant, infer_resource_sites(plant), per_resource=True)
    daily_capacity_total = (resources.hours_per_day * resources.count)[:, None] * working_days
    default_capacity = np.where(
        np.isnan(resources.capacity)[:, None], daily_capacity_total, resources.capacity[:, None] * (working_days > 0)
    )
    default_overtime = np.where(working_days > 0, resources.max_overtime[:, None], 0.0)
    capacity = apply_overrides(default_capacity, overrides.resource, overrides.period, overrides.capacity)
    max_overtime = apply_overrides(default_overtime, overrides.resource, overrides.period, overrides.max_overtime)
    initial_route = np.full(len(resources), len(route_list))
    is_initial_step = route_list.point[steps.route] == resources.initial_setup[steps.resource]
    np.minimum.at(initial_route, steps.resource[is_initial_step], steps.route[is_initial_step])
    return Capacities(
        resources.ids,
        overtime_cost=resources.overtime_cost,
        idle_cost=resources.idle_cost,
        min_utilization=resources.min_utilization,
        max_items=np.minimum(np.where(resources.exclusive, 1.0, np.inf), resources.max_items),
        carry_over=resources.carry_over,
        is_sequenced=mark_sequenced_resources(len(resources), plant.routings, plant.changeovers),
        initial_setup=np.where(resources.carry_over & (initial_route < len(route_list)), initial_route, NO_INDEX),
        capacity=capacity,
        max_overtime=max_overtime,
        is_closed=(working_days == 0) & (capacity + max_overtime == 0),
    )


def infer_resource_sites(plant: PlantWithDemand) -> list[str]:
    """Return the site of each resource: the site shared by all items routed over it, or "" if there is none."""
    sites_by_resource: list[set[str]] = [set() for _ in plant.resources.ids]
    for point, resource in plant.routings.iterate_rows("item", "resource") if plant.items.has_sites else ():
        sites_by_resource[resource].add(plant.items.site[point])
    return [min(item_sites) if len(item_sites) == 1 else "" for item_sites in sites_by_resource]


def compile_hour_limits(plant: PlantWithDemand) -> HourLimits:
    """Compile the hour limits whose period range overlaps the horizon."""
    rows, horizon = plant.hour_limits, len(plant.periods)
    first_period = plant.locate_periods(rows.first_period, 0).clip(0, horizon)
    end_period = (plant.locate_periods(rows.last_period, horizon, use_last_day=True) + 1).clip(0, horizon)
    columns = rows.resource, first_period, end_period, rows.max_hours, rows.max_overtime
    return HourLimits(*(column[first_period < end_period] for column in columns))  # type: ignore[arg-type]
