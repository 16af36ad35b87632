"""Export of a service's spans to an OpenTelemetry collector."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from opentelemetry.proto.collector.trace.v1 import trace_service_pb2, trace_service_pb2_grpc

from lotwise_transport.config.settings import LOOPBACK
from lotwise_transport.v1 import mrp_pb2, mrp_pb2_grpc
from tests.support.stack import allocate_ports, wait_until

pytestmark = pytest.mark.integration


class Collector(trace_service_pb2_grpc.TraceServiceServicer):
    def __init__(self):
        self.spans = []

    def Export(self, request, context):
        for batch in request.resource_spans:
            attributes = {attribute.key: attribute.value.string_value for attribute in batch.resource.attributes}
            self.spans += [(attributes["service.name"], span) for scope in batch.scope_spans for span in scope.spans]
        return trace_service_pb2.ExportTraceServiceResponse()


def test_service_exports_span_in_trace_of_caller():
    collector, server = Collector(), grpc.server(ThreadPoolExecutor(1))
    trace_service_pb2_grpc.add_TraceServiceServicer_to_server(collector, server)
    endpoint = f"http://{LOOPBACK}:{server.add_insecure_port(f'{LOOPBACK}:0')}"
    server.start()
    port = allocate_ports(2)
    flags = ["--port", str(port), "--metrics-port", str(port + 1)]
    environment = os.environ | {"OTEL_EXPORTER_OTLP_ENDPOINT": endpoint, "OTEL_BSP_SCHEDULE_DELAY": "50"}
    process = subprocess.Popen([sys.executable, "-m", "lotwise", "serve", "mrp", *flags], env=environment)
    try:
        with grpc.insecure_channel(f"{LOOPBACK}:{port}") as channel, pytest.raises(grpc.RpcError):
            mrp_pb2_grpc.MrpServiceStub(channel).Explode(
                mrp_pb2.ExplodeRequest(),
                metadata=[("traceparent", f"00-{'a' * 32}-{'b' * 16}-01")],
                wait_for_ready=True,
                timeout=120,
            )
        ((service_name, span),) = wait_until(lambda: collector.spans)
    finally:
        process.terminate()
        process.wait()
        server.stop(None)
    assert (service_name, span.name) == ("lotwise-mrp", "lotwise.v1.MrpService/Explode")
    assert (span.trace_id.hex(), span.parent_span_id.hex()) == ("a" * 32, "b" * 16)
