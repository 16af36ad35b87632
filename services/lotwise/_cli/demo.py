"""`lotwise demo`."""

from typing import Annotated

import typer

from lotwise._cli.options import AsJson

app = typer.Typer()


@app.command(name="demo", epilog="Example: lotwise demo --stay")
def start_demo(
    keep_running: Annotated[
        bool, typer.Option("--stay", help="Keep running afterwards, with the console open, until Ctrl-C.")
    ] = False,
    port: Annotated[
        int | None, typer.Option("--port", min=1, max=65535, help="As for `lotwise up`. Default: free ones.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Start everything, load the example, send a forecast revision, and show the new plan and its reports.

    The demo stores its data in a temporary directory, which is removed on exit.
    """
    from lotwise._cli.demo_script import run_demo

    run_demo(port, keep_running=keep_running, as_json=as_json)
