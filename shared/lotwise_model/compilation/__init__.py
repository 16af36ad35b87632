"""Compilation of a plant's tables into a Problem."""

from collections.abc import Callable
from dataclasses import replace

from lotwise_model.compilation import resources, routes, stock
from lotwise_model.compilation.inputs import compile_inputs
from lotwise_model.compilation.route_list import RouteList
from lotwise_model.compilation.safety_stock import derive_safety_stock_prices
from lotwise_model.demand.outlook import DemandSeries, Outlook, append_mean_period
from lotwise_model.demand.plant_with_demand import PlantWithDemand
from lotwise_model.problem import Problem
from lotwise_model.problem_tables import Stores


def compile_plant(plant: PlantWithDemand, get_outlook: Callable[[], Outlook | None]) -> Problem:
    """Compile `plant` in two passes, because holding costs and limits in weeks of cover depend on the routes.

    `get_outlook` returns the outlook of `plant`. It is called only if a limit needs the demand after the horizon.
    """
    draft = _compile_draft(plant)
    points = stock.add_costs_and_limits(plant, draft, lambda: _explode_future_demand(plant, draft, get_outlook()))
    problem = replace(draft, points=points, routes=routes.add_transit_cost(draft.routes, points.holding_cost))
    return problem if plant.settings.hard_safety_stock else derive_safety_stock_prices(problem)


def _compile_draft(plant: PlantWithDemand) -> Problem:
    """Compile a Problem with placeholders for the stock points' holding costs and limits."""
    route_list, frozen_periods = RouteList(plant), plant.settings.frozen_periods
    steps, changeovers = resources.compile_steps_and_changeovers(plant, route_list)
    inputs, lacks_bom = compile_inputs(plant, route_list)
    compiled_routes = routes.compile_routes(plant, route_list, steps, lacks_bom)
    points, batches = stock.compile_stock_points(plant)
    return Problem(
        periods=plant.periods,
        points=points,
        routes=compiled_routes,
        inputs=inputs,
        steps=steps,
        resources=resources.compile_capacities(plant, route_list, steps),
        changeovers=changeovers,
        hour_limits=resources.compile_hour_limits(plant),
        stores=Stores(plant.storage.ids, capacity=plant.storage.capacity),
        batches=batches,
        frozen_periods=frozen_periods if compiled_routes.is_firm[:, :frozen_periods].all() else 0,
    )


def _explode_future_demand(plant: PlantWithDemand, draft: Problem, outlook: Outlook | None) -> DemandSeries:
    """Return each stock point's exploded demand in the open periods and after them."""
    if outlook is None:
        # The BOM lines of the last period remain valid after the horizon.
        inputs, horizon = draft.inputs, draft.horizon
        is_current = (inputs.first_period < horizon) & (inputs.end_period == horizon)
        current_inputs = replace(inputs, first_period=0 * inputs.first_period, end_period=horizon * is_current)
        demand_with_current_bom = replace(draft, inputs=current_inputs).exploded_demand
        return append_mean_period(draft.exploded_demand, plant.periods.days, demand_with_current_bom)
    demand, end_period = _compile_draft(outlook.plant).exploded_demand, outlook.later_periods.stop
    return DemandSeries(demand[:, :end_period], outlook.plant.periods.days[:end_period])
