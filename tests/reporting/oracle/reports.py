"""The expected values of every report. Each `compute_expected_<report>` method returns (tables, headline)."""

import math

import numpy as np

from benchmarks.case.tables import get_number, get_text, read_rows
from tests.reporting.oracle.simulation import count_runs, zero_below_tolerance
from tests.reporting.oracle.tables import ExpectedTable, compute_percentage, has_mixed_measures

POINT_LABELS = ("item", "site")
COST_COMPONENT_LABELS = {
    "production": "Production",
    "transport": "Transport",
    "holding": "Holding",
    "safety_holding": "Holding of safety stock",
    "setup": "Set-up",
    "backlog": "Backlog",
    "unmet": "Lost sales",
    "penalty": "Stock outside its limits",
    "waste": "Waste",
    "surplus": "Surplus",
    "overtime": "Overtime",
    "idle": "Idle time",
}
STOCK_COMPONENTS = ("holding", "safety_holding", "surplus", "penalty", "waste")


def make_percent_formula(numerator_key, denominator_key):
    return lambda get_sum, *_: compute_percentage(get_sum(numerator_key), get_sum(denominator_key))


def replace_non_finite_with_zero(prices):
    return np.where(np.isfinite(prices), prices, 0)


def compute_stock_duration(stock, demand, post_horizon_rate, days, start_period):
    """Return how long `stock` lasts from `start_period`, as the array (days, periods).

    `demand` and `days` are by period. `post_horizon_rate` is the daily demand after the horizon.
    """
    duration, tolerance = np.zeros(2), 1e-6 * max(stock, 1)
    for period_demand, day_count in zip(demand[start_period:], days[start_period:], strict=True):
        if stock <= tolerance:
            return duration
        duration += np.array([day_count, 1]) * (min(stock / period_demand, 1) if period_demand > 1e-6 else 1)
        stock -= period_demand
    if stock <= tolerance:
        return duration
    return duration + np.array([1, 1 / days.mean()]) * (
        stock / post_horizon_rate if post_horizon_rate > 1e-7 else math.inf
    )


