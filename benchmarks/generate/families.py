"""The families of synthetic plants, and the named plants that the benchmarks use."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.generate.assembly import generate_assembly_plant
from benchmarks.generate.foods import generate_food_plant
from benchmarks.generate.line import generate_single_line_plant
from benchmarks.generate.lines import generate_parallel_lines_plant
from benchmarks.generate.pharma import generate_pharma_plant

FAMILIES: dict[str, Callable[[np.random.Generator, int, int, Path], None]] = {
    "line": generate_single_line_plant,
    "pharma": generate_pharma_plant,
    "assembly": generate_assembly_plant,
    "lines": generate_parallel_lines_plant,
    "depots": partial(generate_food_plant, is_perishable=False),
    "foods": generate_food_plant,
}
MIN_ITEMS, MIN_PERIODS = 5, 4

# A name is a family and a number of items. The seed is 1.
PERIOD_COUNT_BY_NAME = {
    "line-30": 20,
    "line-1000": 26,
    "pharma-70": 12,
    "pharma-1000": 18,
    "assembly-40": 16,
    "assembly-500": 26,
    "assembly-5000": 52,
    "lines-40": 16,
    "lines-400": 26,
    "depots-24": 13,
    "foods-8": 8,
    "foods-24": 13,
    "foods-240": 26,
}


def generate_plant(family: str, item_count: int, period_count: int, seed: int, directory: Path) -> None:
    FAMILIES[family](np.random.default_rng(seed), item_count, period_count, directory)


def generate_named_plant(plant_name: str, directory: Path) -> None:
    family, item_count_text = plant_name.split("-")
    generate_plant(family, int(item_count_text), PERIOD_COUNT_BY_NAME[plant_name], 1, directory)
