"""Options, connection handling and output for the subcommands that call a running planner."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lotwise._cli.output import (
    CommandError,
    ExitCode,
    create_console,
    format_amount,
    format_percent,
    print_json,
    print_table,
)
from lotwise_transport.config.settings import Service
from lotwise_transport.errors import NotFoundError, ServiceError

if TYPE_CHECKING:
    from google.protobuf.message import Message
    from google.protobuf.timestamp_pb2 import Timestamp

    from lotwise._api.client import Client
    from lotwise_transport.v1.history_pb2 import Difference, PlanInfo
    from lotwise_transport.v1.planner_pb2 import Receipt

REMOTE_HELP_PANEL = "With a running planner"
DEFAULT_SERVER_ADDRESS = Service.PLANNER.default_address
ServerAddress = Annotated[
    str, typer.Option("--server", envvar="LOTWISE_SERVER", metavar="HOST:PORT", help="The planner's address.")
]
PlantId = Annotated[
    str, typer.Option("--plant", envvar="LOTWISE_PLANT", metavar="ID", help="The plant.", show_default=False)
]
OptionalPlantId = Annotated[
    str,
    typer.Option("--plant", envvar="LOTWISE_PLANT", metavar="ID", help="The plant. Default: all.", show_default=False),
]
RequestId = Annotated[
    str,
    typer.Option("--id", help="An idempotency key: repeats with this id are applied once.", show_default=False),
]
Wait = Annotated[bool, typer.Option("--wait/--no-wait", help="Wait for the plan that follows.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Only check the change.")]

_MAX_ROWS = 20


@contextmanager
def open_client(server_address: str) -> Iterator["Client"]:
    """Yield a client for `server_address`, and convert each ServiceError to a CommandError."""
    from lotwise._api.client import Client

    try:
        with Client(server_address) as client:
            yield client
    except ServiceError as error:
        exit_code = ExitCode.BAD_INPUT if isinstance(error, NotFoundError) else ExitCode.FAILURE
        raise CommandError(str(error), exit_code) from None


def message_to_json(message: "Message") -> dict[str, Any]:
    from lotwise_transport.conversion.messages import to_json

    return to_json(message)


def print_change_result(
    client: "Client", plant_id: str, receipt: "Receipt", *, should_wait: bool, is_dry_run: bool, as_json: bool
) -> None:
    """Print the receipt of a change, and optionally the resulting plan.

    Args:
        client: The connection to the planner.
        plant_id: The plant's id.
        receipt: The planner's receipt for the change.
        should_wait: Whether to wait for the resulting plan and print it. Ignored if `is_dry_run` is True.
        is_dry_run: Whether the change was only validated.
        as_json: Whether to print JSON instead of text.
    """
    if not as_json:
        revision_text = f"Revision {receipt.revision} of {plant_id}" + " (applied before)" * receipt.repeated
        create_console().print(
            f"{'No errors, and nothing was changed' if is_dry_run else revision_text}: {receipt.description}."
        )
    plan_info = client.wait(plant_id, receipt.revision) if should_wait and not is_dry_run else None
    if as_json:
        print_json(
            {
                "plant_id": plant_id,
                **message_to_json(receipt),
                "plan": message_to_json(plan_info) if plan_info else None,
            }
        )
    elif plan_info:
        print_plan_summary(plan_info)
        if not plan_info.summary.complete:
            print_causes(client, plant_id, plan_info.plan_id)


def print_plan_summary(plan_info: "PlanInfo", *, include_order_counts: bool = True) -> None:
    from lotwise_model.text.phrases import format_count

    summary = plan_info.summary
    bound_text = f", within {format_percent(summary.gap)} of the cheapest" if summary.gap >= 5e-5 else ""
    if not summary.complete and summary.HasField("bound_at_shortfall"):
        bound_text = f"; no plan that is no shorter costs less than {format_amount(summary.bound_at_shortfall)}"
    text = f"{plan_info.plan_id}: {summary.status}, cost {format_amount(summary.cost)}{bound_text}."
    if summary.items_late:
        text += f" Customer demand for {format_count(summary.items_late, 'item')} is late or lost."
    create_console().print(text, style="bold green" if summary.complete and not summary.items_late else "bold yellow")
    if include_order_counts and summary.HasField("changes"):
        create_console().print(f"Orders: {format_order_counts(summary.changes)}.")


def print_causes(client: "Client", plant_id: str, plan_id: str) -> None:
    causes = client.record(plant_id, plan_id).causes
    for cause in causes[:5]:
        create_console().print(f"  {cause.message}", soft_wrap=True)
    if len(causes) > 5:
        create_console().print(f"  and {len(causes) - 5:,} more")


def print_difference(difference: "Difference", *, show_all: bool = False) -> None:
    from lotwise_reporting.labels import SHORTFALL_LABELS
    from lotwise_transport.conversion.shared_costs import get_comparable_costs

    before_plan, after_plan, costs = difference.before, difference.after, get_comparable_costs(difference)
    cost_rows = [(name, cost, getattr(costs.after, name)) for name, cost in vars(costs.before).items()]
    rows = [row for row in cost_rows if row[1] or row[2]] + [("total", costs.before.total, costs.after.total)]
    # A shortfall is summed over the horizon, so it is comparable only if the horizons are equal.
    for name in () if costs.period_range else _list_field_names(before_plan.summary.shortfall):
        if any(shortfall_pair := [getattr(plan.summary.shortfall, name) for plan in (before_plan, after_plan)]):
            rows.append((SHORTFALL_LABELS[name].lower(), *shortfall_pair))
    headers = [costs.label, f">{before_plan.plan_id}", f">{after_plan.plan_id}", ">Change"]
    print_table(
        headers,
        [
            (name, f"{old_value:,.2f}", f"{new_value:,.2f}", format_signed_amount(new_value - old_value))
            for name, old_value, new_value in rows
        ],
    )
    if unrelated_saving := difference.unrelated_saving:
        net_cost_text = format_signed_amount(costs.after.total - costs.before.total + unrelated_saving) or "0"
        explanation = "The rest is a better plan that the search found, and that `lotwise replan` could find too"
        create_console().print(f"The change itself accounts for {net_cost_text}. {explanation}.")

    create_console().print(f"\nOrders: {format_order_counts(difference.counts)}.", style="bold")
    field_by_header = {"Order": "id", "Item": "item", "Site": "site", "Route": "route", "Period": "period"}
    field_by_header |= {">Before": "before", ">After": "after"}
    _print_rows(difference.route_orders or difference.orders, field_by_header, show_all)
    if difference.slips:
        create_console().print("\nDemand that slips", style="bold")
        field_by_header = {"Item": "item", "Site": "site", "At the end of": "period", ">More late": "quantity"}
        _print_rows(difference.slips, field_by_header, show_all)
    if difference.late_orders:
        create_console().print("\nCustomers' orders that slip", style="bold")
        field_by_header = {
            "Order": "order",
            "Customer": "customer",
            "Item": "item",
            "Site": "site",
            "Due in": "period",
        }
        field_by_header |= {">Late": "quantity", "Complete in": "complete_period"}
        _print_rows(difference.late_orders, field_by_header, show_all)


def format_order_counts(counts: Any) -> str:
    count_by_change_kind = {
        change_kind: getattr(counts, change_kind) for change_kind in ("added", "changed", "dropped")
    }
    return (
        ", ".join(f"{count:,} {change_kind}" for change_kind, count in count_by_change_kind.items() if count)
        or "none changed"
    )


def format_signed_amount(amount: float) -> str:
    """Format `amount` with a sign and two decimals. Return "" if it rounds to zero."""
    return f"{amount:+,.2f}" if abs(amount) >= 0.005 else ""


def format_local_time(timestamp: "Timestamp") -> str:
    from datetime import UTC

    return f"{timestamp.ToDatetime(UTC).astimezone():%Y-%m-%d %H:%M:%S}"


def _list_field_names(message: "Message") -> list[str]:
    return [field.name for field in message.DESCRIPTOR.fields]


def _print_rows(rows: Sequence[Any], field_by_header: dict[str, str], show_all: bool) -> None:
    """Print the first `_MAX_ROWS` of `rows`, or all of them if `show_all` is True. Blank columns are omitted."""
    if rows:
        visible_rows = rows if show_all else rows[:_MAX_ROWS]
        field_by_header = {
            header: field_name
            for header, field_name in field_by_header.items()
            if any(getattr(row, field_name) != "" for row in visible_rows)
        }
        print_table(
            list(field_by_header),
            [[getattr(row, field_name) for field_name in field_by_header.values()] for row in visible_rows],
        )
    if len(rows) > _MAX_ROWS and not show_all:
        create_console().print(f"and {len(rows) - _MAX_ROWS:,} more; `lotwise diff --all` lists them")
