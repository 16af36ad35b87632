"""Plants for tests: inline, loaded from the examples, or randomly generated."""

import csv
import dataclasses
import io
import random
from functools import cache
from pathlib import Path

import numpy as np

from lotwise_io.formats.sources import Upload
from lotwise_io.reading import read_plant

EXAMPLES = Path(__file__).parents[2] / "examples" / "plants"
FEATURES = (
    *("bom", "lead_time", "yield", "lots", "max_lot", "floors", "ceilings", "backlog", "rush", "receipts"),
    *("firm_orders", "carry_over", "exclusive", "min_utilization", "overtime", "setups", "ledgers"),
)


def build_plant(**tables):
    """Read a plant from `tables`, each either CSV text, whose indentation is ignored, or a list of dicts."""
    return read_plant(build_uploads(**tables))


def build_uploads(**tables):
    return [Upload(f"{table_name}.csv", _format_csv(table).encode()) for table_name, table in tables.items() if table]


def write_tables(directory, **tables):
    directory.mkdir(parents=True, exist_ok=True)
    for file_name, data in build_uploads(**tables):
        (directory / file_name).write_bytes(data)
    return directory


def _format_csv(table):
    if isinstance(table, str):
        return "".join(line.strip() + "\n" for line in table.strip().splitlines())
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, list(dict.fromkeys(key for row in table for key in row)))
    writer.writeheader()
    writer.writerows(table)
    return buffer.getvalue()


@cache
def load_example(name):
    return read_plant(EXAMPLES / name)


def assert_same_plant(actual, expected, path="plant"):
    if dataclasses.is_dataclass(actual) and dataclasses.is_dataclass(expected):
        for field_name in (field.name for field in dataclasses.fields(expected)):
            assert_same_plant(getattr(actual, field_name), getattr(expected, field_name), f"{path}.{field_name}")
    elif isinstance(expected, np.ndarray):
        np.testing.assert_array_equal(actual, expected, err_msg=path, strict=True)
    else:
        assert actual == expected, f"{path}: {actual!r} is not {expected!r}"


def generate_plant(seed, item_count=4, period_count=5, resource_count=2, excluded_features=()):
    """Return a small random plant that mixes the FEATURES. Most such plants have a complete plan."""
    return build_plant(**generate_plant_tables(seed, item_count, period_count, resource_count, excluded_features))


def generate_plant_tables(seed, item_count=4, period_count=5, resource_count=2, excluded_features=()):
    assert set(excluded_features) <= set(FEATURES)
    return _PlantGenerator(seed, item_count, period_count, resource_count, excluded_features).generate_tables()


