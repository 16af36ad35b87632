"""`lotwise report`: from files, or from a running planner."""

import shutil
import sys
from pathlib import Path
from typing import Annotated

import typer

from lotwise._cli.inputs import add_file_options, load_plan, load_plant
from lotwise._cli.options import AsJson
from lotwise._cli.output import CommandError, ExitCode, print_json, print_notice, print_table, strip_control_characters
from lotwise._cli.remote import DEFAULT_SERVER_ADDRESS, ServerAddress, open_client
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.results.report import Document, Format, Query, Window
from lotwise_transport.config.credentials import Credentials

app = typer.Typer()

_REMOTE_PANEL = "With a running planner, instead of PLANT and PLAN"
_EXAMPLES = """Example: lotwise report weeks examples/plants/tablets plan --group TAB --out weeks.xlsx

Example: lotwise report variance --plant acme --totals"""


@app.command(name="report", epilog=_EXAMPLES)
@add_file_options
def show_report(
    report_name: Annotated[
        str,
        typer.Argument(metavar="NAME", help="The report. With none, they are listed.", show_default=False),
    ] = "",
    plant_path: Annotated[Path | None, typer.Argument(metavar="PLANT", help="The plant's files.")] = None,
    plan_path: Annotated[
        Path | None, typer.Argument(metavar="PLAN", help="A plan directory, or a file of orders.")
    ] = None,
    output_format: Annotated[
        Format | None, typer.Option("--format", help="Default: by the extension of --out, or table.")
    ] = None,
    output_path: Annotated[Path | None, typer.Option("--out", help="Write to this file.")] = None,
    first_period: Annotated[str, typer.Option("--first", "--from", metavar="PERIOD", help="The first period.")] = "",
    last_period: Annotated[str, typer.Option("--last", "--to", metavar="PERIOD", help="The last period.")] = "",
    groups: Annotated[list[str] | None, typer.Option("--group", help="Only this group. May be repeated.")] = None,
    businesses: Annotated[
        list[str] | None, typer.Option("--business", help="Only this business. May be repeated.")
    ] = None,
    sites: Annotated[list[str] | None, typer.Option("--site", help="Only this site. May be repeated.")] = None,
    lines: Annotated[
        list[str] | None, typer.Option("--line", help="Only what runs on this resource. May be repeated.")
    ] = None,
    suppliers: Annotated[
        list[str] | None,
        typer.Option("--supplier", help="Only what this supplier delivers. May be repeated."),
    ] = None,
    totals_only: Annotated[bool, typer.Option("--totals", help="Only the totals.")] = False,
    plant_id: Annotated[
        str,
        typer.Option("--plant", envvar="LOTWISE_PLANT", metavar="ID", help="The plant.", rich_help_panel=_REMOTE_PANEL),
    ] = "",
    plan_id: Annotated[
        str,
        typer.Option(
            "--plan",
            metavar="ID",
            help="A plan, a scenario or budget. Default: the current plan.",
            rich_help_panel=_REMOTE_PANEL,
        ),
    ] = "",
    server_address: ServerAddress = DEFAULT_SERVER_ADDRESS,
    as_json: AsJson = False,
) -> None:
    """Show a report on a plan, or write it as CSV, JSON, a workbook or a page."""
    if not report_name:
        return _print_report_list(as_json)
    query = Query(
        first_period,
        last_period,
        *(tuple(filter_values or ()) for filter_values in (groups, businesses, sites, lines, suppliers)),
    )
    output_format = output_format or (Format.JSON if as_json else _infer_format(output_path))
    is_terminal = output_path is None and sys.stdout.isatty()
    if output_format is Format.XLSX and is_terminal:
        raise CommandError("a workbook cannot be shown here; give --out FILE", ExitCode.BAD_INPUT)
    width = shutil.get_terminal_size().columns if is_terminal else None

    if plant_path and plan_path and not plan_id:
        document = _render_from_files(report_name, plant_path, plan_path, query, totals_only, output_format, width)
    elif plant_id and not plant_path:
        document = _render_from_service(
            server_address, report_name, plant_id, plan_id, query, totals_only, output_format, width
        )
    else:
        raise CommandError("give PLANT and PLAN, or --plant ID and optionally --plan ID", ExitCode.BAD_INPUT)
    return _write_document(document, output_format, output_path, [path for path in (plant_path, plan_path) if path])


def _print_report_list(as_json: bool) -> None:
    from lotwise_reporting.catalogue import REPORTS

    if as_json:
        print_json({"reports": REPORTS})
    else:
        print_table(["Report", "Shows"], [(entry.name, entry.summary) for entry in REPORTS])


def _infer_format(output_path: Path | None) -> Format:
    extension = output_path.suffix.lower().removeprefix(".") if output_path else "txt"
    if extension != "txt" and extension not in list(Format):
        raise CommandError(f"cannot infer a format from {output_path}; give --format", ExitCode.BAD_INPUT)
    return Format.TABLE if extension == "txt" else Format(extension)


def _render_from_files(
    report_name: str,
    plant_path: Path,
    plan_path: Path,
    query: Query,
    totals_only: bool,
    output_format: Format,
    width: int | None,
) -> Document:
    from lotwise_reporting.catalogue import build_report, validate_report_name
    from lotwise_reporting.rendering.document import render_report

    validate_report_name(report_name)
    plant = load_plant(plant_path)
    report = build_report(report_name, Evaluation(plant, load_plan(plan_path, plant)), query)
    return render_report(report.apply_window(Window(totals_only=totals_only)), output_format, width)


def _render_from_service(
    server_address: str,
    report_name: str,
    plant_id: str,
    plan_id: str,
    query: Query,
    totals_only: bool,
    output_format: Format,
    width: int | None,
) -> Document:
    from lotwise_transport.grpc.channels import open_channel
    from lotwise_transport.grpc.reporting import ReportingClient

    with open_client(server_address) as client, open_channel(server_address, Credentials.from_environment()) as channel:
        # `status` waits while the planner is starting, and raises a clear error if it is unreachable.
        client.status(plant_id)
        return ReportingClient(channel).render_report(
            plant_id, plan_id, report_name, query, output_format, totals_only=totals_only, width=width
        )


def _write_document(
    document: Document, output_format: Format, output_path: Path | None, input_paths: list[Path]
) -> None:
    from lotwise_io.writing.disk import write_file

    if output_path:
        write_file(output_path, document.content, inputs=input_paths)
        print_notice(output_path, label="written")
    elif output_format is Format.XLSX:
        sys.stdout.buffer.write(document.content)
    else:
        text = document.content.decode("utf-8-sig")
        sys.stdout.write(strip_control_characters(text) if sys.stdout.isatty() else text)
