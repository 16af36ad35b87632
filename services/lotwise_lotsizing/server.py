"""The gRPC server for LotSizingService."""

import asyncio

from lotwise_lotsizing.batch_sizing import precompile_kernels, size_lots
from lotwise_transport.conversion.material import decode_batch
from lotwise_transport.hosting.runtime import Runtime
from lotwise_transport.hosting.worker_pool import WorkerPool
from lotwise_transport.v1.lotsizing_pb2 import SizeRequest, SizeResponse
from lotwise_transport.v1.lotsizing_pb2_grpc import add_LotSizingServiceServicer_to_server


async def start_service(runtime: Runtime) -> None:
    """Compile the kernels and register the servicer with `runtime`."""
    await asyncio.to_thread(precompile_kernels)
    runtime.add_servicer(add_LotSizingServiceServicer_to_server, LotSizingServicer(runtime.workers))


class LotSizingServicer:
    def __init__(self, workers: WorkerPool) -> None:
        self._workers = workers

    async def Size(self, request: SizeRequest, _: object) -> SizeResponse:
        return await self._workers.run_in_thread(_handle_size_request, request)


def _handle_size_request(request: SizeRequest) -> SizeResponse:
    return SizeResponse(orders=size_lots(decode_batch(request)).ravel().tolist())
