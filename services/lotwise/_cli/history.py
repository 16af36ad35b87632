"""The subcommands that read from the planner: status, history, diff, fetch, export and watch."""

import json
from contextlib import suppress
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lotwise._cli.options import AsJson
from lotwise._cli.output import ExitCode, create_console, format_percent, print_json, print_notice, print_table
from lotwise._cli.remote import (
    DEFAULT_SERVER_ADDRESS,
    REMOTE_HELP_PANEL,
    OptionalPlantId,
    PlantId,
    ServerAddress,
    format_local_time,
    format_order_counts,
    message_to_json,
    open_client,
    print_difference,
    print_plan_summary,
)

if TYPE_CHECKING:
    from lotwise_transport.v1.history_pb2 import AppliedChange, PlantInfo

app = typer.Typer()

_PLAN_HELP = "A plan's id, a scenario's, current or budget."


@app.command(rich_help_panel=REMOTE_HELP_PANEL, name="status", epilog="Example: lotwise status --plant acme")
def show_status(
    plant_id: OptionalPlantId = "", server_address: ServerAddress = DEFAULT_SERVER_ADDRESS, as_json: AsJson = False
) -> None:
    """Show each plant's revision and current plan."""
    with open_client(server_address) as client:
        plant_infos = [client.status(plant_id)] if plant_id else list(client.plants())
    if as_json:
        print_json(
            message_to_json(plant_infos[0])
            if plant_id
            else {"plants": [message_to_json(plant_info) for plant_info in plant_infos]}
        )
    elif not plant_infos:
        create_console().print("There is no plant yet. `lotwise push` sends one.")
    else:
        headers = ["Plant", ">Items", "Horizon", ">Revision", "Plan", "Status", ">Cost", ">Gap", "Planned"]
        print_table(headers, map(_build_status_row, plant_infos))
        for plant_info in (plant_info for plant_info in plant_infos if plant_info.HasField("failure")):
            print_notice(
                f"revision {plant_info.failure.revision} of {plant_info.plant_id}: {plant_info.failure.reason}",
                label="failed",
            )


@app.command(rich_help_panel=REMOTE_HELP_PANEL, name="history", epilog="Example: lotwise history --plant acme")
def show_history(
    plant_id: PlantId,
    revision_count: Annotated[int, typer.Option("--last", min=1, help="How many revisions to show.")] = 20,
    server_address: ServerAddress = DEFAULT_SERVER_ADDRESS,
    as_json: AsJson = False,
) -> None:
    """List a plant's revisions, what caused each, and the plans that followed."""
    with open_client(server_address) as client:
        revisions = list(islice(client.revisions(plant_id), revision_count))[::-1]
        plan_infos = [
            plan_info
            for plan_info in islice(client.plans(plant_id), revision_count)
            if plan_info.revision >= revisions[0].number
        ][::-1]
    if as_json:
        print_json(
            {"revisions": list(map(message_to_json, revisions)), "plans": list(map(message_to_json, plan_infos))}
        )
        return
    plan_by_revision, rows = {plan_info.revision: plan_info for plan_info in plan_infos}, []
    for revision in revisions:
        change_descriptions = "\n".join(map(_describe_change, revision.changes))
        row: list[object] = [revision.number, format_local_time(revision.create_time), change_descriptions]
        if plan_info := plan_by_revision.get(revision.number):
            summary = plan_info.summary
            order_counts_text = format_order_counts(summary.changes) if summary.HasField("changes") else ""
            row += [
                plan_info.plan_id + " (pruned)" * plan_info.pruned,
                summary.status,
                f"{summary.cost:,.2f}",
                order_counts_text,
            ]
        rows.append(row)
    print_table([">Revision", "Time", "Changes", "Plan", "Status", ">Cost", "Orders"], rows)


@app.command(rich_help_panel=REMOTE_HELP_PANEL, name="diff", epilog="Example: lotwise diff budget current --plant acme")
def diff_plans(
    plant_id: PlantId,
    before: Annotated[str, typer.Argument(help=f"{_PLAN_HELP} Default: the one before.", show_default=False)] = "",
    after: Annotated[str, typer.Argument(help=_PLAN_HELP)] = "current",
    show_all: Annotated[bool, typer.Option("--all", help="List every order that differs.")] = False,
    server_address: ServerAddress = DEFAULT_SERVER_ADDRESS,
    as_json: AsJson = False,
) -> None:
    """Compare two plans: their costs, the orders that differ and the demand that slips."""
    with open_client(server_address) as client:
        difference = client.difference(plant_id, before, after)
    if as_json:
        print_json(message_to_json(difference))
    else:
        print_difference(difference, show_all=show_all)


