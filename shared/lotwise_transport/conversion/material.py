"""Conversion of the requests and responses of the MRP and lot-sizing services."""

from math import inf

import numpy as np

from lotwise_model.limits import check_plant_size
from lotwise_model.lot_rules import LotBatch
from lotwise_model.plant import Plant
from lotwise_model.results.material import Explosion, PastDue
from lotwise_transport.conversion.columns import read_column, read_columns, write_columns
from lotwise_transport.conversion.orders import decode_plan, encode_plan, find_indices
from lotwise_transport.v1 import lotsizing_pb2, mrp_pb2, plan_pb2

_BATCH_DEFAULTS = {"max_lot": inf, "may_order": True, "room": inf}
_BATCH_GRID_NAMES = ("need", "may_order", "room", "unit_cost", "holding_cost")


def encode_batch(batch: LotBatch) -> lotsizing_pb2.SizeRequest:
    """Return the lot-sizing request for `batch`."""
    request = lotsizing_pb2.SizeRequest(periods=batch.need.shape[1])
    write_columns(request, batch, _BATCH_DEFAULTS)
    return request


def decode_batch(request: lotsizing_pb2.SizeRequest) -> LotBatch:
    """Return the batch of items in a lot-sizing request.

    Raises:
        InputError: If the batch exceeds the size limits or a column has the wrong length.
    """
    shape = len(request.rule), request.periods
    check_plant_size(*shape)
    grids = {
        grid_name: read_column(request, grid_name, shape, _BATCH_DEFAULTS.get(grid_name))
        for grid_name in _BATCH_GRID_NAMES
    }
    return read_columns(LotBatch, request, _BATCH_DEFAULTS, None, **grids)


def encode_explosion(plant: Plant, explosion: Explosion) -> mrp_pb2.ExplodeResponse:
    """Convert an explosion to an MRP response.

    Args:
        plant: The plant that supplies the item and period ids.
        explosion: The planned orders and past-due requirements.
    """
    plan_message, past_due = encode_plan(plant, explosion.plan), explosion.past_due
    response = mrp_pb2.ExplodeResponse(orders=plan_message.orders, route_orders=plan_message.route_orders)
    for item_index, period, quantity in zip(past_due.item, past_due.period, past_due.quantity, strict=True):
        response.past_due.add(item=plant.items.ids[item_index], period=plant.periods.ids[period], quantity=quantity)
    return response


def decode_explosion(plant: Plant, response: mrp_pb2.ExplodeResponse) -> Explosion:
    """Convert an MRP response to an explosion.

    Args:
        plant: The plant in which the ids are looked up.
        response: The MRP service's response.

    Raises:
        InputError: If `response` refers to an item, period or route that is not in `plant`.
    """
    item_indices, period_indices = find_indices("past_due", response.past_due, item=plant.items, period=plant.periods)
    quantities = np.array([requirement.quantity for requirement in response.past_due], np.float64)
    plan = decode_plan(plant, plan_pb2.Plan(orders=response.orders, route_orders=response.route_orders))
    return Explosion(plan, PastDue(item_indices, period_indices, quantities))
