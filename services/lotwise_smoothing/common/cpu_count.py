"""Detection of the number of CPU cores available to this process."""

import math
import os
from contextlib import suppress
from pathlib import Path

_CGROUP_DIRECTORY = Path("/sys/fs/cgroup")
_QUOTA_FILES = (("cpu.max",), ("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"))  # cgroup v2 and v1.


def count_usable_cores(cgroup_directory: Path = _CGROUP_DIRECTORY) -> int:
    """Return the number of cores in the process's affinity mask, capped by the CPU quota in `cgroup_directory`."""
    core_count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for file_names in _QUOTA_FILES:
        with suppress(OSError, ValueError):  # There is no such file, or the quota is "max".
            quota_us, period_us = map(
                int, " ".join((cgroup_directory / file_name).read_text() for file_name in file_names).split()
            )
            if quota_us > 0:
                core_count = min(core_count, math.ceil(quota_us / period_us))
    return core_count
