"""`lotwise check` and `lotwise init`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from lotwise._cli.inputs import add_file_options, get_conventions
from lotwise._cli.options import AsJson, PlantPath
from lotwise._cli.output import ExitCode, create_console, format_amount, print_json, print_notice, print_table
from lotwise_io.reading import read_plant
from lotwise_model.arrays import NO_INDEX
from lotwise_model.bom import compute_low_level_codes
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.plant import Plant
from lotwise_model.text.number_format import Kind, format_number

app = typer.Typer()

_MAX_PRICE_ROWS = 30


@app.command(name="check", epilog="Example: lotwise check examples/plants/tablets")
@add_file_options
def check_plant(plant_path: PlantPath, as_json: AsJson = False) -> None:
    """List every error in a plant's files, and show what was read.

    Exits with 2 if there is an error. Notices list the input that was ignored or interpreted.
    """
    notices: list[ValidationIssue] = []
    try:
        plant = read_plant(
            plant_path, conventions=get_conventions(), on_warning=notices.append if as_json else print_notice
        )
    except InputError as error:
        if not as_json:
            raise
        print_json({"error": str(error), "faults": error.faults, "notices": notices})
        raise typer.Exit(ExitCode.BAD_INPUT) from None

    if as_json:
        price_fields = {"derived_safety_stock_prices": _list_derived_prices(plant)}
        print_json(
            {
                "faults": [],
                "notices": notices,
                "periods": plant.periods.ids,
                **_compute_control_totals(plant),
                **price_fields,
            }
        )
        return
    first_period, last_period = plant.periods.ids[0], plant.periods.ids[-1]
    create_console().print(
        f"{plant_path} has no errors. Its horizon is {first_period} to {last_period}.\n", soft_wrap=True
    )
    control_totals = {"periods": len(plant.periods), **_compute_control_totals(plant)}
    print_table(
        ("What was read", ">Figure"),
        ((total_name.replace("_", " "), format_amount(total)) for total_name, total in control_totals.items() if total),
    )
    _print_derived_prices(plant)


def _list_derived_prices(plant: Plant) -> list[dict[str, Any]]:
    """Return one JSON record for each stock point whose safety stock penalty is derived rather than configured."""
    points = plant.problem.points
    return [
        {
            "item": plant.items.code[point],
            "site": plant.items.site[point],
            "safety_stock_penalty": float(points.below_floor_cost[point]),
            "last_period_penalty": float(points.floor_gap_cost[point, -1]),
        }
        for point in np.flatnonzero(points.has_derived_price).tolist()
    ]


def _print_derived_prices(plant: Plant) -> None:
    points = plant.problem.points
    if not len(derived_points := np.flatnonzero(points.has_derived_price)):
        return
    create_console().print(
        "\nSales have a price, so safety stock gets a derived price that puts sales first. "
        "To change that, state safety_stock_penalty or set hard_safety_stock.\n"
    )
    prices = np.column_stack([points.below_floor_cost, points.floor_gap_cost[:, -1]])
    rows = (
        (points.ids[point], *(format_number(price, Kind.RATE) for price in prices[point]))
        for point in derived_points[:_MAX_PRICE_ROWS].tolist()
    )
    print_table(("Safety stock of", ">Price of a missing unit, per period", ">In the last period"), rows)
    if len(derived_points) > _MAX_PRICE_ROWS:
        create_console().print(f"and {len(derived_points) - _MAX_PRICE_ROWS:,} more: --json lists them all")


def _compute_control_totals(plant: Plant) -> dict[str, float]:
    """Return counts and sums that a user can compare with the source data, to confirm that it was read correctly."""
    problem, is_after_horizon = plant.problem, plant.dated_demand.period == NO_INDEX
    later_order_quantities = plant.sales_orders.open_quantity[plant.sales_orders.period == NO_INDEX]
    bom_levels = compute_low_level_codes(plant.bom, len(plant.items))
    return {
        "items": len(set(plant.items.code)),
        "sites": len(plant.items.names.site_names.ids),
        "stock_points": len(plant.items) if plant.items.has_sites else 0,
        "resources": len(plant.resources),
        "bom_lines": len(plant.bom),
        "bom_levels": int(bom_levels.max()) + 1 if len(plant.bom) else 0,
        "routings": len(plant.routings),
        "routes": len(problem.routes) if any(problem.routes.name) else 0,
        "lanes": len(plant.lanes),
        "changeovers": len(plant.changeovers),
        "holidays": len(plant.holidays),
        "sales_orders": len(plant.sales_orders),
        "batches": len(plant.stock),
        "receipts": len(plant.receipts),
        "later_receipts": len(plant.later_receipts),
        "firm_orders": len(plant.firm_orders),
        "total_demand": float(np.sum(plant.consumption.demand.ordinary + plant.rush_demand)),
        "total_later_demand": float(plant.dated_demand.quantity[is_after_horizon].sum() + later_order_quantities.sum()),
        "total_opening_stock": float(plant.items.opening_stock.sum() + plant.stock.quantity.sum()),
        "total_capacity_hours": float(problem.resources.capacity.sum()),
    }


@app.command(name="init", epilog="Example: lotwise init plant.xlsx")
def init_plant(
    plant_path: Annotated[
        Path, typer.Argument(metavar="PLANT", help="A new .xlsx workbook, .zip, or directory of CSV files.")
    ] = Path("plant.xlsx"),
    as_json: AsJson = False,
) -> None:
    """Write a small working plant to start from, with every column explained."""
    from lotwise_io.writing.starter import write_starter

    write_starter(plant_path)
    if as_json:
        print_json({"plant": str(plant_path)})
    else:
        quoted_path = shlex.quote(str(plant_path))
        print(f"Wrote {plant_path}: two example items with their demand, and a guide that explains every column.")
        print(f"Put in your own data, then:\n\n  lotwise check {quoted_path}\n  lotwise plan {quoted_path} --out plan")
