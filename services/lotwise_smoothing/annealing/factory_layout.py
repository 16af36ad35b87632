"""Construction of the part of the search state that only factory features need."""

import numpy as np

from lotwise_model.arrays import NO_INDEX, IntArray
from lotwise_model.problem import Problem
from lotwise_smoothing.annealing import factory_state as records
from lotwise_smoothing.annealing.factory_state import FactoryState
from lotwise_smoothing.annealing.scales import compute_unit_values
from lotwise_smoothing.annealing.state import TOTALS, SearchState
from lotwise_smoothing.common.records import Records, create_records


def needs_factory_state(problem: Problem) -> bool:
    """Return whether `problem` has a feature that requires a `FactoryState`."""
    has_stock_rules = (
        problem.is_perishable.any() or problem.points.has_lost_sales.any() or (problem.points.store != NO_INDEX).any()
    )
    has_sites = problem.points.item.max(initial=-1) + 1 < len(problem.points)
    has_shared_item_resource = has_sites and len(np.unique(_compute_item_resource_keys(problem))) < len(problem.steps)
    has_resource_rules = problem.resources.is_sequenced.any() or len(problem.hour_limits) or has_shared_item_resource
    return bool(not problem.has_one_route_per_point or has_stock_rules or has_resource_rules)


def add_factory_state(state: SearchState, problem: Problem, step_order: IntArray) -> SearchState:
    """Fill in the factory fields of `state`, and return it with a `FactoryState`.

    `step_order` sorts the steps by route.
    """
    horizon, resources, changeovers = problem.horizon, problem.resources, problem.changeovers
    batches = _build_batch_records(problem, state.points)
    _fill_point_fields(state, problem)
    _fill_step_fields(state, problem, step_order)
    state.slots["has_limits"][problem.hour_limits.resource] = True
    state_step_indices = np.append(np.argsort(step_order), NO_INDEX)
    factory_state = FactoryState(
        flows=create_records(
            records.FLOW,
            problem.point_shape,
            fixed_supply=problem.fixed_supply,
            allowed_input_shortage=problem.allowed_input_shortage,
        ),
        point_totals=create_records(TOTALS, len(problem.points)),
        batches=batches,
        stores=create_records(records.STORE, (len(problem.stores), horizon), capacity=problem.stores.capacity[:, None]),
        limits=_build_limit_records(problem),
        lines=create_records(
            records.LINE,
            len(resources),
            initial_step=state_step_indices[problem.initial_step],
            keeps_setup=resources.carry_over,
        ),
        entries=create_records(
            records.ENTRY, (len(step_order), horizon), pinned_position=problem.steps.pinned_position[step_order]
        ),
        edits=create_records(records.EDIT, len(state.old_slots)),
        changeovers=create_records(
            records.CHANGEOVER, len(changeovers.hours), hours=changeovers.hours, cost=changeovers.cost
        ),
        unsaved_slots=np.zeros(state.slots.size, np.int64),
        period_buffers=create_records(records.PERIOD_BUFFER, horizon + 1),
    )
    return state._replace(factory=factory_state)


def _fill_point_fields(state: SearchState, problem: Problem) -> None:
    points, point_records = problem.points, state.points
    point_records["is_perishable"], point_records["has_lost_sales"] = problem.is_perishable, points.has_lost_sales
    point_records["is_simulated"] = (
        problem.is_perishable | points.has_lost_sales | (point_records["is_rationed"] & (points.store != NO_INDEX))
    )
    point_records["waste_cost"], point_records["space_per_unit"] = points.waste_cost, points.space
    point_records["unmet_cost"] = np.where(points.has_lost_sales, points.unmet_cost, 0.0)
    point_records["unit_value"], state.routes["input_value"] = compute_unit_values(problem)
    sequenced_step_counts = np.bincount(
        problem.steps.route, problem.resources.is_sequenced[problem.steps.resource], len(problem.routes)
    )
    state.routes["has_factory_moves"] = (point_records["is_simulated"] | ~point_records["has_one_route"])[
        problem.routes.point
    ] | (sequenced_step_counts > 0)


def _fill_step_fields(state: SearchState, problem: Problem, step_order: IntArray) -> None:
    steps, changeovers = state.steps, problem.changeovers
    steps["item"] = problem.points.item[problem.routes.point[steps["route"]]]
    steps["is_sequenced"] = problem.resources.is_sequenced[steps["resource"]]
    steps["changeover_row"] = (
        changeovers.offsets[steps["resource"]] + steps["group"] * changeovers.group_counts[steps["resource"]]
    )
    pair_keys = _compute_item_resource_keys(problem)[step_order]
    sibling_order = np.argsort(pair_keys, kind="stable")
    is_last_sibling = np.diff(pair_keys[sibling_order], append=NO_INDEX) != 0
    steps["sibling_step"][sibling_order] = np.where(
        is_last_sibling,
        sibling_order[np.searchsorted(pair_keys[sibling_order], pair_keys[sibling_order])],
        np.roll(sibling_order, -1),
    )


def _compute_item_resource_keys(problem: Problem) -> IntArray:
    """Return an integer for each step that identifies its (item, resource) pair."""
    return (
        problem.points.item[problem.routes.point[problem.steps.route]] * len(problem.resources) + problem.steps.resource
    )


def _build_batch_records(problem: Problem, point_records: Records) -> Records:
    """Return the batch records, and set each stock point's `first_batch` and `end_batch` in `point_records`."""
    batches = problem.batches
    batch_order = np.lexsort((batches.period, batches.point))
    batch_starts = np.searchsorted(batches.point[batch_order], np.arange(len(point_records) + 1))
    point_records["first_batch"], point_records["end_batch"] = batch_starts[:-1], batch_starts[1:]
    last_use_periods = np.clip(batches.last_use_period, batches.period, problem.horizon)
    return create_records(
        records.BATCH,
        len(batch_order),
        period=batches.period[batch_order],
        last_use_period=last_use_periods[batch_order],
        quantity=batches.quantity[batch_order],
    )


def _build_limit_records(problem: Problem) -> Records:
    limits, (max_hours, max_overtime) = problem.hour_limits, problem.effective_hour_limits
    return create_records(
        records.LIMIT,
        len(limits),
        resource=limits.resource,
        first_period=limits.first_period,
        end_period=limits.end_period,
        configured_max_hours=limits.max_hours,
        configured_max_overtime=limits.max_overtime,
        max_hours=max_hours,
        max_overtime=max_overtime,
    )
