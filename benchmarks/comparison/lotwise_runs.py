"""Timed runs of lotwise."""

import multiprocessing
import resource
import shutil
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

from benchmarks.comparison import BenchmarkError
from benchmarks.comparison.runs import Run, Trial, downsample_progress
from benchmarks.comparison.validation import InvalidPlanError, PlanValidator
from lotwise._api.local import PORTS, load_kernels
from lotwise_io.reading import read_plant
from lotwise_io.writing.plan import write_plan
from lotwise_model.results.options import Method, Options
from lotwise_model.results.result import Status
from lotwise_model.results.solve_request import Progress, SolveCallbacks
from lotwise_planner.pipeline import make_plan


def run_lotwise_trials(validator: PlanValidator, trials: Sequence[Trial]) -> Iterator[Run]:
    """Run `trials` in a single new process, so that kernels load once and the peak memory is that of this plant."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        for trial in trials:
            with TemporaryDirectory() as directory:
                output_directory = Path(directory, "plan")
                run = executor.submit(_run_trial, validator.plant_path, trial, output_directory).result()
                try:
                    cost = validator.evaluate_cost(output_directory)
                except InvalidPlanError as error:
                    saved_path = shutil.move(output_directory, mkdtemp(prefix="rejected-"))
                    trial_description = f"{trial.plant}, {trial.limit:g} s, seed {trial.seed}"
                    raise BenchmarkError(f"{trial_description}: {error}. The plan is in {saved_path}") from None
            yield replace(run, cost=cost, checked=validator.case is not None)


def _run_trial(plant_path: Path, trial: Trial, output_directory: Path) -> Run:
    _load_kernels_once(plant_path)
    plant = read_plant(plant_path)  # Read again, so that no run reuses arrays that an earlier run cached.
    # The checker, the peer and the published costs treat safety stock without a penalty as a hard limit.
    plant = replace(plant, settings=replace(plant.settings, hard_safety_stock=True))
    progress_updates: list[Progress] = []
    options = Options(seconds=trial.limit, seed=trial.seed or 0, threads=trial.threads)
    result = make_plan(PORTS, plant, options, callbacks=SolveCallbacks(progress_updates.append))
    write_plan(result, output_directory)
    return Run(
        trial,
        result.cost,
        result.lower_bound,
        result.seconds,
        proven=result.status is Status.OPTIMAL,
        megabytes=_get_peak_memory_mb(),
        progress=downsample_progress((update.seconds, update.cost) for update in progress_updates if update.complete),
    )


@cache
def _load_kernels_once(plant_path: Path) -> None:
    load_kernels(read_plant(plant_path), Method.AUTO)


def _get_peak_memory_mb() -> float:
    """Return this process's peak memory in MB. On Linux, use /proc, as getrusage() includes the parent's peak."""
    if (status_path := Path("/proc/self/status")).exists():
        return int(status_path.read_text().partition("VmHWM:")[2].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024**2
