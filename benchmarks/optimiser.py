"""Run the optimiser and a peer solver on the same plants, one at a time, and print a Markdown table."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from itertools import product
from pathlib import Path

from benchmarks.comparison import BenchmarkError, table
from benchmarks.comparison.arguments import parse_arguments
from benchmarks.comparison.lotwise_runs import run_lotwise_trials
from benchmarks.comparison.peers import choose_default_modes, run_peer
from benchmarks.comparison.plants import (
    DEFAULT_PLANT_NAMES,
    REFERENCE_PATH,
    REPOSITORY_ROOT,
    find_best_known_cost,
    resolve_plant_paths,
)
from benchmarks.comparison.runs import LOTWISE, PEER, Run, RunLog, Trial
from benchmarks.comparison.validation import PlanValidator
from lotwise_model.issues import InputError
from lotwise_model.results.options import Method


def main(arguments: Sequence[str] | None = None) -> None:
    options = parse_arguments(arguments, __doc__)
    try:
        run_log = RunLog(options.runs)
        plant_paths = _select_plant_paths(options, run_log)
        recorded_limits = (trial.limit for trial in run_log.runs if trial.solver == LOTWISE)
        time_limits = sorted(set(options.seconds or recorded_limits))
        print(table.format_header(time_limits), flush=True)
        for plant_path in plant_paths:
            reference_paths = (
                [options.reference] if options.reference else [plant_path.parent / "reference.csv", REFERENCE_PATH]
            )
            best_known_cost = find_best_known_cost(plant_path.name, reference_paths)
            if not options.table:
                _run_trials(plant_path, time_limits, options, run_log)
            for line in table.format_rows(
                _select_runs(plant_path.name, options, run_log), time_limits, best_known_cost
            ):
                print(line, flush=True)
    except (BenchmarkError, InputError) as error:
        raise SystemExit(str(error)) from None


def _select_plant_paths(options: Namespace, run_log: RunLog) -> list[Path]:
    generated_directory, recorded_names = (
        REPOSITORY_ROOT / "build" / "plants",
        dict.fromkeys(trial.plant for trial in run_log.runs),
    )
    if not options.table:
        return resolve_plant_paths(options.plants or DEFAULT_PLANT_NAMES, generated_directory)
    # A recorded plant needs only its name, not its files.
    path_lists = (
        [Path(plant_name)] if plant_name in recorded_names else resolve_plant_paths([plant_name], generated_directory)
        for plant_name in options.plants or recorded_names
    )
    return [plant_path for plant_paths in path_lists for plant_path in plant_paths]


def _run_trials(plant_path: Path, time_limits: Sequence[float], options: Namespace, run_log: RunLog) -> None:
    validator = PlanValidator(plant_path, options.check)
    trials = [
        Trial(plant_path.name, LOTWISE, Method.AUTO.value, time_limit, seed, thread_count)
        for time_limit, seed, thread_count in product(time_limits, range(options.seeds), options.threads or [None])
    ]
    pending_trials = [trial for trial in trials if options.again or trial not in run_log.runs]
    if reused_count := len(trials) - len(pending_trials):
        print(f"{plant_path.name}: {reused_count} of {len(trials)} runs are taken from {options.runs}", file=sys.stderr)
    for run in run_lotwise_trials(validator, pending_trials):
        run_log.add_run(run)

    builtin_modes = (options.peer_modes or choose_default_modes(validator)) if validator.case else []
    for mode in [] if options.no_peer else options.peer or builtin_modes:
        trial = Trial(plant_path.name, PEER, mode, options.peer_seconds)
        if options.again or trial not in run_log.runs:
            run_log.add_run(run_peer(validator, trial, options.peer_python))
        if run_log.runs[trial].proven:
            break  # Proven optimal, so no other mode can improve on it.


def _select_runs(plant_name: str, options: Namespace, run_log: RunLog) -> list[Run]:
    """Return the logged runs of `plant_name` to display.

    These are lotwise's runs for all seeds, and the peer's runs at `options.peer_seconds`. If that option is not set,
    the longest logged time limit is used.
    """
    runs = [run for trial, run in run_log.runs.items() if trial.plant == plant_name]
    lotwise_runs = [run for run in runs if run.trial.solver == LOTWISE]
    if options.threads or not options.table:
        lotwise_runs = [run for run in lotwise_runs if run.trial.threads in (options.threads or [None])]
    peer_runs = [run for run in runs if run.trial.solver == PEER]
    time_limit = options.peer_seconds or max((run.trial.limit for run in peer_runs), default=None)
    return lotwise_runs + [run for run in peer_runs if run.trial.limit == time_limit]


if __name__ == "__main__":
    main()
