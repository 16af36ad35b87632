"""A generator of small random problems that combine all model features, including in unrealistic ways."""

import os
import random
from dataclasses import replace

import numpy as np
import pytest

from lotwise_model import problem_tables
from lotwise_model.arrays import NO_INDEX
from lotwise_model.problem import Problem
from lotwise_model.problem_tables import Source
from tests.support.plants import build_plant

INFINITY = np.inf


def parametrize_seeds(seed_count):
    """Return a marker that parametrizes `seed` over `range(seed_count)`.

    The environment variable LOTWISE_TEST_SEEDS overrides the range, for example with `100:400`.
    """
    return pytest.mark.parametrize(
        "seed", range(*map(int, os.getenv("LOTWISE_TEST_SEEDS", f"{seed_count}").split(":")))
    )


def generate_problem(seed, item_count=3, period_count=4, lot_multiple=None, site_count=2, max_routes=2):
    """Return a random Problem. If `lot_multiple` is given, it applies to every route."""
    return _ProblemGenerator(seed, item_count, period_count, lot_multiple, site_count, max_routes).generate_problem()


class _ProblemGenerator(random.Random):
    def __init__(self, seed, item_count, period_count, lot_multiple, site_count, max_routes):
        super().__init__(seed)
        self.horizon, self.lot_multiple, self.max_routes = period_count, lot_multiple, max_routes
        self.point_items = [
            item for item in range(item_count) for _ in range(site_count if self.random() < 0.35 else 1)
        ]
        self.shelf_lives = [
            self.choose_with_probability(0.25, self.choice([0, 1, 1, 2]), INFINITY) for _ in range(item_count)
        ]
        self.has_batches = [self.random() < 0.2 for _ in range(item_count)]
        self.sequencing_modes = [self.random() < 0.6 for _ in range(2)]

    def choose_with_probability(self, probability, value, default=0.0):
        return value if self.random() < probability else default

    def generate_series(self, probability, minimum, maximum):
        """Return one value per period: a random integer in `[minimum, maximum]` with `probability`, and otherwise 0."""
        return [
            self.choose_with_probability(probability, float(self.randint(minimum, maximum)))
            for _ in range(self.horizon)
        ]

    def generate_problem(self):
        points = [self.generate_point(item) for item in self.point_items]
        routes = [route for point in range(len(points)) for route in self.generate_routes(point)]
        steps = [step for route, row in enumerate(routes) for step in self.generate_steps(route, row)]
        steps = steps or [self.generate_step(0, 0)]
        resources = [self.generate_resource(resource, steps, routes) for resource in range(2)]
        calendar_plant = build_plant(
            items="item\nA", demand=[{"item": "A"} | dict.fromkeys(range(1, self.horizon + 1), 1)]
        )
        problem = Problem(
            periods=calendar_plant.periods,
            points=_build_table(
                problem_tables.StockPoints, points, ids=tuple(f"P{index}" for index in range(len(points)))
            ),
            routes=_build_table(problem_tables.Routes, routes),
            inputs=self.generate_inputs(routes),
            steps=_build_table(problem_tables.Steps, steps),
            resources=_build_table(problem_tables.Capacities, resources, ids=("R0", "R1")),
            changeovers=self.generate_changeovers(),
            hour_limits=self.choose_with_probability(0.3, self.generate_hour_limit(), problem_tables.HourLimits()),
            stores=problem_tables.Stores(ids=("store",), capacity=np.array([self.choice([10.0, 30.0, 60.0])])),
        )
        return replace(problem, batches=self.generate_batches(problem.points))

    def generate_point(self, item_index):
        floor, ceiling = (
            self.choose_with_probability(0.25, float(self.randint(1, 8))),
            self.choose_with_probability(0.25, self.randint(0, 25), INFINITY),
        )
        return {
            "item": item_index,
            "on_hand": self.choice([0.0, 0.0, 5.0, 20.0, 40.0]),
            "backlog_cost": self.choose_with_probability(0.35, float(self.randint(1, 12)), INFINITY),
            "unmet_cost": self.choose_with_probability(0.4, float(self.randint(0, 30)), INFINITY),
            "surplus_cost": self.choose_with_probability(0.2, 3.0),
            "below_floor_cost": self.choose_with_probability(0.5, float(self.randint(0, 25)), INFINITY),
            "final_gap_cost": 3.0 * (item_index % 2),
            "has_derived_price": item_index % 2 == 1,
            "above_ceiling_cost": self.choose_with_probability(0.4, float(self.randint(0, 9)), INFINITY),
            "shelf_life": float(self.shelf_lives[item_index]),
            "waste_cost": self.choose_with_probability(0.5, float(self.randint(1, 6))),
            "store": self.choose_with_probability(0.25, 0, NO_INDEX),
            "space": self.choice([1.0, 1.0, 0.5]),
            "receipt_quantity": self.generate_series(0.1, 3, 20),
            "ordinary_demand": self.generate_series(0.75 if item_index == 0 else 0.35, 2, 25),
            "rush_demand": self.generate_series(0.06, 2, 10),
            "holding_cost": [self.choice([0.0, 0.5, 1.0, 2.0, 4.0])] * self.horizon,
            "floor": [self.choose_with_probability(0.8, floor) for _ in range(self.horizon)],
            "max_stock": [float(ceiling)] * self.horizon,
            "ceiling": [floor + ceiling] * self.horizon,
        }

    def generate_routes(self, point):
        item_index = self.point_items[point]
        other_points = [
            other_point
            for other_point, other_item in enumerate(self.point_items)
            if other_item == item_index and other_point != point
        ]
        is_perishable = self.shelf_lives[item_index] < INFINITY or self.has_batches[item_index]
        origins = [
            other_point
            for other_point in other_points
            if other_point < point or (not is_perishable and self.random() < 0.5)
        ]
        is_first_site = not any(other_point < point for other_point in other_points)
        local_route_count = self.randint(is_first_site, self.max_routes)
        return [
            self.generate_route(point, origin, index)
            for index, origin in enumerate([NO_INDEX] * local_route_count + origins)
        ]

    def generate_route(self, point, origin, route_number):
        is_lane, periods = origin != NO_INDEX, np.arange(self.horizon)
        arrival_periods = np.maximum.accumulate(
            periods + self.choose_with_probability(0.25, 1, 0) + self.choose_with_probability(0.15, periods % 2, 0)
        )
        is_firm = [self.random() < 0.04 for _ in periods]
        return {
            "point": point,
            "name": f"way {route_number}",
            "source": Source.TRANSFER if is_lane else Source.MAKE,
            "supplier": "",
            "origin": origin,
            "yields": 1.0 if is_lane else self.choose_with_probability(0.2, 0.8, 1.0),
            "lot_multiple": self.lot_multiple or self.choose_with_probability(0.2, self.choice([5.0, 10.0])),
            "in_whole_units": False,
            "min_lot": self.choose_with_probability(0.2, self.choice([8.0, 15.0])),
            "max_lot": self.choose_with_probability(0.15, self.choice([15.0, 20.0]), INFINITY),
            "setup_cost": self.choose_with_probability(0.5, float(self.randint(5, 60))),
            "unit_cost": [float(self.randint(0, 2 if is_lane else 6))] * self.horizon,
            "transit_cost": (arrival_periods - periods) * is_lane * 0.5,
            "arrival_period": arrival_periods,
            "is_open": [self.random() < 0.93 for _ in periods],
            "lacks_bom": [False] * self.horizon,
            "firm_quantity": [self.choice([0.0, 12.0]) * is_firm_period for is_firm_period in is_firm],
            "is_firm": is_firm,
        }

    def generate_inputs(self, routes):
        lines = []
        for route, route_row in enumerate(routes):
            if route_row["origin"] != NO_INDEX:
                lines.append((route, route_row["origin"], 1.0, 0, self.horizon))
                continue
            for component, item in enumerate(self.point_items):
                if item > self.point_items[route_row["point"]] and self.random() < 0.3:
                    valid_range = self.choose_with_probability(
                        0.2, sorted(self.sample(range(self.horizon + 1), 2)), (0, self.horizon)
                    )
                    lines.append((route, component, self.choice([0.5, 1.0, 2.0]), *valid_range))
        dtypes = (int, int, float, int, int)
        return problem_tables.Inputs(
            *(np.array([line[index] for line in lines], dtype) for index, dtype in enumerate(dtypes))
        )

    def generate_steps(self, route, route_row):
        probability = 0.5 if route_row["origin"] == NO_INDEX else 0.1
        return [self.generate_step(route, resource) for resource in range(2) if self.random() < probability]

    def generate_step(self, route, resource):
        return {
            "route": route,
            "resource": resource,
            "hours_per_unit": self.choice([0.25, 0.5, 1.0]),
            "setup_hours": self.choose_with_probability(0.6, float(self.randint(1, 6))),
            "setup_cost": self.choose_with_probability(0.6, float(self.randint(5, 40))),
            "group": self.randrange(3) * self.sequencing_modes[resource],
            "group_name": "",
            "pinned_position": [0] * self.horizon,
        }

    def generate_resource(self, resource, steps, routes):
        resource_steps = [step for step in steps if step["resource"] == resource]
        if self.sequencing_modes[resource]:
            self.add_families_or_pins(resource, resource_steps, routes)
        has_carry_over, overtime_cost = (
            self.random() < 0.6,
            self.choose_with_probability(0.4, float(self.randint(2, 15))),
        )
        has_firm_orders = any(any(routes[step["route"]]["firm_quantity"]) for step in resource_steps)
        return {
            "overtime_cost": overtime_cost,
            "idle_cost": self.choose_with_probability(0.15, self.choice([0.5, 4.0])),
            "min_utilization": self.choose_with_probability(0.08, 0.2),
            "max_items": INFINITY
            if has_firm_orders
            else self.choose_with_probability(0.25, self.choice([1.0, 2.0]), INFINITY),
            "carry_over": has_carry_over,
            "is_sequenced": bool(self.sequencing_modes[resource]),
            "initial_setup": self.choice([NO_INDEX, *(step["route"] for step in resource_steps)])
            if has_carry_over
            else NO_INDEX,
            "capacity": [float(self.randint(15, 30 + 12 * len(resource_steps)))] * self.horizon,
            "is_closed": [False] * self.horizon,
            "max_overtime": [overtime_cost and self.choice([5.0, INFINITY])] * self.horizon,
        }

    def add_families_or_pins(self, resource, steps, routes):
        """Randomly give a sequenced `resource` set-up families, or pin the order of some of its `steps`."""
        if self.random() < 0.4:
            self.sequencing_modes[resource] = "families"
            group_by_item, step_by_group = {}, {}
            for step in steps:
                step["group"] = group_by_item.setdefault(
                    self.point_items[routes[step["route"]]["point"]], step["group"]
                )
                template_step = step_by_group.setdefault(step["group"], step)
                step.update(setup_hours=template_step["setup_hours"], setup_cost=template_step["setup_cost"])
        elif self.random() < 0.4:
            period = self.randrange(self.horizon)
            for position, step in enumerate(self.sample(steps, len(steps))[:3], 1):
                step["pinned_position"][period] = position

    def generate_changeovers(self):
        """Return changeovers that need not be symmetric or satisfy the triangle inequality."""
        hours, cost = [], []
        for sequencing_mode in filter(None, self.sequencing_modes):
            for from_group, to_group in np.ndindex(3, 3):
                has_entry = sequencing_mode != "families" and self.random() < (0.3 if from_group == to_group else 0.8)
                default_value = 0.0 if from_group == to_group else np.nan
                hours.append(float(self.choice([0, 1, 2, 9])) if has_entry else default_value)
                cost.append(float(self.choice([0, 3, 10, 70])) if has_entry else default_value)
        group_counts = np.array([3 * bool(sequencing_mode) for sequencing_mode in self.sequencing_modes])
        return problem_tables.Changeovers(
            np.cumsum(group_counts**2) - group_counts**2, group_counts, np.array(hours), np.array(cost)
        )

    def generate_hour_limit(self):
        first_period, end_period = sorted(self.sample(range(self.horizon + 1), 2))
        max_hours = self.choose_with_probability(
            0.8, float(self.randint(5, 30) * (end_period - first_period)), INFINITY
        )
        row = (self.randrange(2), first_period, end_period, max_hours, self.choose_with_probability(0.4, 3.0, INFINITY))
        return problem_tables.HourLimits(*(np.array([value]) for value in row))

    def generate_batches(self, points):
        supply = points.receipt_quantity.copy()
        supply[:, 0] += points.on_hand
        rows = [
            (
                point_index,
                period,
                period + self.randrange(self.horizon),
                supply[point_index, period] * self.choice([0.5, 1]),
            )
            for point_index, period in np.argwhere(supply).tolist()
            if self.has_batches[self.point_items[point_index]]
        ]
        return problem_tables.Batches(*map(np.array, zip(*rows, strict=True))) if rows else problem_tables.Batches()


def _build_table(table_class, rows, **extra_fields):
    columns = {field_name: [row[field_name] for row in rows] for field_name in rows[0]}
    return table_class(
        **extra_fields,
        **{
            field_name: tuple(values) if isinstance(values[0], str) else np.array(values)
            for field_name, values in columns.items()
        },
    )
