"""A proxy of ReportingService at the planner's address, so that clients need only one address."""

from typing import Any

import grpc

from lotwise_transport.errors import UnavailableError
from lotwise_transport.grpc.reporting import TIMEOUT_SECONDS
from lotwise_transport.grpc.status import translate_rpc_errors
from lotwise_transport.v1.reporting_pb2_grpc import ReportingServiceStub


class ReportingRelay:
    """Forwards each call unchanged. If the caller cancels, the forwarded call is cancelled too."""

    def __init__(self, channel: grpc.aio.Channel) -> None:
        stub = ReportingServiceStub(channel)
        self.ListReports = _create_relay_handler(stub.ListReports)
        self.GetReport = _create_relay_handler(stub.GetReport)
        self.RenderReport = _create_relay_handler(stub.RenderReport)


def _create_relay_handler(method: Any) -> Any:
    async def forward_request(request: object, _: object) -> object:
        try:
            with translate_rpc_errors():
                return await method(request, timeout=TIMEOUT_SECONDS)
        except UnavailableError as error:
            raise UnavailableError(f"the planner cannot reach the reporting service ({error})") from None

    return forward_request
