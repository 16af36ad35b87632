"""Formatting of runs as a Markdown table."""

import math
import statistics
from collections.abc import Iterator, Sequence

from benchmarks.comparison.runs import LOTWISE, PEER, Run

_HEADERS = ("Cost", "Bound", "Gap", "MB", "Peer", "Mode", "Peer's bound", "Sooner")


def format_header(time_limits: Sequence[float]) -> str:
    headers = ["Plant", *(f"{time_limit:g} s" for time_limit in time_limits), *_HEADERS]
    return f"{_format_row(headers)}\n|---|{'--:|' * (len(headers) - 1)}"


def format_rows(runs: Sequence[Run], time_limits: Sequence[float], best_known_cost: float | None) -> Iterator[str]:
    """Yield the rows for one plant's `runs`, one per thread count.

    Percentages are relative to `best_known_cost`. If it is None, they are relative to the best run.
    """
    lotwise_runs = [run for run in runs if run.trial.solver == LOTWISE and run.trial.limit in time_limits]
    peer_runs = [run for run in runs if run.trial.solver == PEER]
    reference_cost = best_known_cost or min((run.cost for run in runs), default=math.inf)
    for thread_count in sorted(
        {run.trial.threads or 0 for run in lotwise_runs} or {0} if lotwise_runs or peer_runs else ()
    ):
        thread_runs = [run for run in lotwise_runs if (run.trial.threads or 0) == thread_count]
        runs_by_limit = [[run for run in thread_runs if run.trial.limit == time_limit] for time_limit in time_limits]
        longest_runs = next(filter(None, reversed(runs_by_limit)), [])
        yield _format_row(
            [
                f"`{runs[0].trial.plant}`"
                + (f", {thread_count} thread{'s' * (thread_count > 1)}" if thread_count else ""),
                *(
                    _format_median_and_worst([run.cost for run in limit_runs], reference_cost)
                    for limit_runs in runs_by_limit
                ),
                *_format_cost_and_bound(longest_runs),
                _format_integer(max((run.megabytes for run in thread_runs if run.megabytes), default=None)),
                *_format_peer_comparison(peer_runs, longest_runs, reference_cost),
            ]
        )


def _format_row(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _format_integer(value: float | None) -> str:
    return "" if value is None else f"{value:,.0f}"


def _format_excess_percent(cost: float, reference_cost: float) -> str:
    if not math.isfinite(cost):
        return "short"
    return f"{100 * (cost / reference_cost - 1) if reference_cost else math.inf if cost else 0:+z.2f}"


def _format_median_and_worst(costs: list[float], reference_cost: float) -> str:
    summary_costs = (statistics.median(costs), max(costs)) if costs else ()
    return " / ".join(dict.fromkeys(_format_excess_percent(cost, reference_cost) for cost in summary_costs))


def _format_cost_and_bound(runs: list[Run]) -> list[str]:
    """Return the cells for the median cost, the median bound and the gap between them."""
    if not runs:
        return ["", "", ""]
    median_cost, median_bound = (
        statistics.median(run.cost for run in runs),
        statistics.median(run.bound or 0 for run in runs),
    )
    if not math.isfinite(median_cost):
        return ["short", "", ""]
    if all(run.proven for run in runs):
        return [
            _format_integer(median_cost),
            _format_integer(median_bound),
            f"proven in {max(run.seconds for run in runs):.1f} s",
        ]
    return [
        _format_integer(median_cost),
        _format_integer(median_bound),
        f"{1 - median_bound / median_cost if median_cost else 0:.2%}",
    ]


def _format_peer_comparison(peer_runs: list[Run], lotwise_runs: list[Run], reference_cost: float) -> list[str]:
    """Return four cells: the peer's best cost, the mode of that run, the peer's best bound and lotwise's speed-up.

    The speed-up is the peer's time divided by lotwise's median time to reach the same cost.
    """
    if not peer_runs:
        return ["", "", "", ""]
    min_cost = min(run.cost for run in peer_runs)
    peer_run = min((run for run in peer_runs if run.cost <= min_cost * (1 + 1e-9)), key=_get_capped_seconds)
    has_plan = math.isfinite(peer_run.cost)
    speedup_text = ""
    if lotwise_runs:
        seconds = max(statistics.median(run.get_time_to_cost(peer_run.cost) for run in lotwise_runs), 1e-3)
        speedup = _get_capped_seconds(peer_run) / seconds
        speedup_text = f"{speedup:,.{int(speedup < 10)}f}×" if math.isfinite(seconds) else "not reached"
    return [
        _format_excess_percent(peer_run.cost, reference_cost) if has_plan else "no plan",
        peer_run.trial.mode.split()[0] if has_plan else "",
        _format_integer(max((run.bound for run in peer_runs if run.bound is not None), default=None)),
        speedup_text,
    ]


def _get_capped_seconds(peer_run: Run) -> float:
    """Return the duration of `peer_run`, capped at its time limit."""
    return min(peer_run.seconds, peer_run.trial.limit)
