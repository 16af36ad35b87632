"""Resolution of plant names on the command line, and lookup of their best known costs."""

import csv
import shutil
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from benchmarks.comparison import BenchmarkError
from benchmarks.generate.families import PERIOD_COUNT_BY_NAME, generate_named_plant

REPOSITORY_ROOT = Path(__file__).parents[2]
EXAMPLES_DIRECTORY = REPOSITORY_ROOT / "examples" / "plants"
REFERENCE_PATH = REPOSITORY_ROOT / "benchmarks" / "reference.csv"
DEFAULT_PLANT_NAMES = (
    *("tablets", "wheels", "dixon-silver-both", "flashlight"),
    *("line-30", "pharma-70", "assembly-40", "lines-40", "depots-24", "foods-8"),
)


def resolve_plant_paths(names: Sequence[str], generated_directory: Path) -> list[Path]:
    """Return the paths of the plants that `names` identify.

    Args:
        names: Each is a plant's path, a directory of plants, an example's name or a synthetic plant's name.
        generated_directory: The directory in which synthetic plants are generated.

    Raises:
        BenchmarkError: If a name is unknown, or two plants have the same base name.
    """
    plant_paths = list(dict.fromkeys(path for name in names for path in _resolve_plant_name(name, generated_directory)))
    for name, path_count in Counter(path.name for path in plant_paths).items():
        if path_count > 1:
            raise BenchmarkError(f"duplicate plant name {name!r} ({path_count} paths); runs are keyed by name")
    return plant_paths


def _resolve_plant_name(name: str, generated_directory: Path) -> list[Path]:
    for path in (Path(name).resolve(), EXAMPLES_DIRECTORY / name):
        if path.is_file() or (path / "items.csv").exists():
            return [path]
        if nested_plant_paths := sorted(items_path.parent for items_path in path.glob("*/items.csv")):
            return nested_plant_paths
    if name not in PERIOD_COUNT_BY_NAME:
        raise BenchmarkError(
            f"{name}: neither a plant, a directory of plants, an example, nor one of {', '.join(PERIOD_COUNT_BY_NAME)}"
        )
    shutil.rmtree(generated_directory / name, ignore_errors=True)
    generate_named_plant(name, generated_directory / name)
    return [generated_directory / name]


def find_best_known_cost(plant_name: str, reference_paths: Sequence[Path]) -> float | None:
    """Return the best known cost of `plant_name` from the first CSV file in `reference_paths` with one, or None."""
    for path in filter(Path.exists, reference_paths):
        with path.open(newline="", encoding="utf-8-sig") as file:
            reader = csv.DictReader(file)
            if not {"case", "best_known"} <= set(reader.fieldnames or ()):
                raise BenchmarkError(f"{path}, line 1: expected the columns case and best_known")
            for row in reader:
                if row["case"] == plant_name and row["best_known"]:
                    try:
                        return float(row["best_known"])
                    except ValueError as error:
                        raise BenchmarkError(f"{path}, line {reader.line_num}: {error}") from None
    return None
