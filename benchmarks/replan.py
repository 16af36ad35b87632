"""Compare replanning from the previous plan with planning from scratch: cost, time and unchanged orders."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from lotwise._api.local import PORTS, load_kernels
from lotwise_io.reading import read_plant
from lotwise_model.arrays import FloatArray
from lotwise_model.plan import mark_changed_orders
from lotwise_model.plant import Plant
from lotwise_model.results.options import Method, Options
from lotwise_planner.pipeline import make_plan

EXAMPLES_DIRECTORY = Path(__file__).parents[1] / "examples" / "plants"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "plants", nargs="*", type=Path, default=[EXAMPLES_DIRECTORY / "pharma-70", EXAMPLES_DIRECTORY / "assembly-40"]
    )
    parser.add_argument("--seconds", type=float, default=10, help="the time limit of each plan from scratch")
    options = parser.parse_args()

    print("| Plant | Revision | Replan took | Cost against scratch | Orders untouched |\n|---|---|--:|--:|--:|")
    rng, cold_options = np.random.default_rng(1), Options(seconds=options.seconds)
    for path in options.plants:
        plant = read_plant(path)
        load_kernels(plant, Method.AUTO)
        previous_plan = make_plan(PORTS, plant, cold_options).plan
        has_demand = plant.demand.ordinary > 0
        item_mask = np.arange(len(has_demand))[:, None] == rng.choice(np.flatnonzero(has_demand.any(axis=1)))
        cell_changes = np.zeros(has_demand.shape)
        changed_cells = rng.choice(np.flatnonzero(has_demand), max(has_demand.sum() // 100, 1), replace=False)
        cell_changes.flat[changed_cells] = rng.choice([-0.2, 0.2], len(changed_cells))
        for revision_name, relative_change, replan_options in (
            ("one item +20%", 0.2 * item_mask, Options()),
            ("1% of the figures ±20%", cell_changes, Options(seconds=1)),
        ):
            revised_plant = _scale_demand(plant, relative_change)
            result, cold_result = (
                make_plan(PORTS, revised_plant, replan_options, previous_plan),
                make_plan(PORTS, revised_plant, cold_options),
            )
            comparison_mask = (previous_plan.orders > 0) & ~(item_mask & (replan_options.seconds is None))
            unchanged_fraction = (
                1 - mark_changed_orders(result.plan.orders, previous_plan.orders)[comparison_mask].mean()
            )
            cost_difference = f"{result.cost / cold_result.cost - 1:+.2%}" if result.complete else "short"
            print(
                f"| `{path.name}` | {revision_name} | {result.seconds:.2f} s | "
                f"{cost_difference} | {unchanged_fraction:.0%} |",
                flush=True,
            )


def _scale_demand(plant: Plant, relative_change: FloatArray) -> Plant:
    return replace(plant, demand=replace(plant.demand, ordinary=plant.demand.ordinary * (1 + relative_change)))


if __name__ == "__main__":
    main()
