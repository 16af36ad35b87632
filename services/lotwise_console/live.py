"""Server-sent events that notify an open page when it must reload."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress

from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from starlette.routing import Route

from lotwise_console.backend import Backend
from lotwise_console.request_context import compute_state_digest
from lotwise_model.issues import InputError
from lotwise_transport.errors import ServiceError

# The delay lets the planner apply an event, and merges a burst of events into one reload.
_DEBOUNCE_SECONDS = 0.1
_HEARTBEAT_SECONDS = 10.0


async def stream_updates(request: Request) -> Response:
    events = _stream_state_digests(request.app.state.backend, request.query_params.get("plant", ""))
    return StreamingResponse(events, media_type="text/event-stream", headers={"x-accel-buffering": "no"})


async def _stream_state_digests(backend: Backend, plant_id: str) -> AsyncIterator[str]:
    """Yield a server-sent event with the state digest after each planner event or heartbeat.

    The stream ends if the planner disconnects. The browser then reconnects and receives the current digest.
    """
    change_event = asyncio.Event()

    async def watch_events() -> None:
        with suppress(ServiceError, InputError):
            async for _ in backend.watch_events(plant_id):
                change_event.set()
        change_event.set()

    def fetch_state_digest() -> str:
        return compute_state_digest([backend.planner.get_plant(plant_id)] if plant_id else backend.list_plants())

    watch_task = asyncio.create_task(watch_events())
    try:
        yield "retry: 2000\n\n"
        with suppress(ServiceError, InputError):
            while not watch_task.done():
                with suppress(TimeoutError):
                    await asyncio.wait_for(change_event.wait(), _HEARTBEAT_SECONDS)
                change_event.clear()
                await asyncio.sleep(_DEBOUNCE_SECONDS)
                yield f"data: {await run_in_threadpool(fetch_state_digest)}\n\n"
    finally:
        watch_task.cancel()


ROUTES = [Route("/live", stream_updates)]
