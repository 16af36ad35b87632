"""Control characters in user-supplied text are removed from terminal output."""

import io
from dataclasses import replace

from rich.text import Text

from lotwise import Client
from lotwise._cli import main, output
from lotwise_transport.config.settings import Service
from tests.faults.traffic import build_small_plant
from tests.support.command import run_cli

TITLE = "Çark\x1b]0;title\x07\x1b[2J\x9b31m\u202e end"
SANITIZED_TITLE = "Çark]0;title[2J31m end"


class FakeTerminal(io.StringIO):
    def isatty(self):
        return True


def test_scenario_title_is_printed_without_control_characters(stack, plant_id):
    server_address = stack.get_address(Service.PLANNER)
    with Client(server_address) as client:
        client.wait(plant_id, client.push(build_small_plant(), plant_id).revision)
        change = ("demand.revised", {"lines": [{"item": "bike", "period": "2027-02", "quantity": 1}]})
        client.what_if(plant_id, [change], title=TITLE)
        assert SANITIZED_TITLE in run_cli("scenarios", "--plant", plant_id, "--server", server_address).stdout
        client.delete(plant_id)


def test_all_output_functions_strip_control_characters_and_keep_styles(monkeypatch):
    terminal = FakeTerminal()
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stdout", terminal)
    monkeypatch.setattr("sys.stderr", terminal)
    output.create_console().print(TITLE)
    output.create_console().print(Text(TITLE, style="bold"))
    output.print_notice(TITLE, label="error")
    output.print_table([TITLE], [[TITLE]], title=TITLE)
    assert terminal.getvalue().count(SANITIZED_TITLE) == 6
    assert f"\x1b[1m{SANITIZED_TITLE}\x1b[0m" in terminal.getvalue()


def test_csv_report_is_printed_without_control_characters(stack, plant_id, monkeypatch):
    server_address, plant = stack.get_address(Service.PLANNER), build_small_plant()
    descriptions = (TITLE,) * len(plant.items)
    with Client(server_address) as client:
        receipt = client.push(replace(plant, items=replace(plant.items, description=descriptions)), plant_id)
        client.wait(plant_id, receipt.revision)
        monkeypatch.setattr("sys.stdout", terminal := FakeTerminal())
        assert main(["report", "products", "--format", "csv", "--plant", plant_id, "--server", server_address]) == 0
        client.delete(plant_id)
    assert SANITIZED_TITLE in terminal.getvalue()
