"""A generator of small random plants that adds factory features to those of `plants.generate_plant`."""

import random
from datetime import date, timedelta

from tests.support.plants import FEATURES, build_plant, generate_plant_tables

FACTORY_FEATURES = (
    *("routes", "suppliers", "dated_routes", "setup_groups", "changeovers", "max_items", "hour_limits"),
    *("storage", "min_cover", "unmet_cost", "penalties", "stock_value", "lead_days", "shelf_life", "batches"),
    *("idle_periods", "sites", "two_way_lanes"),
)  # Added in this order, because some depend on earlier ones.


def generate_factory(
    seed, item_count=3, period_count=4, resource_count=2, *, included_features=None, excluded_features=()
):
    """Generate a random plant with factory features.

    `included_features` selects from FACTORY_FEATURES and defaults to a random half of them. `excluded_features` may
    contain names from both FACTORY_FEATURES and FEATURES. With sites, there are more stock points than `item_count`.
    """
    return build_plant(
        **generate_factory_tables(
            seed,
            item_count,
            period_count,
            resource_count,
            included_features=included_features,
            excluded_features=excluded_features,
        )
    )


def generate_factory_tables(
    seed, item_count=3, period_count=4, resource_count=2, *, included_features=None, excluded_features=()
):
    assert {*excluded_features, *(included_features or ())} <= {*FEATURES, *FACTORY_FEATURES}
    tables = generate_plant_tables(
        seed, item_count, period_count, resource_count, [name for name in excluded_features if name in FEATURES]
    )
    generator = _FactoryGenerator(seed, tables)
    features = (
        [name for name in FACTORY_FEATURES if generator.random() < 0.5]
        if included_features is None
        else included_features
    )
    return generator.add_features({name for name in features if name not in excluded_features})


