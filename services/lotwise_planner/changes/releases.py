"""Orders that have been released to the shop floor, a supplier or a carrier.

A released order is a firm order that later changes cannot modify. It ends when its period is closed, when it is
withdrawn, or when it becomes a receipt.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lotwise_io.change_lines import ChangeResult, Line, LineReader, describe_scope, open_reader
from lotwise_model.arrays import NO_INDEX, BoolArray
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.plan import mark_changed_orders
from lotwise_model.plant import Plant
from lotwise_model.reindexing import reindex_table
from lotwise_model.results.orders import find_released_routes
from lotwise_model.tables import AsReleased, FirmOrders, Receipts
from lotwise_model.text.phrases import format_count, format_quantity
from lotwise_model.text.routes import compute_purchase_mask
from lotwise_planner.changes.firm_links import drop_linked_zeros
from lotwise_planner.changes.rows import Row, read_row, to_rows, to_table

_KEY_COLUMNS = ("item", "period", "route")


def release_orders(plant: Plant, lines: Sequence[Line]) -> ChangeResult:
    """Release or withdraw the orders in `lines`. Releasing an order again may change its order number."""
    released_row_by_key = dict(
        zip(plant.as_released.iterate_rows(*_KEY_COLUMNS), to_rows(plant.as_released), strict=True)
    )
    withdrawn_rows = []
    with open_reader(plant) as reader:
        for line in reader.iter_lines(lines):
            row = read_row(AsReleased, {**line, "quantity": 0} if line.get("withdraw") else line, reader)
            if NO_INDEX in (row["item"], row["period"]):
                continue
            row["route"] = row.get("route") or _get_default_route_name(row, reader)
            reader.check_unique_key(*(key := tuple(row[column_name] for column_name in _KEY_COLUMNS)))
            if not line.get("withdraw"):
                _check_quantity(row, released_row_by_key.get(key), reader)
                released_row_by_key[key] = released_row_by_key.get(key, {}) | row
            elif key in released_row_by_key:
                withdrawn_rows.append(released_row_by_key.pop(key))
            else:
                reader.add_issue("no such order has been released", "withdraw")
    freed_keys = set(to_table(AsReleased, withdrawn_rows).iterate_rows(*_KEY_COLUMNS))
    firm_row_by_key = dict(zip(plant.firm_orders.iterate_rows(*_KEY_COLUMNS), to_rows(plant.firm_orders), strict=True))
    freed_rows = [firm_row_by_key.pop(key) for key in freed_keys if key in firm_row_by_key]
    revised_plant = replace(
        plant,
        firm_orders=to_table(FirmOrders, drop_linked_zeros(firm_row_by_key.values(), freed_rows)),
        as_released=to_table(AsReleased, list(released_row_by_key.values())),
    )
    verb = "Withdrew" if len(withdrawn_rows) == len(lines) else "Released"
    revised_plant, description_suffix = reconcile_released_receipts(
        _add_firm_orders(revised_plant, revised_plant.as_released)
    )
    return ChangeResult(
        revised_plant, f"{verb} {format_count(len(lines), 'order')} of {describe_scope(lines)}{description_suffix}"
    )


def check_releases_unchanged(plant: Plant) -> None:
    """Raise InputError if the quantity of any released order in `plant` differs from that of its firm order."""
    if not len(released_orders := plant.as_released):
        return
    routes, cells = plant.problem.routes, (find_released_routes(plant), released_orders.period)
    template = "has been released in {period} with {quantity} and cannot be changed: withdraw the release first"
    if issues := [
        ValidationIssue(
            template.format(
                period=plant.periods.ids[released_orders.period[row]],
                quantity=format_quantity(plant, released_orders.item[row], released_orders.quantity[row]),
            ),
            "lines",
            column="item",
            value=plant.problem.format_route_label(cells[0][row]),
        )
        for row in np.flatnonzero(
            mark_changed_orders(routes.firm_quantity[cells], released_orders.quantity) & (cells[0] != NO_INDEX)
        )
    ]:
        raise InputError(issues)


def retain_released_orders(live_plant: Plant, pushed_plant: Plant) -> ChangeResult:
    """Copy the released orders of `live_plant` into `pushed_plant`.

    An order is dropped if its item, route or period is not in `pushed_plant`.

    Returns:
        The revised plant, and a suffix for the caller's description of the change. The suffix may be empty.
    """
    released_orders = reindex_table(live_plant.as_released, live_plant, pushed_plant).upsert_rows(
        pushed_plant.as_released
    )
    if not (len(released_orders) or len(live_plant.as_released)):
        return ChangeResult(pushed_plant, "")
    plant = replace(pushed_plant, as_released=released_orders)
    retained_orders = released_orders.select_rows(find_released_routes(plant) != NO_INDEX)
    plant, description_suffix = reconcile_released_receipts(
        _add_firm_orders(replace(plant, as_released=retained_orders), retained_orders)
    )
    if (dropped_order_count := len(live_plant.as_released) - len(retained_orders)) > 0:
        description_suffix += (
            f"; dropped {format_count(dropped_order_count, 'released order')} "
            "whose item, route or period is not in the pushed tables"
        )
    return ChangeResult(plant, description_suffix)


def reconcile_released_receipts(plant: Plant) -> ChangeResult:
    """Remove double counting between released orders and receipts with the same item and order number.

    Such a receipt is the ERP's report of the released order. For a purchase, the receipt is retained, because it has
    the supplier's date. Otherwise the order is retained, because it also consumes hours and inputs.

    Returns:
        The revised plant, and a suffix for the caller's description of the change. The suffix may be empty.
    """
    released_orders, receipts = plant.as_released, plant.receipts.concatenate_rows(plant.later_receipts)
    if not (is_reported := _match_order_numbers(released_orders, receipts)).any():
        return ChangeResult(plant, "")
    is_purchase = is_reported & compute_purchase_mask(plant.problem)[find_released_routes(plant)]
    purchases, other_orders = (
        released_orders.select_rows(is_purchase),
        released_orders.select_rows(is_reported & ~is_purchase),
    )
    plant = replace(
        _add_firm_orders(plant, replace(purchases, quantity=np.zeros(len(purchases)))),
        as_released=released_orders.select_rows(~is_purchase),
        receipts=plant.receipts.select_rows(~_match_order_numbers(plant.receipts, other_orders)),
        later_receipts=plant.later_receipts.select_rows(~_match_order_numbers(plant.later_receipts, other_orders)),
    )
    orders_by_template = {
        "; receipts replace {}": purchases,
        "; the receipts of {} are not counted again": other_orders,
    }
    return ChangeResult(
        plant,
        "".join(
            template.format(format_count(len(matched_orders), "released order"))
            for template, matched_orders in orders_by_template.items()
            if matched_orders
        ),
    )


def _match_order_numbers(table: AsReleased | Receipts, other_table: AsReleased | Receipts) -> BoolArray:
    """Return a mask of the rows of `table` whose item and non-empty order number occur in `other_table`."""
    order_keys = {key for key in other_table.iterate_rows("item", "order") if key[1]}
    return np.array([key in order_keys for key in table.iterate_rows("item", "order")], np.bool_)


def _get_default_route_name(row: Row, reader: LineReader) -> str:
    """Return the route name for a line without one: the item's unnamed route, or its only route."""
    problem = reader.plant.problem
    route_names = problem.routes.name[slice(*problem.route_starts[row["item"] : row["item"] + 2])]
    if "" in route_names:
        return ""
    if len(route_names) != 1:
        hint = f"expected one of {', '.join(route_names)}" if route_names else "nothing supplies the item"
        reader.add_issue(f"is missing; {hint}", "route")
    return route_names[0] if route_names else ""


