"""The smoke test of `make check-bounds`. It plans from files and through the services, without pytest.

Run it with `python -m tests.smoke` from the root of the checkout.
"""

import json
import math
import subprocess
import sys
import tempfile
from pathlib import Path
from urllib.parse import urlencode
from urllib.request import HTTPCookieProcessor, ProxyHandler, build_opener

import lotwise
from lotwise._cli.demo_script import _find_free_port_range
from lotwise._launcher.local_stack import run_stack
from lotwise_transport.config.settings import Service, Settings

PLANT_DIRECTORY = "examples/plants/flashlight"


def run_command(*arguments):
    return subprocess.check_output([sys.executable, "-m", "lotwise", *map(str, arguments)], text=True)


def check_file_commands(output_directory):
    assert "dead-letters" in run_command("--help")
    assert "--allow-insecure" in run_command("up", "--help")
    for method in ("auto", "mip"):
        plan_summary = json.loads(
            run_command("plan", PLANT_DIRECTORY, "--method", method, "--out", output_directory, "--json")
        )
        evaluation = json.loads(run_command("evaluate", PLANT_DIRECTORY, output_directory / "plan.xlsx", "--json"))
        assert plan_summary["complete"]
        assert math.isclose(evaluation["cost"], plan_summary["cost"])
    assert "Cost" in run_command("evaluate", PLANT_DIRECTORY, output_directory)
    assert "weeks" in run_command("report")


def check_services(data_directory):
    settings = Settings(port=_find_free_port_range(), write_token="smoke name=smoke")
    with run_stack(settings, data_directory) as stack:
        with lotwise.Client(stack.get_address(Service.PLANNER), token="smoke") as client:
            assert client.wait("acme", client.push(PLANT_DIRECTORY, "acme").revision).summary.complete
        url_opener = build_opener(ProxyHandler({}), HTTPCookieProcessor())
        form_data = urlencode({"token": "smoke", "next": "/plants/acme"}).encode()
        assert b"plan-1" in url_opener.open(f"{stack.console_url}/sign-in", form_data).read()
        assert json.load(url_opener.open(f"{stack.console_url}/v1/plants/acme/plans/current/reports/weeks"))
        url_opener.addheaders = [("Authorization", "Bearer smoke")]
        assert b"lotwise_resident_memory_bytes" in url_opener.open(stack.get_metrics_url(Service.SMOOTHING)).read()
    run_command("backup", data_directory / "backup.zip", "--data", data_directory)
    run_command("restore", data_directory / "backup.zip", "--data", data_directory / "restored")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary_directory:
        check_file_commands(Path(temporary_directory, "plan"))
        check_services(Path(temporary_directory, "data"))
    print("The smoke test passed.")
