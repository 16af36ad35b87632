"""The operator's subcommands, which connect directly to the broker: `backup`, `restore` and `dead-letters`."""

import os
from collections.abc import Awaitable, Callable, Sequence
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from lotwise._cli.options import AsJson
from lotwise._cli.output import CommandError, ExitCode, print_json, print_table
from lotwise._cli.service_flags import add_settings_options
from lotwise_transport.config.credentials import get_variable_name
from lotwise_transport.config.settings import Settings

if TYPE_CHECKING:
    from lotwise_transport.nats.broker import Broker
    from lotwise_transport.nats.dead_letters import DeadLetter
    from lotwise_transport.storage.backup import StreamSummary

T = TypeVar("T")

DataDirectory = Annotated[
    Path | None,
    typer.Option("--data", help="The data directory of a stopped `lotwise up`. Use it instead of --nats."),
]
DeadLetterNumbers = Annotated[
    list[int] | None, typer.Argument(metavar="NUMBER...", help="As listed.", show_default=False)
]
SelectAll = Annotated[bool, typer.Option("--all", help="Every dead letter.")]

app = typer.Typer()
dead_letters_app = typer.Typer(
    no_args_is_help=True,
    help="List, replay or drop the events that could not be processed.",
    epilog="Example: lotwise dead-letters list",
)
app.add_typer(dead_letters_app, name="dead-letters")


@app.command(name="backup", epilog="Example: lotwise backup monday.zip")
@add_settings_options("NATS", "allow_insecure", exclude={"nats_replicas"})
def create_backup(
    settings: Settings,
    file: Annotated[Path, typer.Argument(help="The file to write.", dir_okay=False)],
    data_directory: DataDirectory = None,
    as_json: AsJson = False,
) -> None:
    """Copy every plant, plan, report and event into one file. The services may keep running."""
    from lotwise_transport.storage.backup import create_backup

    if data_directory and not (data_directory / "jetstream").is_dir():
        raise CommandError(f"{data_directory} is not a data directory of `lotwise up`", ExitCode.BAD_INPUT)
    stream_summaries = _run_with_broker(settings, lambda broker: create_backup(broker, file), data_directory)
    _print_stream_summaries(stream_summaries, f"Backed up to {file}", as_json=as_json)


@app.command(name="restore", epilog="Example: lotwise restore monday.zip --data lotwise-data")
@add_settings_options("NATS", "allow_insecure")
def restore_from_backup(
    settings: Settings,
    file: Annotated[Path, typer.Argument(help="A file from `lotwise backup`.")],
    data_directory: DataDirectory = None,
    as_json: AsJson = False,
) -> None:
    """Restore a backup into an empty broker or data directory. Start the services afterwards."""
    from lotwise_transport.storage.backup import restore_backup

    stream_summaries = _run_with_broker(settings, lambda broker: restore_backup(broker, file), data_directory)
    _print_stream_summaries(stream_summaries, f"Restored from {file}", as_json=as_json)


@dead_letters_app.command("list", epilog="Example: lotwise dead-letters list --json")
@add_settings_options("NATS", "allow_insecure", exclude={"nats_replicas"})
def run_dead_letter_list(settings: Settings, as_json: AsJson = False) -> None:
    """List the dead letters with their reasons. --json adds each event's headers and body."""
    from lotwise_transport.nats.dead_letters import list_dead_letters

    _print_dead_letters(_run_with_broker(settings, list_dead_letters), "Dead letters", as_json=as_json)


@dead_letters_app.command(name="replay", epilog="Example: lotwise dead-letters replay 3 4")
@add_settings_options("NATS", "allow_insecure", exclude={"nats_replicas"})
def run_dead_letter_replay(
    settings: Settings,
    dead_letter_numbers: DeadLetterNumbers = None,
    select_all: SelectAll = False,
    as_json: AsJson = False,
) -> None:
    """Publish dead letters again, after any newer events. One that fails again becomes a new dead letter."""
    from lotwise_transport.nats.dead_letters import replay_dead_letter

    _print_dead_letters(
        _apply_to_dead_letters(settings, replay_dead_letter, dead_letter_numbers, select_all),
        "Replayed",
        as_json=as_json,
    )


