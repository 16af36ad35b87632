"""Exposes the fields of `Settings` as command options and environment variables."""

import inspect
from collections.abc import Callable, Collection
from dataclasses import Field, fields
from functools import wraps
from typing import Annotated, Any

import typer

from lotwise_transport.config.credentials import get_flag_name, get_variable_name
from lotwise_transport.config.settings import Settings

Command = Callable[..., None]


def add_settings_options(*selectors: str, exclude: Collection[str] = ()) -> Callable[[Command], Command]:
    """Return a decorator that replaces a command's `settings` parameter with one option for each `Settings` field.

    Args:
        *selectors: The names or topics of the fields to include. Default: all fields.
        exclude: The names of fields to omit, even if `selectors` matches them.
    """
    selected_fields = [
        setting
        for setting in fields(Settings)
        if setting.name not in exclude and (not selectors or {setting.name, setting.metadata["topic"]} & {*selectors})
    ]

    def decorate_command(command: Command) -> Command:
        @wraps(command)
        def run_command(**arguments: Any) -> None:
            settings = Settings(**{setting.name: arguments.pop(setting.name) for setting in selected_fields})
            command(settings=settings, **arguments)

        command_parameters = [
            parameter for parameter in inspect.signature(command).parameters.values() if parameter.name != "settings"
        ]
        parameters = [*command_parameters, *map(_build_parameter, selected_fields)]
        run_command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run_command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run_command

    return decorate_command


def _build_parameter(setting: Field[Any]) -> inspect.Parameter:
    option = typer.Option(
        get_flag_name(setting.name),
        envvar=get_variable_name(setting.name),
        help=setting.metadata["help"],
        rich_help_panel=setting.metadata["topic"],
        min=setting.metadata.get("min"),
        max=setting.metadata.get("max"),
    )
    return inspect.Parameter(
        setting.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=setting.default,
        annotation=Annotated[setting.type, option],
    )
