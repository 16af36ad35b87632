"""Benchmark runs, and the CSV file that stores them."""

import csv
import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import NamedTuple

from benchmarks.comparison import BenchmarkError

LOTWISE, PEER = "lotwise", "peer"
_TIME_BUCKET_RATIO = 1.05  # Progress is downsampled to time buckets that grow by this ratio.


class Trial(NamedTuple):
    """The parameters of one run. `limit` is the time limit in seconds."""

    plant: str
    solver: str
    mode: str  # The product's method, or the peer's mode or command.
    limit: float
    seed: int | None = None
    threads: int | None = None  # None: the solver's default.


@dataclass(frozen=True)
class Run:
    trial: Trial
    cost: float  # Infinite unless the plan is complete.
    bound: float | None
    seconds: float
    proven: bool = False
    checked: bool = False  # Whether the independent checker was used.
    megabytes: float | None = None
    progress: tuple[tuple[float, float], ...] = ()  # The time and cost of complete plans.

    def get_time_to_cost(self, target_cost: float) -> float:
        """Return the seconds until the first complete plan that costs at most `target_cost`, or infinity."""
        samples = [*self.progress, (self.seconds, self.cost)] if math.isfinite(self.cost) else []
        return min(
            (seconds for seconds, sample_cost in samples if sample_cost <= target_cost * (1 + 1e-7)), default=math.inf
        )


COLUMNS = [*Trial._fields, *(field.name for field in fields(Run)[1:])]


def downsample_progress(progress: Iterable[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    """Return the improving (seconds, cost) entries of `progress`, keeping only the last in each time bucket."""
    last_sample_by_bucket, best_cost = {}, math.inf
    for seconds, cost in progress:
        if cost < best_cost:
            last_sample_by_bucket[math.floor(math.log(max(seconds, 1e-3), _TIME_BUCKET_RATIO))], best_cost = (
                (seconds, cost),
                cost,
            )
    return tuple(last_sample_by_bucket.values())


class RunLog:
    """The runs by trial, stored in the CSV file at `path`. A later run of a trial replaces the earlier one."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self.runs = {run.trial: run for run in _read_runs(path)} if path and path.exists() else {}

    def add_run(self, run: Run) -> None:
        self.runs[run.trial] = run
        if self._path:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a", newline="", encoding="utf-8") as file:
                csv.writer(file, lineterminator="\n").writerows(
                    [_format_run(run)] if file.tell() else [COLUMNS, _format_run(run)]
                )


def _format_run(run: Run) -> list[object]:
    return [
        *run.trial,
        run.cost if math.isfinite(run.cost) else None,
        run.bound,
        round(run.seconds, 4),
        "yes" if run.proven else "no",
        "yes" if run.checked else "no",
        run.megabytes and round(run.megabytes),
        " ".join(f"{seconds:.4f}:{cost:.10g}" for seconds, cost in run.progress),
    ]


def _read_runs(path: Path) -> list[Run]:
    with path.open(newline="", encoding="utf-8") as file:
        reader = csv.reader(file)
        if next(reader, COLUMNS) != COLUMNS:
            raise BenchmarkError(f"{path}, line 1: expected the columns {', '.join(COLUMNS)}")
        try:
            return [_parse_run(cells) for cells in reader if cells]
        except ValueError as error:
            raise BenchmarkError(f"{path}, line {reader.line_num}: {error}") from None


def _parse_run(cells: list[str]) -> Run:
    if len(cells) != len(COLUMNS):
        raise ValueError(f"expected {len(COLUMNS)} cells, not {len(cells)}")
    (
        plant_name,
        solver,
        mode,
        time_limit,
        seed,
        threads,
        cost,
        bound,
        seconds,
        proven_text,
        checked_text,
        memory_mb,
        progress_text,
    ) = cells
    samples = (sample.split(":") for sample in progress_text.split())
    return Run(
        Trial(
            plant_name, solver, mode, float(time_limit), int(seed) if seed else None, int(threads) if threads else None
        ),
        float(cost or math.inf),
        float(bound) if bound else None,
        float(seconds),
        proven_text == "yes",
        checked_text == "yes",
        float(memory_mb) if memory_mb else None,
        tuple((float(sample_seconds), float(sample_cost)) for sample_seconds, sample_cost in samples),
    )
