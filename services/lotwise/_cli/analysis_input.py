"""Loads the input of an analysis from files or from a running planner. A planner's plant includes frozen orders."""

import inspect
import os
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, NamedTuple

import typer

from lotwise._cli.inputs import Command, add_file_options, add_options, load_plan, load_plant
from lotwise._cli.output import CommandError, ExitCode
from lotwise._cli.remote import DEFAULT_SERVER_ADDRESS, REMOTE_HELP_PANEL, open_client
from lotwise_model.plan import Plan
from lotwise_model.plant import Plant
from lotwise_model.results.result import Status

PLANT_HELP = "A directory or zip of CSV files, or a workbook. Omit it with --plant."
OptionalPlantPath = Annotated[Path | None, typer.Argument(metavar="[PLANT]", help=PLANT_HELP, show_default=False)]

_FLAGS = {  # Each value is (flag, environment variable, default, help text).
    "plant_id": ("--plant", None, "", "Analyse this stored plant instead of files. Default: LOTWISE_PLANT."),
    "plan_id": ("--plan", None, "", "A plan, a scenario or budget. Default: the current plan."),
    "server_address": ("--server", "LOTWISE_SERVER", DEFAULT_SERVER_ADDRESS, "The planner's address."),
}


class _RemoteOptions(NamedTuple):
    plant_id: str
    plan_id: str
    server_address: str


class AnalysisInput(NamedTuple):
    plant: Plant
    plan: Plan | None
    input_paths: list[Path]  # The files that the plant and plan were read from.
    respects_capacity: bool = True  # False for a planner's plain MRP plan.

    @property
    def finite_capacity_plan(self) -> Plan | None:
        """The plan, or None if it ignores capacity. An analysis that receives None plans the plant itself."""
        return self.plan if self.respects_capacity else None


_remote_options: ContextVar[_RemoteOptions] = ContextVar("remote_options")


def add_analysis_options(command: Command) -> Command:
    """Decorate `command` with the file-reading options and with --plant, --plan and --server."""
    return add_file_options(add_options(command, map(_build_parameter, _FLAGS), _remote_options, _RemoteOptions))


def _build_parameter(parameter_name: str) -> inspect.Parameter:
    flag, environment_variable, default, help_text = _FLAGS[parameter_name]
    metavar = "HOST:PORT" if environment_variable else "ID"
    option = typer.Option(
        flag,
        envvar=environment_variable,
        metavar=metavar,
        help=help_text,
        rich_help_panel=REMOTE_HELP_PANEL,
        show_default=bool(default),
    )
    return inspect.Parameter(
        parameter_name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[str, option]
    )


def has_path_arguments(*, looks_like_path: bool) -> bool:
    """Return whether the leading positional arguments are paths.

    The result is False if --plant is given. Otherwise it is True if `looks_like_path` is True or LOTWISE_PLANT is
    unset.
    """
    return not _remote_options.get().plant_id and (looks_like_path or not os.environ.get("LOTWISE_PLANT"))


def load_plant_and_plan(
    plant_path: Path | None, plan_path: Path | None = None, *, needs_plan: bool = False
) -> AnalysisInput:
    """Load the plant and plan from the given paths, or else from the planner that the remote options name.

    Raises:
        CommandError: If both or neither of `plant_path` and a plant id are given, or if `needs_plan` is True and
            `plant_path` is given without `plan_path`.
    """
    options = _remote_options.get()
    if plant_path and not options.plant_id and not options.plan_id and (plan_path or not needs_plan):
        plant = load_plant(plant_path)
        plan = load_plan(plan_path, plant) if plan_path else None
        return AnalysisInput(plant, plan, [plant_path, *filter(None, [plan_path])])
    if plant_path or not (plant_id := options.plant_id or os.environ.get("LOTWISE_PLANT")):
        required_arguments = "PLANT and PLAN" if needs_plan else "PLANT"
        raise CommandError(
            f"give either {required_arguments}, or --plant ID and optionally --plan ID", ExitCode.BAD_INPUT
        )
    with open_client(options.server_address) as client:
        result = client.result(plant_id, options.plan_id or "current")
    return AnalysisInput(result.plant, result.plan, [], respects_capacity=result.status is not Status.INFINITE_CAPACITY)
