"""Progress display for long-running commands."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from lotwise._cli.output import create_console, format_amount, format_percent, print_notice
from lotwise_model.results.options import Options
from lotwise_model.results.result import compute_relative_gap
from lotwise_model.results.solve_request import Progress


def print_compile_notice() -> None:
    from lotwise_model.jit.decorators import is_cache_writable

    if is_cache_writable():
        print_notice("first run: compiling for this machine, which takes up to a minute; later runs reuse the result")
    else:
        print_notice(
            "compiling for this machine, which takes up to a minute on every run, because no cache directory "
            "is writable; set NUMBA_CACHE_DIR to one that is"
        )


@contextmanager
def show_status_line(get_text: Callable[[], str]) -> Iterator[None]:
    """Show a spinner and the result of `get_text` on standard error, if that is a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.live import Live
    from rich.spinner import Spinner
    from rich.text import Text

    spinner = Spinner("dots")

    def render_frame() -> Spinner:
        spinner.update(text=Text(get_text()))
        return spinner

    with Live(get_renderable=render_frame, console=create_console(stderr=True), refresh_per_second=8, transient=True):
        yield


@contextmanager
def show_search_progress(options: Options) -> Iterator[Callable[[Progress], None]]:
    """Show the best cost, the bound and the remaining time. Yield the progress callback for the solver."""
    start_time, latest_progress = time.perf_counter(), None

    def record_progress(progress: Progress) -> None:
        nonlocal latest_progress
        latest_progress = progress

    with show_status_line(
        lambda: (
            f"{_format_progress(latest_progress)} · {_format_time_status(options, time.perf_counter() - start_time)}"
        )
    ):
        yield record_progress


def _format_progress(progress: Progress | None) -> str:
    if progress is None:
        return "planning"
    if not progress.complete:
        return f"best {format_amount(progress.cost)}, not yet complete"
    if progress.lower_bound is None:
        return f"best {format_amount(progress.cost)}"
    gap_text = format_percent(compute_relative_gap(progress.cost, progress.lower_bound))
    return f"best {format_amount(progress.cost)} · bound {format_amount(progress.lower_bound)} · gap {gap_text}"


def _format_time_status(options: Options, elapsed_seconds: float) -> str:
    """Format the time remaining until `options.time_limit`, or `elapsed_seconds` if there is no limit."""
    if math.isinf(options.time_limit):
        return f"{elapsed_seconds:.0f} s so far"
    return f"{max(math.ceil(options.time_limit - elapsed_seconds), 0)} s left"
