"""Tests of the detection of usable CPU cores."""

import os

import pytest

from lotwise_smoothing.common.cpu_count import count_usable_cores


@pytest.mark.parametrize(
    ("file_contents", "expected_count"),
    [
        ({}, 8),
        ({"cpu.max": "max 100000\n"}, 8),
        ({"cpu.max": "250000 100000\n"}, 3),
        ({"cpu.max": "1600000 100000\n"}, 8),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 8),
        ({"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
    ],
)
def test_cgroup_quota_limits_core_count(file_contents, expected_count, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)))
    (tmp_path / "cpu").mkdir()
    for file_name, text in file_contents.items():
        (tmp_path / file_name).write_text(text)
    assert count_usable_cores(tmp_path) == expected_count
