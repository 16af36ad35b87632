"""Assignment of ids to published orders. A generated id is unique among a plant's orders and receipts."""

import re
from itertools import count

from lotwise_model.plan import Plan
from lotwise_model.plant import Plant
from lotwise_model.results.orders import (
    OrderIds,
    OrderKey,
    has_sites_or_named_routes,
    tabulate_orders_by_item,
    tabulate_orders_by_route,
)

_GENERATED_ID_PATTERN = re.compile(r"order-([1-9][0-9]{0,14})(?![0-9])")


def assign_order_ids(
    plant: Plant, plan: Plan, previous_ids: OrderIds, last_number: int, id_suffix: str = ""
) -> tuple[OrderIds, int]:
    """Assign an id to each order and each item total of a plan.

    A released order has the number that it was released with.

    Args:
        plant: The plant that `plan` belongs to.
        plan: The plan to assign ids for.
        previous_ids: The previous plan's ids. An order keeps its id unless a receipt now has that number.
        last_number: The highest number assigned before. New ids have higher numbers.
        id_suffix: The text to append to each new id.

    Returns:
        The ids by order key, and the highest number assigned so far.
    """
    released_ids = _get_released_order_numbers(plant)
    previous_ids, used_ids = {**previous_ids, **released_ids}, get_receipt_numbers(plant) - set(released_ids.values())
    quantity_by_key = tabulate_orders_by_item(plant, plan).to_orders(plant.periods.ids)
    if has_sites_or_named_routes(plant):
        quantity_by_key |= tabulate_orders_by_route(plant, plan).to_orders(plant.periods.ids)
    id_matches = map(_GENERATED_ID_PATTERN.match, (*used_ids, *released_ids.values()))
    number_counter = count(max([last_number, *(int(id_match[1]) for id_match in id_matches if id_match)]) + 1)
    order_ids = {key: previous_ids.get(key, "") for key in quantity_by_key}
    order_ids = {
        key: order_id if order_id and order_id not in used_ids else f"order-{next(number_counter)}{id_suffix}"
        for key, order_id in order_ids.items()
    }
    return order_ids, next(number_counter) - 1


def get_receipt_numbers(plant: Plant) -> set[str]:
    return {*plant.receipts.order, *plant.later_receipts.order} - {""}


def _get_released_order_numbers(plant: Plant) -> OrderIds:
    items, orders = plant.items, plant.as_released.iterate_rows("item", "period", "route", "order")
    return {
        OrderKey(items.code[point], plant.periods.ids[period], items.site[point], route_name): order_number
        for point, period, route_name, order_number in orders
        if order_number
    }
