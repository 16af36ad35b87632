"""Translation of frePPLe's buffers, item suppliers and item distributions into stock points, routes and lanes."""

from collections.abc import Iterator
from datetime import timedelta
from math import isnan

from lotwise_io.frepple import schemas
from lotwise_io.frepple.model import FreppleModel
from lotwise_io.frepple.plant_tables import PlantTables, Point, Row
from lotwise_io.frepple.records import Record
from lotwise_io.frepple.resources import Load, ResourceTranslator, get_bucket_factor, is_time_based
from lotwise_io.frepple.timeline import Timeline
from lotwise_model.compilation.route_list import LANE_PREFIX
from lotwise_model.tables.columns import Schema

_UNKNOWN_SUPPLIER = "Unknown supplier"  # The name of the supplier that frePPLe generates.


class StockPointTranslator:
    """Adds each stock point's opening stock, suppliers and lanes to the plant tables."""

    def __init__(
        self, model: FreppleModel, timeline: Timeline, tables: PlantTables, resource_translator: ResourceTranslator
    ) -> None:
        self._model, self._timeline, self._tables, self._resource_translator = (
            model,
            timeline,
            tables,
            resource_translator,
        )
        self._records_by_item = {
            schema: model[schema].group_by_column("item")
            for schema in (schemas.ITEM_SUPPLIER, schemas.ITEM_DISTRIBUTION)
        }

    def iter_supply_rows(self, schema: Schema, point: Point) -> Iterator[Record]:
        """Yield the unexpired rows of the supplier or lane table `schema` that apply to `point`.

        Rows for the groups that contain the point's item or location are included.
        """
        sites = {"", *self._model.iter_lineage(schemas.LOCATION, point[1])}
        for item_name in self._model.iter_lineage(schemas.ITEM, point[0]):
            for row in self._records_by_item[schema].get(item_name, ()):
                if row["location"] in sites and not self._timeline.has_ended(row):
                    yield row

    def add_stock_and_supply(self) -> None:
        """Add the stock points that buffers, suppliers and lanes name, and each point's stock and supply routes."""
        model, tables = self._model, self._tables
        for buffer in model[schemas.BUFFER]:
            self._add_buffer(buffer)
        for row in (*model[schemas.ITEM_SUPPLIER], *model[schemas.ITEM_DISTRIBUTION]):
            site = row["location"] or (model.sites[0] if len(model.sites) == 1 else None)
            if site in model.sites and not model.get_members(schemas.ITEM, row["item"]):
                tables.ensure_point((row["item"], site))
        points = list(tables.item_row_by_point)
        for point in points:  # The list grows during the loop: each lane needs the item at its origin.
            points += self._add_lanes(point)
            self._add_suppliers(point)
        routed_points = {(row["item"], row["site"]) for row in tables.rows_by_table["routes"]}
        for point, row in tables.item_row_by_point.items():
            if item_record := model.find_record(schemas.ITEM, point[0]):
                row |= _convert_item_record(item_record)
                if point not in tables.supplied_points:
                    self._add_unknown_supplier(point, item_record)
                elif point not in routed_points:
                    row["source"] = "transfer"

    def _add_buffer(self, buffer: Record) -> None:
        point, timeline = (buffer["item"], self._model.resolve_site(buffer)), self._timeline
        row = self._tables.ensure_point(point)
        if buffer["batch"]:
            buffer.report_unsupported("batch", "stock that is reserved for one order")
        elif "opening_stock" in row:
            buffer.report_error("item", "an earlier row has the same item and location: expected it only once")
        row["opening_stock"] = buffer["onhand"]
        if calendar_name := buffer["minimum calendar"]:
            for label, safety_stock in zip(
                timeline.period_ids, timeline.sample_period_ends(timeline.evaluate_calendar(calendar_name)), strict=True
            ):
                self._tables.add_row("stock_limits", point, period=label, safety_stock=float(f"{safety_stock:.7g}"))
        else:
            row["safety_stock"] = buffer["minimum"] or None
        for column_name in ("maximum", "maximum calendar"):
            if buffer[column_name]:
                buffer.report_notice(
                    column_name, "is an order-up-to level, and is ignored: lots are sized by their cost"
                )
        if buffer["type"] == "infinite":
            self._tables.add_row("routes", point, route="infinite buffer", source="buy", priority=0, unit_cost=0)
            self._tables.supplied_points.add(point)

    def _add_suppliers(self, point: Point) -> None:
        route_names, item_record = set[str](), self._model.find_record(schemas.ITEM, point[0])
        for row in (
            supply_row for supply_row in self.iter_supply_rows(schemas.ITEM_SUPPLIER, point) if supply_row["priority"]
        ):
            route_name = (
                row["supplier"] if row["supplier"] not in route_names else f"{row['supplier']} {len(route_names) + 1}"
            )
            route_names.add(route_name)
            if row["soft safety lead time"]:
                row.report_notice("soft safety lead time", "is a soft constraint in frePPLe, and is ignored")
            if (supplier := self._model.find_record(schemas.SUPPLIER, row["supplier"])) and supplier["available"]:
                supplier.report_notice("available", "is ignored: a supplier's lead time is in calendar days")
            route_fields = self._register_supply(row, point, route_name) | {
                "lead_days": ((row["lead time"] or 0) + (row["hard safety lead time"] or 0)) / 24,
                "unit_cost": item_record["cost"] if item_record and isnan(row["cost"]) else row["cost"],
            }
            self._tables.add_row(
                "routes", point, route=route_name, source="buy", supplier=row["supplier"], **route_fields
            )

    def _add_lanes(self, point: Point) -> list[Point]:
        """Add the lanes into `point`, and return the origin stock points that did not exist yet."""
        row_by_origin: dict[str, Record] = {}
        for row in self.iter_supply_rows(schemas.ITEM_DISTRIBUTION, point):
            if row["priority"] and row["origin"] != point[1]:
                first_row = row_by_origin.setdefault(row["origin"], row)
                if first_row is not row and (first_row["item"], first_row["location"]) == (
                    row["item"],
                    row["location"],
                ):
                    row.report_unsupported("origin", "a second lane for one item between the same two locations")
        new_points = [
            (point[0], origin) for origin in row_by_origin if (point[0], origin) not in self._tables.item_row_by_point
        ]
        for origin, row in row_by_origin.items():
            self._tables.ensure_point((point[0], origin))
            lane_row: Row = {"from_site": origin, "to_site": point[1], "item": point[0]}
            lane_row |= {"lead_days": (row["lead time"] or 0) / 24, "unit_cost": row["cost"]}
            self._tables.rows_by_table["lanes"].append(
                lane_row | self._register_supply(row, point, LANE_PREFIX + origin)
            )
        return new_points

    def _register_supply(self, row: Record, point: Point, route_name: str) -> Row:
        """Mark `point` as supplied, and add the resource load of the supplier or lane `row`.

        Return the priority, lot size and validity fields of the route.
        """
        self._tables.supplied_points.add(point)
        if resource := self._model.find_record(schemas.RESOURCE, row["resource"]):
            if self._model.get_members(schemas.RESOURCE, resource["name"]):
                row.report_unsupported("resource", "a pool of resources for a supplier or a lane")
            resource_quantity, lead_time_hours = row["resource quantity"], row["lead time"] or 0
            usage_per_unit, usage_per_run = (
                (0, resource_quantity * lead_time_hours)
                if is_time_based(resource)
                else (resource_quantity * get_bucket_factor(resource), 0)
            )
            self._resource_translator.add_load(point, route_name, Load(resource, usage_per_unit, usage_per_run))
        return {
            "priority": row["priority"],
            "min_lot": row["size minimum"],
            "lot_multiple": row["size multiple"],
            "max_lot": row["size maximum"] or None,
            **self._timeline.get_validity(row, row["release fence"]),
        }

    def _add_unknown_supplier(self, point: Point, item_record: Record) -> None:
        route_fields: Row = {
            "route": _UNKNOWN_SUPPLIER,
            "source": "buy",
            "priority": 1,
            "unit_cost": item_record["cost"],
        }
        if self._model.get_parameter("plan.fixBrokenSupplyPath").lower() == "false":
            route_fields["valid_to"] = self._timeline.horizon.start_dates[0] - timedelta(1)
            item_record.report_notice("name", "has no operation, supplier or lane, so only its stock can be used")
        else:
            fallback_text = f"as in frePPLe it is bought from {_UNKNOWN_SUPPLIER!r}, with no lead time"
            item_record.report_notice("name", f"has no operation, supplier or lane, so {fallback_text}")
        self._tables.add_row("routes", point, **route_fields)


def _convert_item_record(item_record: Record) -> Row:
    """Return the items table's cells for `item_record`. Report an error if the item is make-to-order."""
    if item_record["type"] == "make to order":
        item_record.report_unsupported("type", "a make-to-order item, whose stock is reserved per order")
    frepple_column_by_column = {
        "description": "description",
        "group": "category",
        "unit": "unit of measure",
        "stock_value": "cost",
    }
    return {
        column_name: item_record[frepple_column] for column_name, frepple_column in frepple_column_by_column.items()
    }
