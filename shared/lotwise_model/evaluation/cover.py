"""Stock cover: how long stock lasts given the future requirements."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from lotwise_model.arrays import NO_INDEX, TOLERANCE, BoolArray, FloatArray, compute_tolerance, sum_rows_by_group
from lotwise_model.compilation.inputs import compile_inputs
from lotwise_model.compilation.route_list import RouteList
from lotwise_model.demand.outlook import DemandSeries, append_mean_period
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.problem_tables import Inputs


class Cover(NamedTuple):
    weeks: FloatArray
    periods: FloatArray
    exceeds_horizon: BoolArray  # Stock remains at the end of the horizon. With no demand, cover is infinite.

    @classmethod
    def from_periods(cls, covers: Sequence["Cover"]) -> Self:
        """Combine one Cover per period into a Cover of `[row, period]` grids."""
        return cls(*(np.column_stack(values) for values in zip(*covers, strict=True)))


class LaterRequirements(NamedTuple):
    """Requirements in the periods after the horizon. As in a DemandSeries, the last period repeats indefinitely."""

    days: FloatArray
    point_requirements: FloatArray  # By stock point: outside demand, use by parents and transfers out.
    inputs: Inputs  # These differ from `Problem.inputs` if a phantom's lines change after the horizon.
    input_usage: FloatArray  # By input line: the usage by parents and transfers.


def compute_cover(stock: FloatArray, series: DemandSeries, period: int, horizon_end: int) -> Cover:
    """Return how long each row's stock lasts.

    Args:
        stock: The stock of each row at the start of `period`.
        series: The requirements that consume the stock.
        period: The column of `series` at which consumption starts.
        horizon_end: The column of `series` for the first period after the horizon.
    """
    demand, days, tolerance = series.demand[:, period:], series.days[period:], compute_tolerance(stock)
    remaining_stock = stock[:, None] - (np.cumsum(demand, axis=1) - demand)
    with np.errstate(divide="ignore", invalid="ignore"):
        periods_covered = remaining_stock / np.where(demand > TOLERANCE, demand, 0.0)
    np.minimum(periods_covered[:, :-1], 1.0, out=periods_covered[:, :-1])
    periods_covered[remaining_stock <= tolerance[:, None]] = 0.0
    return Cover(
        weeks=(periods_covered * days).sum(axis=1) / 7,
        periods=periods_covered.sum(axis=1),
        exceeds_horizon=remaining_stock[:, horizon_end - period] > tolerance,
    )


def project_later_requirements(evaluation: Evaluation) -> LaterRequirements:
    """Estimate the requirements after the horizon by exploding the post-horizon outside demand.

    The plan's own usage would underestimate them, because opening stock and the end of the horizon reduce it.
    """
    plant, problem, inputs = evaluation.plant.phantom_resolved_plant, evaluation.problem, evaluation.problem.inputs
    if (post_horizon_outlook := plant.outlook) is None:
        series = append_mean_period(problem.points.outside_demand, plant.periods.days)
        outside_demand, days, bom_quantities = (
            series.demand[:, -1:],
            series.days[-1:],
            inputs.get_unit_quantities(problem.horizon)[:, -1:],
        )
    else:
        post_horizon_periods, extended_plant = post_horizon_outlook.later_periods, post_horizon_outlook.plant
        outside_demand, days = (
            extended_plant.demand.ordinary[:, post_horizon_periods],
            extended_plant.periods.days[post_horizon_periods],
        )
        inputs, _ = compile_inputs(extended_plant, RouteList(extended_plant))
        bom_quantities = inputs.get_unit_quantities(len(extended_plant.periods))
        bom_quantities = bom_quantities[:, post_horizon_periods] if bom_quantities.shape[1] > 1 else bom_quantities

    parent_points = problem.routes.point[inputs.route]
    sourcing_weighted_quantities = _compute_sourcing_mix(evaluation)[inputs.route, None] * bom_quantities
    requirements = outside_demand
    # Explode one BOM level per pass until `requirements` converges. `problem.levels` is not a topological order here,
    # because it ignores lanes that are not a stock point's first route.
    for _ in range(len(plant.items) + 1):
        input_usage = sourcing_weighted_quantities * requirements[parent_points]
        previous_requirements, requirements = (
            requirements,
            outside_demand + sum_rows_by_group(inputs.point, input_usage, len(plant.items)),
        )
        if np.array_equal(previous_requirements, requirements):
            break
    return LaterRequirements(days, requirements, inputs, input_usage)


def _compute_sourcing_mix(evaluation: Evaluation) -> FloatArray:
    """Return, for each route, the quantity started per unit that its stock point receives.

    Routes share the supply in the plan's proportions, excluding lanes that could form a loop. If that leaves a stock
    point without orders, its first open route in the last period supplies everything.
    """
    problem, routes = evaluation.problem, evaluation.problem.routes
    is_lane, is_first_route = routes.origin != NO_INDEX, problem.first_route[routes.point] == np.arange(len(routes))
    origin_receives_transfers = np.isin(routes.origin, routes.point[is_lane])
    can_form_cycle = (
        is_lane
        & ~is_first_route
        & origin_receives_transfers
        & (problem.levels[routes.origin] <= problem.levels[routes.point])
    )
    start_quantities = evaluation.plan.quantities.sum(axis=1) * ~can_form_cycle
    has_orders = np.bincount(routes.point, start_quantities, len(problem.points)) > 0
    first_open_route = problem.first_open_route[:, -1]
    start_quantities[np.where(can_form_cycle[first_open_route], problem.first_route, first_open_route)[~has_orders]] = (
        1.0
    )
    sourcing_mix: FloatArray = (
        start_quantities / np.bincount(routes.point, start_quantities * routes.yields)[routes.point]
    )
    return sourcing_mix
