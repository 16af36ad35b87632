"""The command line of `benchmarks.optimiser`."""

import argparse
import math
from collections.abc import Callable, Sequence
from pathlib import Path

from benchmarks.comparison.peers import FLAGS_BY_MODE, PEER_PYTHON

DEFAULT_TIME_LIMITS = (0.6, 10.0)
DEFAULT_PEER_SECONDS = 20.0


def parse_arguments(arguments: Sequence[str] | None, description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.optimiser", description=description)
    add_argument = parser.add_argument
    add_argument("plants", nargs="*", help="plant paths, directories of plants, or names such as wheels and lines-400")
    add_argument("--seconds", type=_parse_seconds, nargs="+", help="lotwise's time limits. Default: 0.6 10")
    add_argument(
        "--seeds",
        type=_build_integer_parser(0, 2**31),
        default=5,
        help="the number of seeds, starting at seed 0. Default: 5. With 0, only the peer runs",
    )
    add_argument(
        "--threads", type=_build_integer_parser(1, 256), nargs="+", help="thread counts. Default: the core count"
    )
    add_argument("--reference", type=Path, help="a CSV of case and best_known. Default: reference.csv")
    add_argument("--check", help="a command with {plant} and {out} that exits nonzero for an invalid plan")

    peer_group = parser.add_argument_group("the peer")
    peer_group.add_argument("--peer-seconds", type=_parse_seconds, help="the time limit per mode. Default: 20")
    peer_group.add_argument("--peer-python", type=Path, default=PEER_PYTHON, help="a Python that has highspy")
    add_argument = peer_group.add_mutually_exclusive_group().add_argument
    add_argument("--no-peer", action="store_true", help="run lotwise alone")
    add_argument("--peer-modes", nargs="+", choices=FLAGS_BY_MODE, help="default: plain or strong, windows and rolling")
    add_argument(
        "--peer",
        action="append",
        help="another peer: a command with {plant}, {seconds} and {out}; may repeat",
    )

    resume_group = parser.add_argument_group("resuming")
    resume_group.add_argument("--runs", type=Path, help="a CSV run log to append to. Logged runs are not repeated")
    add_argument = resume_group.add_mutually_exclusive_group().add_argument
    add_argument("--again", action="store_true", help="repeat logged runs; the latest result is used")
    add_argument("--table", action="store_true", help="run nothing, and print the table of --runs")

    options = parser.parse_args(arguments)
    if options.table and not (options.runs and options.runs.exists()):
        parser.error("--table needs --runs, with a file that exists")
    if options.reference and not options.reference.is_file():
        parser.error(f"--reference: there is no file {options.reference}")
    if not options.table:
        options.seconds = options.seconds or DEFAULT_TIME_LIMITS
        options.peer_seconds = options.peer_seconds or DEFAULT_PEER_SECONDS
        if not (options.no_peer or options.peer or options.peer_python.exists()):
            parser.error(f"there is no {options.peer_python}: run `make bench-peer`, or pass --no-peer")
    return options


def _parse_seconds(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a number above 0, not {text}")


def _build_integer_parser(min_value: int, max_value: int) -> Callable[[str], int]:
    def parse_integer(text: str) -> int:
        if not (text.isdecimal() and min_value <= int(text) <= max_value):
            raise argparse.ArgumentTypeError(f"expected an integer from {min_value} to {max_value:,}, not {text}")
        return int(text)

    return parse_integer
