"""The Python interface to a pattern search: calling its kernel, and converting its best solution to a plan."""

import math

import numpy as np

from lotwise_model.arrays import NO_INDEX, FloatArray, IntArray
from lotwise_model.plan import Plan
from lotwise_smoothing.patterns.layout import PatternLayout
from lotwise_smoothing.patterns.parameters import TEMPERATURE_CONTROL
from lotwise_smoothing.patterns.walk import run_walk


class PatternAnnealer:
    def __init__(self, layout: PatternLayout, seed: int) -> None:
        self._layout, self._state = layout, layout.build_state(seed)
        self._control = self._state.control[0]

    @property
    def best_cost(self) -> float:
        """The cost of the best plan, up to a constant that is the same for all plans of this search."""
        return float(self._control["best_cost"])

    def anneal(self, work_budget: int, uphill_fraction: float) -> bool:
        """Anneal for about `work_budget` multiplications, aiming for `uphill_fraction` of uphill moves.

        The first call also optimises the quantities of the initial pattern. Return False if the search cannot continue,
        because no set-up is free or the pattern is infeasible.
        """
        has_free_setups = bool(self._state.setups["is_free"].any())
        run_walk(self._state, work_budget * has_free_setups, uphill_fraction)
        return has_free_setups and bool(self._control["cost"] < math.inf)

    def quench(self) -> None:
        """Lower and cap the temperature, so that almost no further uphill moves are accepted."""
        self._control["temperature"] *= TEMPERATURE_CONTROL.quench_factor
        self._control["max_temperature"] = self._control["temperature"]

    def get_best_plan(self) -> Plan | None:
        """Return the best feasible plan that the walk has visited, or None if there is none."""
        if self.best_cost == math.inf:
            return None
        layout, state, problem = self._layout, self._state, self._layout.problem
        delivered_quantities = np.where(layout.free_mask, state.best_activity_levels[state.orders], 0.0)
        quantities = layout.fixed_quantities + delivered_quantities / problem.routes.yields[:, None]
        step_by_charge = np.array([*(charge.step_index for charge in layout.groups.charges), NO_INDEX])
        opening_steps = step_by_charge[state.slots["best_carried_charge"]]
        carried_routes, is_unsequenced = (
            layout.plan.carried_routes.copy(),
            ~problem.resources.is_sequenced[layout.resource_indices],
        )
        carried_routes[layout.resource_indices[is_unsequenced], 1:] = np.append(problem.steps.route, NO_INDEX)[
            opening_steps[is_unsequenced, 1:]
        ]
        return Plan.from_route_quantities(
            problem, quantities, carried_routes, self._compute_positions(quantities, opening_steps)
        )

    def _compute_positions(self, quantities: FloatArray, opening_steps: IntArray) -> IntArray | None:
        """Return the sequence positions, `[step, period]`, or None if the problem has no sequences.

        Runs are grouped by family. The family carried into a period comes first, and the family carried out of it comes
        last.
        """
        problem, resource_indices, initial_positions = (
            self._layout.problem,
            self._layout.resource_indices,
            self._layout.plan.positions,
        )
        if initial_positions is None:
            return None
        steps, positions = problem.steps, initial_positions.copy()
        for line_index in np.flatnonzero(problem.resources.is_sequenced[resource_indices]).tolist():
            step_indices = np.flatnonzero(steps.resource == resource_indices[line_index])
            families, positions[step_indices] = steps.group[step_indices], 0
            allows_empty_setup = problem.routes.min_order[steps.route[step_indices]] == 0
            opening_families = np.append(np.append(steps.group, NO_INDEX)[opening_steps[line_index]], NO_INDEX)
            for period in range(problem.horizon):
                is_in_sequence, is_closing_family = (
                    quantities[steps.route[step_indices], period] > 0,
                    families == opening_families[period + 1],
                )
                if (
                    opening_families[period + 1] != opening_families[period]
                    and not is_in_sequence[is_closing_family].any()
                ):
                    is_in_sequence[np.flatnonzero(is_closing_family & allows_empty_setup)[:1]] = (
                        True  # A set-up with no order.
                    )
                sort_keys = np.where(is_closing_family, 1, -1 * (families == opening_families[period]))
                sort_order = np.lexsort((families[is_in_sequence], sort_keys[is_in_sequence]))
                positions[step_indices[is_in_sequence][sort_order], period] = np.arange(len(sort_order)) + 1
        return positions
