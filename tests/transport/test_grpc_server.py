import asyncio
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import grpc
import nats.errors
import pytest
from google.rpc import error_details_pb2
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase
from grpc_status import rpc_status

from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.results.solve_request import NotApplicableError
from lotwise_transport import errors
from lotwise_transport.config.credentials import Credentials
from lotwise_transport.config.settings import Service
from lotwise_transport.grpc.channels import open_aio_channel
from lotwise_transport.grpc.status import translate_rpc_errors
from lotwise_transport.telemetry import tracing
from lotwise_transport.telemetry.probes import is_listening
from lotwise_transport.v1 import planner_pb2, planner_pb2_grpc
from tests.support.stack import (
    fetch_from_metrics_port,
    run_service,
    start_service_in_background,
    wait_until,
    wait_until_async,
)
from tests.support.stub_planner import StubClient, create_stub_service, open_stub_client

pytestmark = pytest.mark.integration

VALIDATION_ISSUES = [
    ValidationIssue("expected a number", "demand.csv", row, "quantity", "çok", row % 3) for row in range(500)
]


def run_failing_service(error):
    async def on_call(_):
        raise error

    return run_service(Service.PLANNER, create_stub_service(on_call))


def open_insecure_channel(address):
    return grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)])


def get_health_status(address, service_name=""):
    with open_insecure_channel(address) as channel:
        response = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(service=service_name))
    return health_pb2.HealthCheckResponse.ServingStatus.Name(response.status)


def test_client_raises_same_error_type_as_servicer():
    error_types = [
        *errors.ServiceError.__subclasses__(),
        errors.BusyError,
        errors.StoreFullError,
        NotApplicableError,
    ]

    async def on_call(_):
        raise error_type("test message")

    with run_service(Service.PLANNER, create_stub_service(on_call)) as address, open_stub_client(address) as client:
        for error_type in error_types:
            for call in (client.call_read_method, client.call_stream_method):
                with pytest.raises(error_type, match=r"^test message$") as exc_info:
                    call()
                assert type(exc_info.value) is error_type


def test_client_receives_all_validation_issues():
    with (
        run_failing_service(InputError(VALIDATION_ISSUES)) as address,
        open_stub_client(address) as client,
        pytest.raises(InputError) as exc_info,
    ):
        client.call_read_method()
    assert list(exc_info.value.faults) == VALIDATION_ISSUES


def test_issues_are_truncated_to_default_trailer_limit():
    with run_failing_service(InputError(VALIDATION_ISSUES)) as address, open_insecure_channel(address) as channel:
        rpc_error = StubClient(channel).stub.GetPlant.future(planner_pb2.GetPlantRequest()).exception()
    assert rpc_error.code() is grpc.StatusCode.INVALID_ARGUMENT
    rpc_status.from_call(rpc_error).details[0].Unpack(bad_request := error_details_pb2.BadRequest())
    *descriptions, truncation_notice = [violation.description for violation in bad_request.field_violations]
    assert descriptions == [str(issue) for issue in VALIDATION_ISSUES[: len(descriptions)]]
    assert truncation_notice.startswith(f"{500 - len(descriptions)} more errors")


@pytest.mark.parametrize(
    ("error", "expected_type"),
    [(KeyError("private"), errors.ServiceError), (nats.errors.TimeoutError(), errors.UnavailableError)],
)
def test_unexpected_error_is_classified_and_redacted(error, expected_type):
    with (
        run_failing_service(error) as address,
        open_stub_client(address) as client,
        pytest.raises(expected_type) as exc_info,
    ):
        client.call_read_method()
    assert type(exc_info.value) is expected_type
    assert "private" not in str(exc_info.value)


def test_message_size_limit_is_enforced():
    with (
        run_service(Service.PLANNER, create_stub_service(), max_message_bytes=6 << 20) as address,
        open_stub_client(address) as client,
    ):
        assert len(client.call_read_method("x" * (5 << 20))) == 5 << 20
        with pytest.raises(errors.LimitError, match="larger than max"):
            client.call_read_method("x" * (7 << 20))


def test_full_queue_rejects_call_and_recovers():
    started_event, release_event = threading.Event(), threading.Event()

    async def on_call(runtime):
        await runtime.workers.run_in_thread(lambda: started_event.set() or release_event.wait(60))

    with (
        run_service(Service.PLANNER, create_stub_service(on_call), workers=1, max_queue=0) as address,
        open_stub_client(address) as client,
        ThreadPoolExecutor() as pool,
    ):
        first_call_future = pool.submit(client.call_read_method, "first")
        assert started_event.wait(60)
        with pytest.raises(errors.BusyError, match="--max-queue"):
            client.call_read_method()
        release_event.set()
        assert first_call_future.result() == "first"
        assert client.call_read_method("again") == "again"


def test_starting_service_is_alive_but_not_ready():
    startup_event = threading.Event()
    with start_service_in_background(
        Service.PLANNER, create_stub_service(on_start=lambda _: asyncio.to_thread(startup_event.wait, 60))
    ) as runtime:
        address, metrics_port = f"127.0.0.1:{runtime.port}", runtime.settings.metrics_port
        wait_until(lambda: is_listening("127.0.0.1", runtime.port))
        assert (get_health_status(address), get_health_status(address, "liveness")) == ("NOT_SERVING", "SERVING")
        assert (
            fetch_from_metrics_port(metrics_port, "/readyz").status_code,
            fetch_from_metrics_port(metrics_port, "/healthz").status_code,
        ) == (503, 200)
        with open_insecure_channel(address) as channel, pytest.raises(errors.UnavailableError):
            StubClient(channel).call_read_method()

        startup_event.set()
        wait_until(lambda: fetch_from_metrics_port(metrics_port, "/readyz").status_code == 200)
        assert get_health_status(address) == get_health_status(address, "lotwise.v1.PlannerService") == "SERVING"


