"""The subcommands that change a plant: push, send, close, budget and replan."""

from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Annotated

import typer

from lotwise._cli.change_lines import (
    EVENT_BY_TABLE,
    LINES_HELP,
    ChangeTable,
    build_change_data,
    parse_inline_line,
    parse_lines,
)
from lotwise._cli.inputs import add_file_options, load_plant
from lotwise._cli.options import AsJson, Effort, Gap, MethodChoice, PlantPath, Seed, TimeLimit
from lotwise._cli.remote import (
    DEFAULT_SERVER_ADDRESS,
    REMOTE_HELP_PANEL,
    DryRun,
    PlantId,
    RequestId,
    ServerAddress,
    Wait,
    open_client,
    print_change_result,
)
from lotwise_model.plant import Plant

if TYPE_CHECKING:
    from lotwise._api.client import Client

app = typer.Typer()


@app.command(
    rich_help_panel=REMOTE_HELP_PANEL, name="push", epilog="Example: lotwise push examples/plants/tablets --plant acme"
)
@add_file_options
def push_plant(
    plant_path: PlantPath,
    plant_id: PlantId,
    should_restart: Annotated[
        bool, typer.Option("--restart", help="Start again: forget closed periods, budget and actuals.")
    ] = False,
    request_id: RequestId = "",
    dry_run: DryRun = False,
    wait: Wait = True,
    server_address: ServerAddress = DEFAULT_SERVER_ADDRESS,
    as_json: AsJson = False,
) -> None:
    """Create a plant in the planner, or replace the tables of an existing plant."""
    plant = load_plant(plant_path)
    with open_client(server_address) as client:
        receipt = client.push(plant, plant_id, restart=should_restart, request_id=request_id, validate_only=dry_run)
        print_change_result(client, plant_id, receipt, should_wait=wait, is_dry_run=dry_run, as_json=as_json)


@app.command(
    rich_help_panel=REMOTE_HELP_PANEL,
    name="send",
    epilog="Example: lotwise send demand item=0041,period=1991-02,quantity=52000 --plant acme",
)
@add_file_options
def send_change(
    table: Annotated[ChangeTable, typer.Argument(help="The table to change.", show_default=False)],
    lines: Annotated[list[str], typer.Argument(help=f"{LINES_HELP} Actuals may be B2MML.", show_default=False)],
    plant_id: PlantId,
    request_id: RequestId = "",
    dry_run: DryRun = False,
    wait: Wait = True,
    server_address: ServerAddress = DEFAULT_SERVER_ADDRESS,
    as_json: AsJson = False,
) -> None:
    """Revise one of a plant's tables, pin a sequence, record actuals, or load a budget."""
    with open_client(server_address) as client:
        event_data = build_change_data(client, plant_id, table, lines)
        receipt = client.send(plant_id, EVENT_BY_TABLE[table], event_data, request_id=request_id, validate_only=dry_run)
        print_change_result(client, plant_id, receipt, should_wait=wait, is_dry_run=dry_run, as_json=as_json)


