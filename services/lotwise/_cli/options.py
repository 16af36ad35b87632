"""The arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from lotwise_model.results.options import Method, parse_method


def _parse_method(method_name: str | None) -> Method | None:
    return None if method_name is None else parse_method(method_name)


PlantPath = Annotated[
    Path,
    typer.Argument(metavar="PLANT", help="A directory or zip of CSV files, or a workbook.", show_default=False),
]
PlanPath = Annotated[
    Path, typer.Argument(metavar="PLAN", help="A plan directory, or a file of orders.", show_default=False)
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
MethodChoice = Annotated[
    str | None,
    typer.Option(
        "--method",
        metavar="NAME",
        help=f"{', '.join(Method)}. Default: the plant's setting, or auto.",
        callback=_parse_method,
    ),
]
TimeLimit = Annotated[
    float | None,
    typer.Option("--seconds", help="The time limit. Default: the plant's setting, or at most 10."),
]
Gap = Annotated[
    float | None,
    typer.Option("--gap", help="Stop once a plan is proven within this share of the optimum. Default: 0.0001."),
]
Seed = Annotated[int, typer.Option("--seed", help="Seeds the search.")]
ThreadCount = Annotated[
    int | None, typer.Option("--threads", help="The threads of the search. Default: one for each core.")
]
Effort = Annotated[
    int | None,
    typer.Option("--effort", help="A work limit that replaces the time limit, so that a seed gives one plan."),
]
