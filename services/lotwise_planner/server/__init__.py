"""The planner service: component wiring and the gRPC PlannerService."""

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import suppress
from typing import Any

import nats.errors
from google.protobuf.message import Message

from lotwise_io.b2mml.schedule import render_schedule
from lotwise_io.formats.sources import Upload
from lotwise_io.reading import read_plant
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_planner.server import batch, gauges, intake, replans, sweeper
from lotwise_planner.server.authors import AuthorSigner
from lotwise_planner.server.deletion import delete_plant
from lotwise_planner.server.heads import HeadManager
from lotwise_planner.server.history import History
from lotwise_planner.server.pipeline_runner import PipelineRunner
from lotwise_planner.server.relay import ReportingRelay
from lotwise_planner.server.scenarios import ScenarioManager
from lotwise_planner.server.submissions import ChangeSubmitter
from lotwise_transport.config import callers
from lotwise_transport.config.settings import Service
from lotwise_transport.conversion.messages import encode_dataclass
from lotwise_transport.conversion.plant import encode_plant
from lotwise_transport.errors import NotFoundError
from lotwise_transport.hosting.runtime import Runtime
from lotwise_transport.hosting.worker_pool import WorkerPool
from lotwise_transport.nats import events
from lotwise_transport.nats.broker import retry_transient_errors
from lotwise_transport.nats.consumer import Consumer
from lotwise_transport.storage.store import REPLAN_SUBJECT, REPLANS_STREAM, Store, find_object_name
from lotwise_transport.v1 import fault_pb2
from lotwise_transport.v1 import planner_pb2 as rpc
from lotwise_transport.v1.planner_pb2_grpc import add_PlannerServiceServicer_to_server
from lotwise_transport.v1.reporting_pb2_grpc import add_ReportingServiceServicer_to_server


async def start_service(runtime: Runtime) -> None:
    """Start the planner's consumers and background tasks, and register its servicers with `runtime`."""
    broker, settings = await runtime.connect_broker(), runtime.settings
    head_manager, runner = (
        HeadManager(await retry_transient_errors(lambda: Store.open(broker))),
        PipelineRunner(runtime),
    )
    author_signer = AuthorSigner(runtime.tokens.service_token)
    change_intake = intake.ChangeIntake(head_manager, author_signer, settings)
    replanner = replans.Replanner(head_manager, change_intake, runner, settings)
    for stream_name, consumer_name, subject, handler in (
        (events.STREAM, batch.CONSUMER_NAME, f"{events.SUBJECT_PREFIX}.>", change_intake.handle_message),
        (REPLANS_STREAM, replans.CONSUMER_NAME, f"{REPLAN_SUBJECT}.*", replanner.handle_ticket),
    ):
        runtime.spawn_task(
            Consumer(
                broker, stream_name=stream_name, consumer_name=consumer_name, subjects=[subject], handler=handler
            ).run()
        )
    runtime.spawn_task(gauges.refresh_gauges_periodically(head_manager.store))
    runtime.spawn_task(sweeper.sweep_store_periodically(head_manager))
    submitter = ChangeSubmitter(head_manager, change_intake, author_signer, settings)
    servicer = PlannerServicer(
        head_manager, submitter, ScenarioManager(head_manager, runner, settings), runtime.workers
    )
    runtime.add_servicer(add_PlannerServiceServicer_to_server, servicer)
    relay = ReportingRelay(runtime.open_service_aio_channel(Service.REPORTING))
    runtime.add_servicer(add_ReportingServiceServicer_to_server, relay)


def _create_change_handler(
    response_type: Callable[..., Message],
) -> Callable[["PlannerServicer", Any, object], Coroutine[Any, Any, Message]]:
    """Return an RPC handler that submits the request's change and returns the receipt in a `response_type`."""

    async def handle_request(self: "PlannerServicer", request: Any, _: object) -> Message:
        return response_type(receipt=await self.submit_change(request))

    return handle_request