@app.command(
    rich_help_panel=REMOTE_HELP_PANEL,
    name="close",
    epilog="Example: lotwise close 1990-12 --plant acme --working-days 21",
)
@add_file_options
def close_period(
    period: Annotated[str, typer.Argument(help="The first open period.", show_default=False)],
    plant_id: PlantId,
    demand_arguments: Annotated[
        list[str] | None,
        typer.Option("--demand", help=f"Demand to set once the horizon has rolled. {LINES_HELP}"),
    ] = None,
    setup_arguments: Annotated[
        list[str] | None,
        typer.Option("--setup", help="What a resource was left set up for, such as resource=DISC,item=W01."),
    ] = None,
    should_drop_unmet: Annotated[
        bool, typer.Option("--drop-unmet", help="Drop unmet demand instead of carrying it forward.")
    ] = False,
    next_period_id: Annotated[
        str, typer.Option("--next", help="The new last period's label.", show_default=False)
    ] = "",
    days: Annotated[float | None, typer.Option("--days", help="Its calendar days.")] = None,
    working_days: Annotated[float | None, typer.Option("--working-days", help="Its working days.")] = None,
    exchange_rate: Annotated[float | None, typer.Option("--exchange-rate", help="Its exchange rate.")] = None,
    request_id: RequestId = "",
    dry_run: DryRun = False,
    wait: Wait = True,
    server_address: ServerAddress = DEFAULT_SERVER_ADDRESS,
    as_json: AsJson = False,
) -> None:
    """Close the first period, and add a new last one."""
    with open_client(server_address) as client:
        event_data = {
            "period": period,
            "next": {
                "period": next_period_id,
                "days": days,
                "working_days": working_days,
                "exchange_rate": exchange_rate,
            },
            "demand": parse_lines(
                ChangeTable.DEMAND,
                demand_arguments or (),
                cache(lambda: _fetch_extended_plant(client, plant_id, next_period_id)),
            ),
            "setups": [parse_inline_line(text) for text in setup_arguments or ()],
            "drop_unmet": should_drop_unmet,
        }
        receipt = client.send(plant_id, "period.closed", event_data, request_id=request_id, validate_only=dry_run)
        print_change_result(client, plant_id, receipt, should_wait=wait, is_dry_run=dry_run, as_json=as_json)


@app.command(rich_help_panel=REMOTE_HELP_PANEL, name="budget", epilog="Example: lotwise budget plan-3 --plant acme")
def set_budget(
    plant_id: PlantId,
    plan: Annotated[str, typer.Argument(help="A plan's id, or a scenario's.")] = "current",
    request_id: RequestId = "",
    wait: Wait = True,
    server_address: ServerAddress = DEFAULT_SERVER_ADDRESS,
    as_json: AsJson = False,
) -> None:
    """Make a plan the budget. To load one from a file, use `lotwise send budget`."""
    with open_client(server_address) as client:
        receipt = client.send(plant_id, "budget.set", {"plan_id": plan}, request_id=request_id)
        print_change_result(client, plant_id, receipt, should_wait=wait, is_dry_run=False, as_json=as_json)


@app.command(
    rich_help_panel=REMOTE_HELP_PANEL,
    name="replan",
    epilog="Example: lotwise replan --plant acme --seconds 30 --change-cost 0",
)
def request_replan(
    plant_id: PlantId,
    method: MethodChoice = None,
    seconds: TimeLimit = None,
    gap: Gap = None,
    seed: Seed = 0,
    effort: Effort = None,
    change_cost: Annotated[
        float | None,
        typer.Option("--change-cost", help="The penalty for each changed order. 0 disables it."),
    ] = None,
    request_id: RequestId = "",
    wait: Wait = True,
    server_address: ServerAddress = DEFAULT_SERVER_ADDRESS,
    as_json: AsJson = False,
) -> None:
    """Replan an unchanged plant, for example with a longer time limit or another method."""
    stopping_options = {"seconds": seconds, "gap": gap, "effort": effort}
    options = {"method": method, "seed": seed, "change_cost": change_cost, **stopping_options}
    with open_client(server_address) as client:
        receipt = client.send(plant_id, "plan.requested", {"options": options}, request_id=request_id)
        print_change_result(client, plant_id, receipt, should_wait=wait, is_dry_run=False, as_json=as_json)


def _fetch_extended_plant(client: "Client", plant_id: str, next_period_id: str) -> Plant:
    """Return the plant with the period `next_period_id` appended, so that a demand file can refer to it."""
    from lotwise_model.calendar.horizon import concatenate_periods
    from lotwise_planner.changes.closing.horizon import build_next_period

    plant = client.plant(plant_id)
    return replace(
        plant, periods=concatenate_periods(plant.periods, build_next_period(plant, {"period": next_period_id}))
    )