def test_liveness_fails_while_event_loop_is_blocked(monkeypatch):
    monkeypatch.setattr("lotwise_transport.hosting.runtime.LIVENESS_TIMEOUT", 0.2)
    release_event = threading.Event()

    async def block_event_loop(_):
        release_event.wait(60)

    with start_service_in_background(Service.PLANNER, create_stub_service(on_call=block_event_loop)) as runtime:
        metrics_port = runtime.settings.metrics_port
        wait_until(lambda: runtime.is_ready)
        with open_stub_client(f"127.0.0.1:{runtime.port}") as client, ThreadPoolExecutor() as pool:
            pool.submit(client.call_read_method)
            wait_until(lambda: fetch_from_metrics_port(metrics_port, "/healthz").status_code == 503)
            release_event.set()
        wait_until(lambda: fetch_from_metrics_port(metrics_port, "/healthz").status_code == 200)


def test_reflection_lists_service():
    with run_service(Service.PLANNER, create_stub_service()) as address, open_insecure_channel(address) as channel:
        assert "lotwise.v1.PlannerService" in ProtoReflectionDescriptorDatabase(channel).get_services()


def test_second_server_cannot_bind_same_port():
    with (
        run_service(Service.PLANNER, create_stub_service()) as address,
        pytest.raises(errors.StartError, match=f"cannot listen on {address}"),
        start_service_in_background(Service.PLANNER, create_stub_service(), port=int(address.rpartition(":")[2])),
    ):
        pass


def test_in_flight_call_completes_during_shutdown():
    async def on_call(runtime):
        runtime.stop()
        await wait_until_async(lambda: not runtime.is_ready)
        await asyncio.sleep(0.3)  # Longer than the 0.05 s that the server allows calls that it does not wait for.

    with run_service(Service.PLANNER, create_stub_service(on_call)) as address, open_stub_client(address) as client:
        assert client.call_read_method("finished") == "finished"


def test_deadline_cancels_handler():
    started_event, cancelled_event = threading.Event(), threading.Event()

    async def on_call(_):
        started_event.set()
        try:
            await asyncio.Event().wait()
        finally:
            cancelled_event.set()

    with run_service(Service.PLANNER, create_stub_service(on_call)) as address, open_stub_client(address) as client:
        grpc.channel_ready_future(client.channel).result(60)
        while not started_event.is_set():  # On a loaded machine, a call can expire before it reaches the handler.
            with pytest.raises(errors.DeadlineError):
                client.call_read_method(timeout=1)
        assert cancelled_event.wait(60)


def test_calls_are_balanced_over_healthy_replicas():
    responding_ports = []

    async def on_call(runtime):
        responding_ports.append(runtime.port)

    def sample_responding_ports():
        responding_ports.clear()
        for _ in range(10):
            client.call_read_method()
        return responding_ports

    with (
        start_service_in_background(Service.PLANNER, create_stub_service(on_call)) as stable_replica,
        start_service_in_background(
            Service.PLANNER, create_stub_service(on_start=lambda _: asyncio.Event().wait())
        ) as unready_replica,
        ExitStack() as exit_stack,
    ):
        temporary_address = exit_stack.enter_context(run_service(Service.PLANNER, create_stub_service(on_call)))
        with open_stub_client(
            f"127.0.0.1:{unready_replica.port},127.0.0.1:{stable_replica.port},{temporary_address}"
        ) as client:
            wait_until(lambda: sample_responding_ports().count(stable_replica.port) == 5)
            exit_stack.close()
            assert sample_responding_ports() == [stable_replica.port] * 10


async def test_blocking_and_asyncio_channels_propagate_trace_and_token():
    trace_carriers = []

    async def on_call(runtime):
        trace_carriers.append(await runtime.workers.run_in_thread(tracing.get_trace_carrier))

    carrier = {"traceparent": f"00-{'a' * 32}-{'b' * 16}-01", "tracestate": "erp=1", "correlationid": "fc-1"}
    with (
        run_service(Service.PLANNER, create_stub_service(on_call), read_token="r") as address,
        tracing.start_span("test", carrier),
    ):
        trace_carriers.append(tracing.get_trace_carrier())
        with open_stub_client(address, token="r") as client:
            client.call_read_method()
            client.call_stream_method()
        async with open_aio_channel(address, Credentials("r")) as channel:
            stub = planner_pb2_grpc.PlannerServiceStub(channel)
            await stub.GetPlant(planner_pb2.GetPlantRequest())
            assert len([event async for event in stub.WatchEvents(planner_pb2.WatchEventsRequest())]) == 1
            with pytest.raises(errors.ForbiddenError), translate_rpc_errors():
                await stub.ReviseDemand(planner_pb2.ReviseDemandRequest())
    assert len(trace_carriers) == 5
    for trace_carrier in trace_carriers:
        assert re.fullmatch("00-a{32}-[0-9a-f]{16}-01", trace_carrier["traceparent"])
        assert (trace_carrier["tracestate"], trace_carrier["correlationid"]) == ("erp=1", "fc-1")
    assert len({trace_carrier["traceparent"] for trace_carrier in trace_carriers}) == 5
