"""Translation of frePPLe's operations into routes, one per combination of alternate materials and resources."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, product
from math import inf, isclose, prod
from typing import NamedTuple

from lotwise_io.frepple import schemas
from lotwise_io.frepple.model import FreppleModel
from lotwise_io.frepple.plant_tables import PlantTables, Point, Row
from lotwise_io.frepple.records import Record
from lotwise_io.frepple.resources import Load, ResourceTranslator, get_bucket_factor, is_time_based
from lotwise_io.frepple.timeline import Timeline

_MAX_ALTERNATIVES = 64
_OPERATION_TYPES = ("", "fixed_time", "time_per", "routing", "alternate", "split")


class Alternate(NamedTuple):
    """A material or resource that satisfies one requirement of a step."""

    step: Record
    requirement: Record  # An operation material or operation resource row.
    resource: Record | None = None

    @property
    def name(self) -> str:
        return str(self.resource["name"] if self.resource else self.requirement["item"])


@dataclass(frozen=True, eq=False)
class Recipe:
    """An operation that makes an item, with its steps."""

    operation: Record
    steps: Sequence[Record]
    point: Point
    output_quantity: float  # Units of the item per unit of the operation.
    requirements: Sequence[Sequence[Alternate]]  # The alternates for each requirement, by priority.


class OperationTranslator:
    """Builds a `Recipe` for each frePPLe operation that makes an item, and adds the routes to the plant tables."""

    def __init__(
        self, model: FreppleModel, timeline: Timeline, tables: PlantTables, resource_translator: ResourceTranslator
    ) -> None:
        self._model, self._timeline, self._tables, self._resource_translator = (
            model,
            timeline,
            tables,
            resource_translator,
        )
        self._materials_by_operation = model[schemas.OPERATION_MATERIAL].group_by_column("operation")
        self._loads_by_operation = model[schemas.OPERATION_RESOURCE].group_by_column("operation")
        for row in model[schemas.OPERATION_DEPENDENCY]:
            row.report_unsupported(
                "operation", "a dependency between operations: let one make an item that the other uses"
            )
        for row in model[schemas.SUBOPERATION]:
            step = model.find_record(schemas.OPERATION, row["suboperation"])
            if step and step["owner"] != row["operation"]:
                row.report_error("suboperation", "expected its operation as its owner, in the operation table")
        self.recipe_by_operation = {recipe.operation["name"]: recipe for recipe in self._iter_recipes()}

    def add_routes(self) -> None:
        """Add the routes of every recipe, except those with priority 0, which are only for manually created orders."""
        for recipe in (candidate for candidate in self.recipe_by_operation.values() if candidate.operation["priority"]):
            operation = recipe.operation
            if (combination_count := prod(map(len, recipe.requirements))) > _MAX_ALTERNATIVES:
                operation.report_unsupported(
                    "name", f"the {combination_count:,} combinations of its alternates: at most {_MAX_ALTERNATIVES}"
                )
                continue
            elapsed_days = self.compute_elapsed_days(recipe, 0)
            route_fields: Row = {
                **self._timeline.get_validity(operation, operation["release fence"]),
                "lead_days": elapsed_days if elapsed_days >= self._timeline.median_period_days else 0,
                "min_lot": operation["size minimum"] * recipe.output_quantity,
                "lot_multiple": operation["size multiple"] * recipe.output_quantity,
                "max_lot": (operation["size maximum"] or float("nan")) * recipe.output_quantity,
            }
            for combination_index, alternates in enumerate(product(*recipe.requirements)):
                alternate_names = [
                    alternate.name
                    for alternate, requirement in zip(alternates, recipe.requirements, strict=True)
                    if len(requirement) > 1
                ]
                route_name = (
                    f"{operation['name']} ({', '.join(alternate_names)})" if alternate_names else operation["name"]
                )
                self._add_route(
                    recipe,
                    alternates,
                    route_name,
                    route_fields | {"priority": operation["priority"] + combination_index / 100},
                )
            if not self._timeline.has_ended(operation):
                self._tables.supplied_points.add(recipe.point)

    def add_preferred_route(self, recipe: Recipe, route_name: str, route_fields: Row) -> None:
        """Add the route `route_name`, using the preferred alternate for each requirement of `recipe`."""
        for alternates in islice(product(*recipe.requirements), 1):
            self._add_route(recipe, alternates, route_name, route_fields)

    def compute_elapsed_days(self, recipe: Recipe, quantity: float) -> float:
        """Return the calendar days needed to run `recipe` for `quantity` operation units, with no queueing.

        The result is capped at 100 years. If the calendars have no working time, report an error and return 0.
        """
        elapsed_days = 0.0
        for step in recipe.steps:
            if hours := (step["duration"] or 0) + _get_hours_per_unit(step) * quantity:
                elapsed_days += self._timeline.compute_elapsed_days(
                    hours, self._get_calendar_names(step, recipe.point[1])
                )
        if elapsed_days == inf:
            recipe.operation.report_error("name", "its calendars have no working time within the horizon")
        return 0.0 if elapsed_days == inf else min(elapsed_days, 36_500)

    def resolve_delivery(self, operation_name: str, order: Record) -> tuple[str, float]:
        """Resolve the delivery operation `operation_name` of the sales order `order`.

        Returns:
            A tuple (item_name, elapsed_days): the item that is shipped, and the operation's duration. If the operation
            is not supported, an error is reported and the result is the order's item and 0.
        """
        operation, materials = (
            self._model.find_record(schemas.OPERATION, operation_name),
            self._materials_by_operation.get(operation_name, []),
        )
        if (
            operation is None
            or operation_name in self._loads_by_operation
            or [material["quantity"] for material in materials] != [-1]
        ):
            order.report_unsupported(
                "delivery operation", "a delivery operation that does more than ship one unit of one item"
            )
            return order["item"], 0.0
        elapsed_days = self._timeline.compute_elapsed_days(
            operation["duration"] or 0, self._get_calendar_names(operation, self._model.resolve_site(order))
        )
        return materials[0]["item"], 0.0 if elapsed_days == inf else min(elapsed_days, 36_500)

    def _get_calendar_names(self, step: Record, site: str) -> frozenset[str]:
        location = self._model.find_record(schemas.LOCATION, step["location"] or site)
        return frozenset({step["available"], location["available"] if location else ""})

    def _iter_recipes(self) -> Iterator[Recipe]:
        paths: list[list[Record]] = [[record] for record in self._model[schemas.OPERATION] if not record["owner"]]
        for path in paths:  # The list grows during the loop: an alternate operation adds its members.
            operation = path[-1]
            members = self._model.get_members(schemas.OPERATION, operation["name"])
            if operation["type"] == "alternate":
                paths += [[*path, member] for member in members]
            elif recipe := self._build_recipe(operation, [*path, *members]):
                yield recipe

    def _build_recipe(self, operation: Record, steps: list[Record]) -> Recipe | None:
        """Return the recipe of `operation`, or None if it produces nothing, as with a delivery."""
        for step in steps:
            self._check_step(step, is_substep=step["owner"] == operation["name"])
        material_rows = [row for step in steps for row in self._materials_by_operation.get(step["name"], ())]
        material_rows = [row for row in material_rows if not self._timeline.has_ended(row)]
        net_quantity_by_item: dict[str, float] = defaultdict(float)
        for row in material_rows:
            net_quantity_by_item[row["item"]] += row["quantity"]
        output_rows = [
            row
            for row in material_rows
            if row["quantity"] > 0 and not isclose(net_quantity_by_item[row["item"]], 0, abs_tol=1e-9)
        ]
        item_name = next(
            filter(None, (*(record["item"] for record in (operation, *steps)), *(row["item"] for row in output_rows))),
            "",
        )
        if not item_name:
            return None
        site = self._model.resolve_site(
            next((record for record in (operation, *steps) if record["location"]), operation)
        )
        for row in material_rows:
            self._check_material(row, site)
        for row in output_rows:
            if row["item"] != item_name:
                row.report_unsupported("item", "a by-product: an operation that makes a second item")
            elif self._timeline.has_partial_validity(row) or net_quantity_by_item[item_name] < 0:
                row.report_unsupported(
                    "quantity", "an output that changes within the horizon, or is less than the input"
                )
        output_quantity = (
            net_quantity_by_item[item_name] if output_rows and net_quantity_by_item[item_name] > 0 else 1.0
        )
        intermediate_items = {row["item"] for row in material_rows if row["quantity"] > 0}  # Passed between steps.
        requirements = [
            requirement for step in steps for requirement in self._iter_requirements(step, intermediate_items)
        ]
        return Recipe(operation, steps, (item_name, site), output_quantity, requirements)

    def _check_step(self, step: Record, *, is_substep: bool) -> None:
        if step["type"] not in _OPERATION_TYPES:
            step.report_error("type", f"expected one of {', '.join(_OPERATION_TYPES[1:])}")
        elif step["type"] == "split":
            step.report_unsupported("type", "a split operation, which divides its orders in fixed proportions")
        elif is_substep and step["type"] in ("routing", "alternate"):
            step.report_unsupported("type", "a step of a routing that has steps or alternates of its own")
        if is_substep and self._timeline.has_partial_validity(step):
            step.report_unsupported("name", "a step that is valid for only a part of the horizon")
        if step["post-op time"]:
            step.report_notice("post-op time", "is a soft constraint in frePPLe, and is ignored")

    def _check_material(self, row: Record, site: str) -> None:
        if row["fixed quantity"]:
            row.report_unsupported("fixed quantity", "a fixed quantity of material per order")
        if row["offset"]:
            row.report_unsupported("offset", "material that is used or made at an offset from its operation")
        if row["location"] not in ("", site):
            row.report_unsupported("location", "material from another location: add an item distribution for it")
        if row["type"] == "transfer_batch":
            row.report_notice("type", "transfer batches are ignored, as operations within a period are not timed")

    def _iter_requirements(self, step: Record, intermediate_items: set[str]) -> Iterator[list[Alternate]]:
        """Yield the alternates for each material and resource that `step` requires, except `intermediate_items`."""
        materials = [
            record
            for record in self._materials_by_operation.get(step["name"], ())
            if record["item"] not in intermediate_items
        ]
        for rows in self._group_alternates([record for record in materials if record["quantity"] < 0]):
            for row in (record for record in rows if len(rows) > 1 and self._timeline.has_partial_validity(record)):
                row.report_unsupported("name", "an alternate material that is valid for only a part of the horizon")
            yield [Alternate(step, row) for row in rows]
        for rows in self._group_alternates(self._loads_by_operation.get(step["name"], [])):
            for row in filter(self._timeline.has_partial_validity, rows):
                row.report_unsupported("resource", "a resource that an operation uses for only a part of the horizon")
            row_by_resource = {
                record: row
                for row in rows
                for record in self._resource_translator.find_eligible_resources(row["resource"], row["skill"])
            }
            if not row_by_resource:
                rows[0].report_error("skill", "no eligible resource has this skill")
            yield [Alternate(step, row, resource) for resource, row in row_by_resource.items()]

    def _group_alternates(self, rows: list[Record]) -> Iterator[list[Record]]:
        """Yield the unexpired `rows`, grouped by name and sorted by priority.

        Rows with priority 0 are dropped, unless the group has no other rows.
        """
        groups: dict[object, list[Record]] = {}
        for row in rows:
            if not self._timeline.has_ended(row):
                groups.setdefault(row["name"] or row, []).append(row)
        for group in groups.values():
            yield sorted([row for row in group if row["priority"]] or group, key=lambda row: row["priority"])

    def _add_route(self, recipe: Recipe, alternates: Sequence[Alternate], route_name: str, route_fields: Row) -> None:
        (_, site), loads = recipe.point, list(self._iter_loads(recipe, alternates))
        for row in (alternate.requirement for alternate in alternates if alternate.resource is None):
            self._tables.ensure_point((row["item"], site))
            bom_fields: Row = {"component": row["item"], "quantity": -row["quantity"] / recipe.output_quantity}
            self._tables.add_row(
                "bom", recipe.point, route=route_name, **bom_fields, **self._timeline.get_validity(row)
            )
        for load in loads:
            self._resource_translator.add_load(recipe.point, route_name, load)
        operation_cost = sum(step["cost"] for step in recipe.steps) / recipe.output_quantity
        self._tables.add_row(
            "routes",
            recipe.point,
            route=route_name,
            source="make",
            unit_cost=operation_cost + sum(load.usage_per_unit * load.resource["cost"] for load in loads),
            setup_cost=sum(load.usage_per_run * load.resource["cost"] for load in loads) or None,
            **route_fields,
        )

    def _iter_loads(self, recipe: Recipe, alternates: Sequence[Alternate]) -> Iterator[Load]:
        """Yield the load on each resource in `alternates`.

        The duration of a step is determined by the least efficient resource that the step uses.
        """
        min_efficiency_by_step: dict[Record, float] = {}
        for step, _, resource in alternates:
            if resource and is_time_based(resource):
                min_efficiency_by_step[step] = min(
                    min_efficiency_by_step.get(step, inf), resource["efficiency %"] / 100
                )
        for step, requirement, resource in alternates:
            if resource is None:
                continue
            if is_time_based(resource):
                load_factor = requirement["quantity"] / min_efficiency_by_step[step]
                usage_per_unit, usage_per_run = (
                    _get_hours_per_unit(step) * load_factor,
                    (step["duration"] or 0) * load_factor,
                )
            else:
                load_factor = get_bucket_factor(resource)
                usage_per_unit, usage_per_run = (
                    requirement["quantity"] * load_factor,
                    requirement["quantity fixed"] * load_factor,
                )
            calendar_names = self._get_calendar_names(step, recipe.point[1])
            yield Load(
                resource, usage_per_unit / recipe.output_quantity, usage_per_run, requirement["setup"], calendar_names
            )


def _get_hours_per_unit(step: Record) -> float:
    return float(step["duration per unit"] or 0) if step["type"] == "time_per" else 0.0
