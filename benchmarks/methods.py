"""Run every method on the plants of the four theses, and next-best-path on a plant of the size that Varol used."""

import argparse
from dataclasses import astuple
from pathlib import Path

import lotwise

EXAMPLES_DIRECTORY = Path(__file__).parents[1] / "examples" / "plants"
PLANT_NAMES = ("wheels", "tablets", "dixon-silver-base", "flashlight")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10.0)
    time_limit = parser.parse_args().seconds

    print("| Plant | Method | Cost | Gap | Overtime h | Shortfall | Time s |\n|---|---|--:|--:|--:|--:|--:|")
    for plant_name in PLANT_NAMES:
        comparison = lotwise.compare(EXAMPLES_DIRECTORY / plant_name, seconds=time_limit)
        for method_index, (method_name, result) in enumerate(comparison.results.items()):
            evaluation = result.evaluation
            cells = (
                "" if method_index else f"`{plant_name}`",
                method_name if evaluation.valid else f"{method_name} (does not fit)",
                f"{result.cost:,.0f}",
                "" if result.gap is None else f"{result.gap:.2%}",
                f"{evaluation.overtime.sum():,.0f}",
                f"{sum(astuple(evaluation.shortfall)):,.0f}",
                f"{result.seconds:.2f}",
            )
            print(f"| {' | '.join(cells)} |", flush=True)
    varol_result = lotwise.plan(EXAMPLES_DIRECTORY / "pharma-70", method="next-best-path")
    print(f"\nnext-best-path on pharma-70: {varol_result.seconds:.2f} s")


if __name__ == "__main__":
    main()