@app.command(rich_help_panel=REMOTE_HELP_PANEL, name="fetch", epilog="Example: lotwise fetch --plant acme --out plan")
def fetch_plan(
    plant_id: PlantId,
    output_path: Annotated[
        Path, typer.Option("--out", help="A plan directory, or an .xml file for B2MML.", show_default=False)
    ],
    plan: Annotated[str, typer.Argument(help=_PLAN_HELP)] = "current",
    server_address: ServerAddress = DEFAULT_SERVER_ADDRESS,
    as_json: AsJson = False,
) -> None:
    """Write a stored plan as `lotwise plan` does, with the ids of its orders, or as a B2MML schedule."""
    from lotwise._api.plan_output import PlanWriter
    from lotwise_io.writing.disk import write_file
    from lotwise_transport.conversion.orders import extract_order_ids
    from lotwise_transport.conversion.plan import decode_result

    with open_client(server_address) as client:
        record = client.record(plant_id, plan)
        if output_path.suffix.lower() == ".xml":
            write_file(output_path, client.b2mml(plant_id, record.info.plan_id))
        else:
            PlanWriter(output_path).write(decode_result(record), extract_order_ids(record.plan))
    if as_json:
        print_json(message_to_json(record.info))
    else:
        print_plan_summary(record.info)
        create_console().print(f"Written to {output_path}.")
    if not record.info.summary.complete:
        raise typer.Exit(ExitCode.INCOMPLETE)


@app.command(
    rich_help_panel=REMOTE_HELP_PANEL, name="export", epilog="Example: lotwise export --plant acme --out acme.xlsx"
)
def export_plant(
    plant_id: PlantId,
    output_path: Annotated[Path, typer.Option("--out", help="A directory, .zip or .xlsx.", show_default=False)],
    revision: Annotated[int, typer.Option("--revision", min=0, help="Default: the newest.", show_default=False)] = 0,
    server_address: ServerAddress = DEFAULT_SERVER_ADDRESS,
    as_json: AsJson = False,
) -> None:
    """Write a plant's tables as files that can be edited, planned or pushed again."""
    from lotwise_io.writing.plant import write_plant

    with open_client(server_address) as client:
        revision = revision or client.status(plant_id).revision
        write_plant(client.plant(plant_id, revision), output_path)
    if as_json:
        print_json({"plant_id": plant_id, "revision": revision, "out": str(output_path)})
    else:
        create_console().print(f"Revision {revision} of {plant_id} is written to {output_path}.")


@app.command(rich_help_panel=REMOTE_HELP_PANEL, name="watch", epilog="Example: lotwise watch --plant acme")
def watch_events(
    plant_id: OptionalPlantId = "",
    max_event_count: Annotated[int | None, typer.Option("--count", min=1, help="Stop after this many events.")] = None,
    server_address: ServerAddress = DEFAULT_SERVER_ADDRESS,
    as_json: Annotated[bool, typer.Option("--json", help="Print each event as a line of JSON.")] = False,
) -> None:
    """Show incoming and outgoing events as they are published, until Ctrl-C."""
    from lotwise._cli.event_display import ObservedEvent

    with open_client(server_address) as client, suppress(KeyboardInterrupt):
        stream = client.watch(plant_id)
        print_notice(f"watching {plant_id or 'every plant'}")
        for message in islice(stream, max_event_count):
            event = ObservedEvent.from_message(message.subject, message.headers, message.body)
            if as_json:
                print(json.dumps(event.to_json()), flush=True)
            else:
                create_console().print(
                    f"{datetime.now():%H:%M:%S}  {event.plant_id} ", event.format_line(), soft_wrap=True
                )


def _describe_change(change: "AppliedChange") -> str:
    from lotwise_transport.nats.events import RPC_SOURCE

    origin = "" if change.source == RPC_SOURCE else f" ({change.id} from {change.source})"
    return change.description + (f", by {change.author}" if change.author else "") + origin


def _build_status_row(plant_info: "PlantInfo") -> list[object]:
    row: list[object] = [
        plant_info.plant_id,
        plant_info.item_count,
        f"{plant_info.periods[0]} to {plant_info.periods[-1]}",
        plant_info.revision,
    ]
    if not plant_info.HasField("plan"):
        return [*row, "", "planning" if plant_info.planning else "failed"]
    plan_info, summary = plant_info.plan, plant_info.plan.summary
    status_text, gap = (
        summary.status + ", replanning" * plant_info.planning,
        summary.gap if summary.HasField("gap") else None,
    )
    return [
        *row,
        plan_info.plan_id,
        status_text,
        f"{summary.cost:,.2f}",
        format_percent(gap),
        format_local_time(plan_info.create_time),
    ]