class _FactoryGenerator(random.Random):
    def __init__(self, seed, tables):
        super().__init__(f"factory {seed}")
        new_table_names = ("routes", "lanes", "changeovers", "hour_limits", "storage", "stock")
        self.tables = tables | {name: [] for name in new_table_names}
        self.items, self.resources, self.routings = (tables[name] for name in ("items", "resources", "routings"))
        self.periods = [row["period"] for row in tables["periods"]]

    def add_features(self, features):
        self.features = features
        for feature in FACTORY_FEATURES:
            if feature in features:
                getattr(self, f"add_{feature}")()
        return self.tables

    def sample_rows(self, rows, probability=0.5):
        """Select each of `rows` with `probability`, and at least one if `rows` is not empty."""
        return [row for row in rows if self.random() < probability] or self.sample(rows, min(len(rows), 1))

    def choose_optional_value(self, *values):
        return self.choice([None, *values])

    def choose_period_range(self, start_column, end_column):
        start_label, end_label = sorted(self.choices(self.periods, k=2))
        return self.choice(
            [{start_column: start_label}, {end_column: end_label}, {start_column: start_label, end_column: end_label}]
        )

    def add_default_route(self, item):
        """Give `item` an explicit route named "usual", since naming any route removes the implicit one."""
        if all(row["item"] != item for row in self.tables["routes"]):
            self.tables["routes"].append({"item": item, "route": "usual"})

    def add_routes(self):
        for item in self.sample_rows([row["item"] for row in self.items]):
            self.add_default_route(item)
            self.tables["routes"].append(
                {
                    "item": item,
                    "route": "other",
                    "priority": self.choose_optional_value(0, 2),
                    "unit_cost": self.choose_optional_value(self.randint(1, 12)),
                    "setup_cost": self.choose_optional_value(self.randint(0, 80)),
                    "yield": self.choose_optional_value(None, 0.9),
                    "lot_multiple": self.choose_optional_value(None, 0, 4),
                    "max_lot": self.choose_optional_value(None, None, 25),
                }
            )
            item_routings = [row for row in self.routings if row["item"] == item]
            for row in item_routings:
                row["route"] = self.choice(["usual", "usual", None])
            shared_resources = {row["resource"] for row in item_routings if not row["route"]}
            unused_resources = [row["resource"] for row in self.resources if row["resource"] not in shared_resources]
            for resource in self.sample(unused_resources, min(len(unused_resources), 1)):
                hour_cells = {
                    "hours_per_unit": self.choice([0.25, 0.5, 1]),
                    "setup_hours": self.choose_optional_value(1, 3),
                }
                self.routings.append({"item": item, "route": "other", "resource": resource, **hour_cells})
            for line in self.tables["bom"]:
                if line["parent"] == item:
                    line["route"] = self.choose_optional_value(None, "usual", "other")
        routed_items = {row["item"] for row in self.tables["routes"]}
        for row in self.tables["firm_orders"]:
            row["route"] = self.choose_optional_value("usual", "other") if row["item"] in routed_items else None

    def add_suppliers(self):
        for item in self.sample_rows([row["item"] for row in self.items], 0.35):
            self.add_default_route(item)
            self.tables["routes"].append(
                {
                    "item": item,
                    "route": "bought",
                    "source": "buy",
                    "supplier": self.choice(["Acme", "Bolt & Co"]),
                    "priority": self.choose_optional_value(2),
                    "unit_cost": self.randint(4, 20),
                    "lead_time": self.choose_optional_value(0, 1, 2),
                    "min_lot": self.choose_optional_value(0, 20),
                }
            )

    def add_dated_routes(self):
        for row in self.sample_rows([row for row in self.tables["routes"] if row["route"] != "usual"]):
            row |= self.choose_period_range("valid_from", "valid_to")
        for line in self.sample_rows(self.tables["bom"], 0.3):
            line |= self.choose_period_range("valid_from", "valid_to")

    def add_setup_groups(self):
        for resource in self.sample_rows(self.resources):
            group_by_item = {row["item"]: self.choice(["light", "dark", "dark", None]) for row in self.items}
            resource["carry_over"] = resource["carry_over"] or self.choose_optional_value("no")
            for row in self.routings:
                if row["resource"] == resource["resource"]:
                    row["setup_group"] = group_by_item[row["item"]]

    def add_changeovers(self):
        """Add changeovers, which need not be symmetric or satisfy the triangle inequality."""
        for resource in self.sample_rows(self.resources):
            resource_name = resource["resource"]
            resource["carry_over"] = resource["carry_over"] or self.choose_optional_value(None, "no")
            resource_routings = [row for row in self.routings if row["resource"] == resource_name]
            groups = [*dict.fromkeys(row.get("setup_group") or row["item"] for row in resource_routings), "*"]
            for from_group, to_group in self.sample_rows(
                [(first_group, second_group) for first_group in groups for second_group in groups], 0.6
            ):
                values = {"hours": self.choice([0, 0.5, 1, 5]), "cost": self.choice([0, 5, 20, 90])}
                self.tables["changeovers"].append(
                    {"resource": resource_name, "from": from_group, "to": to_group, **values}
                )

    def add_max_items(self):
        for resource in self.sample_rows(self.resources):
            resource["max_items"] = 2

    def add_hour_limits(self):
        for resource in self.sample_rows(self.resources):
            base_capacity = resource.get("capacity") or resource["hours_per_day"] * 40
            limits = [{"max_hours": round(base_capacity * len(self.periods) * 0.6)}, {"max_overtime": 6}]
            period_range = self.choice([{}, self.choose_period_range("first_period", "last_period")])
            self.tables["hour_limits"].append({"resource": resource["resource"], **period_range, **self.choice(limits)})

    def add_storage(self):
        self.tables["storage"].append({"storage": "store", "capacity": self.randint(30, 90)})
        for row in self.sample_rows(self.items, 0.7):
            row |= {"storage": "store", "space": self.choose_optional_value(0.5, 2)}

    def add_min_cover(self):
        for row in self.sample_rows(self.items, 0.25):
            row["min_cover_weeks"] = self.choice([1, 2.5])

    def add_unmet_cost(self):
        for row in self.sample_rows(self.items):
            row["unmet_cost"] = self.randint(8, 40)

    def add_penalties(self):
        for row in self.sample_rows(self.items):
            row |= {
                "safety_stock_penalty": self.choose_optional_value(1, 6),
                "max_stock_penalty": self.choose_optional_value(0.5, 4),
            }

    def add_stock_value(self):
        for row in self.sample_rows(self.items):
            row |= {"stock_value": self.randint(5, 30), "price": self.randint(30, 50)}

    def add_lead_days(self):
        """Add lead times in days and unequal period lengths, so that orders from two periods can arrive together."""
        start_date = date(2027, 1, 4)
        for row in self.tables["periods"]:
            row |= {"start": start_date, "days": self.choice([21, 28, 56])}
            start_date += timedelta(row["days"])
        for row in self.sample_rows(self.items, 0.3):
            row |= {"lead_time": None, "lead_days": self.choice([0, 10, 25])}

    def add_shelf_life(self):
        for row in self.sample_rows(self.items):
            row |= {"shelf_life": self.choice([0, 1, 1, 2]), "waste_cost": self.choose_optional_value(1, 5)}

    def add_batches(self):
        for row in self.sample_rows(self.items, 0.4):
            for batch_index in range(self.randint(1, 2)):
                batch = {"quantity": self.randint(5, 30), "expires": self.choose_optional_value(*self.periods)}
                self.tables["stock"].append({"item": row["item"], **batch, "batch": f"B{batch_index}"})
        for row in self.tables["receipts"]:
            row["expires"] = self.choose_optional_value(*self.periods[self.periods.index(row["period"]) :])

    def add_idle_periods(self):
        """Give one random period no working days. It is not the first period unless there is only one."""
        self.choice(self.tables["periods"][1:] or self.tables["periods"])["working_days"] = 0

    def add_sites(self):
        """Assign the existing rows to site A, and add site B with some of the items and demand for them."""
        table_names = ("items", "demand", "routings", "routes", "receipts", "firm_orders", "stock_limits", "stock")
        for name in (*table_names, "budget", "actuals"):
            for row in self.tables[name]:
                row["site"] = "A" if row.get("item") else None
        self.tables["lanes"].append(self.generate_lane("A", "B"))
        parents = {line["parent"] for line in self.tables["bom"]}
        for row in self.sample_rows(self.items):
            item, source = row["item"], self.choice(["transfer", "transfer", "buy", "make"])
            source = "transfer" if source == "make" and item in parents else source
            site_values = {"opening_stock": self.choice([0, 10, 40]), "unit_cost": row["unit_cost"] + 4}
            self.items.append(row | site_values | {"site": "B", "source": source, "storage": None})
            for period in self.sample_rows(self.periods[1:] or self.periods, 0.6):
                demand = {"item": item, "site": "B", "period": period, "quantity": self.randint(2, 12)}
                self.tables["demand"].append(demand)
            if self.random() < 0.25:
                self.tables["lanes"].append(
                    self.generate_lane("A", "B") | {"item": item, "priority": self.choose_optional_value(0)}
                )
                if source != "transfer":  # Name the local route: in a plan file, blank would select the lane.
                    self.tables["routes"].append({"item": item, "site": "B", "route": "own"})
            if self.resources and self.random() < 0.25:
                resource = self.choice(self.resources)["resource"]
                step = {"route": "from A", "resource": resource, "hours_per_unit": 0.1}
                if all(row.get("setup_group") is None for row in self.routings if row["resource"] == resource):
                    self.routings.append({"item": item, "site": "B", **step})

    def generate_lane(self, from_site, to_site):
        return {
            "from_site": from_site,
            "to_site": to_site,
            "lead_time": self.choose_optional_value(1),
            "unit_cost": self.choose_optional_value(0.5, 2),
            "setup_cost": self.choose_optional_value(15),
            "min_lot": self.choose_optional_value(None, 6),
        }

    def add_two_way_lanes(self):
        if "sites" not in self.features:
            self.add_sites()
        expiring_items = {
            row["item"] for name in ("stock", "receipts") for row in self.tables[name] if row.get("expires")
        }
        for row in self.items:
            if row["site"] == "B" and row.get("shelf_life") is None and row["item"] not in expiring_items:
                self.tables["lanes"].append(self.generate_lane("B", "A") | {"item": row["item"], "priority": 3})
