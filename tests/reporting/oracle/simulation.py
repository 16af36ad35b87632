"""Simulates a plan from the plant's and the plan's files, independently of the product's code.

The files are read by the benchmarks' independent checker. Grids have a column for each period.
"""

from functools import cache

import numpy as np

from benchmarks.case.case import Case
from benchmarks.case.plan import read_plan
from benchmarks.case.tables import get_number, get_numbers, get_text, read_rows
from benchmarks.checker.stocks import simulate_stocks


def zero_below_tolerance(grid, scale=1.0):
    """Return `grid` with zero in the cells that do not exceed 1e-6 * max(`scale`, 1), including negative cells."""
    return np.where(grid > 1e-6 * np.maximum(scale, 1.0), grid, 0.0)


def count_runs(route, quantities):
    return np.where(quantities > 0, np.maximum(np.ceil(quantities / route.max_lot - 1e-6), 1), 0)


def to_period_values(cumulative_grid):
    return np.diff(cumulative_grid, axis=1, prepend=0)


class Simulation:
    def __init__(self, plant_directory, plan_directory):
        self.plant_directory, self.case = plant_directory, Case(plant_directory)
        self.plan = read_plan(self.case, plan_directory)
        self.orders, self.days = self.plan.orders, np.diff(self.case.periods.starts)
        self._simulate_stock()
        self._compute_route_costs()
        self.runs = [run for resource in range(self.case.resource_count) for run in self._list_runs(resource)]

    def get_item_column(self, column_name, default=0.0):
        return get_numbers(self.case.points.rows, column_name, default)

    def sum_by_point(self, grid, should_include_route=lambda route: True):
        point_totals = np.zeros((self.case.point_count, self.case.period_count))
        for route, row in zip(self.case.routes, grid, strict=True):
            point_totals[route.point] += row * should_include_route(route)
        return point_totals

    def _simulate_stock(self):
        case, flows = self.case, simulate_stocks(self.case, self.orders)
        on_hand = np.maximum(case.points.opening_stock, 0)
        for row in read_rows(self.plant_directory, "stock"):
            on_hand[case.points.find_index(row)] += float(row["quantity"])
        self.receipts = case.supply.copy()
        self.receipts[:, 0] -= on_hand
        self.arrivals = case.compute_arrivals(self.orders) + self.receipts
        self.scale = on_hand[:, None] + np.cumsum(self.arrivals, axis=1)
        self.stock, self.waste = flows.stock, flows.waste
        self.opening_stock = np.column_stack([on_hand, flows.stock[:, :-1]])
        self.missing = zero_below_tolerance(flows.component_shortage, self.scale)
        self.sales = to_period_values(flows.rush_shipped + flows.ordinary_shipped)
        self.rush_backlog = zero_below_tolerance(np.cumsum(case.rush, axis=1) - flows.rush_shipped, self.scale)
        unserved_demand = np.cumsum(case.demand, axis=1) - flows.ordinary_shipped
        self.backlog = zero_below_tolerance(unserved_demand * ~case.points.loses_sales[:, None], self.scale)
        self.lost = zero_below_tolerance(
            to_period_values(unserved_demand) * case.points.loses_sales[:, None], self.scale
        )
        self.late = np.minimum(self.backlog, case.demand) + np.minimum(self.rush_backlog, case.rush)
        self.production = self.sum_by_point(self.orders, lambda route: not route.is_lane)
        # Each entry of `flows` is (source stock point, target stock point, quantity consumed by period).
        self.flows = [
            (source_point, route.point, unit_quantity * quantities)
            for route, quantities in zip(case.routes, self.orders, strict=True)
            for source_point, unit_quantity in route.inputs
        ]
        self.sent = case.compute_usage(self.orders * np.array([[route.is_lane] for route in case.routes]))
        self.usage = case.compute_usage(self.orders) - self.sent

    def _compute_route_costs(self):
        """Set `transit_cost` and `unit_cost`, each `[route, period]`.

        The checker includes the in-transit holding cost in a lane's unit cost. The reports do not, so it is subtracted
        here.
        """
        self.transit_cost, periods = np.zeros_like(self.orders), range(self.case.period_count)
        for route_index, route in enumerate(self.case.routes):
            if route.is_lane:
                holding_cost = self.case.points.holding_cost[route.inputs[0][0]]
                self.transit_cost[route_index] = [
                    holding_cost[period : route.arrival[period]].sum() for period in periods
                ]
        self.unit_cost = np.array([route.unit_cost for route in self.case.routes]) - self.transit_cost

    def compute_unit_values(self):
        case, explicit_values = self.case, self.get_item_column("stock_value", np.nan)

        @cache
        def compute_value(point, period):
            if not np.isnan(explicit_values[point]):
                return explicit_values[point]
            first_route, *_ = routes = case.routes_by_point[point]
            route_index = next(
                (candidate for candidate in routes if case.routes[candidate].is_open[period]), first_route
            )
            inputs = case.routes[route_index].inputs
            value = self.unit_cost[route_index, period] + sum(
                unit_quantity[period] * compute_value(source_point, period) for source_point, unit_quantity in inputs
            )
            row, rate = case.points.rows[point], case.periods.exchange_rate[period]
            return value or get_number(row, "unit_cost") + get_number(row, "imported_cost") * rate

        return np.array(
            [[compute_value(point, period) for period in range(case.period_count)] for point in range(case.point_count)]
        )

    def _can_form_cycle(self, lane_route_index):
        """Return whether the route `lane_route_index` is a lane that could form a supply cycle.

        That is the case if all of these hold:

        - The route is a lane, and is not its destination's first route.
        - Its origin is also supplied by a lane.
        - Its origin's low-level code does not exceed its destination's.
        """
        case, route = self.case, self.case.routes[lane_route_index]
        if not route.is_lane or case.routes_by_point[route.point][0] == lane_route_index:
            return False
        ((origin_point, _),) = route.inputs

        @cache
        def compute_low_level_code(point):
            parents = [
                parent.point
                for route_index, parent in enumerate(case.routes)
                if (not parent.is_lane or case.routes_by_point[parent.point][0] == route_index)
                and point in dict(parent.inputs)
            ]
            return max(map(compute_low_level_code, parents), default=-1) + 1

        has_inbound_lane = any(case.routes[route_index].is_lane for route_index in case.routes_by_point[origin_point])
        return has_inbound_lane and compute_low_level_code(origin_point) <= compute_low_level_code(route.point)

    def compute_post_horizon_flows(self):
        """Return the daily rate of each entry of `flows` after the horizon, by solving the Leontief system."""
        case, order_totals = self.case, self.orders.sum(axis=1)
        order_totals[[route_index for route_index in range(len(order_totals)) if self._can_form_cycle(route_index)]] = 0
        for routes in case.routes_by_point:
            if not order_totals[routes].any():
                route_index = next(
                    (route_index for route_index in routes if case.routes[route_index].is_open[-1]), routes[0]
                )
                order_totals[routes[0] if self._can_form_cycle(route_index) else route_index] = 1
        arrival_totals = self.sum_by_point(order_totals[:, None] * [[route.yields] for route in case.routes])[:, 0]
        input_coefficients = [
            (source_point, route.point, unit_quantity[-1] * quantity / arrival_totals[route.point])
            for route, quantity in zip(case.routes, order_totals, strict=True)
            for source_point, unit_quantity in route.inputs
        ]
        matrix = np.eye(case.point_count)
        for source_point, target_point, coefficient in input_coefficients:
            matrix[source_point, target_point] -= coefficient
        requirements = np.linalg.solve(matrix, (case.demand + case.rush).sum(axis=1) / self.days.sum())
        return [coefficient * requirements[target_point] for _, target_point, coefficient in input_coefficients]

    def compute_in_transit_stock(self):
        case, in_transit = self.case, np.zeros_like(self.stock)
        for route, quantities in zip(case.routes, self.orders, strict=True):
            for period in np.flatnonzero(quantities * route.is_lane):
                in_transit[route.point, period + 1 : route.arrival[period] + 1] += quantities[period]
        for point, routes in enumerate(case.routes_by_point):
            if all(case.routes[route_index].is_lane for route_index in routes):
                in_transit[point] += [self.receipts[point, period:].sum() for period in range(case.period_count)]
        return in_transit

    def _list_runs(self, resource):
        """Return a dict for each routing of the resource, with its set-ups, changeovers and hours."""
        case, field_names = self.case, ("setups", "setup_hours", "setup_cost", "is_listed")
        runs = {
            step.route: {
                "step": step,
                "changeovers": [],
                **{field_name: np.zeros(case.period_count) for field_name in field_names},
            }
            for step in case.steps[resource]
        }
        for route_index, run in runs.items():
            run["setups"] += count_runs(case.routes[route_index], self.orders[route_index])
        if resource in case.sequenced_resources:
            self._apply_sequences(resource, runs)
        else:
            self._apply_carry_over(resource, runs)
        for route_index, run in runs.items():
            step = run["step"]
            run["setup_hours"] += step.setup_hours * run["setups"]
            run["setup_cost"] += step.setup_cost * run["setups"]
            for period, _, hours, cost in run["changeovers"]:
                run["setups"][period] += 1
                run["setup_hours"][period] += hours
                run["setup_cost"][period] += cost
            run["hours"] = run["setup_hours"] + step.hours * self.orders[route_index]
        return list(runs.values())

    def _apply_sequences(self, resource, runs):
        case, previous_step = self.case, self.case.initial_setup[resource]
        for period in range(case.period_count):
            previous_step = previous_step if case.carry_over[resource] else None
            for run in map(runs.get, self.plan.sequences.get((resource, period), [])):
                run["setups"][period], run["is_listed"][period] = max(run["setups"][period] - 1, 0), 1
                if any(hours_and_cost := case.get_changeover(previous_step, run["step"])):
                    run["changeovers"].append(
                        (period, previous_step.group if previous_step else "(nothing)", *hours_and_cost)
                    )
                previous_step = run["step"]

    def _apply_carry_over(self, resource, runs):
        carried_route_by_period = {
            period: route_index
            for (carried_resource, period), route_index in self.plan.carried_routes.items()
            if carried_resource == resource
        }
        if initial_setup := self.case.initial_setup[resource]:
            carried_route_by_period[0] = initial_setup.route
        for period, route_index in carried_route_by_period.items():
            runs[route_index]["setups"][period] = max(runs[route_index]["setups"][period] - 1, 0)
        setup_counts = sum(run["setups"] for run in runs.values())
        for period, route_index in carried_route_by_period.items():
            is_carried_through = carried_route_by_period.get(period - 1) == route_index and not setup_counts[period - 1]
            if period and not is_carried_through and not runs[route_index]["setups"][period - 1]:
                runs[route_index]["setups"][period - 1] = 1

    def sum_by_resource(self, field_name):
        resource_totals = np.zeros((self.case.resource_count, self.case.period_count))
        for run in self.runs:
            resource_totals[run["step"].resource] += run[field_name]
        return resource_totals

    def list_sales_orders(self):
        """Return each order with its overdue quantity by period. Orders ship before the forecast."""
        case, orders, cumulative_orders = self.case, [], np.zeros_like(self.stock)
        for row in read_rows(self.plant_directory, "sales_orders"):
            point, period, quantity = case.points.find_index(row), case.periods.find_index(row), float(row["quantity"])
            cumulative_orders[point, period] += quantity
            cumulative_demand = case.demand[point, :period].sum() + cumulative_orders[point, period]
            served_demand = np.cumsum(case.demand[point]) - self.backlog[point]
            overdue_quantity = np.clip(cumulative_demand - served_demand, 0, quantity) * (
                np.arange(case.period_count) >= period
            )
            served_period_demand = case.demand[point, period] - self.lost[point, period]
            lost_quantity = float(
                zero_below_tolerance(np.clip(cumulative_orders[point, period] - served_period_demand, 0, quantity))
            )
            order = {
                "point": point,
                "period": period,
                "quantity": quantity,
                "overdue": zero_below_tolerance(overdue_quantity),
            }
            orders.append(order | {"lost": lost_quantity, "order": row["order"], "customer": get_text(row, "customer")})
        return orders

    def read_budget(self, column_name):
        """Return the budget table's column `column_name` as `[stock point, period]`, with NaN for blank cells."""
        grid = np.full_like(self.stock, np.nan)
        for row in read_rows(self.plant_directory, "budget"):
            grid[self.case.points.find_index(row), self.case.periods.find_index(row)] = get_number(
                row, column_name, np.nan
            )
        return grid
