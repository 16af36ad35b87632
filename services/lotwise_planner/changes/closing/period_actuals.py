"""The actuals of the first period. Planned values are used where nothing is recorded."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from lotwise_model.arrays import NO_INDEX, FloatArray, IntArray, sum_by_group
from lotwise_model.compilation.phantoms import find_netted_phantoms, find_phantoms
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.ledgers.actuals import compute_actual_quantities, find_recorded_production
from lotwise_model.ledgers.ledgers import fill_nan
from lotwise_model.plan import Plan
from lotwise_model.plant import Plant
from lotwise_model.results.orders import OrderIds, reindex_plan, tabulate_orders_by_route
from lotwise_model.tables import FirmOrders
from lotwise_planner.order_ids import get_receipt_numbers


def evaluate_active_plan(plant: Plant, plan: Plan) -> Evaluation:
    """Evaluate `plan`, treating each phantom with recorded production as an ordinary level of the bill of materials.

    Otherwise the phantom's components would be consumed twice: by its parents, and by the recorded production.
    """
    is_passed_through = find_phantoms(plant) & ~find_netted_phantoms(plant)
    recorded_phantom_points = np.flatnonzero(is_passed_through & find_recorded_production(plant)[:, 0])
    if not len(recorded_phantom_points):
        return Evaluation(plant, plan)
    production = plant.problem.sum_by_point(compute_actual_quantities(plant, plan.quantities))[
        recorded_phantom_points, 0
    ]
    firm_orders = FirmOrders(recorded_phantom_points, np.zeros_like(recorded_phantom_points), production)
    netted_plant = replace(plant, firm_orders=plant.firm_orders.upsert_rows(firm_orders, ("item", "period")))
    return Evaluation(netted_plant, reindex_plan(plan, plant, netted_plant) or plan)


class PeriodActuals:
    """The actuals of the first period. Arrays are indexed by stock point unless documented otherwise."""

    def __init__(self, planned_evaluation: Evaluation, order_ids: OrderIds) -> None:
        self.planned_evaluation, self.plant, self.problem = (
            planned_evaluation,
            planned_evaluation.plant,
            planned_evaluation.problem,
        )
        self._order_ids = order_ids

    def get_recorded_values(self, metric: str, defaults: FloatArray) -> FloatArray:
        """Return the period's recorded values of the ledger grid `metric`, with `defaults` where none is recorded."""
        actuals = self.plant.actuals
        return fill_nan(getattr(actuals, metric)[:, len(self.plant.closed)], defaults) if actuals else defaults

    @cached_property
    def evaluation(self) -> Evaluation:
        """The evaluation of the plan, with its first period replaced by the quantities actually started."""
        plan, quantities = self.planned_evaluation.plan, self.planned_evaluation.plan.quantities.copy()
        quantities[:, 0] = compute_actual_quantities(self.plant, plan.quantities)[:, 0]
        positions = self._compute_positions(quantities[:, 0])
        return Evaluation(
            self.plant, Plan.from_route_quantities(self.problem, quantities, plan.carried_routes, positions)
        )

    @property
    def released_quantities(self) -> FloatArray:
        """The quantity started on each route."""
        return self.evaluation.plan.quantities[:, 0]

    @cached_property
    def production(self) -> FloatArray:
        """The quantity made or bought, excluding transfers."""
        routes = self.problem.routes
        return sum_by_group(
            routes.point, self.released_quantities * (routes.origin == NO_INDEX), len(self.problem.points)
        )

    @cached_property
    def supply(self) -> FloatArray:
        """The quantity available to customers after orders have consumed their inputs."""
        points, evaluation = self.problem.points, self.evaluation
        return points.on_hand + points.receipt_quantity[:, 0] + evaluation.arrivals[:, 0] - evaluation.usage[:, 0]

    @cached_property
    def sales(self) -> FloatArray:
        """The recorded sales. Where none are recorded, the demand that the available supply covers.

        If the plan holds stock despite unmet demand, that stock is not available for sale.
        """
        evaluation = self.planned_evaluation
        has_unmet_demand = (evaluation.backlog + evaluation.rush_backlog + evaluation.lost_sales)[:, 0] > 0
        reserved_stock = np.where(has_unmet_demand, evaluation.stock[:, 0], 0.0)
        return self.get_recorded_values(
            "sales", np.clip(self.supply - reserved_stock, 0.0, self.plant.outside_demand[:, 0])
        )

    @cached_property
    def hours(self) -> FloatArray:
        """The hours worked on each resource."""
        return self.get_recorded_values("hours", self.evaluation.load[:, 0])

    def get_order_numbers(self, route_indices: IntArray) -> tuple[str, ...]:
        """Return the id of the first-period order on each of `route_indices`.

        If a receipt already has that id as its order number, "+" is appended until the id is unique.
        """
        order_grid, used_numbers, order_numbers = (
            tabulate_orders_by_route(self.plant, self.planned_evaluation.plan),
            get_receipt_numbers(self.plant),
            [],
        )
        for route in route_indices.tolist():
            order_number = self._order_ids.get(order_grid.get_key(route, self.plant.periods.ids[0]), "")
            while order_number in used_numbers:
                order_number += "+"
            order_numbers.append(order_number)
        return tuple(order_numbers)

    def _compute_positions(self, released_quantities: FloatArray) -> IntArray | None:
        """Return the sequence positions as [step, period], or None if the plan has no sequences.

        In the first period, planned runs that were not started are removed, and unplanned runs go last.
        """
        if self.planned_evaluation.positions is None:
            return None
        steps, positions = self.problem.steps, self.planned_evaluation.positions.copy()
        first_period_positions, is_started = positions[:, 0], released_quantities[steps.route] > 0
        first_period_positions[(self.planned_evaluation.plan.quantities[steps.route, 0] > 0) & ~is_started] = 0
        first_period_positions[
            is_started & (first_period_positions == 0) & self.problem.resources.is_sequenced[steps.resource]
        ] = first_period_positions.max() + 1
        for resource in np.unique(steps.resource[first_period_positions > 0]).tolist():
            run_steps = np.flatnonzero((steps.resource == resource) & (first_period_positions > 0))
            first_period_positions[run_steps[np.argsort(first_period_positions[run_steps], kind="stable")]] = np.arange(
                1, len(run_steps) + 1
            )
        return positions
