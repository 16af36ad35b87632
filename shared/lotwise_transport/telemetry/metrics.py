"""The Prometheus metrics that the services export.

Label cardinality is bounded: `plant` by --max-plants, and the other labels by the code.
"""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass

from prometheus_client import REGISTRY, Counter, Gauge, Histogram, disable_created_metrics
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from lotwise_transport.telemetry.usage import UsageCollector

disable_created_metrics()  # type: ignore[no-untyped-call]

_DURATION_BUCKETS = (0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 1800)

READY = Gauge("lotwise_ready", "1 while the service can do its work.")
CALLS = Counter("lotwise_grpc_calls_total", "Calls answered.", ["method", "code"])
CALL_SECONDS = Histogram("lotwise_grpc_call_duration_seconds", "Time to answer.", ["method"], buckets=_DURATION_BUCKETS)
QUEUED_CALLS = Gauge("lotwise_waiting_calculations", "Calculations that wait for a worker.")
SOLVER_FAILURES = Counter("lotwise_solver_failures_total", "Calls of a solver that failed.", ["kind"])

EVENTS = Counter("lotwise_events_total", "Events taken from a stream.", ["consumer", "outcome"])
EVENT_LAG = Histogram(
    "lotwise_event_lag_seconds",
    "From an event's arrival to its acknowledgement.",
    ["consumer"],
    buckets=_DURATION_BUCKETS,
)
BACKLOG = Gauge("lotwise_backlog_events", "Events not yet acknowledged.", ["consumer"])
DEAD_LETTERS = Gauge("lotwise_dead_letters", "Dead letters that wait for an operator.", ["consumer"])
STORE_FULL = Counter("lotwise_store_full_total", "Writes rejected because the broker's storage is full.")

_CHANGES = Counter("lotwise_changes_total", "Changes to plants.", ["kind", "outcome"])
_REPLANS = Counter("lotwise_replans_total", "Replans that ended.", ["outcome"])
_REPLAN_SECONDS = Histogram(
    "lotwise_replan_latency_seconds", "From a change to the end of its replan.", ["outcome"], buckets=_DURATION_BUCKETS
)
_STAGE_SECONDS = Histogram(
    "lotwise_stage_duration_seconds", "Time in each stage.", ["stage"], buckets=_DURATION_BUCKETS
)
_REPORTS = Counter("lotwise_reports_total", "Reports stored and announced.", ["report"])


def record_change(kind: str, outcome: str) -> None:
    """Increment the counter of changes of `kind`. `outcome` is "applied", "rejected" or "repeated"."""
    _CHANGES.labels(kind, outcome).inc()


def record_replan(outcome: str, latency_seconds: float) -> None:
    """Record the outcome and latency of one replan.

    Args:
        outcome: "published", "failed" or "superseded".
        latency_seconds: The time since the oldest change that the replan includes.
    """
    _REPLANS.labels(outcome).inc()
    _REPLAN_SECONDS.labels(outcome).observe(latency_seconds)


def record_report(report_name: str) -> None:
    _REPORTS.labels(report_name).inc()


def time_stage(stage_name: str) -> AbstractContextManager[object]:
    """Return a context manager that records the duration of the pipeline stage `stage_name`."""
    return _STAGE_SECONDS.labels(stage_name).time()


@dataclass(frozen=True)
class PlanMetrics:
    publish_time: float  # Unix time.
    cost: float
    gap: float | None  # A fraction; None without a bound.
    shortfall: float
    overtime_hours: float
    utilisation: float  # The busiest resource's load divided by its regular hours.


@dataclass(frozen=True)
class PlantMetrics:
    oldest_unplanned_time: float | None  # The Unix time of the oldest change that has not been replanned.
    has_failed: bool
    plan: PlanMetrics | None


class _PlantCollector(Collector):
    def __init__(self) -> None:
        self.metrics_by_plant: dict[str, PlantMetrics] = {}

    def collect(self) -> Iterator[GaugeMetricFamily]:
        family_by_name: dict[str, GaugeMetricFamily] = {}
        for plant_id, plant_metrics in self.metrics_by_plant.copy().items():
            for gauge_name, description, value in _iter_gauges(plant_metrics):
                if gauge_name not in family_by_name:
                    family_by_name[gauge_name] = GaugeMetricFamily(
                        f"lotwise_{gauge_name}", description, labels=["plant"]
                    )
                family_by_name[gauge_name].add_metric([plant_id], value)
        yield from family_by_name.values()


def _iter_gauges(plant_metrics: PlantMetrics) -> Iterator[tuple[str, str, float]]:
    """Yield the name, description and value of each gauge of one plant."""
    wait_seconds = (
        0.0 if plant_metrics.oldest_unplanned_time is None else time.time() - plant_metrics.oldest_unplanned_time
    )
    yield "unplanned_change_age_seconds", "How long a change has waited for its plan.", wait_seconds
    yield "plan_failed", "1 if the last replan failed.", float(plant_metrics.has_failed)
    if plan_metrics := plant_metrics.plan:
        yield "plan_published_timestamp_seconds", "When the current plan was published.", plan_metrics.publish_time
        yield "plan_cost", "The current plan's cost, in the plant's currency.", plan_metrics.cost
        yield "plan_shortfall", "What the current plan leaves short, in the items' units.", plan_metrics.shortfall
        yield "plan_overtime_seconds", "Overtime in the current plan.", plan_metrics.overtime_hours * 3600
        yield "plan_utilisation_ratio", "Load over regular hours, on the busiest resource.", plan_metrics.utilisation
        if plan_metrics.gap is not None:
            yield "plan_gap_ratio", "How far from optimal the current plan is, at most.", plan_metrics.gap


_PLANT_COLLECTOR = _PlantCollector()
REGISTRY.register(_PLANT_COLLECTOR)
REGISTRY.register(UsageCollector())


def set_plant_metrics(plant_id: str, plant_metrics: PlantMetrics | None) -> None:
    """Set the gauges of `plant_id`, or remove them if `plant_metrics` is None."""
    if plant_metrics is None:
        _PLANT_COLLECTOR.metrics_by_plant.pop(plant_id, None)
    else:
        _PLANT_COLLECTOR.metrics_by_plant[plant_id] = plant_metrics


def get_exported_plant_ids() -> set[str]:
    """Return the ids of the plants that have gauges."""
    return set(_PLANT_COLLECTOR.metrics_by_plant)
