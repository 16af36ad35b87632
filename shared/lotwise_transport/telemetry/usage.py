"""The CPU time and memory of a service together with its child processes, in which the solvers run."""

import threading
from collections.abc import Iterator
from contextlib import suppress

import psutil
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector


class UsageCollector(Collector):
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._total_cpu_seconds = self._last_cpu_seconds = 0.0

    def collect(self) -> Iterator[Metric]:
        with self._lock:
            cpu_seconds, memory_bytes = _measure_usage()
            # `cpu_seconds` decreases when a process exits without being reaped by its parent, but a counter must be
            # monotonic.
            self._total_cpu_seconds += max(cpu_seconds - self._last_cpu_seconds, 0.0)
            self._last_cpu_seconds = cpu_seconds
        yield CounterMetricFamily("lotwise_cpu_seconds", "CPU time, with the child processes.", self._total_cpu_seconds)
        yield GaugeMetricFamily("lotwise_resident_memory_bytes", "Memory, with the child processes.", memory_bytes)


def _measure_usage() -> tuple[float, int]:
    """Return the CPU seconds and resident bytes of this process and all its descendants."""
    cpu_seconds, memory_bytes, service_process = 0.0, 0, psutil.Process()
    for process in (service_process, *service_process.children(recursive=True)):
        with suppress(psutil.Error), process.oneshot():
            cpu_times = process.cpu_times()
            cpu_seconds += cpu_times.user + cpu_times.system + cpu_times.children_user + cpu_times.children_system
            memory_bytes += process.memory_info().rss
    return cpu_seconds, memory_bytes
