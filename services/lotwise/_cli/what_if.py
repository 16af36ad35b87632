"""The scenario subcommands: what-if, quote, scenarios, adopt and drop."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lotwise._cli.change_lines import EVENT_BY_TABLE, LINES_HELP, ChangeTable, build_change_data
from lotwise._cli.inputs import add_file_options, load_plant
from lotwise._cli.options import AsJson
from lotwise._cli.output import CommandError, ExitCode, create_console, format_amount, print_json, print_table
from lotwise._cli.remote import (
    DEFAULT_SERVER_ADDRESS,
    REMOTE_HELP_PANEL,
    PlantId,
    RequestId,
    ServerAddress,
    Wait,
    format_local_time,
    message_to_json,
    open_client,
    print_causes,
    print_change_result,
    print_difference,
    print_plan_summary,
)

if TYPE_CHECKING:
    from lotwise._api.client import ChangeData

app = typer.Typer()

LineArguments = list[str] | None
ScenarioId = Annotated[str, typer.Argument(metavar="SCENARIO", help="The scenario's id.", show_default=False)]
ScenarioName = Annotated[
    str,
    typer.Option("--name", help="Letters, digits, - and _. Its id becomes scenario-NAME.", show_default=False),
]


@app.command(
    "what-if",
    rich_help_panel=REMOTE_HELP_PANEL,
    epilog="Example: lotwise what-if --plant acme --capacity resource=COLLETTE,period=1991-02,capacity=40",
)
@add_file_options
def create_scenario(
    plant_id: PlantId,
    demand_lines: Annotated[LineArguments, typer.Option("--demand", help=f"Other demand. {LINES_HELP}")] = None,
    capacity_lines: Annotated[LineArguments, typer.Option("--capacity", help="Other capacity, likewise.")] = None,
    firm_order_lines: Annotated[LineArguments, typer.Option("--firm", help="Orders to fix or free.")] = None,
    stock_lines: Annotated[LineArguments, typer.Option("--stock", help="Other opening stock.")] = None,
    receipt_lines: Annotated[LineArguments, typer.Option("--receipts", help="Other receipts.")] = None,
    limit_lines: Annotated[LineArguments, typer.Option("--limits", help="Other limits on stock.")] = None,
    sales_order_lines: Annotated[
        LineArguments, typer.Option("--sales-orders", help="Other orders from customers.")
    ] = None,
    batch_lines: Annotated[LineArguments, typer.Option("--batches", help="Other batches on hand.")] = None,
    holiday_lines: Annotated[LineArguments, typer.Option("--holidays", help="Other holidays.")] = None,
    sequence_lines: Annotated[
        LineArguments, typer.Option("--sequence", help="Runs to pin in order, or to free.")
    ] = None,
    plant_path: Annotated[Path | None, typer.Option("--tables", help="A whole other plant, as for push.")] = None,
    title: Annotated[str, typer.Option("--title", help="The scenario's title.", show_default=False)] = "",
    scenario_name: ScenarioName = "",
    server_address: ServerAddress = DEFAULT_SERVER_ADDRESS,
    as_json: AsJson = False,
) -> None:
    """Plan a copy of a plant with some changes, beside the live plan. Nothing is published."""
    from lotwise_transport.conversion.plant import encode_plant
    from lotwise_transport.v1.changes_pb2 import PlantPushed

    changes: list[tuple[str, ChangeData]] = []
    if plant_path:
        changes.append(("plant.pushed", PlantPushed(plant=encode_plant(load_plant(plant_path)))))
    lines_by_table = {
        ChangeTable.HOLIDAYS: holiday_lines,
        ChangeTable.DEMAND: demand_lines,
        ChangeTable.SALES_ORDERS: sales_order_lines,
        ChangeTable.CAPACITY: capacity_lines,
        ChangeTable.FIRM: firm_order_lines,
        ChangeTable.SEQUENCE: sequence_lines,
        ChangeTable.STOCK: stock_lines,
        ChangeTable.BATCHES: batch_lines,
        ChangeTable.RECEIPTS: receipt_lines,
        ChangeTable.LIMITS: limit_lines,
    }
    if not (plant_path or any(lines_by_table.values())):
        raise CommandError("name something to try, such as --demand or --capacity", ExitCode.BAD_INPUT)
    with open_client(server_address) as client:
        changes += [
            (EVENT_BY_TABLE[table], build_change_data(client, plant_id, table, lines))
            for table, lines in lines_by_table.items()
            if lines
        ]
        response = client.what_if(plant_id, changes, title=title, request_id=scenario_name)
        if as_json:
            return print_json(message_to_json(response))
        print_plan_summary(response.scenario.plan, include_order_counts=False)
        print_causes(client, plant_id, response.scenario.scenario_id)
    create_console().print()
    print_difference(response.difference)
    return _print_adopt_hint(plant_id, response.scenario.scenario_id, "make it live")


@app.command(
    rich_help_panel=REMOTE_HELP_PANEL, name="quote", epilog="Example: lotwise quote 0041 1991-01 60000 --plant acme"
)
def quote_order(
    item: Annotated[str, typer.Argument(help="The item to order.", show_default=False)],
    period: Annotated[str, typer.Argument(help="The period in which the order is due.", show_default=False)],
    quantity: Annotated[float, typer.Argument(help="The quantity, added to the demand.", show_default=False)],
    plant_id: PlantId,
    site: Annotated[
        str,
        typer.Option("--site", help="Where it ships from, if the item has several sites.", show_default=False),
    ] = "",
    scenario_name: ScenarioName = "",
    server_address: ServerAddress = DEFAULT_SERVER_ADDRESS,
    as_json: AsJson = False,
) -> None:
    """Quote a rush order: its completion period, its extra cost and the demand that it delays."""
    with open_client(server_address) as client:
        response = client.quote(plant_id, item, period, quantity, site=site, request_id=scenario_name)
    if as_json:
        return print_json(message_to_json(response))
    if response.on_time:
        create_console().print(
            f"Yes: all {format_amount(quantity)} of {item} can ship in {period}.", style="bold green"
        )
    else:
        completion_text = f"by {response.complete_period}" if response.complete_period else "not within the horizon"
        on_time_text = f"{format_amount(response.quantity_on_time)} of {format_amount(quantity)}"
        create_console().print(
            f"Not in time: {on_time_text} can ship in {period}, and the rest {completion_text}.", style="bold yellow"
        )
    delayed_item_count = len({slip.item for slip in response.difference.slips})
    delay_text = (
        f"Other demand slips, for {delayed_item_count:,} item{'s' * (delayed_item_count > 1)}"
        if delayed_item_count
        else "Nothing else slips"
    )
    direction = "less" if response.extra_cost < 0 else "more"
    create_console().print(f"The plan costs {format_amount(abs(response.extra_cost))} {direction}. {delay_text}.\n")
    print_difference(response.difference)
    return _print_adopt_hint(plant_id, response.scenario.scenario_id, "take the order")


@app.command(rich_help_panel=REMOTE_HELP_PANEL, name="scenarios", epilog="Example: lotwise scenarios --plant acme")
def list_scenarios(
    plant_id: PlantId, server_address: ServerAddress = DEFAULT_SERVER_ADDRESS, as_json: AsJson = False
) -> None:
    """List the scenarios that have been neither adopted nor dropped."""
    with open_client(server_address) as client:
        scenarios = list(client.scenarios(plant_id))
    if as_json:
        print_json({"scenarios": [message_to_json(scenario) for scenario in scenarios]})
    elif not scenarios:
        create_console().print(f"{plant_id} has no scenarios. `lotwise what-if` and `lotwise quote` make them.")
    else:
        rows = [
            (
                scenario.scenario_id,
                scenario.title,
                plan_info.previous_plan_id,
                plan_info.summary.status,
                f"{plan_info.summary.cost:,.2f}",
                format_local_time(plan_info.create_time),
            )
            for scenario in scenarios
            if (plan_info := scenario.plan)
        ]
        print_table(["Scenario", "Title", "Beside", "Status", ">Cost", "Made"], rows)


@app.command(
    rich_help_panel=REMOTE_HELP_PANEL, name="adopt", epilog="Example: lotwise adopt scenario-breakdown --plant acme"
)
def adopt_scenario(
    scenario_id: ScenarioId,
    plant_id: PlantId,
    request_id: RequestId = "",
    wait: Wait = True,
    server_address: ServerAddress = DEFAULT_SERVER_ADDRESS,
    as_json: AsJson = False,
) -> None:
    """Make a scenario's changes to the live plant. If nothing else has changed, its plan goes live."""
    with open_client(server_address) as client:
        receipt = client.send(plant_id, "scenario.adopted", {"scenario_id": scenario_id}, request_id=request_id)
        print_change_result(client, plant_id, receipt, should_wait=wait, is_dry_run=False, as_json=as_json)


@app.command(
    rich_help_panel=REMOTE_HELP_PANEL, name="drop", epilog="Example: lotwise drop scenario-breakdown --plant acme"
)
def drop_scenario(
    scenario_id: ScenarioId,
    plant_id: PlantId,
    server_address: ServerAddress = DEFAULT_SERVER_ADDRESS,
    as_json: AsJson = False,
) -> None:
    """Drop a scenario."""
    with open_client(server_address) as client:
        client.drop(plant_id, scenario_id)
    if as_json:
        print_json({"dropped": scenario_id})
    else:
        create_console().print(f"{scenario_id} is dropped.")


def _print_adopt_hint(plant_id: str, scenario_id: str, action_text: str) -> None:
    create_console().print(f"\nTo {action_text}: lotwise adopt {scenario_id} --plant {plant_id}")
