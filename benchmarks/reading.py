"""Measure the time to read a plant with a million demand rows, and how it grows with the row count.

The targets are 5 s for a million rows, and at most 12 times the time and memory for 10 times the rows. Each read uses a
new process. The time covers only reading, and the memory is the process's peak.
"""

import argparse
import multiprocessing
import random
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

from lotwise_io.reading import read_plant

WEEK_COUNT = 52
MAX_SECONDS_PER_MILLION_ROWS, MAX_GROWTH = 5.0, 12.0


def write_plant(directory: Path, row_count: int, *, is_german: bool) -> float:
    """Write a plant and return its total demand. Nearly all quantities are distinct, the reader's worst case."""
    rng, total_demand = random.Random(1), 0.0
    delimiter = ";" if is_german else ","
    item_ids = [f"{item_index:08}" for item_index in range(row_count // WEEK_COUNT + 1)]
    period_ids = [f"KW {week}/2027" if is_german else f"2027-W{week:02}" for week in range(1, WEEK_COUNT + 1)]
    (directory / "items.csv").write_text("\n".join(["item", *item_ids]))
    with (directory / "demand.csv").open("w", encoding="utf-16" if is_german else "utf-8") as file:
        file.write(delimiter.join(("item", "period", "quantity")) + "\n")
        for row in range(row_count):
            quantity = rng.randrange(10**7) / 100
            text = f"{quantity:,.2f}".translate(str.maketrans(",.", ".,")) if is_german else str(quantity)
            file.write(delimiter.join((item_ids[row // WEEK_COUNT], period_ids[row % WEEK_COUNT], text)) + "\n")
            total_demand += quantity
    return total_demand


def measure_read(directory: Path) -> tuple[float, float, float, float]:
    """Return the wall-clock seconds, CPU seconds, peak memory in MB and total demand of reading `directory`."""
    wall_seconds, cpu_seconds = time.perf_counter(), time.process_time()
    plant = read_plant(directory)
    wall_seconds, cpu_seconds = time.perf_counter() - wall_seconds, time.process_time() - cpu_seconds
    peak_megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return wall_seconds, cpu_seconds, peak_megabytes, float(plant.demand.ordinary.sum())


def measure_fastest_read(run_count: int, row_count: int, *, is_german: bool) -> tuple[float, float, float]:
    spawn_context = multiprocessing.get_context("spawn")
    with TemporaryDirectory() as directory, ProcessPoolExecutor(1, spawn_context, max_tasks_per_child=1) as executor:
        expected_total = write_plant(Path(directory), row_count, is_german=is_german)
        wall_seconds, cpu_seconds, peak_megabytes, actual_total = min(
            executor.map(measure_read, [Path(directory)] * run_count)
        )
    if abs(actual_total - expected_total) > 1e-9 * expected_total:
        raise SystemExit(f"read a demand of {actual_total}, but wrote {expected_total}")
    return wall_seconds, cpu_seconds, peak_megabytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000, help="The row count of the larger plant.")
    parser.add_argument("--runs", type=int, default=3, help="The number of runs; the fastest is shown.")
    options = parser.parse_args()
    print(f"{'file':<26}{'rows':>11}{'seconds':>9}{'CPU':>7}{'MB':>7}")
    for format_name, is_german in (("clean", False), ("UTF-16, 1.234,50, KW 9", True)):
        row_counts = (options.rows // 10, options.rows)
        small_measurement, large_measurement = measurements = [
            measure_fastest_read(options.runs, row_count, is_german=is_german) for row_count in row_counts
        ]
        for row_count, (wall_seconds, cpu_seconds, peak_megabytes) in zip(row_counts, measurements, strict=True):
            print(f"{format_name:<26}{row_count:>11,}{wall_seconds:>9.2f}{cpu_seconds:>7.2f}{peak_megabytes:>7.0f}")
        ratios = [
            large_value / small_value
            for large_value, small_value in zip(large_measurement, small_measurement, strict=True)
        ]
        meets_targets = (
            large_measurement[0] <= MAX_SECONDS_PER_MILLION_ROWS * options.rows / 1e6
            and max(ratios[0], ratios[2]) <= MAX_GROWTH
        )
        verdict = "targets met" if meets_targets else "targets MISSED"
        print(f"{'':<26}{'× 10':>11}{ratios[0]:>9.1f}{ratios[1]:>7.1f}{ratios[2]:>7.1f}  {verdict}")


if __name__ == "__main__":
    main()
