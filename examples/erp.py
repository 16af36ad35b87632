"""A small ERP: it sends a forecast, and waits for the plan and the reports that follow.

It needs only nats-py. With `lotwise up` running and the tablets plant pushed as acme:

    python examples/erp.py examples/forecast.csv --plant acme
"""

import argparse
import asyncio
import csv
import json
import sys
import uuid
from pathlib import Path

import nats


async def send_forecast(nats_url: str, plant_id: str, lines: list[dict[str, str]]) -> int:
    event = {
        "specversion": "1.0",
        "id": f"forecast-{uuid.uuid4()}",  # Reusing the id makes a retry idempotent.
        "source": "erp",
        "type": "lotwise.v1.demand.revised",
        "data": {"lines": lines},
    }
    async with await nats.connect(nats_url, max_reconnect_attempts=1) as connection, asyncio.timeout(120):
        subscription = await connection.subscribe(f"lotwise.v1.{plant_id}.>")
        await connection.jetstream().publish(f"lotwise.v1.{plant_id}.demand.revised", json.dumps(event).encode())

        plan_id, pending_reports = None, {"variance", "weeks"}
        while pending_reports:
            message = await subscription.next_msg(timeout=None)
            kind = message.subject.removeprefix(f"lotwise.v1.{plant_id}.")
            if not kind.endswith((".rejected", ".failed", ".published", ".ready")):
                continue
            data = json.loads(message.data)["data"]
            if kind == "change.rejected" and data["id"] == event["id"]:
                for issue in data["faults"]:
                    print(f"Rejected: line {issue.get('row', '-')}, {issue['column']}: {issue['message']}")
                return 2
            if kind == "plan.failed" and event["id"] in data["caused_by"]:
                print(f"No plan: {data['reason']}")
                return 1
            if kind == "plan.published" and event["id"] in data["caused_by"]:
                plan_id = data["plan_id"]
                print(f"{plan_id} is {data['status']} and costs {data['cost']:,.0f}")
            if kind == "report.failed" and data["plan_id"] == plan_id:
                print(f"No reports: {data['reason']}")
                return 1
            if kind == "report.ready" and data["plan_id"] == plan_id:
                pending_reports.discard(data["report"])
                metrics = ", ".join(f"{name} {value:,.1f}" for name, value in sorted(data["headline"].items()))
                print(f"{data['report']}: {metrics}")
    return 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Send a forecast to lotwise.")
    parser.add_argument("forecast", type=Path, help="a CSV file with the columns item, period and quantity")
    parser.add_argument("--plant", required=True)
    parser.add_argument("--nats", default="nats://127.0.0.1:8401")
    arguments = parser.parse_args()
    with arguments.forecast.open(newline="", encoding="utf-8-sig") as file:
        sys.exit(asyncio.run(send_forecast(arguments.nats, arguments.plant, list(csv.DictReader(file)))))
