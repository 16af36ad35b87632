"""An item's master data for its page: attributes, routes and bill-of-materials relations."""

import numpy as np

from lotwise_model.plant import Plant
from lotwise_model.problem import Problem
from lotwise_model.results.report import Table
from lotwise_model.text.number_format import Kind, format_number
from lotwise_model.text.routes import list_supply_types


def format_item_attributes(plant: Plant, point: int) -> dict[str, str]:
    """Return the formatted attributes of `point` that are set, by label. Route attributes are in the routes table."""
    items, points, currency = plant.items, plant.problem.points, plant.settings.currency
    unit = items.unit[point]
    definitions = (
        ("Safety stock", items.safety_stock, Kind.QUANTITY, unit),
        ("Maximum stock", items.max_stock, Kind.QUANTITY, unit),
        ("Maximum cover", items.max_cover_weeks, Kind.QUANTITY, "weeks"),
        ("Shelf life", points.shelf_life, Kind.QUANTITY, "periods"),
        ("Holding a period", points.holding_cost[:, 0], Kind.MONEY, currency),
        ("Late a period", points.backlog_cost, Kind.MONEY, currency),
        ("Never delivered", points.unmet_cost, Kind.MONEY, currency),
    )
    attributes = {
        "Group": items.group[point],
        "Business": items.business[point],
        "On hand": f"{format_number(points.on_hand[point] + min(items.opening_stock[point], 0.0))} {unit}",
    }
    attributes |= {
        label: f"{format_number(values[point], kind)} {unit_label}"
        for label, values, kind, unit_label in definitions
        if 0 < values[point] < np.inf
    }
    return {label: text.strip() for label, text in attributes.items() if text}


def build_structure_tables(problem: Problem, point: int) -> list[Table]:
    """Return the non-empty tables of the routes, components, parents and resources of the stock point `point`."""
    routes, inputs, steps, point_ids = problem.routes, problem.inputs, problem.steps, problem.points.ids
    parent_points = routes.point[inputs.route]
    bom_tables = (
        Table.from_rows(
            key,
            title,
            {"item": Kind.ITEM, "route": Kind.TEXT, "quantity_each": Kind.QUANTITY},
            (
                (
                    point_ids[related_points[input_index]],
                    routes.name[inputs.route[input_index]],
                    inputs.quantity[input_index],
                )
                for input_index in np.flatnonzero(key_points == point)
            ),
        )
        for key, title, key_points, related_points in (
            ("components", "Made from", parent_points, inputs.point),
            ("parents", "Used in", inputs.point, parent_points),
        )
    )
    routing_rows = (
        (
            problem.resources.ids[steps.resource[step_index]],
            routes.name[steps.route[step_index]],
            steps.setup_hours[step_index],
            1 / (steps.hours_per_unit[step_index] or np.nan),
        )
        for step_index in np.flatnonzero(routes.point[steps.route] == point)
    )
    column_kinds = {
        "resource": Kind.RESOURCE,
        "route": Kind.TEXT,
        "set-up": Kind.HOURS,
        "units_an_hour": Kind.QUANTITY,
    }
    tables = (
        _build_routes_table(problem, point),
        *bom_tables,
        Table.from_rows("routings", "Made on", column_kinds, routing_rows),
    )
    return [table.hide_blank_columns() for table in tables if len(table)]


def _build_routes_table(problem: Problem, point: int) -> Table:
    """Return the routes of `point`, with the lead time and cost of an order released in the first period."""
    routes, supply_types = problem.routes, list_supply_types(problem)
    text_columns = {"supply": supply_types, "route": routes.name, "supplier": routes.supplier}
    numeric_columns = {
        "lead_time": (Kind.COUNT, routes.arrival_period[:, 0]),
        "yield": (Kind.PERCENT, 100 * routes.yields * (routes.yields != 1)),
        "min_lot": (Kind.QUANTITY, routes.min_lot),
        "lot_multiple": (Kind.QUANTITY, routes.lot_multiple),
        "max_lot": (Kind.QUANTITY, routes.max_lot),
        "unit_cost": (Kind.MONEY, routes.unit_cost[:, 0]),
        "set-up_cost": (Kind.MONEY, routes.setup_cost),
    }
    route_slice = slice(*problem.route_starts[point : point + 2])
    populated_columns = {
        key: (kind, np.where((values[route_slice] > 0) & (values[route_slice] < np.inf), values[route_slice], np.nan))
        for key, (kind, values) in numeric_columns.items()
    }
    populated_columns = {key: column for key, column in populated_columns.items() if not np.isnan(column[1]).all()}
    column_kinds = dict.fromkeys(text_columns, Kind.TEXT) | {key: kind for key, (kind, _) in populated_columns.items()}
    columns = [
        *(names[route_slice] for names in text_columns.values()),
        *(values for _, values in populated_columns.values()),
    ]
    return Table.from_rows("routes", "Supplied by", column_kinds, zip(*columns, strict=True))
