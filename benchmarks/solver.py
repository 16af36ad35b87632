"""Measure how long `mip` takes to prove each plant's optimum, and how long one capacity price takes to compute."""

import time
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import lotwise
from lotwise._cli.output import format_percent, print_table

_EXAMPLES_DIRECTORY = Path(__file__).parents[1] / "examples" / "plants"
_PROVABLE_PLANTS = ("dixon-silver-*", "tablets", "wheels", "wheels-full-disc-line")


def main(plants: Annotated[list[Path] | None, typer.Argument()] = None, seconds: float = 60.0) -> None:
    rows = []
    for path in plants or [path for pattern in _PROVABLE_PLANTS for path in sorted(_EXAMPLES_DIRECTORY.glob(pattern))]:
        plant = lotwise.read(path)
        result = lotwise.plan(plant, method="mip", seconds=seconds)
        rows.append(
            (
                path.name,
                result.status,
                result.cost,
                format_percent(result.gap),
                result.seconds,
                _measure_price_query(plant),
            )
        )
    print_table(["Plant", "mip", ">Cost", ">Gap", ">Seconds", ">Seconds for one price"], rows)


def _measure_price_query(plant: lotwise.Plant) -> float | None:
    """Return the seconds needed to compute one capacity price, or None if `plant` has no resources.

    The price is that of the resource and period with the highest load minus capacity.
    """
    if not len(plant.resources):
        return None
    result = lotwise.plan(plant, seconds=2)
    resource, period = np.unravel_index((result.evaluation.load - plant.capacity).argmax(), plant.capacity.shape)
    start_time = time.perf_counter()
    lotwise.prices(plant, result, resource=plant.resources.ids[resource], period=plant.periods.ids[period])
    return time.perf_counter() - start_time


if __name__ == "__main__":
    typer.run(main)
