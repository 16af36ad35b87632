"""Client of the smoothing service, with the same interface as the in-process solver."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import grpc

from lotwise_model.evaluation.evaluator import Shortfall
from lotwise_model.results.causes import Cause
from lotwise_model.results.solve_request import Progress, Solution, SolveCallbacks, SolveRequest
from lotwise_transport.conversion.messages import decode_dataclass, get_optional_field
from lotwise_transport.conversion.orders import decode_plan, encode_plan
from lotwise_transport.conversion.plan import encode_options
from lotwise_transport.conversion.plant import encode_plant
from lotwise_transport.errors import ServiceError
from lotwise_transport.grpc.status import translate_rpc_errors
from lotwise_transport.v1 import smoothing_pb2 as pb
from lotwise_transport.v1.smoothing_pb2_grpc import SmoothingServiceStub

_POLL_SECONDS = 0.05
_DEFAULT_TIMEOUT_SECONDS = 3600.0


class SmoothingClient:
    """A blocking client that raises the error that the service raised."""

    def __init__(self, channel: grpc.Channel) -> None:
        self._stub = SmoothingServiceStub(channel)

    def smooth_capacity(
        self, solve_request: SolveRequest, callbacks: SolveCallbacks, timeout: float = _DEFAULT_TIMEOUT_SECONDS
    ) -> Solution:
        """Solve `solve_request` on the smoothing service.

        Args:
            solve_request: The plant, options and starting plans.
            callbacks: The progress callback and the stop event. Setting the event cancels the call.
            timeout: The call's timeout in seconds.

        Returns:
            The service's solution.

        Raises:
            UnavailableError: If the call is cancelled or the service is unreachable.
        """
        request = pb.SmoothRequest(
            plant=encode_plant(solve_request.plant),
            options=encode_options(solve_request.options),
            draft=encode_plan(solve_request.plant, solve_request.draft) if solve_request.draft else None,
            previous=encode_plan(solve_request.plant, solve_request.previous_plan)
            if solve_request.previous_plan
            else None,
        )
        call = self._stub.Smooth(request, timeout=timeout)
        with _cancel_call_on_stop(callbacks.stop_event, call):
            solution = _read_final_response(
                call, lambda progress: callbacks.on_progress(decode_dataclass(Progress, progress))
            ).solution
        return Solution(
            decode_plan(solve_request.plant, solution.plan),
            get_optional_field(solution, "lower_bound"),
            solution.impossible,
            solution.change_cost,
            tuple(decode_dataclass(Cause, cause) for cause in solution.causes),
            get_optional_field(solution, "bound_at_shortfall"),
            decode_dataclass(Shortfall, solution.least_shortfall),
        )


def _read_final_response(call: Any, on_progress: Callable[[Any], None]) -> Any:
    """Return the final response of the stream `call`, passing each progress message to `on_progress`."""
    response = None
    try:
        with translate_rpc_errors():
            for response in call:
                if response.HasField("progress"):
                    on_progress(response.progress)
    finally:
        call.cancel()
    if response is None or response.HasField("progress"):
        raise ServiceError("the smoothing service ended the call without a solution")
    return response


@contextmanager
def _cancel_call_on_stop(stop_event: threading.Event, call: Any) -> Iterator[None]:
    """Cancel `call` if `stop_event` is set while the context is active."""
    finished_event = threading.Event()

    def poll_stop_event() -> None:
        while not finished_event.wait(_POLL_SECONDS):
            if stop_event.is_set():
                call.cancel()

    threading.Thread(target=poll_stop_event, name="cancel", daemon=True).start()
    try:
        yield
    finally:
        finished_event.set()
