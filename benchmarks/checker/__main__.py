"""Check a plan independently of lotwise, and print the verdict as one line of JSON.

The exit status is 1 if a hard rule is violated, or if summary.json gives a different cost or a bound above the cost.
"""

import argparse
import json
from dataclasses import asdict
from pathlib import Path

from benchmarks.case.loading import UnsupportedPlantError, load_case
from benchmarks.checker.verdict import check_plan_directory


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.checker", description=__doc__)
    parser.add_argument("plant", type=Path, help="a plant directory in canonical CSV format")
    parser.add_argument("plan", type=Path, help="a directory with orders.csv, and carry_over.csv or sequence.csv")
    options = parser.parse_args()
    if not (options.plan / "orders.csv").exists():
        raise SystemExit(f"{options.plan} contains no orders.csv")
    try:
        verdict = check_plan_directory(load_case(options.plant), options.plan)
    except UnsupportedPlantError as error:
        raise SystemExit(str(error)) from None
    except KeyError as error:
        raise SystemExit(f"{options.plan}: {error} is a missing column, or a name that the plant lacks") from None
    print(json.dumps({"valid": verdict.valid, "complete": verdict.complete, **asdict(verdict)}))
    raise SystemExit(0 if verdict.valid else 1)


if __name__ == "__main__":
    main()
