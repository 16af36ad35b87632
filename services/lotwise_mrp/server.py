"""The gRPC server of MrpService. It calls the lot-sizing service to size lots."""

from lotwise_model.arrays import FloatArray
from lotwise_model.lot_rules import LotBatch
from lotwise_mrp.actions import build_action_messages
from lotwise_mrp.explosion import explode_requirements
from lotwise_mrp.pegging import compute_pegging
from lotwise_transport.config.settings import Service
from lotwise_transport.conversion.columns import read_column
from lotwise_transport.conversion.material import encode_batch, encode_explosion
from lotwise_transport.conversion.messages import encode_dataclass
from lotwise_transport.conversion.orders import decode_plan
from lotwise_transport.conversion.plant import decode_plant
from lotwise_transport.grpc.status import translate_rpc_errors
from lotwise_transport.hosting.runtime import Runtime
from lotwise_transport.telemetry import metrics
from lotwise_transport.v1 import mrp_pb2, plan_pb2
from lotwise_transport.v1.lotsizing_pb2_grpc import LotSizingServiceStub
from lotwise_transport.v1.mrp_pb2_grpc import add_MrpServiceServicer_to_server


async def start_service(runtime: Runtime) -> None:
    """Register the MRP servicer with `runtime`."""
    runtime.add_servicer(add_MrpServiceServicer_to_server, MrpServicer(runtime))


class MrpServicer:
    def __init__(self, runtime: Runtime) -> None:
        self._workers = runtime.workers
        self._lot_sizing = LotSizingServiceStub(runtime.open_service_channel(Service.LOTSIZING))
        self._timeout = runtime.settings.max_solve_seconds

    async def Explode(self, request: mrp_pb2.ExplodeRequest, _: object) -> mrp_pb2.ExplodeResponse:
        return await self._workers.run_in_thread(self._handle_explode, request)

    async def Trace(self, request: mrp_pb2.TraceRequest, _: object) -> mrp_pb2.TraceResponse:
        return await self._workers.run_in_thread(_handle_trace, request)

    async def Peg(self, request: mrp_pb2.PegRequest, _: object) -> mrp_pb2.PegResponse:
        return await self._workers.run_in_thread(_handle_peg, request)

    def _handle_explode(self, request: mrp_pb2.ExplodeRequest) -> mrp_pb2.ExplodeResponse:
        plant = decode_plant(request.plant)
        return encode_explosion(plant, explode_requirements(plant, self._size_lots))

    def _size_lots(self, batch: LotBatch) -> FloatArray:
        with metrics.time_stage("lotsizing"), translate_rpc_errors():
            response = self._lot_sizing.Size(encode_batch(batch), timeout=self._timeout)
        orders: FloatArray = read_column(response, "orders", batch.need.shape)
        return orders


def _handle_trace(request: mrp_pb2.TraceRequest) -> mrp_pb2.TraceResponse:
    plant = decode_plant(request.plant)
    actions = build_action_messages(plant, decode_plan(plant, request.plan))
    return mrp_pb2.TraceResponse(actions=[encode_dataclass(plan_pb2.Action, action) for action in actions])


def _handle_peg(request: mrp_pb2.PegRequest) -> mrp_pb2.PegResponse:
    plant = decode_plant(request.plant)
    pegging = compute_pegging(
        plant, decode_plan(plant, request.plan), request.item, request.period or None, request.site
    )
    return mrp_pb2.PegResponse(
        serves=[encode_dataclass(mrp_pb2.Purpose, use) for use in pegging.serves],
        depends_on=[encode_dataclass(mrp_pb2.Source, supply) for supply in pegging.depends_on],
    )