class _PlantGenerator(random.Random):
    def __init__(self, seed, item_count, period_count, resource_count, excluded_features):
        super().__init__(seed)
        self.excluded_features = excluded_features
        self.items = [f"I{index}" for index in range(1, item_count + 1)]
        self.periods = [f"{2027 + month // 12}-{month % 12 + 1:02}" for month in range(period_count)]
        self.resources = [f"R{index}" for index in range(1, resource_count + 1)]

    def choose_feature_value(self, feature, probability, value):
        """Return `value` with `probability` unless `feature` is excluded, and otherwise None."""
        return value if feature not in self.excluded_features and self.random() < probability else None

    def generate_tables(self):
        items, bom = [self.generate_item(name) for name in self.items], self.generate_bom()
        demand, routings = self.generate_demand(items, bom), self.generate_routings(items)
        mean_requirements = self.estimate_mean_requirements(bom, demand)
        resources = [self.generate_resource(name, routings, mean_requirements) for name in self.resources]
        return {
            "periods": [self.generate_period(name) for name in self.periods],
            "items": items,
            "bom": bom,
            "resources": resources,
            "routings": routings,
            "demand": demand,
            "capacity": [self.generate_capacity_override(resource) for resource in resources if self.random() < 0.3],
            "stock_limits": [self.generate_stock_limit(name) for name in self.items if self.random() < 0.15],
            "receipts": [
                self.generate_receipt(name) for name in self.items if self.choose_feature_value("receipts", 0.2, True)
            ],
            "firm_orders": self.generate_firm_orders(bom),
            "budget": self.generate_ledger(),
            "actuals": self.generate_ledger(),
        }

    def generate_period(self, period_id):
        exchange_rate = self.choice([1, 1, 1.1, 1.25])
        return {"period": period_id, "days": 28, "working_days": self.choice([18, 20]), "exchange_rate": exchange_rate}

    def generate_item(self, item_id):
        return {
            "item": item_id,
            "group": self.choice(["North", "South"]),
            "business": self.choice(["Retail", "Trade"]),
            "opening_stock": self.choice([0, 0, 5, 20, 40]),
            "safety_stock": self.choose_feature_value("floors", 0.15, self.randint(1, 5)),
            "closing_stock": self.choose_feature_value("floors", 0.15, self.randint(1, 10)),
            "lead_time": self.choose_feature_value("lead_time", 0.2, 1),
            "yield": self.choose_feature_value("yield", 0.2, self.choice([0.8, 0.9])),
            "lot_multiple": self.choose_feature_value("lots", 0.3, self.choice([2.5, 5, 10])),
            "min_lot": self.choose_feature_value("lots", 0.2, self.choice([8, 15])),
            "max_lot": self.choose_feature_value("max_lot", 0.2, self.choice([20, 30, 50])),
            "setup_cost": self.choose_feature_value("setups", 0.85, self.randint(10, 120)),
            "unit_cost": self.randint(1, 10),
            "imported_cost": self.choice([None, None, 2]),
            "holding_cost": self.choice([0.5, 1, 2]),
            "holding_rate": self.choice([None, 0.02]),
            "backlog_cost": self.choose_feature_value("backlog", 0.35, self.randint(2, 12)),
            "surplus_cost": self.choice([None, None, 3]),
            "max_stock": self.choose_feature_value("ceilings", 0.15, self.randint(30, 60)),
            "max_cover_weeks": self.choose_feature_value("ceilings", 0.15, self.choice([8, 10.5])),
            "labour_cost": self.choice([None, 0.5]),
        }

    def generate_bom(self):
        probability = min(0.35, 1.2 / len(self.items))
        return [
            {"parent": parent, "component": component, "quantity": self.choice([0.5, 1, 1, 2])}
            for index, parent in enumerate(self.items)
            for component in self.items[index + 1 :]
            if self.choose_feature_value("bom", probability, True)
        ]

    def generate_demand(self, items, bom):
        """Return demand rows, none of which is due before an order could arrive."""
        earliest_arrival = {item["item"]: item["lead_time"] or 0 for item in items}
        lead_times = dict(earliest_arrival)
        for line in reversed(bom):
            parent = line["parent"]
            earliest_arrival[parent] = max(
                earliest_arrival[parent], lead_times[parent] + earliest_arrival[line["component"]]
            )
        components = {line["component"] for line in bom}
        rows = [
            {
                "item": item_id,
                "period": period,
                "quantity": self.randint(2, 25),
                "rush": self.choose_feature_value("rush", 0.1, 1),
            }
            for item_id in self.items
            for period in self.periods[earliest_arrival[item_id] :]
            if self.random() < (0.15 if item_id in components else 0.75)
        ]
        return rows or [{"item": self.items[0], "period": self.periods[-1], "quantity": 10}]

    def estimate_mean_requirements(self, bom, demand):
        """Return the approximate requirement per period of each item."""
        mean_requirements = dict.fromkeys(self.items, 0.0)
        for row in demand:
            mean_requirements[row["item"]] += row["quantity"] / len(self.periods)
        for line in bom:
            mean_requirements[line["component"]] += line["quantity"] * mean_requirements[line["parent"]]
        return mean_requirements

    def generate_routings(self, items):
        return [
            {
                "item": item["item"],
                "resource": resource,
                "hours_per_unit": self.choice([0.25, 0.5, 1]),
                "setup_hours": self.choose_feature_value("setups", 0.6, self.randint(1, 4)),
                "setup_cost": self.choose_feature_value("setups", 0.4, self.randint(5, 40)),
            }
            for item in items
            for resource in self.resources
            if self.random() < min(0.7, 1.2 / len(self.resources))
        ]

    def generate_resource(self, resource_id, routings, mean_requirements):
        resource_routings = [row for row in routings if row["resource"] == resource_id]
        hours = sum(
            row["hours_per_unit"] * mean_requirements[row["item"]] + (row["setup_hours"] or 0)
            for row in resource_routings
        )
        exclusive_cell = self.choose_feature_value("exclusive", 0.25 if len(resource_routings) <= 2 else 0.02, "yes")
        capacity = round(10 + hours * self.uniform(1.2, 2.0) * (2 if exclusive_cell else 1))
        carry_over = self.choose_feature_value("carry_over", 0.4, "yes")
        overtime_cost = self.choose_feature_value("overtime", 0.5, self.randint(2, 15))
        return {
            "resource": resource_id,
            "kind": self.choice(["machine", "machine", "labour"]),
            **self.choice([{"capacity": capacity}, {"hours_per_day": capacity / 40, "count": 2}]),
            "overtime_cost": overtime_cost,
            "max_overtime": overtime_cost and self.choice([None, 5, 15]),
            "idle_cost": self.choice([None, None, 0.5]),
            "min_utilization": self.choose_feature_value(
                "min_utilization", 0.15 if len(resource_routings) > 1 else 0, 0.1
            ),
            "carry_over": carry_over,
            "initial_setup": carry_over and self.choice([None, *(row["item"] for row in resource_routings)]),
            "exclusive": exclusive_cell,
        }

    def generate_capacity_override(self, resource):
        base_capacity = resource.get("capacity") or resource["hours_per_day"] * 40
        return {
            "resource": resource["resource"],
            "period": self.choice(self.periods),
            "capacity": round(base_capacity * self.choice([0.7, 1.5])),
            "max_overtime": self.choose_feature_value("overtime", 0.3, 10),
        }

    def generate_stock_limit(self, item_id):
        return {
            "item": item_id,
            "period": self.periods[-1 - self.randrange(len(self.periods)) // 2],
            "safety_stock": self.choose_feature_value("floors", 0.7, self.randint(2, 10)),
            "max_stock": self.choose_feature_value("ceilings", 0.5, self.randint(20, 50)),
            "max_cover_weeks": self.choose_feature_value("ceilings", 0.2, 6),
        }

    def generate_receipt(self, item_id):
        period = self.choice(self.periods)
        return {"item": item_id, "period": period, "quantity": self.randint(3, 20), "order": f"PO-{item_id}"}

    def generate_firm_orders(self, bom):
        """Return firm orders in distinct periods, so that no two conflict on an exclusive resource."""
        return [
            {"item": self.choice(self.items), "period": period, "quantity": self.choice([0, 12, 25])}
            for period in self.periods[1 if bom else 0 :]
            if self.choose_feature_value("firm_orders", 0.12, True)
        ]

    def generate_ledger(self):
        if not self.choose_feature_value("ledgers", 0.3, True):
            return []
        first_period = self.periods[0]
        column_names = ("production", "sales", "labour_amount", "closing_stock")
        return [
            *(
                {"item": item, "period": first_period}
                | {name: self.choice([None, 0, 15, 22.5]) for name in column_names}
                for item in self.items
            ),
            *({"resource": name, "period": first_period, "hours": self.randint(5, 40)} for name in self.resources),
        ]
