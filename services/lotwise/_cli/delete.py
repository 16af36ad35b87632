"""`lotwise delete`."""

import sys
from typing import Annotated

import typer

from lotwise._cli.options import AsJson
from lotwise._cli.output import CommandError, ExitCode, create_console, print_json
from lotwise._cli.remote import DEFAULT_SERVER_ADDRESS, REMOTE_HELP_PANEL, ServerAddress, open_client

app = typer.Typer()


@app.command(rich_help_panel=REMOTE_HELP_PANEL, name="delete", epilog="Example: lotwise delete --plant acme")
def delete_plant(
    # Unlike other subcommands, this one ignores LOTWISE_PLANT.
    plant_id: Annotated[str, typer.Option("--plant", metavar="ID", help="The plant.", show_default=False)],
    is_confirmed: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
    server_address: ServerAddress = DEFAULT_SERVER_ADDRESS,
    as_json: AsJson = False,
) -> None:
    """Delete a plant with its tables, plans, reports, history and events. Only a backup can restore it."""
    with open_client(server_address) as client:
        plant_info = client.status(plant_id)
        if not is_confirmed:
            if not sys.stdin.isatty():
                raise CommandError(f"this would delete {plant_id} and its history; add --yes", ExitCode.BAD_INPUT)
            typer.confirm(f"Delete {plant_id}, now at revision {plant_info.revision}, for good?", abort=True, err=True)
        client.delete(plant_id, etag="" if is_confirmed else plant_info.etag, allow_missing=True)
    if as_json:
        print_json({"plant_id": plant_id, "deleted": True})
    else:
        create_console().print(f"{plant_id} is deleted.")