def _check_quantity(row: Row, existing_row: Row | None, reader: LineReader) -> None:
    if row["quantity"] == 0 and not reader.issues:
        reader.add_issue("expected a number above 0, or withdraw", "quantity", 0)
    elif existing_row and mark_changed_orders(np.array(row["quantity"]), np.array(existing_row["quantity"])):
        quantity_text = format_quantity(reader.plant, row["item"], existing_row["quantity"])
        reader.add_issue(f"the order has been released with {quantity_text}: withdraw the release first", "quantity")


def _add_firm_orders(plant: Plant, orders: AsReleased) -> Plant:
    """Return `plant` with a firm order for each of `orders`.

    An existing firm order without a route name is moved to the first open route, unless that route already has a firm
    order or the new order is on a different route.
    """
    problem, firm_row_by_key = (
        plant.problem,
        dict(zip(plant.firm_orders.iterate_rows(*_KEY_COLUMNS), to_rows(plant.firm_orders), strict=True)),
    )
    for row in sorted(to_rows(orders), key=lambda row: not row["route"]):
        cell = row["item"], row["period"]
        default_route_name = problem.routes.name[problem.first_open_route[cell]]
        if (
            default_route_name
            and (*cell, default_route_name) not in firm_row_by_key
            and row["route"] in ("", default_route_name)
        ):
            firm_row_by_key[*cell, default_route_name] = firm_row_by_key.pop((*cell, ""), row | {"quantity": 0}) | {
                "route": default_route_name
            }
        key = (*cell, row["route"])
        firm_row_by_key[key] = (
            firm_row_by_key.get(key, {}) | row if row["quantity"] > 0 else row
        )  # An order retains its link.
    return replace(plant, firm_orders=to_table(FirmOrders, list(firm_row_by_key.values())))
