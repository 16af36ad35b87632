"""The steps of `lotwise demo`, which runs a forecast revision through the real services."""

import asyncio
import json
import shlex
import signal
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from lotwise._cli.demo_tables import build_forecast_table, build_plan_table, build_variance_table, build_weeks_table
from lotwise._cli.event_display import ObservedEvent
from lotwise._cli.output import CommandError, create_console, format_percent, print_json
from lotwise._cli.remote import format_order_counts, message_to_json, open_client
from lotwise._launcher.local_stack import LocalStack, run_stack
from lotwise_io.reading import read_plant
from lotwise_model.examples import EXAMPLE_FACTORY, EXAMPLE_PLANT
from lotwise_model.results.report import Query, Report, Window
from lotwise_model.results.result import Result
from lotwise_reporting.rendering.records import report_to_json
from lotwise_transport.config.credentials import Credentials
from lotwise_transport.config.settings import DEFAULT_PORT, LOOPBACK, STACK_PORT_COUNT, Service, Settings
from lotwise_transport.errors import StartError
from lotwise_transport.grpc.channels import open_channel
from lotwise_transport.grpc.reporting import ReportingClient
from lotwise_transport.nats import broker, events
from lotwise_transport.telemetry.probes import open_listener
from lotwise_transport.v1.events_pb2 import PlanPublished, ReportReady

PLANT_ID = "acme"
REPORT_NAMES = ("variance", "weeks")
FORECAST_LINES = [
    {"item": "0041", "period": "1991-02", "quantity": 52_000},
    {"item": "0050", "period": "1991-01", "quantity": 75_000},
    {"item": "0086", "period": "1991-02", "quantity": 20_000},
]
_FACTORY_HINT = "For a plant with parallel lines, changeovers and depots:"
_TIMEOUT_SECONDS = 120


@dataclass(frozen=True)
class TimedEvent:
    elapsed_seconds: float
    event: ObservedEvent


def run_demo(port: int | None, *, keep_running: bool, as_json: bool) -> None:
    """Run the demo.

    Args:
        port: The first port of the services. If None, a free range is chosen.
        keep_running: Whether to keep the services running after the last step, until Ctrl-C.
        as_json: Whether to print the events, plan and reports as JSON instead of text.
    """
    terminal = Console(quiet=True) if as_json else create_console()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    _print_step(terminal, 1, "Start NATS and the six services")
    with (
        _start_services(terminal, port) as local_stack,
        open_client(local_stack.get_address(Service.PLANNER)) as client,
    ):
        _print_step(terminal, 2, "Load a plant and plan it")
        plant = read_plant(EXAMPLE_PLANT)
        first_plan = client.wait(PLANT_ID, client.push(plant, PLANT_ID).revision)
        first_result, period_ids = client.result(PLANT_ID, first_plan.plan_id), plant.periods.ids
        _print_line(
            terminal,
            f"Tablets (Varol, 1991): {len(plant.items)} products on {len(plant.resources)} machines,",
        )
        _print_line(
            terminal, f"from {period_ids[0]} to {period_ids[-1]}. Its first plan {_describe_result(first_result)}."
        )

        _print_step(terminal, 3, "An ERP revises its forecast, with one event on NATS")
        _print_table(terminal, build_forecast_table(plant, FORECAST_LINES))
        terminal.print()
        timed_events = asyncio.run(_publish_forecast(local_stack.nats_url))
        for timed_event in timed_events:
            _print_line(
                terminal,
                Text.assemble((f"{timed_event.elapsed_seconds:5.2f} s  ", "dim"), timed_event.event.format_line()),
            )

        _print_step(terminal, 4, "The new plan")
        revised_result = client.result(PLANT_ID)
        _print_line(terminal, f"It fits the machines, {_describe_result(revised_result)}.")
        _print_line(terminal, f"Orders: {format_order_counts(revised_result.changes)}.")
        _print_table(
            terminal, build_plan_table(first_result, revised_result), "* marks an order that the revision changed."
        )

        reports = _fetch_reports(local_stack)
        _print_step(terminal, 5, "Variance: where production and sales now drift from the first plan")
        _print_table(
            terminal, build_variance_table(reports["variance"]), "A difference is the first plan less this one."
        )
        _print_step(terminal, 6, "Weeks of stock as each month opens")
        _print_table(
            terminal,
            build_weeks_table(reports["weeks"]),
            "Totals go by value. + marks cover that outlasts the horizon.",
        )

        if as_json:
            reports_json = {report_name: report_to_json(report) for report_name, report in reports.items()}
            plan_json = message_to_json(client.status(PLANT_ID).plan)
            print_json(
                {
                    "events": [timed_event.event.to_json() for timed_event in timed_events],
                    "plan": plan_json,
                    "reports": reports_json,
                }
            )
        _print_next_steps(terminal, local_stack if keep_running else None)


