"""Loads a command's input files, and prints their warnings."""

import inspect
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from lotwise._cli.output import print_notice
from lotwise_io.parsing.conventions import Conventions
from lotwise_io.reading import read_plan, read_plant
from lotwise_model.plan import Plan
from lotwise_model.plant import Plant

Command = Callable[..., None]

_FLAGS = {
    "decimal": ("point|comma", "The decimal mark, where a number such as 1,234 is ambiguous."),
    "dates": ("day-first|month-first", "How to read a date such as 03/04/2027."),
    "encoding": ("NAME", "The code page of files that are not Unicode, such as cp1250."),
    "mapping": ("FILE", "Your own names for tables and columns: a table of `from` and `to`."),
}
_conventions: ContextVar[Conventions | None] = ContextVar("conventions", default=None)


def add_file_options(command: Command) -> Command:
    """Decorate `command` with the options --decimal, --dates, --encoding and --mapping."""
    return add_options(command, map(_build_parameter, _FLAGS), _conventions, Conventions)


def add_options(
    command: Command,
    options: Iterable[inspect.Parameter],
    context_variable: ContextVar[Any],
    factory: Callable[..., object],
) -> Command:
    """Add options to a command without passing their values as arguments.

    Args:
        command: The command function to wrap.
        options: The keyword-only parameters to add to its signature.
        context_variable: Holds the result of `factory` while the command runs.
        factory: Called with the option values as keyword arguments.

    Returns:
        The wrapped command.
    """
    options = list(options)

    @wraps(command)
    def run_command(**arguments: Any) -> None:
        reset_token = context_variable.set(factory(**{option.name: arguments.pop(option.name) for option in options}))
        try:
            command(**arguments)
        finally:
            context_variable.reset(reset_token)

    parameters = [*inspect.signature(command).parameters.values(), *options]
    run_command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run_command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run_command


def _build_parameter(parameter_name: str) -> inspect.Parameter:
    metavar, help_text = _FLAGS[parameter_name]
    option = typer.Option(f"--{parameter_name}", metavar=metavar, help=help_text, rich_help_panel="Reading files")
    annotation = Annotated[str | None, option]
    return inspect.Parameter(parameter_name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def get_conventions() -> Conventions | None:
    """Return the file-reading options of the running command."""
    return _conventions.get()


def load_plant(path: Path) -> Plant:
    return read_plant(path, conventions=get_conventions(), on_warning=print_notice)


def load_plan(path: Path, plant: Plant, *, is_warm_start: bool = False) -> Plan:
    return read_plan(path, plant, is_warm_start=is_warm_start, conventions=get_conventions(), on_warning=print_notice)
