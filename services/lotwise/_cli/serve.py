"""`lotwise up` and `lotwise serve`."""

import json
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lotwise._cli.options import AsJson
from lotwise._cli.output import ExitCode, print_notice, print_table
from lotwise._cli.service_flags import add_settings_options
from lotwise_transport.config.settings import Service, Settings

if TYPE_CHECKING:
    from lotwise._launcher.local_stack import LocalStack

app = typer.Typer()


@app.command(name="up", epilog="Example: lotwise up --data lotwise-data --port 8400")
@add_settings_options(exclude={"metrics_port", *Service})
def start_stack(
    settings: Settings,
    data_directory: Annotated[
        Path,
        typer.Option("--data", envvar="LOTWISE_DATA", help="The data directory of the embedded NATS server."),
    ] = Path("lotwise-data"),
    as_json: AsJson = False,
) -> None:
    """Run NATS and every service on this machine, until Ctrl-C.

    The console is on --port, NATS on the next and the planner on the one after. Logs go to standard error.
    """
    from lotwise._launcher.local_stack import run_stack

    for signal_number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(signal_number, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as exit_stack:
        with _print_notice_if_slow("still starting; compiling the optimiser takes up to a minute, unless it is cached"):
            stack = exit_stack.enter_context(run_stack(settings, data_directory))
        if stack.nats_token_file != settings.nats_token_file:
            print_notice(f"NATS requires the token in {stack.nats_token_file}")
        _print_addresses(stack, as_json=as_json)
        while True:
            time.sleep(1)
            for process_name, exit_code in stack.restart_exited_processes().items():
                print_notice(f"{process_name} exited with code {exit_code} and was restarted")


@app.command(name="serve", epilog="Example: lotwise serve planner --nats nats://127.0.0.1:4222")
@add_settings_options()
def start_service(settings: Settings, service: Annotated[Service, typer.Argument(help="The service to run.")]) -> None:
    """Run one service, as a deployment would, until SIGTERM. Its default ports are those of `lotwise up`."""
    from lotwise._launcher import serve as _serve

    exit_code = ExitCode.DONE if _serve.run_service(service, settings) else ExitCode.FAILURE
    sys.stderr.flush()
    os._exit(exit_code)  # A normal exit would wait for threads that are still computing for disconnected callers.


@contextmanager
def _print_notice_if_slow(notice: str) -> Iterator[None]:
    (timer := threading.Timer(8, print_notice, [notice])).start()
    try:
        yield
    finally:
        timer.cancel()


def _print_addresses(stack: "LocalStack", *, as_json: bool) -> None:
    addresses = {"console": stack.console_url, "nats": stack.nats_url}
    addresses |= {service: stack.get_address(service) for service in Service if service not in addresses}
    metrics_urls: dict[str, str] = {service: stack.get_metrics_url(service) for service in Service}
    if as_json:
        token_file = stack.nats_token_file and str(stack.nats_token_file)
        print(json.dumps({**addresses, "metrics": metrics_urls, "nats_token_file": token_file}))
    else:
        rows = [
            (process_name, address, metrics_urls.get(process_name, "")) for process_name, address in addresses.items()
        ]
        print_table(["Service", "Address", "Metrics"], rows, title="lotwise is ready. Ctrl-C stops it.")
    sys.stdout.flush()