@contextmanager
def _start_services(terminal: Console, port: int | None) -> Iterator[LocalStack]:
    start_time = time.monotonic()
    with ExitStack() as exit_stack:
        temporary_directory = Path(exit_stack.enter_context(TemporaryDirectory(prefix="lotwise-demo-")))
        log_file = exit_stack.enter_context((temporary_directory / "services.log").open("w"))
        _print_line(
            terminal, Text("The very first start compiles the optimiser, which takes about half a minute.", "dim")
        )
        try:
            with terminal.status("Starting"):
                local_stack = exit_stack.enter_context(
                    run_stack(Settings(port=port or _find_free_port_range()), temporary_directory / "data", log_file)
                )
        except StartError as error:
            raise CommandError(f"{error}\n{Path(log_file.name).read_text()[-2000:]}".strip()) from None
        _print_line(
            terminal,
            f"Ready in {time.monotonic() - start_time:.1f} s, each in its own process. "
            f"NATS is at {local_stack.nats_url}.",
        )
        yield local_stack


def _find_free_port_range() -> int:
    """Return the first of `STACK_PORT_COUNT` consecutive free ports, or raise StartError.

    The search starts at `DEFAULT_PORT`, so that other subcommands can reach the demo without --server.
    """
    for first_port in range(DEFAULT_PORT, DEFAULT_PORT + 2000, 20):
        with suppress(StartError):
            for port in range(first_port, first_port + STACK_PORT_COUNT):
                open_listener(LOOPBACK, port).close()
            return first_port
    raise StartError(f"found no {STACK_PORT_COUNT} consecutive free ports; give --port")


async def _publish_forecast(nats_url: str) -> list[TimedEvent]:
    """Publish the forecast on NATS as an ERP would, and return the events up to the last resulting report."""
    kind = "demand.revised"
    event = {"specversion": "1.0", "id": "fc-1991-01", "source": "erp", "type": f"{events.SUBJECT_PREFIX}.{kind}"}
    timed_events: list[TimedEvent] = []
    plan_id, pending_reports = None, set(REPORT_NAMES)
    async with broker.connect_broker(Settings(nats=nats_url)) as connection, asyncio.timeout(_TIMEOUT_SECONDS):
        subscription, start_time = (
            await connection.client.subscribe(events.build_subject(PLANT_ID, ">")),
            time.monotonic(),
        )
        await connection.js.publish(
            events.build_subject(PLANT_ID, kind), json.dumps(event | {"data": {"lines": FORECAST_LINES}}).encode()
        )
        while pending_reports:
            message = await subscription.next_msg(timeout=None)
            observed_event = ObservedEvent.from_message(message.subject, message.headers, message.data)
            if observed_event.kind in ("change.rejected", "plan.failed"):
                raise CommandError(observed_event.format_line().plain)
            if isinstance(observed_event.data, PlanPublished):
                plan_id = observed_event.data.plan_id
            if isinstance(observed_event.data, ReportReady):
                if observed_event.data.plan_id != plan_id:
                    continue
                pending_reports.discard(observed_event.data.report)
            timed_events.append(TimedEvent(time.monotonic() - start_time, observed_event))
    return timed_events


def _fetch_reports(local_stack: LocalStack) -> dict[str, Report]:
    with open_channel(local_stack.get_address(Service.REPORTING), Credentials.from_environment()) as channel:
        reporting_client = ReportingClient(channel)
        return {
            report_name: reporting_client.get_report_page(PLANT_ID, "current", report_name, Query(), Window())
            for report_name in REPORT_NAMES
        }


def _describe_result(result: Result) -> str:
    optimality_text = (
        "proven optimal" if (result.gap or 0) < 5e-5 else f"within {format_percent(result.gap)} of the cheapest"
    )
    return f"costs {result.cost:,.0f}, and is {optimality_text if result.complete else 'short'}"


def _print_next_steps(terminal: Console, local_stack: LocalStack | None) -> None:
    terminal.print("\nNext", style="bold")
    if local_stack is None:
        _print_line(terminal, "lotwise demo --stay    the same, and then the console in your browser")
        _print_line(terminal, "lotwise init my-plant  a plant of your own to fill in")
        _print_line(terminal, "lotwise up             the services, for your ERP to talk to")
        terminal.print()
        _print_line(terminal, _FACTORY_HINT)
        _print_line(terminal, f"lotwise plan {shlex.quote(_shorten_example_path(EXAMPLE_FACTORY))} --out foods-plan")
        return
    _print_line(terminal, f"Open {local_stack.console_url}, or in another terminal:")
    _print_line(
        terminal,
        f"lotwise quote 0041 1991-01 60000 --plant {PLANT_ID} --server {local_stack.get_address(Service.PLANNER)}",
    )
    _print_line(terminal, _FACTORY_HINT)
    _print_line(terminal, f'{local_stack.console_url}/upload, and then "Load the foods"')
    _print_line(terminal, "Ctrl-C stops everything.")
    with suppress(KeyboardInterrupt):
        signal.pause()


def _shorten_example_path(example_path: Path) -> str:
    """Return `example_path` relative to the working directory if that is a checkout, and otherwise unchanged."""
    relative_path = Path("examples", "plants", example_path.name)
    return str(relative_path if relative_path.is_dir() else example_path)


def _print_step(terminal: Console, step_number: int, title: str) -> None:
    terminal.print(Text.assemble("\n", (f"{step_number}  ", "bold cyan"), (title, "bold")))


def _print_line(terminal: Console, text: str | Text) -> None:
    terminal.print("  ", text, soft_wrap=True)


def _print_table(terminal: Console, table: Table, note: str = "") -> None:
    terminal.print()
    terminal.print(Padding(table, (0, 0, 0, 3), expand=False))
    if note:
        _print_line(terminal, Text(note, "dim"))
