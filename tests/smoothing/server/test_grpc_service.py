"""Tests of the smoothing gRPC service and its worker processes."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace

import grpc
import psutil
import pytest
from prometheus_client import REGISTRY

from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.issues import InputError
from lotwise_model.results.options import Method, Options
from lotwise_model.results.solve_request import NotApplicableError, SolveCallbacks, SolveRequest
from lotwise_smoothing import server
from lotwise_smoothing.analysis.results import Diagnosis, Effects, Headroom, Sweep
from lotwise_transport.config.credentials import Credentials
from lotwise_transport.config.settings import Service
from lotwise_transport.conversion.messages import decode_dataclass
from lotwise_transport.conversion.plant import encode_plant
from lotwise_transport.errors import BusyError, DeadlineError, LimitError, ServiceError, UnavailableError
from lotwise_transport.grpc.channels import open_channel
from lotwise_transport.grpc.smoothing import SmoothingClient
from lotwise_transport.v1 import plan_pb2
from lotwise_transport.v1 import smoothing_pb2 as pb
from lotwise_transport.v1.smoothing_pb2_grpc import SmoothingServiceStub
from tests.support.plants import build_plant, load_example
from tests.support.stack import kill_processes, run_service, wait_until

pytestmark = pytest.mark.integration

QUICK_OPTIONS = Options(effort=1)
LONG_OPTIONS = Options(seconds=200, gap=0.0)


@contextmanager
def open_service_channel(**settings):
    with run_service(Service.SMOOTHING, **settings) as address, open_channel(address, Credentials()) as channel:
        yield channel


@pytest.fixture(scope="module")
def channel():
    with open_service_channel(max_queue=0) as channel:
        yield channel


@pytest.fixture
def client(channel):
    return SmoothingClient(channel)


def build_single_item_plant():
    return build_plant(items="item,setup_cost,holding_cost\nA,500,2", demand="item,1,2,3,4\nA,90,120,80,70")


def can_plan_single_item_plant(client):
    """Return whether the service returns the optimal plan for the single-item plant."""
    return client.smooth_capacity(
        SolveRequest(build_single_item_plant(), QUICK_OPTIONS), SolveCallbacks()
    ).plan.orders.tolist() == [[210, 0, 150, 0]]


def find_workers():
    for worker in psutil.Process().children():
        with suppress(psutil.Error):
            if "lotwise_smoothing.server.worker" in worker.cmdline():
                yield worker


def are_workers_idle():
    try:
        processes = [process for worker in find_workers() for process in (worker, *worker.children())]
        for process in processes:
            process.cpu_percent()
        time.sleep(0.3)
        return sum(process.cpu_percent() for process in processes) < 5
    except psutil.NoSuchProcess:
        return False


def test_smooth_streams_progress_and_returns_plan_with_causes(client):
    plant, progress_messages = load_example("wheels-rush"), []
    solution = client.smooth_capacity(
        SolveRequest(plant, Options(Method.MIP, 200)), SolveCallbacks(progress_messages.append)
    )
    assert progress_messages
    assert Evaluation(plant, solution.plan).shortfall.rush_late == pytest.approx(1420)
    assert solution.is_infeasible
    assert {cause.kind for cause in solution.causes} == {"capacity"}


def test_smooth_accepts_plant_over_four_mebibytes(client):
    plant = build_single_item_plant()
    plant = replace(plant, items=replace(plant.items, description=("x" * 5_000_000,)))
    assert client.smooth_capacity(SolveRequest(plant, QUICK_OPTIONS), SolveCallbacks()).plan.orders.sum() == 360


def test_rejected_requests_raise_specific_errors(client):
    with pytest.raises(LimitError, match="max-solve-seconds"):
        client.smooth_capacity(SolveRequest(build_single_item_plant(), Options(seconds=1e6)), SolveCallbacks())
    with pytest.raises(NotApplicableError, match="set-ups"):
        client.smooth_capacity(SolveRequest(build_single_item_plant(), Options(Method.LP)), SolveCallbacks())
    with pytest.raises(InputError, match="MrpService"):
        client.smooth_capacity(SolveRequest(build_single_item_plant(), Options(Method.MRP)), SolveCallbacks())


def test_cancellation_stops_worker_cpu_usage(client):
    stop_event = threading.Event()
    with pytest.raises(UnavailableError):
        client.smooth_capacity(
            SolveRequest(load_example("assembly-40"), LONG_OPTIONS),
            SolveCallbacks(lambda _: stop_event.set(), stop_event),
        )
    wait_until(are_workers_idle)


def test_worker_crash_fails_only_one_call(client, solver_failures):
    def get_crash_count():
        return REGISTRY.get_sample_value("lotwise_solver_failures_total", {"kind": "crashed"})

    initial_crash_count = get_crash_count()
    with pytest.raises(ServiceError, match="crashed"):
        client.smooth_capacity(
            SolveRequest(load_example("assembly-40"), LONG_OPTIONS),
            SolveCallbacks(lambda _: kill_processes(find_workers())),
        )
    assert get_crash_count() == initial_crash_count + len(solver_failures) > initial_crash_count
    solver_failures.clear()
    assert can_plan_single_item_plant(client)


def test_worker_hang_fails_only_one_call(client, monkeypatch):
    assert can_plan_single_item_plant(client)
    suspended_workers = list(find_workers())
    with monkeypatch.context() as scoped_monkeypatch:
        scoped_monkeypatch.setattr(server, "_GRACE_SECONDS", 0.2)
        wait_until(are_workers_idle)
        for process in suspended_workers:
            process.suspend()
        try:
            with pytest.raises(DeadlineError):
                client.smooth_capacity(SolveRequest(build_single_item_plant(), Options(seconds=0.1)), SolveCallbacks())
        finally:
            for process in find_workers():
                process.resume()
    assert can_plan_single_item_plant(client)


def test_heavy_calls_leave_one_worker_for_light_calls():
    stop_event, started_event = threading.Event(), threading.Event()
    heavy_request = SolveRequest(load_example("assembly-40"), LONG_OPTIONS)
    with open_service_channel(workers=2, max_queue=0) as channel, ThreadPoolExecutor() as executor:
        client = SmoothingClient(channel)
        executor.submit(
            client.smooth_capacity, heavy_request, SolveCallbacks(lambda _: started_event.set(), stop_event)
        )
        try:
            assert started_event.wait(120)
            with pytest.raises(BusyError):
                client.smooth_capacity(heavy_request, SolveCallbacks())
            assert can_plan_single_item_plant(client)
        finally:
            stop_event.set()


def test_analysis_rpcs_return_expected_results(channel):
    stub, mip_options = SmoothingServiceStub(channel), plan_pb2.Options(method="mip", seconds=100)
    wheels_plant, rush_plant, small_plant = (
        encode_plant(plant)
        for plant in (load_example("wheels"), load_example("wheels-rush"), build_single_item_plant())
    )

    lp_options = plan_pb2.Options(method="lp", seconds=100)
    request = pb.GetPricesRequest(plant=wheels_plant, options=lp_options, resource="RING", period="D02")
    (hour_price,) = stub.GetPrices(request).answer.hours
    assert hour_price.worth == pytest.approx(-3935.5)  # RING is mostly idle, so this is its idle cost per hour.
    result_message = stub.GetHeadroom(
        pb.GetHeadroomRequest(plant=wheels_plant, options=mip_options, items=["W01"])
    ).answer
    assert decode_dataclass(Headroom, result_message).quantity == pytest.approx(13_266)
    result_message = stub.Diagnose(pb.DiagnoseRequest(plant=rush_plant, options=mip_options)).answer
    assert sum(step.amount for step in decode_dataclass(Diagnosis, result_message).remedies[1].steps) == pytest.approx(
        1380
    )
    *progress_responses, final_response = stub.SweepFactor(
        pb.SweepFactorRequest(plant=small_plant, options=mip_options, factor="setup-cost", levels=[1, 2])
    )
    assert [response.progress.done for response in progress_responses] == [0, 1, 2]
    assert [run.cost for run in decode_dataclass(Sweep, final_response.answer).runs] == [1380, 1980]
    *_, final_response = stub.RankFactors(
        pb.RankFactorsRequest(
            plant=small_plant, options=mip_options, spans=[pb.Span(factor="setup-cost", low=1, high=2)]
        )
    )
    assert decode_dataclass(Effects, final_response.answer).effects[0].size == 600


def test_time_limit_applies_to_total_of_all_sweep_runs(channel):
    request = pb.SweepFactorRequest(
        plant=encode_plant(build_single_item_plant()), options=plan_pb2.Options(seconds=500), factor="demand"
    )
    with pytest.raises(grpc.RpcError) as error_info:
        list(SmoothingServiceStub(channel).SweepFactor(request))
    assert error_info.value.code() is grpc.StatusCode.RESOURCE_EXHAUSTED
