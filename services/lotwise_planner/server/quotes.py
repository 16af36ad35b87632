"""Quotes. A quote is a scenario whose only change adds one rush order, so its answer can be recomputed."""

from dataclasses import replace

from lotwise_io.change_lines import open_reader
from lotwise_model.plant import Plant
from lotwise_planner.difference import Difference, RushOrder
from lotwise_transport.storage.store import StoredPlan
from lotwise_transport.v1.changes_pb2 import Change, DemandLine, DemandRevised
from lotwise_transport.v1.history_pb2 import Quote
from lotwise_transport.v1.planner_pb2 import CreateScenarioRequest, QuoteOrderRequest


def build_scenario_request(plant: Plant, request: QuoteOrderRequest) -> CreateScenarioRequest:
    """Return the scenario that adds the rush order in `request` to `plant`. Raise InputError if it is invalid."""
    with open_reader(plant, "order") as reader:
        point = reader.read_item(request.item, request.site)
        period_id = plant.periods.ids[reader.read_open_period(request.period)]
        if reader.read_number("quantity", request.quantity) == request.quantity == 0:
            reader.add_issue("expected a number above 0", "quantity", 0)
    line = DemandLine(
        item=request.item, site=request.site, period=period_id, quantity=request.quantity, rush=True, add=True
    )
    return CreateScenarioRequest(
        plant_id=request.plant_id,
        title=f"A rush order for {request.quantity:,.10g} of {plant.items.ids[point]} in {period_id}",
        changes=[Change(demand_revised=DemandRevised(lines=[line]))],
        request_id=request.request_id,
    )


def find_rush_order(plan: StoredPlan) -> RushOrder | None:
    """Return the rush order that the scenario of `plan` adds, or None if `plan` is not a quote."""
    changes, plant = plan.record.scenario.changes, plan.result.plant
    if len(changes) != 1 or len(changes[0].demand_revised.lines) != 1:
        return None
    line = changes[0].demand_revised.lines[0]
    if not (line.rush and line.add and line.quantity and line.period in plant.periods.index):
        return None
    with open_reader(plant) as reader:
        return RushOrder(reader.read_item(line.item, line.site), plant.periods.index[line.period], line.quantity)


def encode_quote(difference: Difference, unrelated_saving: float) -> Quote:
    """Return the quote for `difference.rush_order`, with `unrelated_saving` added back to the extra cost."""
    assert difference.rush_order
    order, plant, quote = difference.rush_order, difference.new_evaluation.plant, difference.quote
    return Quote(
        item=plant.items.ids[order.point],
        period=plant.periods.ids[order.period],
        quantity=order.quantity,
        quantity_on_time=quote.quantity_on_time,
        complete_period=quote.complete_period,
        extra_cost=difference.new_evaluation.cost - difference.old_evaluation.cost + unrelated_saving,
        slipping_item_count=len({slip.item for slip in replace(difference, search="").list_slips()}),
    )
