"""The set-up constraints of a sequenced resource. Both formulations return the set-up hour terms of each period."""

import math
from collections import defaultdict

from benchmarks.case.routes import Step
from benchmarks.peer.model import Model
from benchmarks.peer.program import Terms

SetupStates = list[tuple[Step | None, Terms]]  # Each possible opening set-up, with the terms that indicate it.


def add_family_setups(model: Model, resource: int) -> list[Terms]:
    """Add one set-up per group and period. No run order within the period is needed."""
    case, steps = model.case, model.case.steps[resource]
    if len({(step.group, step.setup_hours, step.setup_cost) for step in steps}) > len({step.group for step in steps}):
        raise ValueError(f"{case.resources.ids[resource]}: the peer needs one set-up for all items of a group")
    hour_terms: list[Terms] = [[] for _ in range(case.period_count)]
    for period in model.iter_periods():
        column_by_group: dict[str, int] = {}
        for step in steps:
            if step.group not in column_by_group:
                column_by_group[step.group] = setup_column = model.add_binary(step.setup_cost)
                hour_terms[period].append((setup_column, step.setup_hours))
                model.setup_decisions[setup_column] = step.route, period
                model.family_setup_columns.append(setup_column)
            run_column = model.run_columns[step.route, period]
            sequence_column = (
                run_column
                if model.get_upper_bound(run_column) <= 1
                else _add_sequence_indicator(model, step, period, hour_terms[period])
            )
            model.add_row([(sequence_column, 1), (column_by_group[step.group], -1)], upper_bound=0)
    return hour_terms


def add_sequenced_setups(model: Model, resource: int) -> list[Terms]:
    """Add one path through the steps of `resource` per period, and return the set-up hour terms of each period."""
    case = model.case
    hour_terms: list[Terms] = [[] for _ in range(case.period_count)]
    setup_states: SetupStates = []
    for period in model.iter_periods():
        if not period or not case.carry_over[resource]:
            setup_states = [(case.initial_setup[resource], [(model.add_variable(lower_bound=1, upper_bound=1), 1)])]
        setup_states = _add_period_path(model, resource, period, setup_states, hour_terms[period])
    return hour_terms


def _add_period_path(
    model: Model, resource: int, period: int, opening_states: SetupStates, hour_terms: Terms
) -> SetupStates:
    """Add the arcs of a path through the steps that run on `resource` in `period`, and return the closing states.

    The path starts at one of `opening_states`. Miller-Tucker-Zemlin position variables eliminate subtours. The
    changeover hours are appended to `hour_terms`.
    """
    steps = model.case.steps[resource]
    inflow_terms: dict[int, Terms] = {
        step.route: [(_add_sequence_indicator(model, step, period, hour_terms), -1)] for step in steps
    }
    outflow_terms = {route_index: terms.copy() for route_index, terms in inflow_terms.items()}

    def add_arc(from_step: Step | None, to_step: Step, source_route_index: int | None) -> int:
        changeover_hours, cost = model.case.get_changeover(from_step, to_step)
        column = model.add_binary(cost)
        hour_terms.append((column, changeover_hours))
        inflow_terms[to_step.route].append((column, 1))
        model.arcs[resource, period].append((source_route_index, to_step.route, column))
        return column

    closing_states: dict[Step | None, Terms] = defaultdict(list)
    position_columns = {step.route: model.add_variable(upper_bound=len(steps) - 1) for step in steps}
    for opening_step, terms in opening_states:
        no_run_column = model.add_variable(upper_bound=1)
        first_arc_terms = [(add_arc(opening_step, step, None), 1) for step in steps]
        model.add_row(
            [*((column, -coefficient) for column, coefficient in terms), (no_run_column, 1), *first_arc_terms], 0, 0
        )
        closing_states[opening_step].append((no_run_column, 1))
    for tail_step in steps:
        last_step_column = model.add_variable(upper_bound=1)
        closing_states[tail_step].append((last_step_column, 1))
        for head_step in steps:
            if tail_step is not head_step:
                column = add_arc(tail_step, head_step, tail_step.route)
                outflow_terms[tail_step.route].append((column, 1))
                model.add_row(
                    [
                        (position_columns[tail_step.route], 1),
                        (position_columns[head_step.route], -1),
                        (column, len(steps)),
                    ],
                    upper_bound=len(steps) - 1,
                )
        model.add_row([*outflow_terms[tail_step.route], (last_step_column, 1)], 0, 0)
    for terms in inflow_terms.values():
        model.add_row(terms, 0, 0)
    return list(closing_states.items())


def _add_sequence_indicator(model: Model, step: Step, period: int, hour_terms: Terms) -> int:
    """Return a column that is 1 if `step` is in the sequence of `period`.

    Each run after the first incurs the step's plain set-up, whose hours are appended to `hour_terms`.
    """
    case = model.case
    run_column, route = int(model.run_columns[step.route, period]), case.routes[step.route]
    max_run_count = model.get_upper_bound(run_column)
    is_empty_run_free = (
        len(route.steps) == 1 and not route.setup_cost and math.isinf(case.resources.max_items[step.resource])
    )
    if max_run_count <= 1 and (route.min_order or (max_run_count and is_empty_run_free)):
        return run_column
    sequence_column, extra_runs_column = model.add_binary(), model.add_variable(step.setup_cost)
    model.setup_decisions[sequence_column] = step.route, period
    model.add_row([(run_column, 1), (sequence_column, -max_run_count)], upper_bound=0)
    model.add_row([(extra_runs_column, 1), (run_column, -1), (sequence_column, 1)], lower_bound=0)
    if route.min_order:
        model.add_row([(run_column, 1), (sequence_column, -1)], lower_bound=0)
    hour_terms.append((extra_runs_column, step.setup_hours))
    return sequence_column
