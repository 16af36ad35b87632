"""Input loading, progress display and output for the analysis commands."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from lotwise._cli.analysis_input import AnalysisInput, load_plant_and_plan
from lotwise._cli.output import CommandError, ExitCode, create_console, print_json, print_notice
from lotwise._cli.progress import print_compile_notice, show_status_line
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.results.report import Chart, Format, Report
from lotwise_model.text.number_format import format_number
from lotwise_smoothing.analysis.results import RunProgress

_FILE_FORMATS = {".html": Format.HTML, ".xlsx": Format.XLSX, ".csv": Format.CSV}
_MAX_ROWS = 400
_MAX_BAR_LENGTH = 40


def load_analysis_input(plant_path: Path | None, plan_path: Path | None, output_path: Path | None) -> AnalysisInput:
    """Validate `output_path`, and then load the plant and the plan."""
    from lotwise_io.writing.disk import check_inputs_not_overwritten

    if output_path and output_path.suffix.lower() not in _FILE_FORMATS:
        raise InputError(
            [ValidationIssue(f"expected a name ending in {', '.join(_FILE_FORMATS)}", "--out", value=str(output_path))]
        )
    check_inputs_not_overwritten([output_path] if output_path else [], [*filter(None, [plant_path, plan_path])])
    return load_plant_and_plan(plant_path, plan_path)


@contextmanager
def show_analysis_progress(description: str, *, needs_solver: bool = True) -> Iterator[Callable[[RunProgress], None]]:
    """Show `description` as a status line, and yield a progress callback. Convert TimeoutError to CommandError."""
    from lotwise_smoothing.smooth import is_compiled

    if needs_solver and not is_compiled():
        print_compile_notice()
    updates: list[RunProgress] = []
    try:
        with show_status_line(
            lambda: f"{description}: {updates[-1].done} of {updates[-1].total} runs done" if updates else description
        ):
            yield updates.append
    except TimeoutError as error:
        raise CommandError(str(error), ExitCode.FAILURE) from None


def print_analysis_result(
    analysis_result: object, report: Report, analysis_input: AnalysisInput, output_path: Path | None, as_json: bool
) -> None:
    """Print the result of an analysis, and optionally save its report.

    Args:
        analysis_result: The dataclass to print as JSON.
        report: The same result as tables and charts. At most `_MAX_ROWS` rows of each table are printed.
        analysis_input: The analysis's input, whose files must not be overwritten.
        output_path: The file to save `report` to, if any. Its extension selects the format.
        as_json: Whether to print `analysis_result` instead of `report`.
    """
    from lotwise_io.writing.disk import write_file
    from lotwise_reporting.rendering.document import render_report
    from lotwise_reporting.rendering.text import render_table_text

    if output_path:
        write_file(
            output_path,
            render_report(report, _FILE_FORMATS[output_path.suffix.lower()]).content,
            inputs=analysis_input.input_paths,
        )
        print_notice(output_path, label="written")
    if as_json:
        print_json(analysis_result)
        return
    terminal = create_console()
    terminal.print(report.title, style="bold")
    for table in report.tables:
        terminal.print(f"\n{table.title}", style="bold")
        print(render_table_text(table.get_page(0, _MAX_ROWS), terminal.width))
        if len(table) > _MAX_ROWS:
            print(f"And {len(table) - _MAX_ROWS:,} more rows: --out and --json have them all.")
    for chart in report.charts:
        terminal.print(f"\n{chart.title}", style="bold")
        terminal.print(*_render_bars(chart), sep="\n", soft_wrap=True)
    for note in report.notes:
        terminal.print(f"\n{note}")


def _render_bars(chart: Chart) -> Iterator[str]:
    values = chart.bars.numbers[0].tolist()
    max_value, label_width = max(filter(math.isfinite, values), default=0.0) or 1.0, max(map(len, chart.periods))
    for label, value in zip(chart.periods, values, strict=True):
        if math.isfinite(value):
            bar = "█" * round(_MAX_BAR_LENGTH * value / max_value)
            yield f"{label:<{label_width}} │{bar} {format_number(value, chart.bars.kind)}"
        else:
            yield f"{label:<{label_width}} │ short"
