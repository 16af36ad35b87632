"""A durable consumer that acknowledges an event only after its handler has stored the effect."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from weakref import WeakValueDictionary

import nats.errors
import structlog
from nats.aio.msg import Msg
from nats.js import JetStreamContext
from nats.js.api import AckPolicy, ConsumerConfig
from nats.js.errors import NotFoundError

from lotwise_model.issues import InputError
from lotwise_transport.nats import dead_letters
from lotwise_transport.nats.broker import Broker, raise_if_cancelled, retry_transient_errors
from lotwise_transport.telemetry import metrics

log = structlog.get_logger()

ACK_WAIT_SECONDS = 6.0  # The broker redelivers an event after this long without an acknowledgement or progress.
MAX_ATTEMPTS = 3  # Attempts at an event whose handler raises an unexpected error.
MAX_DELIVERIES = 30  # Beyond this count, the event is assumed to crash the process that handles it.
MAX_IN_FLIGHT = 4096  # Unacknowledged events per replica.
_FETCH_BATCH_SIZE = 64
_SHUTDOWN_GRACE_SECONDS = 1.0  # Seconds to finish an event when the service stops.


class Consumer:
    """Handles events concurrently across plants, and in order of delivery within each plant.

    `handler` must be idempotent. It raises InputError for an event that can never be processed, which makes that
    event a dead letter.
    """

    def __init__(
        self,
        broker: Broker,
        *,
        stream_name: str,
        consumer_name: str,
        subjects: Sequence[str],
        handler: Callable[[Msg], Awaitable[None]],
    ) -> None:
        self._broker = broker
        self._stream_name = stream_name
        self._consumer_name = consumer_name
        self._subjects = list(subjects)
        self._handler = handler
        self._in_flight_messages: dict[int, Msg] = {}  # Keyed by stream sequence number.
        self._tasks: set[asyncio.Task[None]] = set()
        self._plant_locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    async def run(self) -> None:
        """Create the durable consumer and process events until cancelled."""
        for outcome in ("handled", "buried"):
            metrics.EVENTS.labels(self._consumer_name, outcome)
        await retry_transient_errors(self._create_consumer)
        subscription = await self._broker.js.pull_subscribe_bind(self._consumer_name, self._stream_name)
        try:
            async with asyncio.TaskGroup() as task_group:
                task_group.create_task(self._extend_ack_deadlines())
                task_group.create_task(self._monitor_backlog())
                task_group.create_task(self._pull_messages(subscription))
        finally:
            await self._drain_subscription(subscription)

    async def _create_consumer(self) -> None:
        await dead_letters.ensure_stream(self._broker)
        config = ConsumerConfig(
            durable_name=self._consumer_name,
            filter_subjects=self._subjects,
            ack_policy=AckPolicy.EXPLICIT,
            ack_wait=ACK_WAIT_SECONDS,
            max_ack_pending=16 * MAX_IN_FLIGHT,
        )
        await self._broker.js.add_consumer(self._stream_name, config)

    async def _pull_messages(self, subscription: JetStreamContext.PullSubscription) -> None:
        while True:
            raise_if_cancelled()
            if len(self._tasks) >= MAX_IN_FLIGHT:
                await asyncio.wait(self._tasks, return_when=asyncio.FIRST_COMPLETED)
                continue
            try:
                # A batch fetch waits until the batch is full, so fetch one message unless more are pending.
                messages = await subscription.fetch(1, timeout=2)
                self._dispatch_messages(messages)
                if fetch_count := min(messages[-1].metadata.num_pending, _FETCH_BATCH_SIZE):
                    self._dispatch_messages(await subscription.fetch(fetch_count, timeout=0.25))
            except (TimeoutError, nats.errors.Error) as error:
                if not (isinstance(error, TimeoutError) and self._broker.client.is_connected):
                    await asyncio.sleep(0.5)

    def _dispatch_messages(self, messages: Sequence[Msg]) -> None:
        for message in messages:
            sequence = message.metadata.sequence.stream
            if sequence not in self._in_flight_messages:
                task = asyncio.create_task(self._process_message(message, sequence))
                self._tasks.add(task)
                task.add_done_callback(self._tasks.discard)
                self._in_flight_messages[sequence] = message

    async def _process_message(self, message: Msg, sequence: int) -> None:
        plant_prefix = ".".join(message.subject.split(".")[:3])
        try:
            async with self._plant_locks.setdefault(plant_prefix, asyncio.Lock()):
                if reason := await self._run_handler(message):
                    await retry_transient_errors(lambda: self._add_dead_letter(message, reason))
                else:
                    metrics.EVENTS.labels(self._consumer_name, "handled").inc()
            await message.ack()  # If the acknowledgement is lost, the redelivered event has no further effect.
            metrics.EVENT_LAG.labels(self._consumer_name).observe(time.time() - message.metadata.timestamp.timestamp())
        except Exception:
            log.exception("event left for redelivery", subject=message.subject, sequence=sequence)
        del self._in_flight_messages[sequence]

    async def _run_handler(self, message: Msg) -> str | None:
        """Run the handler with retries. Return None on success, otherwise the reason for the dead letter."""
        if message.metadata.num_delivered > MAX_DELIVERIES:
            return f"delivered {MAX_DELIVERIES} times and never finished"
        for attempt in range(MAX_ATTEMPTS):
            await asyncio.sleep(0.1 * attempt)
            try:
                await retry_transient_errors(lambda: self._handler(message))
            except InputError as error:
                return str(error) or type(error).__name__
            except Exception as error:
                log.exception("handler failed", subject=message.subject)
                reason = f"{type(error).__name__}: {error}"
            else:
                return None
        return reason

    async def _add_dead_letter(self, message: Msg, reason: str) -> None:
        await dead_letters.add_dead_letter(
            self._broker,
            subject=message.subject,
            data=message.data,
            headers=message.headers,
            stream_name=self._stream_name,
            sequence=message.metadata.sequence.stream,
            consumer_name=self._consumer_name,
            reason=reason,
        )

    async def _extend_ack_deadlines(self) -> None:
        while True:
            await asyncio.sleep(ACK_WAIT_SECONDS / 4)
            if self._broker.client.is_connected:
                with suppress(nats.errors.Error):
                    for message in list(self._in_flight_messages.values()):
                        await message.in_progress()

    async def _monitor_backlog(self) -> None:
        """Update the backlog and dead-letter gauges periodically, and recreate the consumer if it was deleted."""
        while True:
            if self._broker.client.is_connected:
                with suppress(TimeoutError, nats.errors.Error):
                    try:
                        consumer_info = await self._broker.js.consumer_info(self._stream_name, self._consumer_name)
                        metrics.BACKLOG.labels(self._consumer_name).set(
                            (consumer_info.num_pending or 0) + (consumer_info.num_ack_pending or 0)
                        )
                        metrics.DEAD_LETTERS.labels(self._consumer_name).set(
                            await dead_letters.count_dead_letters(self._broker, self._consumer_name)
                        )
                    except NotFoundError:
                        await self._create_consumer()
            raise_if_cancelled()
            await asyncio.sleep(2)

    async def _drain_subscription(self, subscription: JetStreamContext.PullSubscription) -> None:
        """Give running handlers a grace period, then negatively acknowledge the remaining events for redelivery."""
        with suppress(nats.errors.Error):
            await subscription.unsubscribe()
        if self._tasks and self._broker.client.is_connected:
            await asyncio.wait(self._tasks, timeout=_SHUTDOWN_GRACE_SECONDS)
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        with suppress(nats.errors.Error):
            for message in self._in_flight_messages.values():
                await message.nak()