@dead_letters_app.command(name="drop", epilog="Example: lotwise dead-letters drop --all")
@add_settings_options("NATS", "allow_insecure", exclude={"nats_replicas"})
def run_dead_letter_drop(
    settings: Settings,
    dead_letter_numbers: DeadLetterNumbers = None,
    select_all: SelectAll = False,
    as_json: AsJson = False,
) -> None:
    """Delete dead letters."""
    from lotwise_transport.nats.dead_letters import delete_dead_letter

    _print_dead_letters(
        _apply_to_dead_letters(settings, delete_dead_letter, dead_letter_numbers, select_all),
        "Dropped",
        as_json=as_json,
    )


def _apply_to_dead_letters(
    settings: Settings,
    action: Callable[["Broker", "DeadLetter"], Awaitable[None]],
    dead_letter_numbers: list[int] | None,
    select_all: bool,
) -> list["DeadLetter"]:
    """Call `action` on the dead letters `dead_letter_numbers`, or on all if `select_all` is True, and return them."""
    from lotwise_transport.nats.dead_letters import get_dead_letter, list_dead_letters

    if bool(dead_letter_numbers) == select_all:
        raise CommandError("give either the numbers of dead letters or --all", ExitCode.BAD_INPUT)

    async def apply_action(broker: "Broker") -> list["DeadLetter"]:
        selected_dead_letters = (
            [await get_dead_letter(broker, number) for number in sorted(set(dead_letter_numbers))]
            if dead_letter_numbers
            else await list_dead_letters(broker)
        )
        for dead_letter in selected_dead_letters:
            await action(broker, dead_letter)
        return selected_dead_letters

    return _run_with_broker(settings, apply_action)


def _run_with_broker(
    settings: Settings, operation: Callable[["Broker"], Awaitable[T]], data_directory: Path | None = None
) -> T:
    """Connect to the broker, run `operation` and return its result.

    If `data_directory` is given, start a temporary embedded broker on that directory instead of using `settings.nats`.
    """
    import asyncio

    from lotwise._launcher.local_stack import run_standalone_broker
    from lotwise_transport.nats.broker import connect_broker

    async def run_operation(settings: Settings) -> T:
        async with connect_broker(settings) as broker:
            return await operation(broker)

    if data_directory and settings.nats not in (None, os.environ.get(get_variable_name("nats"))):
        raise CommandError("give either --data or --nats, not both", ExitCode.BAD_INPUT)
    with run_standalone_broker(data_directory) if data_directory else nullcontext(settings) as broker_settings:
        return asyncio.run(run_operation(broker_settings))


def _print_stream_summaries(stream_summaries: Sequence["StreamSummary"], title: str, *, as_json: bool) -> None:
    if as_json:
        print_json({"streams": stream_summaries})
    else:
        rows = [(summary.stream, summary.messages, summary.bytes) for summary in stream_summaries]
        print_table(["Stream", ">Messages", ">Bytes"], rows, title=title)


def _print_dead_letters(dead_letters: Sequence["DeadLetter"], title: str, *, as_json: bool) -> None:
    if as_json:
        entries = [
            asdict(dead_letter) | {"data": dead_letter.data.decode(errors="backslashreplace")}
            for dead_letter in dead_letters
        ]
        print_json({"dead_letters": entries})
    elif dead_letters:
        rows = [
            (str(dead_letter.number), dead_letter.time, dead_letter.consumer, dead_letter.subject, dead_letter.reason)
            for dead_letter in dead_letters
        ]
        print_table([">Number", "Time", "Consumer", "Subject", "Reason"], rows, title=title)
    else:
        print("There are no dead letters.")
