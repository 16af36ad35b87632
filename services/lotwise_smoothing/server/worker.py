"""The main module of the smoothing service's worker processes, which computes the response to each request."""

import threading
import time
from collections.abc import Callable
from typing import Any

from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.plan import Plan
from lotwise_model.results.options import Method
from lotwise_model.results.solve_request import Progress, SolveCallbacks, SolveRequest
from lotwise_smoothing.analysis.diagnosis import diagnose_shortfall_with_plans
from lotwise_smoothing.analysis.experiments import rank_factors, sweep_factor
from lotwise_smoothing.analysis.headroom import find_headroom
from lotwise_smoothing.analysis.prices import find_prices
from lotwise_smoothing.analysis.results import FactorRange, RunProgress
from lotwise_smoothing.common import failures
from lotwise_smoothing.common.process_pool import MessageCallback, RequestHandler, serve_requests
from lotwise_smoothing.mip import highs
from lotwise_smoothing.search import precompile
from lotwise_smoothing.smooth import smooth_capacity
from lotwise_transport.conversion.messages import decode_dataclass, encode_dataclass
from lotwise_transport.conversion.orders import decode_plan, encode_plan
from lotwise_transport.conversion.plan import decode_options
from lotwise_transport.conversion.plant import decode_plant
from lotwise_transport.errors import BusyError
from lotwise_transport.v1 import plan_pb2
from lotwise_transport.v1 import smoothing_pb2 as pb

_PROGRESS_INTERVAL_SECONDS = 0.1


def handle_request(request: Any, send_message: MessageCallback, stop_event: threading.Event) -> object:
    """Return the response to the gRPC message `request`.

    Progress messages are passed to `send_message`. So are solver failures, because a worker has no log or metrics.
    """
    with failures.capture_failures(send_message):
        return _compute_response(request, send_message, stop_event)


def _compute_response(request: Any, send_message: MessageCallback, stop_event: threading.Event) -> object:
    plant = decode_plant(request.plant)
    options = decode_options(request.options, plant.settings)
    if options.method is Method.AUTO:
        if precompile.compile_in_background(plant.problem):
            raise BusyError("the optimiser is being compiled for this kind of plant: retry in a minute")
        precompile.load_kernels(plant.problem)

    def get_optional_field(field_name: str) -> Any:
        return getattr(request, field_name) if request.HasField(field_name) else None

    def decode_optional_plan(field_name: str) -> Plan | None:
        return decode_plan(plant, getattr(request, field_name)) if request.HasField(field_name) else None

    def make_progress_callback(response_type: Any) -> Callable[[RunProgress], None]:
        return lambda run_progress: send_message(response_type(progress=encode_dataclass(pb.Tally, run_progress)))

    match request:
        case pb.SmoothRequest():
            return _handle_smooth_request(
                SolveRequest(plant, options, decode_optional_plan("draft"), decode_optional_plan("previous")),
                SolveCallbacks(_make_throttled_progress_callback(send_message), stop_event),
            )
        case pb.GetPricesRequest():
            price_filter = get_optional_field("resource"), get_optional_field("item"), get_optional_field("period")
            prices = find_prices(plant, decode_optional_plan("plan"), *price_filter, options, stop_event)
            return pb.GetPricesResponse(answer=encode_dataclass(pb.Prices, prices))
        case pb.GetHeadroomRequest(items=items, groups=groups):
            headroom = find_headroom(
                plant, decode_optional_plan("plan"), items, groups, get_optional_field("by"), options, stop_event
            )
            return pb.GetHeadroomResponse(answer=encode_dataclass(pb.Headroom, headroom))
        case pb.DiagnoseRequest():
            diagnosis, remedy_plans = diagnose_shortfall_with_plans(
                plant, decode_optional_plan("plan"), options, stop_event
            )
            return pb.DiagnoseResponse(
                answer=encode_dataclass(pb.Diagnosis, diagnosis),
                remedy_plans=[encode_plan(plant, remedy_plan) for remedy_plan in remedy_plans],
            )
        case pb.SweepFactorRequest(factor=factor, levels=levels):
            sweep_result = sweep_factor(
                plant, factor, levels, options, make_progress_callback(pb.SweepFactorResponse), stop_event
            )
            return pb.SweepFactorResponse(answer=encode_dataclass(pb.Sweep, sweep_result))
        case _:
            factor_ranges = [decode_dataclass(FactorRange, range_message) for range_message in request.spans]
            effects = rank_factors(
                plant, factor_ranges, options, make_progress_callback(pb.RankFactorsResponse), stop_event
            )
            return pb.RankFactorsResponse(answer=encode_dataclass(pb.Effects, effects))


def _handle_smooth_request(request: SolveRequest, callbacks: SolveCallbacks) -> pb.SmoothResponse:
    if request.options.method is Method.MRP:
        raise InputError(
            [
                ValidationIssue(
                    "plain MRP is served by MrpService: expected a finite-capacity method", "method", value="mrp"
                )
            ]
        )
    solution = smooth_capacity(request, callbacks)
    evaluation = solution.evaluation
    assert evaluation is not None
    return pb.SmoothResponse(
        solution=pb.Solution(
            plan=encode_plan(request.plant, solution.plan),
            lower_bound=solution.lower_bound,
            impossible=solution.is_infeasible,
            change_cost=solution.change_cost,
            causes=[encode_dataclass(plan_pb2.Cause, cause) for cause in solution.causes],
            costs=encode_dataclass(plan_pb2.Costs, evaluation.costs),
            shortfall=encode_dataclass(plan_pb2.Shortfall, evaluation.shortfall),
            bound_at_shortfall=solution.bound_at_shortfall,
            least_shortfall=encode_dataclass(plan_pb2.Shortfall, solution.least_shortfall),
        )
    )


def _make_throttled_progress_callback(send_message: MessageCallback) -> Callable[[Progress], None]:
    """Return a callback that sends progress to `send_message` at most once every `_PROGRESS_INTERVAL_SECONDS`."""
    next_report_time = 0.0

    def report_progress(progress: Progress) -> None:
        nonlocal next_report_time
        if time.monotonic() >= next_report_time:
            next_report_time = time.monotonic() + _PROGRESS_INTERVAL_SECONDS
            send_message(pb.SmoothResponse(progress=encode_dataclass(pb.Progress, progress)))

    return report_progress


def _load_handler() -> RequestHandler:
    highs.prestart_worker()
    precompile.load_server_kernels()
    return handle_request


if __name__ == "__main__":
    serve_requests(_load_handler)
