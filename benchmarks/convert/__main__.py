"""Convert public instances into plant directories named FAMILY-NAME."""

import argparse
import fnmatch
import sys
from collections.abc import Collection, Sequence
from pathlib import Path

from benchmarks.case.tables import read_rows, write_csv_tables
from benchmarks.convert import care, derstroff, multilsb, pigment, plants, simonis, trigeiro, willems
from benchmarks.convert.source import Instances, SourceError

FAMILIES = {
    module.__name__.rpartition(".")[2]: module
    for module in (care, derstroff, multilsb, pigment, plants, simonis, trigeiro, willems)
}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.convert", description=__doc__)
    parser.add_argument("family", choices=FAMILIES)
    parser.add_argument("source", type=Path, help="your clone of the family's repository")
    parser.add_argument("out", type=Path, nargs="?", help="the output directory. Omit it to list the names")
    parser.add_argument("names", nargs="*", help="names, or patterns such as '*'. Default: those in reference.csv")
    options = parser.parse_args(arguments)
    try:
        instances = _list_family_instances(options.family, options.source)
        if not options.out:
            print(*sorted(instances), sep="\n")
            return
        instance_names = _match_names(options.names or _list_reference_names(options.family), instances, options.source)
    except SourceError as error:
        raise SystemExit(str(error)) from None
    failure_count = 0
    for instance_name in instance_names:
        directory = options.out / f"{options.family}-{instance_name}"
        try:
            write_csv_tables(directory, instances[instance_name]())
            print(directory)
        except (SourceError, OSError) as error:
            print(error, file=sys.stderr)
            failure_count += 1
    if failure_count:
        raise SystemExit(f"{failure_count} of {len(instance_names)} could not be converted")


def _list_family_instances(family: str, source_directory: Path) -> Instances:
    module = FAMILIES[family]
    instances: Instances = module.list_instances(source_directory / module.DIRECTORY)
    if not instances:
        raise SourceError(
            source_directory / module.DIRECTORY, f"no instances found; expected a clone of {module.REPOSITORY}"
        )
    return instances


def _list_reference_names(family: str) -> list[str]:
    case_name_parts = (row["case"].partition("-") for row in read_rows(Path(__file__).parents[1], "reference"))
    return [instance_name for prefix, _, instance_name in case_name_parts if prefix == family]


def _match_names(patterns: Sequence[str], names: Collection[str], source_directory: Path) -> list[str]:
    selected_names = set()
    for pattern in patterns:
        if not (matches := fnmatch.filter(names, pattern)):
            raise SourceError(source_directory, f"no instance is named {pattern}. Omit OUT to list the names")
        selected_names.update(matches)
    return sorted(selected_names)


if __name__ == "__main__":
    main()
