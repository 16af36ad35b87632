"""The list of items, and one item's page."""

from starlette.responses import Response

from lotwise_console.request_context import RequestContext, create_plan_route
from lotwise_console.views.items import build_item_charts, build_item_table, build_mrp_grid
from lotwise_console.views.master_data import build_structure_tables, format_item_attributes
from lotwise_console.views.pegging import build_supply_trees, build_use_trees
from lotwise_console.views.shortages import iter_shortages
from lotwise_model.results.causes import Cause
from lotwise_model.results.material import Action

_MAX_NODES = 1_000  # Above this, only the first order and the first demand are expanded.


def show_items(context: RequestContext) -> Response:
    table, paging = context.paginate_table(
        build_item_table(context.plan.result.evaluation, context.selection.point_mask)
    )
    return context.render_page("items.html", table=table, paging=paging)


def show_item(context: RequestContext) -> Response:
    result = context.plan.result
    plant, point_id = result.plant, context["item"]
    point = context.find_index("item", plant.items)
    causes_and_actions: tuple[Cause | Action, ...] = (*result.causes, *result.actions)
    return context.render_page(
        "item.html",
        name=point_id,
        is_short=any(shortage.entity_id == point_id for shortage in iter_shortages(result.evaluation)),
        description=plant.items.description[point],
        unit=plant.items.unit[point],
        attributes=format_item_attributes(plant, point),
        messages=[entry.message for entry in causes_and_actions if entry.item == point_id],
        grid=build_mrp_grid(result.evaluation, point),
        charts=build_item_charts(result.evaluation, point),
        structure_tables=build_structure_tables(plant.problem, point),
    )


def show_pegging(context: RequestContext) -> Response:
    """Show an item's pegging. It needs the MRP service, so the item page loads it asynchronously."""
    pegging = context.backend.get_pegging(context.plan, context["item"], context["period"] or None)
    plant = context.plan.result.plant
    trees = {
        "What its orders serve": build_use_trees(plant, pegging),
        "What its demand depends on": build_supply_trees(plant, pegging),
    }
    is_large = len(pegging.serves) + len(pegging.depends_on) > _MAX_NODES and not context["period"]
    return context.render_page("pegging.html", trees=trees, is_large=is_large)


ROUTES = [
    create_plan_route("items", show_items),
    create_plan_route("item", show_item),
    create_plan_route("pegging", show_pegging),
]
