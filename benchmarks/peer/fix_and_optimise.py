"""Fix-and-optimise: re-solve the set-ups of a few related stock points over a few periods."""

import time
from collections import defaultdict

import numpy as np

from benchmarks.case.tables import BoolArray, FloatArray
from benchmarks.peer.highs import Solution, Solver
from benchmarks.peer.model import Model

_WINDOW_SECONDS = 2.0


def run_fix_and_optimise(
    model: Model, solver: Solver, deadline: float, incumbent: Solution | None = None
) -> Solution | None:
    """Improve `incumbent` until `deadline`, a `time.perf_counter` value, and return the best solution or None.

    If `incumbent` is None, first search for a feasible solution.
    """
    setup_columns, window_sampler = np.array(list(model.setup_decisions), int), _WindowSampler(model)
    lower_bounds, upper_bounds = solver.lower_bounds[setup_columns], solver.upper_bounds[setup_columns]
    all_setups_on_values = np.where(
        np.isin(setup_columns, [*model.run_columns.ravel(), *model.family_setup_columns]), upper_bounds, lower_bounds
    )
    # To find a first solution, try all set-ups on, then all off, then the solver's first feasible solution.
    initial_attempts: list[tuple[FloatArray, FloatArray, bool]] = [
        (all_setups_on_values, all_setups_on_values, False),
        (lower_bounds, lower_bounds, False),
        (lower_bounds, upper_bounds, True),
    ]
    is_free = np.zeros(len(setup_columns), bool)
    while (remaining_seconds := deadline - (start_time := time.perf_counter())) > 0 and (incumbent or initial_attempts):
        if incumbent:
            fixed_values = np.round(incumbent.values[setup_columns])
            solver.set_bounds(
                setup_columns,
                np.where(is_free, lower_bounds, fixed_values),
                np.where(is_free, upper_bounds, fixed_values),
            )
            solution = solver.run(min(remaining_seconds, _WINDOW_SECONDS), warm_start=incumbent)
        else:
            start_lower_bounds, start_upper_bounds, is_unrestricted_solve = initial_attempts.pop(0)
            solver.set_bounds(setup_columns, start_lower_bounds, start_upper_bounds)
            solution = solver.run(
                remaining_seconds if is_unrestricted_solve else remaining_seconds / 4,
                stop_at_first_solution=is_unrestricted_solve,
            )
        if solution and (not incumbent or solution.cost < incumbent.cost - 1e-6):
            incumbent = solution
        if not len(setup_columns):
            break
        is_free = window_sampler.draw_window(last_solve_seconds=time.perf_counter() - start_time)
    return incumbent


class _WindowSampler:
    """Draws random windows of set-up decisions. The window size grows while windows are solved quickly."""

    def __init__(self, model: Model) -> None:
        self._case = case = model.case
        self._rng = np.random.default_rng(0)
        self._window_size = 30.0  # Stock points × periods.
        self._decision_points = np.array(
            [case.routes[route_index].point for route_index, _ in model.setup_decisions.values()]
        )
        self._decision_periods = np.array([period for _, period in model.setup_decisions.values()])
        point_groups = [[route.point, point] for route in case.routes for point, _ in route.inputs]
        point_groups += [[case.routes[step.route].point for step in steps] for steps in case.steps]
        self._groups_by_point: dict[int, list[list[int]]] = defaultdict(list)
        for point_group in point_groups:
            for point in point_group:
                self._groups_by_point[point].append(point_group)

    def draw_window(self, last_solve_seconds: float) -> BoolArray:
        """Resize the window according to `last_solve_seconds`, and return a random mask of set-up decisions.

        The mask covers a range of consecutive periods, for stock points that share a resource or a BOM line.
        """
        rng, point_count, period_count = self._rng, self._case.point_count, self._case.period_count
        self._window_size = max(
            self._window_size * (1.05 if last_solve_seconds < 0.15 + point_count / 1000 else 0.95), 16
        )
        window_length = int(rng.integers(min(4, period_count), min(period_count, 20) + 1))
        first_period = int(
            np.clip(
                rng.integers(-window_length // 2, period_count - window_length // 2), 0, period_count - window_length
            )
        )
        selected_points = [int(rng.integers(point_count))]
        while len(selected_points) < self._window_size / window_length and (
            point_groups := self._groups_by_point[int(rng.choice(selected_points))]
        ):
            selected_points.append(int(rng.choice(point_groups[rng.integers(len(point_groups))])))
        return (
            np.isin(self._decision_points, selected_points)
            & (self._decision_periods >= first_period)
            & (self._decision_periods < first_period + window_length)
        )
