"""Tests of the pool of worker processes."""

import threading
from math import inf

import pytest

from lotwise_smoothing.common.process_pool import ProcessPool, WorkerDiedError

pytestmark = pytest.mark.integration

WORKER_SOURCE = """
from lotwise_smoothing.common.process_pool import serve_requests

def handle_request(size, send_message, stop_event):
    if size is None:
        send_message("waiting")
        return stop_event.wait()
    return len(bytes(size))

serve_requests(lambda: handle_request)
"""


@pytest.fixture
def pool(tmp_path, monkeypatch):
    (tmp_path / "sample_worker.py").write_text(WORKER_SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    pool = ProcessPool("sample_worker", max_idle_workers=1, memory_bytes=200 * 2**20)
    yield pool
    pool.close()


def call_worker(pool, request, timeout=inf):
    with pool.acquire_worker() as worker:
        return worker.call(request, lambda _: None, threading.Event(), timeout, grace_seconds=100, cancel_timeout=100)


def test_memory_error_fails_only_one_call(pool):
    with pytest.raises(MemoryError):
        call_worker(pool, 2**30)
    assert call_worker(pool, 2**20) == 2**20


def test_worker_returns_result_and_is_reused_after_stop_request(pool):
    assert call_worker(pool, None, timeout=0.01) is True
    with pool.acquire_worker() as worker:
        assert worker.started_event.is_set()


def test_call_raises_when_worker_cannot_start():
    with pytest.raises(WorkerDiedError, match="exit code"):
        call_worker(ProcessPool("lotwise_smoothing.absent", max_idle_workers=1), 1)
