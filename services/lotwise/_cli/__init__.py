"""The entry point of the `lotwise` command: subcommand registration and error reporting."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence
from dataclasses import asdict
from importlib import import_module
from typing import Annotated

import typer

from lotwise._cli.output import CommandError, ExitCode, print_json, print_notice
from lotwise_model.issues import InputError
from lotwise_model.results.solve_request import NotApplicableError
from lotwise_transport.errors import ServiceError, StartError

# Each module has an `app` with its subcommands. `--help` lists them in this order.
_COMMAND_MODULES: tuple[str, ...] = (
    "plan",
    "check",
    "compare",
    "report",
    "material",
    "analyses",
    "serve",
    "demo",
    "changes",
    "history",
    "what_if",
    "delete",
    "operate",
)


def build_app(command_name: str = "") -> typer.Typer:
    """Build the Typer app. For a faster start, stop importing modules once `command_name` is registered."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback(epilog="Example: lotwise plan examples/plants/tablets --out plan")(_handle_root_options)
    for module_name in _COMMAND_MODULES:
        module_app: typer.Typer = import_module(f"{__name__}.{module_name}").app
        app.add_typer(module_app)
        if any(
            command_name == (command.name or getattr(command.callback, "__name__", None))
            for command in module_app.registered_commands
        ):
            break
    return app


def _print_version(is_requested: bool) -> None:
    if is_requested:
        from importlib.metadata import version

        print(f"lotwise {version('lotwise')}")
        raise typer.Exit


def _handle_root_options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Production plans that fit the machines.

    Exit codes: 0 done, 1 failure, 2 bad input, 3 the plan is not complete.
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code. With LOTWISE_DEBUG=1, errors propagate with their traceback."""
    if arguments is None:
        arguments = sys.argv[1:]
        # `serve` keeps the default garbage collector settings, to bound its memory use.
        if arguments[:1] != ["serve"]:
            _reduce_garbage_collection()
    try:
        build_app(*arguments[:1])(arguments, prog_name="lotwise")
    except SystemExit as exit_request:
        return int(exit_request.code or 0)
    except Exception as error:
        if os.environ.get("LOTWISE_DEBUG"):
            raise
        return _report_error(error, as_json="--json" in arguments)
    return ExitCode.DONE


def _reduce_garbage_collection() -> None:
    """Raise the garbage collector's threshold, and skip the collection at exit.

    With the default settings, collection takes a quarter of a short command's run time.
    """
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _report_error(error: Exception, *, as_json: bool) -> ExitCode:
    """Print `error` as JSON or on standard error, and return the exit code for its type."""
    issues = error.faults if isinstance(error, InputError) else ()
    match error:
        case InputError() | NotApplicableError():
            exit_code, message = ExitCode.BAD_INPUT, str(error)
        case CommandError():
            exit_code, message = error.exit_code, str(error)
        case ServiceError() | StartError():
            exit_code, message = ExitCode.FAILURE, str(error)
        case OSError(filename=str(path), strerror=str(reason)):
            exit_code, message = ExitCode.FAILURE, f"{path}: {reason}"
        case _:
            reason = " ".join(str(error).split())
            exit_code, message = (
                ExitCode.FAILURE,
                f"{type(error).__name__}: {reason} (set LOTWISE_DEBUG=1 for a traceback)",
            )
    if as_json:
        print_json({"error": message, "faults": [asdict(issue) for issue in issues]})
    else:
        for line in map(str, issues or [message]):
            print_notice(line, label="error")
    return exit_code
