"""Replicates streams that were created with fewer copies than a cluster needs to survive a lost server."""

import re
from functools import partial

import structlog
from nats.js.errors import NotFoundError

from lotwise_transport.errors import UnavailableError
from lotwise_transport.nats.broker import CLUSTER_REPLICA_COUNT, Broker, retry_transient_errors
from lotwise_transport.nats.streams import DATA_STREAM_NAME

log = structlog.get_logger()

_LOTWISE_STREAM_PATTERN = re.compile(f"{DATA_STREAM_NAME.pattern}|lotwise-(pulse|empty)")


async def replicate_streams(broker: Broker) -> None:
    """Raise each of lotwise's streams to the default replica count, unless --nats-replicas is set."""
    if broker.settings.nats_replicas is None and broker.client.server_info.is_clustered:
        await retry_transient_errors(partial(_replicate_listed_streams, broker))


async def _replicate_listed_streams(broker: Broker) -> None:
    for stream_name in filter(_LOTWISE_STREAM_PATTERN.fullmatch, await broker.list_streams()):
        try:
            await _replicate_stream(broker, stream_name)
        except NotFoundError:
            # A cluster lists a stream before its servers have created it, and a listed one may be deleted.
            raise UnavailableError(f"stream {stream_name} is listed but was not found") from None


async def _replicate_stream(broker: Broker, stream_name: str) -> None:
    config = (await broker.call_api(f"STREAM.INFO.{stream_name}"))["config"]
    if config["num_replicas"] < CLUSTER_REPLICA_COUNT:
        await broker.call_api(f"STREAM.UPDATE.{stream_name}", **config | {"num_replicas": CLUSTER_REPLICA_COUNT})
        log.info("stream replicated", stream=stream_name, replicas=CLUSTER_REPLICA_COUNT)
