"""Updating of each plant's gauges on every replica, regardless of which replica changed the plant."""

import asyncio
from contextlib import suppress

from lotwise_model.issues import InputError
from lotwise_transport.nats.broker import retry_transient_errors
from lotwise_transport.storage.records import NewerFormatError
from lotwise_transport.storage.store import Store
from lotwise_transport.telemetry import metrics
from lotwise_transport.v1.store_pb2 import StoredHead

_REFRESH_INTERVAL = 5.0  # Seconds.


async def refresh_gauges_periodically(store: Store) -> None:
    while True:
        await retry_transient_errors(lambda: _update_all_gauges(store))
        await asyncio.sleep(_REFRESH_INTERVAL)


def update_gauges(head: StoredHead) -> None:
    plant_info, summary = head.info, head.info.plan.summary
    if not plant_info.revision:
        metrics.set_plant_metrics(plant_info.plant_id, None)
        return
    plan_metrics = metrics.PlanMetrics(
        publish_time=plant_info.plan.create_time.ToNanoseconds() / 1e9,
        cost=summary.cost,
        gap=summary.gap if summary.HasField("gap") else None,
        shortfall=summary.shortfall.rush_late + summary.shortfall.short + summary.shortfall.policy,
        overtime_hours=summary.overtime_hours,
        utilisation=summary.peak_utilization,
    )
    oldest_unplanned_time = head.replan.since.ToNanoseconds() / 1e9 if plant_info.planning else None
    plant_metrics = metrics.PlantMetrics(
        oldest_unplanned_time, plant_info.HasField("failure"), plan_metrics if plant_info.HasField("plan") else None
    )
    metrics.set_plant_metrics(plant_info.plant_id, plant_metrics)


async def _update_all_gauges(store: Store) -> None:
    plant_ids = await store.list_plant_ids()
    for plant_id in metrics.get_exported_plant_ids() - set(plant_ids):  # Plants that another replica deleted.
        metrics.set_plant_metrics(plant_id, None)
    for plant_id in plant_ids:
        with suppress(NewerFormatError, InputError):
            update_gauges((await store.get_head(plant_id)).record)
