"""Construction of the state of a pattern search from one plan."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan
from lotwise_model.problem import Problem
from lotwise_smoothing.common.records import Records, create_records
from lotwise_smoothing.patterns import state as records
from lotwise_smoothing.patterns.groups import build_setup_groups
from lotwise_smoothing.patterns.network import NetRequirements, Network
from lotwise_smoothing.patterns.parameters import SIMPLEX, TEMPERATURE_CONTROL
from lotwise_smoothing.patterns.state import Basis, PatternState


class PatternLayout:
    """The division of a plan into free and fixed orders, with the network and set-up groups of the free orders.

    Attributes:
        free_mask: A `[route, period]` mask of the orders that the search may change: those of the routes in
            `route_mask`.
        fixed_quantities: The quantities of all other orders, `[route, period]`.
        resource_indices: The resources that the free routes use. A *line index* is an index into this array.
    """

    def __init__(self, problem: Problem, plan: Plan, route_mask: BoolArray) -> None:
        steps = problem.steps
        self.problem, self.plan = problem, plan
        self.free_mask: BoolArray = route_mask[:, None] & problem.routes.can_order
        self.fixed_quantities: FloatArray = np.where(self.free_mask, 0.0, plan.quantities)
        self.resource_indices: IntArray = np.unique(steps.resource[route_mask[steps.route]])
        self.groups = build_setup_groups(problem, route_mask, self.resource_indices)
        extra_run_counts = np.maximum(problem.count_runs(self.fixed_quantities)[steps.route] - 1, 0.0)
        fixed_load = problem.compute_load(self.fixed_quantities, steps.setup_hours[:, None] * extra_run_counts)[
            self.resource_indices
        ]
        self._network = Network(
            problem,
            self.free_mask,
            NetRequirements.from_problem(problem, self.free_mask, self.fixed_quantities),
            self.resource_indices,
            fixed_load,
        )
        self._avoidable_cost = _estimate_avoidable_cost(Evaluation(problem, plan)) * float(route_mask.mean())
        self._members: list[tuple[int, int]] = []

    @property
    def row_count(self) -> int:
        return len(self._network.limits)

    def build_state(self, seed: int) -> PatternState:
        """Return the initial state.

        The first call of the kernel solves the linear programme of the plan's own pattern.
        """
        network, charges, slots = self._network, self._build_charges(), self._build_slots()
        setups, groups, lines = (
            self._build_setups(charges, slots),
            self._build_groups(charges),
            self._build_lines(charges),
        )
        activities, (columns, entries) = network.activities.copy(), self._build_columns()
        for route_indices, is_on in zip(self.groups.routes, setups["is_on"], strict=True):
            closed_activities = network.orders[route_indices][:, ~is_on]
            activities["closed_setup_count"][closed_activities[closed_activities != NO_INDEX]] += 1
        cost_scale = self._avoidable_cost / max(int(setups["is_on"].sum()), 1)
        control = create_records(
            records.CONTROL,
            1,
            random_state=np.random.default_rng(seed).integers(2**63),
            cost_scale=cost_scale,
            temperature=TEMPERATURE_CONTROL.initial_temperature * cost_scale,
            max_temperature=TEMPERATURE_CONTROL.max_temperature * cost_scale,
            pivot_count=SIMPLEX.refresh_interval + 1,
            setup_cost=groups["cost"] @ setups["is_on"].sum(axis=1),
            next_column=len(columns),
            cost=math.inf,
            best_cost=math.inf,
        )
        return PatternState(
            control=control,
            activities=activities,
            terms=network.terms.copy(),
            rows=self._build_rows(),
            demands=network.demands,
            prices=np.zeros(network.node_count),
            cheapest_activities=np.zeros(network.node_count, np.int64),
            basis=self._build_empty_basis(),
            saved_basis=self._build_empty_basis(),
            columns=columns,
            entries=entries,
            uses=create_records(records.TERM, entries.shape),
            direction=np.zeros(self.row_count),
            groups=groups,
            members=np.array(self._members, records.MEMBER),
            setups=setups,
            charges=charges,
            lines=lines,
            slots=slots,
            orders=network.orders,
            flips=np.zeros(2 * setups.size, np.int64),
            savings=np.zeros(len(charges) + 1),
            back_pointers=np.zeros((len(charges) + 1, self.problem.horizon), np.int64),
            best_activity_levels=np.zeros(len(activities)),
        )

    # The linear programme

    def _build_rows(self) -> Records:
        resources, resource_indices, horizon = self.problem.resources, self.resource_indices, self.problem.horizon
        rows = create_records(records.ROW, self.row_count, limit=self._network.limits, is_hard=True)
        rows["penalty"] = SIMPLEX.hard_limit_penalty * self._avoidable_cost
        hour_rows = rows[: len(resource_indices) * horizon].reshape(len(resource_indices), horizon)
        overtime_cost = (resources.overtime_cost + resources.idle_cost)[
            resource_indices
        ] * self._network.hours_per_row_unit
        hour_rows["is_hard"] = np.isfinite(resources.max_overtime[resource_indices])
        hour_rows["penalty"] = overtime_cost[:, None] + hour_rows["penalty"] * hour_rows["is_hard"]
        return rows

    def _build_columns(self) -> tuple[Records, Records]:
        """Return the column records and their entries. The pool has space for two bases and one entering column."""
        slack_count = 2 * self.row_count
        column_count = slack_count + 2 * (self.row_count + len(self._network.demands)) + 1
        columns, entries = (
            create_records(records.COLUMN, column_count),
            create_records(records.TERM, (column_count, SIMPLEX.max_column_length)),
        )
        columns["demand"][:slack_count], columns["entry_count"][:slack_count] = NO_INDEX, 1
        entries["index"][:slack_count, 0] = np.tile(np.arange(self.row_count), 2)
        entries["amount"][:slack_count, 0] = np.repeat([1.0, -1.0], self.row_count)
        return columns, entries

    def _build_empty_basis(self) -> Basis:
        basics = create_records(records.BASIC, self.row_count + len(self._network.demands))
        return Basis(basics, np.zeros((self.row_count, self.row_count)), np.zeros(self.row_count))

    # The pattern

    def _build_charges(self) -> Records:
        steps, (group_indices, step_indices) = (
            self.problem.steps,
            np.array(self.groups.charges, np.int64).reshape(-1, 2).T,
        )
        line_indices, hours = (
            np.searchsorted(self.resource_indices, steps.resource[step_indices]),
            steps.setup_hours[step_indices],
        )
        cost = steps.setup_cost[step_indices] - hours * self.problem.resources.idle_cost[steps.resource[step_indices]]
        hours = hours / self._network.hours_per_row_unit[line_indices]
        return create_records(
            records.CHARGE, len(step_indices), group=group_indices, line=line_indices, hours=hours, cost=cost
        )

    def _build_slots(self) -> Records:
        steps, charge_by_step = self.problem.steps, self.groups.charge_by_step
        slots = create_records(
            records.SLOT, (len(self.resource_indices), self.problem.horizon), carried_charge=NO_INDEX
        )
        is_carried_in = self.plan.carried_routes[steps.resource] == steps.route[:, None]
        step_indices, period_indices = np.nonzero(
            is_carried_in & np.isin(steps.resource, self.resource_indices)[:, None]
        )
        slots["carried_charge"][
            np.searchsorted(self.resource_indices, steps.resource[step_indices]), period_indices
        ] = charge_by_step[step_indices]
        slots["carried_charge"][:, 0] = charge_by_step[self.problem.initial_step[self.resource_indices]]
        return slots

    def _build_setups(self, charges: Records, slots: Records) -> Records:
        """Return the plan's set-ups, `[group, period]`, including those that close a period without an order."""
        setups, carried_charges = (
            create_records(records.SETUP, (len(self.groups), self.problem.horizon)),
            slots["carried_charge"],
        )
        for group_index, route_indices in enumerate(self.groups.routes):
            setups["is_on"][group_index] = self.plan.quantities[route_indices].any(axis=0)
            setups["is_free"][group_index] = self.free_mask[route_indices].any(axis=0) & ~self.fixed_quantities[
                route_indices
            ].any(axis=0)
        line_indices, period_indices = np.nonzero(
            (carried_charges[:, 1:] != NO_INDEX) & (carried_charges[:, 1:] != carried_charges[:, :-1])
        )
        setups["is_on"][charges["group"][carried_charges[line_indices, period_indices + 1]], period_indices] = True
        return setups

    def _build_groups(self, charges: Records) -> Records:
        groups = self.groups
        group_records = create_records(records.GROUP, len(groups), cost=groups.route_setup_cost)
        group_records["first_route"], group_records["end_route"] = self._append_members(groups.routes)
        group_records["first_child"], group_records["end_child"] = self._append_members(groups.children)
        group_records["first_parent"], group_records["end_parent"] = self._append_members(groups.parents)
        group_records["first_competitor"], group_records["end_competitor"] = self._append_members(
            groups.competitor_indices
        )
        charge_starts = np.searchsorted(charges["group"], np.arange(len(groups) + 1))
        group_records["first_charge"], group_records["end_charge"] = charge_starts[:-1], charge_starts[1:]
        return group_records

    def _build_lines(self, charges: Records) -> Records:
        line_count, has_carry_over = (
            len(self.resource_indices),
            self.problem.resources.carry_over[self.resource_indices],
        )
        start_indices, end_indices = self._append_members(
            np.flatnonzero(charges["line"] == line_index).tolist() for line_index in range(line_count)
        )
        return create_records(
            records.LINE,
            line_count,
            first_charge=start_indices,
            end_charge=end_indices,
            has_carry_over=has_carry_over,
            is_modified=True,
        )

    def _append_members(self, member_lists: Iterable[Mapping[int, int] | list[int]]) -> tuple[IntArray, IntArray]:
        """Append each of `member_lists` to `self._members`, and return the start and end index of each list.

        A mapping gives the lag of each member. The members of a plain list have lag 0.
        """
        boundaries = [len(self._members)]
        for members in member_lists:
            self._members += (
                members.items() if isinstance(members, Mapping) else [(member_index, 0) for member_index in members]
            )
            boundaries.append(len(self._members))
        return np.array(boundaries[:-1], np.int64), np.array(boundaries[1:], np.int64)


def _estimate_avoidable_cost(evaluation: Evaluation) -> float:
    """Estimate the part of a plan's cost that depends on its set-ups. The result is never zero."""
    costs, points = evaluation.costs, evaluation.problem.points
    cycle_stock_cost = costs.holding - float((points.holding_cost * points.floor).sum())
    avoidable_cost = costs.setup + cycle_stock_cost + costs.backlog + costs.unmet + costs.overtime
    return max(avoidable_cost, 0.01 * evaluation.cost) or 1.0
