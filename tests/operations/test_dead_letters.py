import asyncio

import pytest

from lotwise_transport.config.settings import Service, Settings
from lotwise_transport.nats.broker import connect_broker
from tests.support.command import run_cli
from tests.support.stack import ThreadStack, wait_until

pytestmark = pytest.mark.integration


async def publish_bodies(url, *bodies):
    async with connect_broker(Settings(nats=url)) as broker:
        for body in bodies:
            await broker.js.publish("lotwise.v1.acme.demand.revised", body)


def test_dead_letters_command_lists_replays_and_drops(tmp_path):
    def run_dead_letters_command(*arguments):
        return run_cli("dead-letters", *arguments, "--nats", stack.nats_url)

    def get_data_by_number():
        return {
            dead_letter["number"]: dead_letter["data"]
            for dead_letter in run_dead_letters_command("list", "--json").json["dead_letters"]
        }

    with ThreadStack(tmp_path, [Service.PLANNER]) as stack:
        asyncio.run(publish_bodies(stack.nats_url, b"<first>", b"\xff"))
        wait_until(lambda: get_data_by_number() == {1: "<first>", 2: "\\xff"})
        assert "expected JSON" in run_dead_letters_command("list").stdout

        assert run_dead_letters_command("replay").code == 2
        assert "there is no dead letter 9" in run_dead_letters_command("drop", 1, 9).stderr
        assert run_dead_letters_command("replay", 1).code == 0
        wait_until(lambda: get_data_by_number() == {2: "\\xff", 3: "<first>"})

        assert run_dead_letters_command("drop", "--all").code == 0
        assert run_dead_letters_command("list").stdout == "There are no dead letters.\n"
