"""`lotwise peg` and `lotwise actions`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from lotwise._cli.analysis_input import (
    PLANT_HELP,
    OptionalPlantPath,
    add_analysis_options,
    has_path_arguments,
    load_plant_and_plan,
)
from lotwise._cli.options import AsJson
from lotwise._cli.output import CommandError, ExitCode, create_console, print_json, print_table
from lotwise_model.plan import Plan
from lotwise_model.plant import Plant
from lotwise_model.results.material import PeggedSupply, PeggedUse, Pegging, SupplyKind, UseKind, format_sales_order
from lotwise_mrp import pegging
from lotwise_mrp.actions import build_action_messages

app = typer.Typer()

OptionalPlanPath = Annotated[
    Path | None,
    typer.Argument(metavar="[PLAN]", help="A plan directory, or a file of orders.", show_default=False),
]

_USE_LABELS = {
    UseKind.RUSH: "rush demand",
    UseKind.DEMAND: "demand",
    UseKind.SAFETY_STOCK: "safety stock",
    UseKind.LOT_ROUNDING: "left over at the end",
    UseKind.AFTER_HORIZON: "arrives after the horizon",
    UseKind.EXPIRES: "expires",
    UseKind.LOOP: "shipped round in a loop",
}


@app.command(name="peg", epilog="Example: lotwise peg examples/plants/flashlight plan Body --period W03")
@add_analysis_options
def show_pegging(
    plant_path: Annotated[str | None, typer.Argument(metavar="[PLANT]", help=PLANT_HELP)] = None,
    plan_path: OptionalPlanPath = None,
    item_id: Annotated[str | None, typer.Argument(metavar="ITEM", help="The item to trace.")] = None,
    period_id: Annotated[
        str | None, typer.Option("--period", help="Only this period's order and demand. Default: all.")
    ] = None,
    site: Annotated[str, typer.Option("--site", help="The item's site, where several hold it.")] = "",
    as_json: AsJson = False,
) -> None:
    """Trace an item's orders up to the demand that they serve, and its demand down to its supplies."""
    if not plan_path and not has_path_arguments(looks_like_path=False):
        plant_path, item_id = None, plant_path
    if item_id is None:
        raise CommandError("give either PLANT PLAN ITEM, or ITEM and --plant ID", ExitCode.BAD_INPUT)
    plant, plan = _load_plant_and_required_plan(Path(plant_path) if plant_path else None, plan_path)
    item_pegging = pegging.compute_pegging(plant, plan, item_id, period_id, site)
    if as_json:
        print_json(item_pegging)
    else:
        _print_pegging(item_pegging, f" in {period_id}" if period_id else "")


@app.command(name="actions", epilog="Example: lotwise actions examples/plants/flashlight plan")
@add_analysis_options
def show_actions(
    plant_path: OptionalPlantPath = None, plan_path: OptionalPlanPath = None, as_json: AsJson = False
) -> None:
    """List the orders to release, the past-due requirements, and the receipts to reschedule or cancel."""
    plant, plan = _load_plant_and_required_plan(plant_path, plan_path)
    actions = build_action_messages(plant, plan)
    if as_json:
        print_json({"actions": [asdict(action) | {"message": action.message} for action in actions]})
    elif actions:
        print_table(["Action", "What to do"], [(action.kind.replace("_", " "), action.message) for action in actions])
    else:
        create_console().print(f"There is nothing to do in {plant.periods.ids[0]}.")


def _load_plant_and_required_plan(plant_path: Path | None, plan_path: Path | None) -> tuple[Plant, Plan]:
    analysis_input = load_plant_and_plan(plant_path, plan_path, needs_plan=True)
    assert analysis_input.plan is not None
    return analysis_input.plant, analysis_input.plan


def _print_pegging(item_pegging: Pegging, period_suffix: str) -> None:
    if item_pegging.serves:
        headers = ["Order of", ">Quantity", "Serves", "Of item", "In", ">Units of it"]
        print_table(
            headers, map(_build_use_row, item_pegging.serves), title=f"What the orders of {item_pegging.item} serve"
        )
    else:
        create_console().print(f"{item_pegging.item} has no order{period_suffix}.")
    create_console().print()
    if item_pegging.depends_on:
        title = f"What the demand for {item_pegging.item} depends on"
        print_table(
            ["Demand of", "Item", ">Quantity", "From"], map(_build_supply_row, item_pegging.depends_on), title=title
        )
    else:
        create_console().print(f"{item_pegging.item} has no outside demand{period_suffix}.")


def _build_use_row(use: PeggedUse) -> tuple[object, ...]:
    order_text, use_text = (
        _format_period_and_route(use.order_period, use.route),
        _format_sales_order(use) or _USE_LABELS[use.kind],
    )
    return order_text, use.quantity, use_text, use.item, use.period, use.item_quantity


def _build_supply_row(supply: PeggedSupply) -> tuple[object, ...]:
    receipt_text = f"receipt {supply.order}," if supply.order else "the receipt"
    origin_by_kind = {
        SupplyKind.STOCK: f"batch {supply.batch}" if supply.batch else "opening stock",
        SupplyKind.RECEIPT: f"{receipt_text} due in {supply.period}",
        SupplyKind.ORDER: f"the order of {_format_period_and_route(supply.period, supply.route)}",
        SupplyKind.MISSING: "nowhere: it is missing",
    }
    demand_text = ", ".join(filter(None, [supply.demand_period, _format_sales_order(supply)]))
    return demand_text, supply.item, supply.quantity, origin_by_kind[supply.kind]


def _format_period_and_route(period_id: str, route_name: str) -> str:
    return f"{period_id} ({route_name})" if route_name else period_id


def _format_sales_order(entry: PeggedUse | PeggedSupply) -> str:
    return format_sales_order(entry.sales_order, entry.customer)
