"""Detection of a full disk on the broker.

NATS does not report a full disk: it serves reads, and ignores every write until it is restarted. Each service
therefore sends a small test write periodically, and fails other writes immediately while those are ignored.
"""

import asyncio
from contextlib import suppress

import nats.errors
import structlog
from nats.js.api import StreamConfig

from lotwise_transport.nats.broker import Broker, raise_if_cancelled
from lotwise_transport.telemetry import metrics

log = structlog.get_logger()

CHECK_INTERVAL = 5.0  # Seconds between test writes, and the timeout of each.
_FAILURE_THRESHOLD = 3  # Consecutive ignored writes. A cluster can lose one during a leader election.
# Existing deployments contain this stream, so its name and subject must not change.
_SUBJECT = "lotwise.pulse"
_STREAM_CONFIG = StreamConfig(name="lotwise-pulse", subjects=[_SUBJECT], max_msgs=1, max_bytes=1 << 20)
_TEST_PAYLOAD = bytes(4096)  # A full disk block, because a smaller write might fit in a file's last block.


async def monitor_disk(broker: Broker) -> None:
    """Send test writes until cancelled, and set `broker.js.is_stalled` while they are ignored."""
    failure_count = 0
    while True:
        with suppress(TimeoutError, nats.errors.Error):  # An unreachable broker does not imply a full disk.
            await broker.ensure_stream(_STREAM_CONFIG)
            failure_count = failure_count + 1 if await _is_test_write_ignored(broker) else 0
            if failure_count == _FAILURE_THRESHOLD:
                log.error("the broker ignores writes; free disk space and restart it")
            broker.js.is_stalled = failure_count >= _FAILURE_THRESHOLD
            metrics.STORE_FULL.inc(broker.js.is_stalled)
        raise_if_cancelled()
        await asyncio.sleep(CHECK_INTERVAL)


async def _is_test_write_ignored(broker: Broker) -> bool:
    """Send a test write, and return whether it timed out although the stream has a leader."""
    with suppress(TimeoutError):
        await broker.client.request(_SUBJECT, _TEST_PAYLOAD, CHECK_INTERVAL)
        return False
    cluster = (await broker.js.stream_info(str(_STREAM_CONFIG.name))).cluster
    return cluster is None or bool(cluster.leader)
