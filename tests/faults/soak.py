"""Run the fault-injection trial at any size. If a guarantee is violated, keep the logs and data and exit with 1."""

import argparse
import asyncio
import shutil
import tempfile
import time
from pathlib import Path

from tests.faults.audit import find_violations
from tests.faults.targeted import ALL_TARGETED_FAULTS
from tests.faults.trial import TrialConfig, run_trial
from tests.support.stack import read_json_lines


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("event", "kill", "replica", "node"):
        parser.add_argument(f"--{name}s", dest=f"{name}_count", type=int, required=True)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--plants", dest="plant_count", type=int, default=10)
    parser.add_argument("--round-seconds", type=float, default=8, help="also the longest random pause")
    parser.add_argument("--outage", dest="outage_seconds", type=float, default=0, help="seconds without any broker")
    parser.add_argument(
        "--targeted",
        dest="targeted_faults",
        action="store_const",
        const=ALL_TARGETED_FAULTS,
        default=(),
        help="inject a targeted fault at each stage",
    )
    parser.add_argument(
        "--long-pause",
        dest="targeted_pause_seconds",
        type=float,
        default=35,
        help="duration of a targeted pause, in seconds",
    )
    config = TrialConfig(**vars(parser.parse_args()))

    directory, start_time = Path(tempfile.mkdtemp(prefix="lotwise-soak-")), time.monotonic()
    print(f"{config}\nLogs and data are in {directory}", flush=True)
    evidence, counters = asyncio.run(run_trial(config, directory))
    for plant_evidence in evidence.values():
        counters.update(
            applied=len(plant_evidence.applied_ids),
            plans=len(plant_evidence.plans),
            dead_letters=len(plant_evidence.dead_letter_ids),
        )
        counters.update({kind: len(payloads) for kind, payloads in plant_evidence.published_events.items()})
    for log_path in sorted(directory.glob("*-?.log")):
        if call_count := sum(log_entry["event"] == "call ended" for log_entry in read_json_lines(log_path)):
            counters[f"calls to {log_path.stem}"] = call_count
    counters["seconds"] = round(time.monotonic() - start_time)
    for name, value in counters.items():
        print(f"{name:40}{value:10,}")

    if violations := find_violations(evidence):
        raise SystemExit("\n".join(["Violated guarantees:", *violations]))
    print("Nothing was lost or applied twice, and every plan was announced and reported.")
    shutil.rmtree(directory)


if __name__ == "__main__":
    main()
