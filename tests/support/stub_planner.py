"""A stub planner service with injectable behaviour, for testing the shared service infrastructure."""

from contextlib import contextmanager

from lotwise_transport.config.credentials import Credentials
from lotwise_transport.grpc.channels import open_channel
from lotwise_transport.grpc.status import translate_rpc_errors
from lotwise_transport.v1 import planner_pb2, planner_pb2_grpc


async def _do_nothing(_runtime):
    pass


def create_stub_service(on_call=_do_nothing, on_start=_do_nothing):
    """Return a service start function. `on_call` and `on_start` are coroutine functions that take the runtime."""

    async def start_service(runtime):
        class Planner(planner_pb2_grpc.PlannerServiceServicer):
            async def GetPlant(self, request, context):
                await on_call(runtime)
                response = planner_pb2.GetPlantResponse()
                response.plant.plant_id = request.plant_id
                return response

            async def ReviseDemand(self, request, context):
                await on_call(runtime)
                return planner_pb2.ReviseDemandResponse()

            async def WatchEvents(self, request, context):
                yield planner_pb2.WatchEventsResponse()
                await on_call(runtime)

        await on_start(runtime)
        runtime.add_servicer(planner_pb2_grpc.add_PlannerServiceServicer_to_server, Planner())

    return start_service


class StubClient:
    def __init__(self, channel):
        self.channel = channel
        self.stub = planner_pb2_grpc.PlannerServiceStub(channel)

    def call_read_method(self, plant_id="", timeout=30):
        with translate_rpc_errors():
            return self.stub.GetPlant(planner_pb2.GetPlantRequest(plant_id=plant_id), timeout=timeout).plant.plant_id

    def call_write_method(self):
        with translate_rpc_errors():
            self.stub.ReviseDemand(planner_pb2.ReviseDemandRequest(), timeout=30)

    def call_stream_method(self):
        with translate_rpc_errors():
            return list(self.stub.WatchEvents(planner_pb2.WatchEventsRequest(), timeout=30))


@contextmanager
def open_stub_client(address, **credentials):
    with open_channel(address, Credentials(**credentials)) as channel:
        yield StubClient(channel)
