"""Write a synthetic plant of the given family and size."""

import argparse
from pathlib import Path

from benchmarks.generate.families import FAMILIES, MIN_ITEMS, MIN_PERIODS, generate_plant


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.generate", description=__doc__)
    parser.add_argument("family", choices=FAMILIES)
    parser.add_argument("items", type=int)
    parser.add_argument("periods", type=int)
    parser.add_argument("seed", type=int)
    parser.add_argument("directory", type=Path, help="a new or empty directory")
    options = parser.parse_args()
    for name, min_value in (("items", MIN_ITEMS), ("periods", MIN_PERIODS), ("seed", 0)):
        if (value := getattr(options, name)) < min_value:
            parser.error(f"{name}: expected at least {min_value}, not {value}")
    if any(options.directory.glob("*.csv")):
        parser.error(f"{options.directory} already contains CSV files; expected a new or empty directory")
    generate_plant(options.family, options.items, options.periods, options.seed, options.directory)


if __name__ == "__main__":
    main()
