"""Measure how the planning time and peak memory of plain MRP grow with the number of items.

Each run uses a new process, so that its peak memory is measured separately.
"""

import argparse
import csv
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import lotwise

TABLETS_DIRECTORY = Path(__file__).parents[1] / "examples" / "plants" / "tablets"
LEVEL_COUNT = 4


def write_plant(directory: Path, item_count: int, week_count: int, min_lot_weeks: float = 0) -> None:
    """Write a four-level plant with shared parts, lead times, yields, lot multiples, safety stock and machines."""
    rng, items_per_level = np.random.default_rng(1), item_count // LEVEL_COUNT
    names_by_level = [
        [f"L{level}-{item_index}" for item_index in range(items_per_level)] for level in range(LEVEL_COUNT)
    ]

    def write_table(table_name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        with (directory / f"{table_name}.csv").open("w", newline="") as file:
            csv.writer(file).writerows([header, *rows])

    def build_item_row(level: int, item_name: str) -> tuple[object, ...]:
        weekly_demand, holding_cost = 100 * 2**level, 0.2 / 2**level
        lot_multiple, safety_stock = (weekly_demand // 2 * (rng.random() < 0.3) or "" for _ in range(2))
        lead_time, yield_fraction = rng.integers(0, 3) if level else 0, 0.97 if level == 2 else 1
        return (
            item_name,
            4 * weekly_demand,
            lead_time,
            yield_fraction,
            lot_multiple,
            safety_stock,
            rng.integers(20, 200),
            holding_cost,
            min_lot_weeks * weekly_demand or "",
        )

    column_names = ["item", "opening_stock", "lead_time", "yield", "lot_multiple", "safety_stock"]
    column_names += ["setup_cost", "holding_cost", "min_lot"]
    write_table(
        "items",
        column_names,
        (build_item_row(level, name) for level in range(LEVEL_COUNT) for name in names_by_level[level]),
    )
    bom_rows = (
        (names_by_level[level][item_index], names_by_level[level + 1][(item_index + offset) % items_per_level], 1)
        for level in range(LEVEL_COUNT - 1)
        for item_index in range(items_per_level)
        for offset in (0, rng.integers(1, 9))
    )
    write_table("bom", ["parent", "component", "quantity"], bom_rows)
    demand = rng.integers(20, 180, (items_per_level, week_count)).tolist()
    period_ids = [str(week + 1) for week in range(week_count)]
    write_table(
        "demand", ["item", *period_ids], ([name, *row] for name, row in zip(names_by_level[0], demand, strict=True))
    )
    routings = [
        (name, f"M{level}-{item_index // 8}", 10 * 2**level, 2)
        for level in range(LEVEL_COUNT - 1)
        for item_index, name in enumerate(names_by_level[level])
    ]
    write_table("routings", ["item", "resource", "units_per_hour", "setup_hours"], routings)
    write_table("resources", ["resource", "capacity"], ((name, 130) for name in sorted({row[1] for row in routings})))


def measure_planning(directory: Path) -> tuple[float, float]:
    """Return the planning time in seconds, and the process's peak memory in MB, which includes reading."""
    result = lotwise.plan(directory, method="mrp")
    result.summary()
    return result.seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def measure_plan_command(directory: Path) -> float:
    start_time = time.perf_counter()
    command = [sys.executable, "-m", "lotwise", "plan", str(TABLETS_DIRECTORY), "--out", str(directory / "plan")]
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start_time


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, nargs="+", default=[1_000, 10_000, 100_000])
    parser.add_argument("--weeks", type=int, default=52)
    parser.add_argument("--min-lot-weeks", type=float, default=0, help="each min_lot, in weeks of demand")
    parser.add_argument("--runs", type=int, default=3, help="the number of runs; the median is shown")
    arguments = parser.parse_args()

    print(f"{'items':>9} {'seconds':>8} {'growth':>7} {'peak MB':>8} {'growth':>7}")
    with tempfile.TemporaryDirectory() as temporary_directory:
        directory, previous_measurement = Path(temporary_directory), None
        for item_count in arguments.items:
            write_plant(directory, item_count, arguments.weeks, arguments.min_lot_weeks)
            with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as executor:
                measurement = np.median(list(executor.map(measure_planning, [directory] * arguments.runs)), axis=0)
            growth = (
                ["", ""]
                if previous_measurement is None
                else [f"×{ratio:.1f}" for ratio in measurement / previous_measurement]
            )
            print(f"{item_count:>9,} {measurement[0]:>8.2f} {growth[0]:>7} {measurement[1]:>8,.0f} {growth[1]:>7}")
            previous_measurement = measurement
        measure_plan_command(directory)  # Warm-up: compiles the optimiser if necessary.
        seconds = statistics.median(measure_plan_command(directory) for _ in range(arguments.runs))
        print(f"`lotwise plan` on tablets, as a whole process: {seconds:.2f} s")


if __name__ == "__main__":
    main()
