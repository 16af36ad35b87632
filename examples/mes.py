"""A small MES: it works through the first period's orders, reports what it made, and closes the period.

It needs only nats-py. An event names a plan by its id, so the orders are fetched over HTTP. With `lotwise up`
running and a plant pushed as acme:

    python examples/mes.py --plant acme --made 0.95
"""

import argparse
import asyncio
import json
import sys
from typing import Any
from urllib.request import ProxyHandler, build_opener

import nats


def fetch_json(url: str) -> Any:
    with build_opener(ProxyHandler({})).open(url, timeout=60) as response:
        return json.load(response)


async def execute_period(nats_url: str, console_url: str, plant_id: str, produced_fraction: float) -> int:
    period = fetch_json(f"{console_url}/v1/plants/{plant_id}")["periods"][0]
    orders = fetch_json(f"{console_url}/v1/plants/{plant_id}/plans/current")["plan"]["orders"]
    actuals = []
    for order in (order for order in orders if order["period"] == period):
        actuals.append({"item": order["item"], "period": period, "production": order["quantity"] * produced_fraction})
        print(f"{order['id']}: made {actuals[-1]['production']:,.0f} of {order['item']}")

    # The event ids are derived from `period`, so a rerun after a crash is idempotent.
    changes = [("actuals.recorded", {"lines": actuals})] if actuals else []
    changes.append(("period.closed", {"period": period}))
    event_ids = {f"{kind}/{period}" for kind, _ in changes}
    async with await nats.connect(nats_url, max_reconnect_attempts=1) as connection, asyncio.timeout(120):
        subscription = await connection.subscribe(f"lotwise.v1.{plant_id}.>")
        for kind, data in changes:
            # Binary mode: the attributes are headers, and the body is the data alone.
            attributes = {
                "specversion": "1.0",
                "id": f"{kind}/{period}",
                "source": "mes",
                "type": f"lotwise.v1.{kind}",
            }
            headers = {f"ce-{name}": value for name, value in attributes.items()}
            await connection.jetstream().publish(
                f"lotwise.v1.{plant_id}.{kind}", json.dumps(data).encode(), headers=headers
            )

        while True:
            message = await subscription.next_msg(timeout=None)
            kind = message.subject.removeprefix(f"lotwise.v1.{plant_id}.")
            if kind not in ("change.rejected", "plan.failed", "plan.published"):
                continue
            data = json.loads(message.data)["data"]
            if kind == "change.rejected" and data["id"] in event_ids:
                print(f"Rejected: {data['faults'][0]['message']}")
                return 2
            if f"period.closed/{period}" in data.get("caused_by", ()):
                print(f"{period} is closed. The plan from here on: {data.get('plan_id') or data['reason']}")
                return 0 if kind == "plan.published" else 1


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Carry out one period of a lotwise plan.")
    parser.add_argument("--plant", required=True)
    parser.add_argument("--made", type=float, default=1.0, help="the share of each order that gets made")
    parser.add_argument("--nats", default="nats://127.0.0.1:8401")
    parser.add_argument("--console", default="http://127.0.0.1:8400")
    arguments = parser.parse_args()
    sys.exit(asyncio.run(execute_period(arguments.nats, arguments.console, arguments.plant, arguments.made)))
