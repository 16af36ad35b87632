"""The set-up constraints of a resource that is not sequenced."""

from benchmarks.peer.model import Model
from benchmarks.peer.program import Terms


def add_unsequenced_setups(model: Model, resource: int) -> list[Terms]:
    """Add the set-up and carry-over constraints of `resource`, and return the set-up hour terms of each period."""
    case, steps = model.case, model.case.steps[resource]
    setup_columns: dict[tuple[int, int], int] = {}
    for period in model.iter_periods():
        for step in steps:
            route_index = step.route
            setup_columns[route_index, period] = run_column = model.run_columns[route_index, period]
            if case.carry_over[resource]:
                initial_value = float(case.initial_setup[resource] is step)
                carry_column = (
                    model.add_binary()
                    if period
                    else model.add_variable(lower_bound=initial_value, upper_bound=initial_value, is_integer=True)
                )
                model.carry_over_columns[resource, route_index, period], model.setup_decisions[carry_column] = (
                    carry_column,
                    (route_index, period),
                )
                setup_columns[route_index, period] = model.add_variable(
                    upper_bound=max(model.get_upper_bound(run_column), 1), is_integer=True
                )
                model.add_row(
                    [(setup_columns[route_index, period], 1), (carry_column, 1), (run_column, -1)], lower_bound=0
                )
            model.add_cost(setup_columns[route_index, period], step.setup_cost)
        if case.carry_over[resource] and period:
            model.add_row(
                [(model.carry_over_columns[resource, step.route, period], 1) for step in steps], upper_bound=1
            )
            no_setup_column = model.add_variable(upper_bound=1)  # Can be 1 only if the previous period has no set-up.
            for route_index in (step.route for step in steps):
                current_carry_column, previous_carry_column, previous_setup_column = (
                    model.carry_over_columns[resource, route_index, period],
                    model.carry_over_columns[resource, route_index, period - 1],
                    setup_columns[route_index, period - 1],
                )
                model.add_row(
                    [(current_carry_column, 1), (previous_setup_column, -1), (previous_carry_column, -1)], upper_bound=0
                )
                model.add_row(
                    [(current_carry_column, 1), (previous_setup_column, -1), (no_setup_column, -1)], upper_bound=0
                )
                model.add_row(
                    [(previous_setup_column, 1), (no_setup_column, model.get_upper_bound(previous_setup_column))],
                    upper_bound=model.get_upper_bound(previous_setup_column),
                )
    return [
        [(setup_columns[step.route, period], step.setup_hours) for step in steps] for period in range(case.period_count)
    ]