class ExpectedReports:
    def __init__(self, simulation, floor_gap_cost):
        """`floor_gap_cost` is the penalty per unit below safety stock, as `[stock point, period]`."""
        self.simulation, self.case, self.floor_gap_cost = simulation, simulation.case, floor_gap_cost
        self.items, self.unit_value = self._build_item_labels(), simulation.compute_unit_values()
        self.load, self.capacity = simulation.sum_by_resource("hours"), self.case.resources.capacity
        price, unmet_cost = simulation.get_item_column("price"), self.case.points.unmet_cost
        self.sales_value = np.where(price > 0, price, replace_non_finite_with_zero(unmet_cost))[:, None]

    # Rows

    def _build_item_labels(self):
        case = self.case
        codes = [code for code, _ in case.points.keys]
        component_codes = {codes[point] for route in case.routes if not route.is_lane for point, _ in route.inputs}
        made_codes = {codes[route.point] for route in case.routes if self._get_supply_type(route) == "make"}
        return [
            {"point": point, "item": code, "site": site}
            | {
                "item_type": "finished"
                if code not in component_codes
                else "part"
                if code in made_codes
                else "purchased"
            }
            | {label: get_text(row, label) for label in ("group", "business", "unit")}
            for point, ((code, site), row) in enumerate(zip(case.points.keys, case.points.rows, strict=True))
        ]

    @staticmethod
    def _get_supply_type(route):
        is_made = route.is_made and (route.steps or route.inputs)
        return "ship" if route.is_lane else "make" if is_made else "buy"

    def _list_item_rows(self, **grids):
        return [item | {key: grid[item["point"]] for key, grid in grids.items()} for item in self.items]

    def _list_resource_rows(self, **grids):
        expected_rows = []
        for resource_index, resource_id in enumerate(self.case.resources.ids):
            sites = {self.items[self.case.routes[step.route].point]["site"] for step in self.case.steps[resource_index]}
            labels = {"index": resource_index, "resource": resource_id, "site": sites.pop() if len(sites) == 1 else ""}
            expected_rows.append(labels | {key: grid[resource_index] for key, grid in grids.items()})
        return expected_rows

    def _list_run_rows(self):
        return [
            self.items[route.point] | run | {"route": route.name, "resource": self.case.resources.ids[step.resource]}
            for run in self.simulation.runs
            for step, route in [(run["step"], self.case.routes[run["step"].route])]
        ]

    def _list_routing_rows(self):
        """Return the run rows with the hours and cost of a single set-up, as in the machines and products reports."""
        return [
            run | {"setup_hours": run["step"].setup_hours, "setup_cost": run["step"].setup_cost}
            for run in self._list_run_rows()
        ]

    def _list_order_rows(self, *supply_types):
        case, simulation = self.case, self.simulation
        supplier_by_route = {
            (case.points.find_index(row), row["route"]): get_text(row, "supplier")
            for row in read_rows(simulation.plant_directory, "routes")
        }
        return [
            self.items[route.point]
            | {"route": route.name, "period": case.periods.ids[period], "index": period}
            | {"supply": self._get_supply_type(route), "supplier": supplier_by_route.get((route.point, route.name), "")}
            | {"from_site": route.name.removeprefix("from "), "to_site": self.items[route.point]["site"]}
            | {"quantity": quantity, "value": quantity * simulation.unit_cost[route_index, period]}
            for route_index, route in enumerate(case.routes)
            for period, quantity in enumerate(simulation.orders[route_index])
            if quantity and self._get_supply_type(route) in supply_types
        ]

    def _spread_orders_by_period(self, orders):
        """Return `orders` with their quantity, value and count as arrays by period.

        Each array is non-zero only in the order's period.
        """
        unit_vectors = np.eye(self.case.period_count)
        return [
            order | {key: unit_vectors[order["index"]] * order.get(key, 1) for key in ("quantity", "value", "orders")}
            for order in orders
        ]

    # Stock and demand

    def compute_expected_plan(self):
        simulation = self.simulation
        column_keys = ("opening_stock", "production", "arrivals", "usage", "sent", "sales", "waste", "lost")
        expected_rows = self._list_item_rows(
            closing_stock=simulation.stock,
            count_difference=0 * simulation.stock,
            **{key: getattr(simulation, key) for key in column_keys},
        )
        table = ExpectedTable(POINT_LABELS, expected_rows, ("opening_stock", "closing_stock"))
        headline = table.compute_quantity_headline("production", self.items) | table.compute_quantity_headline(
            "sales", self.items
        )
        return {"items": table}, headline

    def compute_expected_weeks(self):
        simulation, unit_value, in_transit_stock = (
            self.simulation,
            self.unit_value,
            self.simulation.compute_in_transit_stock(),
        )
        stock, post_horizon_flows, demand_by_points = (
            simulation.opening_stock + in_transit_stock,
            simulation.compute_post_horizon_flows(),
            {},
        )

        def compute_external_demand(member_rows):
            points = tuple(row["point"] for row in member_rows)
            if points not in demand_by_points:
                external_demand, member_points = self.case.demand + self.case.rush, set(points)
                external_demand = np.column_stack(
                    [external_demand, external_demand.sum(axis=1) / simulation.days.sum()]
                )
                for (source_point, target_point, quantities), post_horizon_flow in zip(
                    simulation.flows, post_horizon_flows, strict=True
                ):
                    external_demand[source_point] += np.append(quantities, post_horizon_flow) * (
                        target_point not in member_points
                    )
                demand_by_points[points] = external_demand[list(points)]
            return list(points), demand_by_points[points]

        def compute_cover(member_rows, period):
            points, external_demand = compute_external_demand(member_rows)
            has_value = unit_value[points, period].any()
            if has_mixed_measures(member_rows) and not has_value:
                return None, None
            weights = unit_value[points, period] if has_value else np.ones(len(points))
            *demand, post_horizon_rate = weights @ external_demand
            days, periods = compute_stock_duration(
                weights @ stock[points, period], demand, post_horizon_rate, simulation.days, period
            )
            return days / 7, periods

        def compute_demand_value(_, member_rows, period):
            points, external_demand = compute_external_demand(member_rows)
            return unit_value[points, period] @ external_demand[:, period]

        table = ExpectedTable(
            POINT_LABELS,
            self._list_item_rows(
                opening_stock=simulation.opening_stock, in_transit=in_transit_stock, stock_value=stock * unit_value
            ),
            formulas={
                "demand_value": compute_demand_value,
                "weeks": lambda _, member_rows, period: compute_cover(member_rows, period)[0],
                "periods": lambda _, member_rows, period: compute_cover(member_rows, period)[1],
            },
        )
        finished_rows = [row for row in table.rows if row["item_type"] == "finished"]
        headline_rows = table.rows if unit_value.any() else finished_rows
        headline = {key: table.compute_value(headline_rows, key, 0) for key in ("weeks", "periods", "stock_value")}
        if unit_value.any() and not has_mixed_measures(finished_rows) and has_mixed_measures(table.rows):
            headline["finished_weeks"] = table.compute_value(finished_rows, "weeks", 0)
        return {"items": table}, headline

    def compute_expected_service(self):
        simulation, demand = self.simulation, self.case.demand + self.case.rush
        expected_rows = self._list_item_rows(
            demand=demand,
            shipped=demand - simulation.late - simulation.lost,
            late=simulation.late,
            lost=simulation.lost,
            backlog=simulation.backlog + simulation.rush_backlog,
            late_value=simulation.late * self.sales_value,
            lost_value=simulation.lost * self.sales_value,
            unmet_cost=self._compute_plan_costs()["unmet"],
        )
        expected_rows = [row for row in expected_rows if row["demand"].any()]
        table = ExpectedTable(
            POINT_LABELS, expected_rows, ("backlog",), {"on_time": make_percent_formula("shipped", "demand")}
        )
        headline = table.compute_quantity_headline("late", self.items)
        headline |= table.compute_quantity_headline("lost", self.items) if simulation.lost.any() else {}
        return {"items": table}, headline | self._compute_nonzero_totals(
            table, "lost_value", "late_value", "unmet_cost"
        )

    @staticmethod
    def _compute_nonzero_totals(table, *keys):
        return {key: total for key in keys if (total := table.sum_column(key))}

    def compute_expected_customers(self):
        price = self.simulation.get_item_column("price")
        expected_rows = [
            self.items[order["point"]]
            | order
            | {"on_time": order["quantity"] - order["overdue"][order["period"]] - order["lost"]}
            | {"value": order["quantity"] * price[order["point"]]}
            for order in self.simulation.list_sales_orders()
        ]
        late_count = sum(row["on_time"] < row["quantity"] for row in expected_rows)
        return {"orders": ExpectedTable(("order",), expected_rows)}, {
            "late_orders": late_count,
            "orders": len(expected_rows),
        }

    def _compute_ceiling_excess(self):
        case, simulation = self.case, self.simulation
        planned_arrivals = np.cumsum(case.compute_arrivals(simulation.orders * ~case.is_firm), axis=1)
        return zero_below_tolerance(np.minimum(simulation.stock - case.ceiling, planned_arrivals), simulation.scale)

    def compute_expected_exceptions(self):
        case, simulation, resources = self.case, self.simulation, self.case.resources
        can_be_late = np.repeat(np.isfinite(case.points.backlog_cost)[:, None], case.period_count, axis=1)
        can_be_late[:, -1] &= np.isfinite(case.points.unmet_cost)
        excess, is_above_ceiling = (
            zero_below_tolerance(simulation.stock - case.max_stock, simulation.scale),
            self._compute_ceiling_excess() > 0,
        )
        item_grids = {
            "rush_late": simulation.rush_backlog,
            "unmet": simulation.backlog * ~can_be_late,
            "late": simulation.backlog * can_be_late,
            "lost": simulation.lost,
            "missing": simulation.missing,
            "below_floor": zero_below_tolerance(case.floor - simulation.stock, simulation.scale),
            "waste": zero_below_tolerance(simulation.waste, simulation.scale),
            "above_ceiling": excess * is_above_ceiling,
            "above_limit": excess * ~is_above_ceiling,
        }
        overtime = np.maximum(self.load - self.capacity, 0)
        other_grids = [
            zero_below_tolerance(overtime - resources.max_overtime, self.capacity),
            zero_below_tolerance(resources.min_utilization[:, None] * self.capacity - self.load, self.capacity),
            *(
                zero_below_tolerance(space @ simulation.stock - capacity, capacity)
                for capacity, space in case.points.stores
            ),
            *(
                zero_below_tolerance(
                    max(
                        self.load[resource_index, periods].sum() - hours,
                        overtime[resource_index, periods].sum() - max_overtime,
                    ),
                    100,
                )
                for resource_index, periods, hours, max_overtime in resources.hour_limits
            ),
        ]
        exception_count = (
            sum(map(np.count_nonzero, [*item_grids.values(), *other_grids])) + self._count_rows_for_sales_orders()
        )
        expected_rows = self._list_item_rows(
            not_on_time=simulation.late + simulation.lost,
            lost_value=simulation.lost * self.sales_value,
            waste_value=item_grids["waste"] * self.unit_value,
            **item_grids,
        )
        table = ExpectedTable(POINT_LABELS, [row for row in expected_rows if any(row[key].any() for key in item_grids)])
        headline = {"exceptions": exception_count} | self._compute_nonzero_totals(table, "lost_value", "waste_value")
        for key in ("not_on_time", "rush_late", "unmet", "below_floor"):
            headline |= table.compute_quantity_headline(key, self.items, skip_zero_totals=True)
        return {"items": table}, headline

    def _count_rows_for_sales_orders(self):
        """Return the number of rows that splitting demand exceptions by sales order adds.

        Each late or lost order has its own row. The item's row remains only if demand outside those orders is also
        missed.
        """
        simulation, row_count = self.simulation, 0
        remainder = simulation.backlog + simulation.lost
        for order in simulation.list_sales_orders():
            amounts = order["overdue"] + order["lost"] * (np.arange(self.case.period_count) == order["period"])
            row_count, remainder[order["point"]] = (
                row_count + np.count_nonzero(amounts),
                remainder[order["point"]] - amounts,
            )
        return row_count - np.count_nonzero((simulation.backlog + simulation.lost > 0) & (remainder < 1e-6))

    def compute_expected_storage(self):
        used_space = [space @ self.simulation.stock for _, space in self.case.points.stores]
        capacities = [capacity for capacity, _ in self.case.points.stores]
        peak_percentages = [
            100 * store_space.max() / capacity for store_space, capacity in zip(used_space, capacities, strict=True)
        ]
        return {}, {
            "peak": max(peak_percentages, default=0),
            "overfull": sum(peak_percentage > 100.001 for peak_percentage in peak_percentages),
        }

    # Orders

    def _compute_expected_order_table(self, *supply_types):
        expected_rows = self._list_order_rows(*supply_types)
        table = ExpectedTable(
            (*POINT_LABELS, "period", "from_site" if supply_types == ("ship",) else "route"), expected_rows
        )
        return table, {"orders": len(expected_rows), "value": table.sum_column("value")}

    def compute_expected_orders(self):
        table, headline = self._compute_expected_order_table("make", "buy", "ship")
        if len({row["supply"] == "ship" for row in table.rows}) > 1:  # Shipped units were made or bought too.
            table.detail_only_keys = ("quantity",)
        return {"orders": table}, headline

    def compute_expected_purchases(self):
        table, headline = self._compute_expected_order_table("buy")
        supplier_rows = [
            {
                "supplier": order["supplier"] or "(none named)",
                "orders": order["orders"],
                "value": order["value"],
            }
            for order in self._spread_orders_by_period(table.rows)
        ]
        return {"orders": table, "suppliers": ExpectedTable(("supplier",), supplier_rows)}, headline

    def compute_expected_transfers(self):
        table, headline = self._compute_expected_order_table("ship")
        lane_table = ExpectedTable((*POINT_LABELS, "from_site"), self._spread_orders_by_period(table.rows))
        return {"orders": table, "lanes": lane_table}, headline

    # Hours

    def compute_expected_schedule(self):
        expected_rows = [
            run | {"period": period_id} | {key: run[key][period] for key in ("setups", "setup_hours", "hours")}
            for run in self._list_run_rows()
            for period, period_id in enumerate(self.case.periods.ids)
            if self.simulation.orders[run["step"].route, period] or run["setups"][period] or run["is_listed"][period]
        ]
        table = ExpectedTable((*POINT_LABELS, "route", "resource", "period"), expected_rows)
        return {"runs": table}, {
            "jobs": len(expected_rows),
            **{key: table.sum_column(key) for key in ("setups", "hours")},
        }

    def compute_expected_changeovers(self):
        column_keys, grids = (
            ("changeovers", "hours", "cost"),
            np.zeros((3, self.case.resource_count, self.case.period_count)),
        )
        pair_rows = []
        for run in self._list_run_rows():
            for period, previous_group, hours, cost in run["changeovers"]:
                grids[:, run["step"].resource, period] += 1, hours, cost
                labels = {"resource": run["resource"], "from": previous_group, "to": run["step"].group}
                pair_rows.append(labels | dict(zip(column_keys, (1, hours, cost), strict=True)))
        line_rows = self._list_resource_rows(capacity=self.capacity, **dict(zip(column_keys, grids, strict=True)))
        line_rows = [row for row in line_rows if row["index"] in self.case.sequenced_resources]
        tables = {
            "lines": ExpectedTable(
                ("resource",), line_rows, formulas={"share": make_percent_formula("hours", "capacity")}
            ),
            "pairs": ExpectedTable(("resource", "from", "to"), pair_rows),
        }
        return tables, {key: tables["lines"].sum_column(key) for key in column_keys}

    def _compute_expected_load(self, resource_indices, **grids):
        expected_rows = self._list_resource_rows(
            capacity=self.capacity,
            hours=self.load,
            overtime=np.maximum(self.load - self.capacity, 0),
            idle=np.maximum(self.capacity - self.load, 0),
            **grids,
        )
        resource_table = ExpectedTable(
            ("resource",),
            [expected_rows[index] for index in resource_indices],
            ("people", "people_available"),
            {"utilization": make_percent_formula("hours", "capacity")},
        )
        runs = [run for run in self._list_run_rows() if run["step"].resource in resource_indices]

        def compute_share(get_sum, _, period):
            return compute_percentage(
                get_sum("hours"), resource_table.compute_value(resource_table.rows, "capacity", period)
            )

        item_table = ExpectedTable((*POINT_LABELS, "route", "resource"), runs, ("people",), {"share": compute_share})
        item_table.total_only_keys = ("share",)
        headline = {key: resource_table.sum_column(key) for key in ("hours", "utilization", "overtime")}
        return {"resources": resource_table, "items": item_table}, headline

    def compute_expected_utilization(self):
        setups = {key: self.simulation.sum_by_resource(key) for key in ("setups", "setup_hours")}
        tables, headline = self._compute_expected_load(range(self.case.resource_count), **setups)
        return tables, headline | {"setups": setups["setups"].sum()}

    def compute_expected_manpower(self):
        resource_rows, working_days = self.case.resources.rows, self.case.periods.working_days
        labour_indices = [index for index, row in enumerate(resource_rows) if get_text(row, "kind") == "labour"]
        people_per_hour = np.zeros_like(self.capacity)
        for index, row in enumerate(resource_rows):
            period_hours = get_number(row, "capacity") / get_number(row, "count", 1) * (working_days > 0)
            hours = period_hours if row.get("capacity") else get_number(row, "hours_per_day") * working_days
            np.divide(1, hours, out=people_per_hour[index], where=hours > 0)
        headcount = self.load * people_per_hour
        tables, headline = self._compute_expected_load(
            labour_indices, people=headcount, people_available=self.capacity * people_per_hour
        )
        for run in tables["items"].rows:
            run["people"] = run["hours"] * people_per_hour[run["step"].resource]
        return tables, headline | {"peak_people": headcount[labour_indices].sum(axis=0).max()} if labour_indices else {}

    def compute_expected_machines(self):
        routing_table = ExpectedTable(
            (*POINT_LABELS, "route", "resource"),
            self._list_routing_rows(),
            detail_only_keys=("setup_hours", "setup_cost"),
        )
        resource_table = ExpectedTable(("resource",), self._list_resource_rows(capacity=self.capacity))
        headline = {"resources": self.case.resource_count, "capacity": self.capacity.sum(), "hours": self.load.sum()}
        return {"routings": routing_table, "resources": resource_table}, headline

    def compute_expected_products(self):
        routing_table = ExpectedTable(
            (*POINT_LABELS, "route", "resource"),
            self._list_routing_rows(),
            detail_only_keys=("setup_hours", "setup_cost"),
        )
        item_table = ExpectedTable(POINT_LABELS, self._list_item_rows(production=self.simulation.production))
        return {"routings": routing_table, "items": item_table}, {
            "items": self.case.point_count,
            "hours": self.load.sum(),
        }

    # Money

    def _compute_order_costs(self, orders, setup_costs, load):
        """Return the cost grids of `orders`. `setup_costs` holds the set-up costs on resources, by route."""
        simulation, resources = self.simulation, self.case.resources
        run_costs = [
            route.setup_cost * count_runs(route, row) for route, row in zip(self.case.routes, orders, strict=True)
        ]
        return {
            "production": simulation.sum_by_point(orders * simulation.unit_cost, lambda route: not route.is_lane),
            "transport": simulation.sum_by_point(orders * simulation.unit_cost, lambda route: route.is_lane),
            "setup": simulation.sum_by_point(np.array(run_costs) + setup_costs),
            "overtime": resources.overtime_cost[:, None] * np.maximum(load - self.capacity, 0),
            "idle": resources.idle_cost[:, None] * np.maximum(self.capacity - load, 0),
        }

    def _compute_plan_costs(self):
        case, simulation, points = self.case, self.simulation, self.case.points
        setup_costs, is_last_period = (
            np.zeros_like(simulation.orders),
            np.arange(case.period_count) == case.period_count - 1,
        )
        for run in simulation.runs:
            setup_costs[run["step"].route] += run["setup_cost"]
        safety_stock = np.minimum(simulation.stock, case.floor)
        transit_cost = simulation.sum_by_point(simulation.orders * simulation.transit_cost)
        return self._compute_order_costs(simulation.orders, setup_costs, self.load) | {
            "holding": points.holding_cost * (simulation.stock - safety_stock) + transit_cost,
            "safety_holding": points.holding_cost * safety_stock,
            "backlog": replace_non_finite_with_zero(points.backlog_cost)[:, None] * simulation.backlog,
            "unmet": replace_non_finite_with_zero(points.unmet_cost)[:, None]
            * (simulation.lost + simulation.backlog * is_last_period),
            "penalty": replace_non_finite_with_zero(self.floor_gap_cost)
            * zero_below_tolerance(case.floor - safety_stock, simulation.scale)
            + replace_non_finite_with_zero(points.max_stock_penalty)[:, None] * self._compute_ceiling_excess(),
            "waste": points.waste_cost[:, None] * simulation.waste,
            "surplus": points.surplus_cost[:, None] * (simulation.stock - safety_stock) * is_last_period,
        }

    def _compute_budget_plan(self):
        """Return the mask of budgeted periods, and the budget's orders, set-up costs and resource load.

        Budgeted production is assigned to each stock point's first open route that is not a lane. Every run has a
        set-up.
        """
        case, production = self.case, self.simulation.read_budget("production")
        orders, load = np.zeros_like(self.simulation.orders), np.zeros_like(self.load)
        for point, period in np.argwhere(production > 0):
            local_routes = [
                route_index for route_index in case.routes_by_point[point] if not case.routes[route_index].is_lane
            ]
            route_index = next(
                (route_index for route_index in local_routes if case.routes[route_index].is_open[period]),
                local_routes[0],
            )
            orders[route_index, period] = production[point, period]
        setup_costs = np.zeros_like(orders)
        for route_index, route in enumerate(case.routes):
            for step in route.steps:
                setup_costs[route_index] += step.setup_cost * count_runs(route, orders[route_index])
                load[step.resource] += step.hours * orders[route_index] + step.setup_hours * count_runs(
                    route, orders[route_index]
                )
        return ~np.isnan(production).all(axis=0), orders, setup_costs, load

    def compute_expected_costs(self):
        planned_costs, (is_covered, *budget_plan) = self._compute_plan_costs(), self._compute_budget_plan()
        has_budget, floor_gap = is_covered.any(), np.maximum(self.case.floor - self.simulation.stock, 0)
        is_derived = np.isnan(self.simulation.get_item_column("safety_stock_penalty", np.nan))
        derived_penalty = (replace_non_finite_with_zero(self.floor_gap_cost) * floor_gap)[is_derived].sum()
        budgeted_costs, component_rows = self._compute_order_costs(*budget_plan) if has_budget else planned_costs, []
        for component, label in COST_COMPONENT_LABELS.items():
            is_compared = (is_covered & (component not in STOCK_COMPONENTS)) | ~has_budget
            cost = planned_costs[component].sum(axis=0)
            excluded_cost = derived_penalty * (component == "penalty" and not has_budget)
            amounts = {
                "budget": budgeted_costs.get(component, np.zeros((1, self.case.period_count))).sum(axis=0) @ is_compared
                - excluded_cost,
                "actual": cost @ is_compared - excluded_cost,
                "not_budgeted": cost @ ~is_compared + excluded_cost,
            }
            component_rows.append(
                {"part": label, "cost": cost, "difference": amounts["budget"] - amounts["actual"]} | amounts
            )
        resource_costs = {component: planned_costs.pop(component) for component in ("overtime", "idle")}
        component_table = ExpectedTable(
            ("part",), component_rows, formulas={"difference_percent": make_percent_formula("difference", "budget")}
        )
        item_table = ExpectedTable(
            POINT_LABELS, self._list_item_rows(cost=sum(planned_costs.values()), **planned_costs)
        )
        resource_table = ExpectedTable(
            ("resource",), self._list_resource_rows(cost=sum(resource_costs.values()), **resource_costs)
        )
        headline = {component: item_table.sum_column(component) for component in ("production", "holding", "setup")}
        tables = {"parts": component_table, "budget": component_table, "items": item_table, "resources": resource_table}
        return tables, headline | {"cost": component_table.sum_column("cost")}

    def compute_expected_variance(self):
        simulation, (is_covered, _, _, budget_load) = self.simulation, self._compute_budget_plan()
        labour_cost, has_budget = simulation.get_item_column("labour_cost")[:, None], is_covered.any()

        def compare_with_budget(budget, actual):
            budget, actual = (
                (np.nan_to_num(budget) * is_covered, actual * is_covered) if has_budget else (actual, actual)
            )
            return {"budget": budget, "actual": actual, "difference": budget - actual}

        production_grids = compare_with_budget(simulation.read_budget("production"), simulation.production)
        labour_grids = {f"labour_{key}": labour_cost * grid for key, grid in production_grids.items()}
        total_labour_difference = labour_grids["labour_difference"].sum()
        percent_formulas = {"difference_percent": make_percent_formula("difference", "budget")}
        share_formulas = dict.fromkeys(
            ("labour_share", "standard_share"),
            lambda get_sum, *_: compute_percentage(get_sum("labour_difference"), total_labour_difference),
        )
        expected_rows = self._list_item_rows(
            difference_at_standard=labour_grids["labour_difference"], **production_grids, **labour_grids
        )
        tables = {
            "production": ExpectedTable(POINT_LABELS, expected_rows, formulas=percent_formulas | share_formulas),
            "sales": ExpectedTable(
                POINT_LABELS,
                self._list_item_rows(**compare_with_budget(simulation.read_budget("sales"), simulation.sales)),
                formulas=percent_formulas,
            ),
            "hours": ExpectedTable(
                ("resource",),
                self._list_resource_rows(**compare_with_budget(budget_load, self.load)),
                formulas=percent_formulas,
            ),
        }
        headline = {
            "hours_difference": tables["hours"].sum_column("difference"),
            "labour_difference": total_labour_difference,
        }
        for table, key in (("production", "budget"), ("production", "difference"), ("sales", "difference")):
            headline |= tables[table].compute_quantity_headline(key, self.items, f"{table}_{key}")
        return tables, headline
