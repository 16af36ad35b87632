"""Generator of food plants: two factories, three depots, lanes, two suppliers, a cold store and lost sales.

The factories cook and fill. Perishable foods also have a shelf life, and changeovers by allergen and pack size.
"""

from collections import defaultdict
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.case.tables import Record, write_csv_tables
from benchmarks.generate.horizon import build_weeks, label_quantities_by_period

_FACTORIES, _DEPOTS = ("NORTH", "SOUTH"), ("EAST", "WEST", "CITY")
_STORAGE_NAME = "CITY cold store"
_PACK_SIZES = (0.25, 0.5, 1)


def generate_food_plant(
    rng: np.random.Generator, item_count: int, period_count: int, directory: Path, is_perishable: bool = True
) -> None:
    builder = _FoodPlantBuilder(rng, item_count, period_count, is_perishable)
    for product_index in range(item_count):
        builder.add_product(product_index)
    for recipe_index in range(builder.recipe_count):
        builder.add_recipe(recipe_index)
    builder.add_ingredients()
    builder.add_lanes()
    builder.add_resources()
    write_csv_tables(directory, builder.tables)


class _FoodPlantBuilder:
    def __init__(self, rng: np.random.Generator, item_count: int, period_count: int, is_perishable: bool) -> None:
        self.tables: dict[str, list[Record]] = defaultdict(list, periods=build_weeks(period_count))
        self.recipe_count, self._line_count = max(item_count // 4, 2), max(item_count // 12, 2)
        self._rng, self._period_count, self._is_perishable = rng, period_count, is_perishable
        self._allergen_by_recipe, self._pack_by_product = (
            rng.integers(0, 3, self.recipe_count),
            rng.integers(0, 3, item_count),
        )
        # Weekly totals: by (recipe, factory), by (ingredient, factory) and by resource.
        self._recipe_demand: dict[tuple[int, str], float] = defaultdict(float)
        self._ingredient_demand: dict[tuple[int, str], float] = defaultdict(float)
        self._load_by_resource: dict[str, float] = defaultdict(float)

    def add_product(self, product_index: int) -> None:
        rng, item_name, recipe_index = self._rng, f"F{product_index:04}", product_index % self.recipe_count
        unit_value, pack_size = rng.uniform(2, 6), _PACK_SIZES[self._pack_by_product[product_index]]
        item_fields = {
            "item": item_name,
            "group": f"B{recipe_index:03}",
            "holding_cost": round(0.01 * unit_value, 4),
            "shelf_life": int(rng.integers(3, 9)) if self._is_perishable else "",
        }
        total_demand = self._add_depots(item_fields, unit_value)
        factories = _FACTORIES if rng.random() < 0.4 else [_FACTORIES[recipe_index % 2]]
        self._add_row("bom", parent=item_name, component=f"B{recipe_index:03}", quantity=pack_size)
        for site in factories:
            weekly_demand, run_hours = total_demand / len(factories), rng.uniform(6, 14) / len(factories)
            self._recipe_demand[recipe_index, site] += weekly_demand * pack_size
            self._add_row(
                "items",
                **item_fields,
                site=site,
                opening_stock=int(weekly_demand * rng.uniform(0, 1)),
                min_lot=int(round(weekly_demand * 0.8, -1)),
                unit_cost=round(0.2 * rng.uniform(0.8, 1.2), 3),
            )
            for route_rank, line_index in enumerate(
                (recipe_index // 2 + np.arange(1 + (rng.random() < 0.6))) % self._line_count
            ):
                resource_name = f"{site} line {line_index + 1}"
                self._add_row(
                    "routings",
                    item=item_name,
                    site=site,
                    route=f"line {line_index + 1}",
                    resource=resource_name,
                    setup_hours=3,
                    setup_cost=240,
                    units_per_hour=round(weekly_demand / run_hours / (1 + 0.2 * route_rank), 1),
                    setup_group=f"a{self._allergen_by_recipe[recipe_index]} p{self._pack_by_product[product_index]}"
                    if self._is_perishable
                    else "",
                )
                self._load_by_resource[resource_name] += (0.2 if route_rank else 1) * (run_hours + 1)

    def _add_depots(self, item_fields: Record, unit_value: float) -> float:
        """Add an item with random demand at randomly chosen depots. Return the total mean weekly demand."""
        rng, period_count = self._rng, self._period_count
        demand_by_depot = {site: np.exp(rng.normal(6, 0.6)) for site in _DEPOTS if site == "CITY" or rng.random() < 0.8}
        for site, weekly_demand in demand_by_depot.items():
            self._add_row(
                "items",
                **item_fields,
                site=site,
                source="transfer",
                opening_stock=int(weekly_demand * rng.uniform(1.5, 3)),
                unmet_cost=round(2 * unit_value, 2),
                storage=_STORAGE_NAME if site == "CITY" else "",
            )
            sales = (
                weekly_demand * rng.gamma(8, 1 / 8, period_count) * np.where(rng.random(period_count) < 0.06, 2.5, 1)
            )
            self._add_row(
                "demand",
                item=item_fields["item"],
                site=site,
                **label_quantities_by_period(self.tables["periods"], sales),
            )
        total_demand: float = sum(demand_by_depot.values())
        return total_demand

    def add_recipe(self, recipe_index: int) -> None:
        item_name, ingredient_indices = f"B{recipe_index:03}", self._rng.choice(self.recipe_count + 2, 2, replace=False)
        for ingredient_index in ingredient_indices:
            self._add_row("bom", parent=item_name, component=f"R{ingredient_index:03}", quantity=0.5)
        for site in (site for site in _FACTORIES if (recipe_index, site) in self._recipe_demand):
            weekly_demand, cooker_name = (
                self._recipe_demand[recipe_index, site],
                f"{site} cooker {recipe_index // 10 + 1}",
            )
            batch_columns = {"lot_multiple": int(round(weekly_demand / 3, -1)), "yield": 0.98, "holding_cost": 0.05}
            shelf_life_columns = {"shelf_life": 1, "waste_cost": 0.2} if self._is_perishable else {}
            self._add_row("items", item=item_name, site=site, **batch_columns, **shelf_life_columns)
            self._add_row(
                "routings",
                item=item_name,
                site=site,
                resource=cooker_name,
                hours_per_lot=4,
                setup_hours=2,
                setup_cost=100,
            )
            self._load_by_resource[cooker_name] += 14
            for ingredient_index in ingredient_indices:
                self._ingredient_demand[ingredient_index, site] += 0.5 * weekly_demand

    def add_ingredients(self) -> None:
        for (ingredient_index, site), weekly_demand in sorted(self._ingredient_demand.items()):
            point_fields, price = (
                {"item": f"R{ingredient_index:03}", "site": site},
                round(self._rng.uniform(0.5, 1.5), 2),
            )
            opening_stock, holding_cost, min_lot = (
                int(2.5 * weekly_demand),
                round(0.01 * price, 4),
                int(round(3 * weekly_demand, -1)),
            )
            self._add_row(
                "items",
                **point_fields,
                source="buy",
                opening_stock=opening_stock,
                holding_cost=holding_cost,
                setup_cost=40,
            )
            self._add_row("routes", **point_fields, route="importer", lead_time=3, unit_cost=price, min_lot=min_lot)
            self._add_row("routes", **point_fields, route="local", lead_time=1, unit_cost=round(1.15 * price, 2))

    def add_lanes(self) -> None:
        for factory, depot in product(_FACTORIES, _DEPOTS):
            lead_time, cost = int(self._rng.integers(0, 2)), round(self._rng.uniform(0.03, 0.15), 3)
            self._add_row("lanes", from_site=factory, to_site=depot, lead_time=lead_time, unit_cost=cost)

    def add_resources(self) -> None:
        for resource_name, load in self._load_by_resource.items():
            capacity, max_overtime = round(load / (0.95 if "line" in resource_name else 0.8)), round(0.15 * load)
            self._add_row(
                "resources", resource=resource_name, capacity=capacity, max_overtime=max_overtime, overtime_cost=120
            )
            self._add_changeovers(resource_name)
        stored_quantity = sum(item_row["opening_stock"] for item_row in self.tables["items"] if item_row.get("storage"))
        self._add_row("storage", storage=_STORAGE_NAME, capacity=stored_quantity)

    def _add_changeovers(self, resource_name: str) -> None:
        """Add the changeovers of `resource_name`.

        A changeover takes 0.5 h, plus 2 h if the pack size changes. It takes a further 1 h if the allergen level rises,
        or 4 h if it falls.
        """
        setup_groups = {row.get("setup_group") for row in self.tables["routings"] if row["resource"] == resource_name}
        for allergen, pack, next_allergen, next_pack in product(range(3), repeat=4):
            group_fields = {"from": f"a{allergen} p{pack}", "to": f"a{next_allergen} p{next_pack}"}
            if set(group_fields.values()) <= setup_groups:
                hours = 0.5 + 2 * (pack != next_pack) + (allergen < next_allergen) + 4 * (allergen > next_allergen)
                self._add_row("changeovers", resource=resource_name, **group_fields, hours=hours, cost=80 * hours)

    def _add_row(self, table_name: str, /, **cells: object) -> None:
        self.tables[table_name].append(cells)
