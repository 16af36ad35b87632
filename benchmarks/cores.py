"""Measure the speed-up from a second search thread, and estimate how many threads could be used.

The kernels run without the global interpreter lock (GIL), and the solver runs in other processes. All other CPU time of
this process is counted as holding the GIL, although NumPy often releases it. If 1/n of the work holds the GIL, up to n
threads can be busy at once. The output is a Markdown table.
"""

import argparse
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest.mock import patch

from lotwise._api.local import PORTS, load_kernels
from lotwise_io.reading import read_plant
from lotwise_model.plant import Plant
from lotwise_model.results.options import Method, Options
from lotwise_planner.pipeline import make_plan
from lotwise_smoothing.annealing import annealer
from lotwise_smoothing.lagrangian import ascent
from lotwise_smoothing.mip import highs
from lotwise_smoothing.patterns import annealer as patterns

EXAMPLES_DIRECTORY = Path(__file__).parents[1] / "examples" / "plants"
KERNELS = ((annealer, "run_sweeps"), (annealer, "load_plan"), (ascent, "run_subgradient_steps"), (patterns, "run_walk"))


@dataclass(frozen=True)
class WorkTime:
    """The seconds of work done without and with the GIL."""

    seconds_without_gil: float
    seconds_with_gil: float


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default_plant_paths = [EXAMPLES_DIRECTORY / name for name in ("flashlight", "assembly-40", "pharma-70", "foods-8")]
    parser.add_argument("plants", nargs="*", type=Path, default=default_plant_paths)
    parser.add_argument("--seconds", type=float, default=10)
    options = parser.parse_args()

    print("| Plant | Work of two threads, over one's | Under the lock | Threads that could be busy |")
    print("|---|--:|--:|--:|")
    for path in options.plants:
        plant = read_plant(path)
        load_kernels(plant, Method.AUTO)
        one_thread_work, two_thread_work = (
            _measure_work(plant, Options(seconds=options.seconds, threads=thread_count)) for thread_count in (1, 2)
        )
        gil_fraction = two_thread_work.seconds_with_gil / (
            two_thread_work.seconds_with_gil + two_thread_work.seconds_without_gil
        )
        speedup = two_thread_work.seconds_without_gil / one_thread_work.seconds_without_gil
        print(f"| `{path.name}` | {speedup:.2f} | {gil_fraction:.1%} | {1 / gil_fraction:.0f} |", flush=True)


def _measure_work(plant: Plant, options: Options) -> WorkTime:
    with (
        _record_call_durations(KERNELS, time.thread_time) as kernel_seconds,
        _record_call_durations([(highs, "solve_program")], time.perf_counter) as solver_seconds,
    ):
        start_time = time.process_time()
        make_plan(PORTS, plant, options)
        return WorkTime(
            sum(kernel_seconds) + sum(solver_seconds), time.process_time() - start_time - sum(kernel_seconds)
        )


@contextmanager
def _record_call_durations(
    functions: Iterable[tuple[object, str]], clock: Callable[[], float]
) -> Iterator[list[float]]:
    """Patch the (module, name) pairs in `functions`, and yield a list that collects each call's duration by `clock`."""
    durations: list[float] = []

    def wrap_with_timer(function: Callable[..., Any]) -> Callable[..., Any]:
        def call_and_time(*arguments: Any) -> Any:
            start_time, result = clock(), function(*arguments)
            durations.append(clock() - start_time)
            return result

        return call_and_time

    with ExitStack() as stack:
        for module, function_name in functions:
            stack.enter_context(patch.object(module, function_name, wrap_with_timer(getattr(module, function_name))))
        yield durations


if __name__ == "__main__":
    main()