class PlannerServicer:
    def __init__(
        self,
        head_manager: HeadManager,
        submitter: ChangeSubmitter,
        scenario_manager: ScenarioManager,
        workers: WorkerPool,
    ) -> None:
        self._head_manager, self._store, self._history = head_manager, head_manager.store, History(head_manager)
        self._submitter, self._scenario_manager, self._workers = submitter, scenario_manager, workers

    # Changes

    async def submit_change(self, request: Any) -> rpc.Receipt:
        file_name = getattr(request, "file_name", "")  # Only requests that accept an upload have a file name.
        return await self._submitter.submit_change(
            request.plant_id,
            request.change,
            request.request_id,
            request.etag,
            file_name,
            dry_run=request.validate_only,
        )

    ReviseDemand = _create_change_handler(rpc.ReviseDemandResponse)
    CountStock = _create_change_handler(rpc.CountStockResponse)
    ReviseReceipts = _create_change_handler(rpc.ReviseReceiptsResponse)
    ChangeCapacity = _create_change_handler(rpc.ChangeCapacityResponse)
    ChangeLimits = _create_change_handler(rpc.ChangeLimitsResponse)
    FirmOrders = _create_change_handler(rpc.FirmOrdersResponse)
    ReleaseOrders = _create_change_handler(rpc.ReleaseOrdersResponse)
    ReviseSalesOrders = _create_change_handler(rpc.ReviseSalesOrdersResponse)
    ReviseBatches = _create_change_handler(rpc.ReviseBatchesResponse)
    ReviseHolidays = _create_change_handler(rpc.ReviseHolidaysResponse)
    PinSequence = _create_change_handler(rpc.PinSequenceResponse)
    RecordActuals = _create_change_handler(rpc.RecordActualsResponse)
    SetBudget = _create_change_handler(rpc.SetBudgetResponse)
    ClosePeriod = _create_change_handler(rpc.ClosePeriodResponse)
    RequestPlan = _create_change_handler(rpc.RequestPlanResponse)
    AdoptScenario = _create_change_handler(rpc.AdoptScenarioResponse)

    async def PushPlant(self, request: rpc.PushPlantRequest, _: object) -> rpc.PushPlantResponse:
        notices: list[ValidationIssue] = []
        if request.HasField("file"):
            if request.change.HasField("plant"):
                raise InputError([ValidationIssue("expected change.plant or file, but not both", "file")])
            upload = Upload(request.file.name, request.file.content)
            plant_message = await self._workers.run_in_thread(
                lambda: encode_plant(read_plant(upload, on_warning=notices.append))
            )
            request.change.plant.CopyFrom(plant_message)
            request.file_name = request.file_name or request.file.name
        receipt = await self.submit_change(request)
        return rpc.PushPlantResponse(
            receipt=receipt, notices=[encode_dataclass(fault_pb2.Fault, notice) for notice in notices]
        )

    async def SubmitEvent(self, request: rpc.SubmitEventRequest, _: object) -> rpc.SubmitEventResponse:
        headers = dict(request.headers)
        receipt = await self._submitter.submit_event(
            request.plant_id, headers, request.body, dry_run=request.validate_only
        )
        return rpc.SubmitEventResponse(receipt=receipt)

    async def DeletePlant(self, request: rpc.DeletePlantRequest, _: object) -> rpc.DeletePlantResponse:
        await delete_plant(self._head_manager, request.plant_id, request.etag, allow_missing=request.allow_missing)
        return rpc.DeletePlantResponse()

    # History

    async def ListPlants(self, request: rpc.ListPlantsRequest, _: object) -> rpc.ListPlantsResponse:
        plants, next_page_token = await self._history.list_plants(request.page_size, request.page_token)
        return rpc.ListPlantsResponse(plants=plants, next_page_token=next_page_token)

    async def GetPlant(self, request: rpc.GetPlantRequest, _: object) -> rpc.GetPlantResponse:
        return rpc.GetPlantResponse(plant=(await self._store.get_existing_head(request.plant_id)).info)

    async def ListRevisions(self, request: rpc.ListRevisionsRequest, _: object) -> rpc.ListRevisionsResponse:
        head = await self._store.get_existing_head(request.plant_id)
        revisions, next_page_token = await self._history.list_revisions(head, request.page_size, request.page_token)
        return rpc.ListRevisionsResponse(revisions=revisions, next_page_token=next_page_token)

    async def GetRevision(self, request: rpc.GetRevisionRequest, _: object) -> rpc.GetRevisionResponse:
        head = await self._store.get_existing_head(request.plant_id)
        revision = await self._history.get_revision(head, request.revision or head.info.revision)
        if not (object_name := find_object_name(head.revisions, str(revision.number))):
            raise NotFoundError(f"revision {revision.number} of {request.plant_id} has been pruned")
        plant = await asyncio.to_thread(encode_plant, await self._store.load_plant_object(object_name))
        return rpc.GetRevisionResponse(revision=revision, plant=plant)

    async def ListPlans(self, request: rpc.ListPlansRequest, _: object) -> rpc.ListPlansResponse:
        head = await self._store.get_existing_head(request.plant_id)
        plans, next_page_token = await self._history.list_plans(head, request.page_size, request.page_token)
        return rpc.ListPlansResponse(plans=plans, next_page_token=next_page_token)

    async def GetPlan(self, request: rpc.GetPlanRequest, _: object) -> rpc.GetPlanResponse:
        response = rpc.GetPlanResponse(record=(await self._store.load_plan(request.plant_id, request.plan_id)).record)
        if request.omit_plant:
            response.record.ClearField("plant")
        return response

    async def WaitForPlan(self, request: rpc.WaitForPlanRequest, _: object) -> rpc.WaitForPlanResponse:
        return rpc.WaitForPlanResponse(plan=await self._history.wait_for_plan(request.plant_id, request.revision))

    async def ComparePlans(self, request: rpc.ComparePlansRequest, _: object) -> rpc.ComparePlansResponse:
        return rpc.ComparePlansResponse(difference=await self._history.compare_plans(request))

    async def ExportSchedule(self, request: rpc.ExportScheduleRequest, _: object) -> rpc.ExportScheduleResponse:
        plan = await self._store.load_plan(request.plant_id, request.plan_id)
        schedule_id = f"{request.plant_id}/{plan.info.plan_id}"
        document = await self._workers.run_in_thread(
            render_schedule, plan.result.evaluation, schedule_id, plan.order_ids
        )
        return rpc.ExportScheduleResponse(b2mml=document)

    async def WatchEvents(self, request: rpc.WatchEventsRequest, _: object) -> AsyncIterator[rpc.WatchEventsResponse]:
        if request.plant_id:
            events.check_plant_id(request.plant_id)
        client, caller = self._store.broker.client, callers.get_current_caller()
        subscription = await client.subscribe(events.build_subject(request.plant_id or "*", ">"))
        try:
            await client.flush()
            yield rpc.WatchEventsResponse()
            async for message in subscription.messages:
                plant_id, kind = events.split_subject(message.subject)
                if caller.can_access(plant_id) and not events.is_part_kind(kind):
                    yield rpc.WatchEventsResponse(subject=message.subject, headers=message.headers, body=message.data)
        finally:
            with suppress(nats.errors.Error):
                await subscription.unsubscribe()

    # What-if

    async def PreviewChange(self, request: rpc.PreviewChangeRequest, _: object) -> rpc.PreviewChangeResponse:
        if not (kind := request.WhichOneof("kind")):
            raise InputError([ValidationIssue("is missing; expected a change to preview", "kind")])
        receipt, plant = await self._submitter.preview_change(request.plant_id, getattr(request, kind))
        return rpc.PreviewChangeResponse(receipt=receipt, tables=await asyncio.to_thread(encode_plant, plant))

    async def CreateScenario(self, request: rpc.CreateScenarioRequest, _: object) -> rpc.CreateScenarioResponse:
        return await self._scenario_manager.create_scenario(request)

    async def QuoteOrder(self, request: rpc.QuoteOrderRequest, _: object) -> rpc.QuoteOrderResponse:
        return await self._scenario_manager.quote_order(request)

    async def ListScenarios(self, request: rpc.ListScenariosRequest, _: object) -> rpc.ListScenariosResponse:
        head = await self._store.get_existing_head(request.plant_id)
        scenarios, next_page_token = await self._scenario_manager.list_scenarios(
            head, request.page_size, request.page_token
        )
        return rpc.ListScenariosResponse(scenarios=scenarios, next_page_token=next_page_token)

    async def GetScenario(self, request: rpc.GetScenarioRequest, _: object) -> rpc.GetScenarioResponse:
        head = await self._store.get_existing_head(request.plant_id)
        return rpc.GetScenarioResponse(scenario=await self._scenario_manager.get_scenario(head, request.scenario_id))

    async def DeleteScenario(self, request: rpc.DeleteScenarioRequest, _: object) -> rpc.DeleteScenarioResponse:
        await self._scenario_manager.delete_scenario(
            request.plant_id, request.scenario_id, allow_missing=request.allow_missing
        )
        return rpc.DeleteScenarioResponse()
