"""The console's calls to the other services, and its plan cache. Calls block, and re-raise the services' errors."""

import secrets
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, cast

from google.protobuf.message import Message

from lotwise_model.plant import Plant
from lotwise_model.results.material import PeggedSupply, PeggedUse, Pegging
from lotwise_model.results.orders import OrderIds
from lotwise_model.results.report import Window
from lotwise_model.results.result import Result
from lotwise_mrp.shortfall.hard_shortages import remove_shortage_prices
from lotwise_smoothing.analysis.results import Prices
from lotwise_transport.config.settings import Service
from lotwise_transport.conversion.messages import decode_dataclass
from lotwise_transport.conversion.orders import extract_order_ids
from lotwise_transport.conversion.plan import decode_result
from lotwise_transport.conversion.plant import decode_plant, encode_plant
from lotwise_transport.errors import NotFoundError, ServiceError
from lotwise_transport.grpc.planner import PlannerClient
from lotwise_transport.grpc.reporting import ReportingClient
from lotwise_transport.grpc.status import translate_rpc_errors
from lotwise_transport.hosting.runtime import Runtime
from lotwise_transport.v1 import history_pb2, mrp_pb2, planner_pb2, smoothing_pb2
from lotwise_transport.v1.mrp_pb2_grpc import MrpServiceStub
from lotwise_transport.v1.plan_pb2 import Options
from lotwise_transport.v1.planner_pb2_grpc import PlannerServiceStub
from lotwise_transport.v1.smoothing_pb2_grpc import SmoothingServiceStub

_RPC_TIMEOUT = 120.0  # Seconds. Calls that may solve also get the maximum solve time.
_PLAN_WAIT_TIMEOUT = 20.0  # Seconds. After it, a page shows the previous plan until the new one is published.
_DIAGNOSIS_SECONDS = 10.0
_PLAN_CACHE_SIZE = 4
_PREVIEW_FIELD_BY_CHANGE_TYPE: dict[object, str] = {
    field.message_type: field.name for field in planner_pb2.PreviewChangeRequest.DESCRIPTOR.fields
}
SCENARIO_PREFIX = "scenario-"  # Every scenario id starts with this.


@dataclass(frozen=True, eq=False)
class FetchedPlan:
    record: history_pb2.PlanRecord
    result: Result

    @property
    def id(self) -> str:
        return self.record.info.plan_id

    @cached_property
    def order_ids(self) -> OrderIds:
        return extract_order_ids(self.record.plan)


def resolve_plan_id(plant_info: history_pb2.PlantInfo, id_or_alias: str) -> str:
    """Resolve the aliases "", "current" and "budget" to a plan id, so that all calls for a page use one plan.

    Any other `id_or_alias`, or an alias whose plan does not exist, is returned unchanged.
    """
    id_by_alias = {"": plant_info.plan.plan_id, "current": plant_info.plan.plan_id, "budget": plant_info.budget_plan_id}
    return id_by_alias.get(id_or_alias) or id_or_alias


class Backend:
    """The gRPC clients of the other services, with caches of plans and diagnoses."""

    def __init__(self, runtime: Runtime) -> None:
        self._solve_timeout = _RPC_TIMEOUT + runtime.settings.max_solve_seconds
        self.planner = PlannerClient(runtime.open_service_channel(Service.PLANNER), _RPC_TIMEOUT, self._solve_timeout)
        self.reporting = ReportingClient(runtime.open_service_channel(Service.REPORTING))
        self._mrp_stub = MrpServiceStub(runtime.open_service_channel(Service.MRP))
        self._smoothing_stub = SmoothingServiceStub(runtime.open_service_channel(Service.SMOOTHING))
        self._async_planner_stub = PlannerServiceStub(runtime.open_service_aio_channel(Service.PLANNER))
        self._fetch_cached_plan = lru_cache(_PLAN_CACHE_SIZE)(self._fetch_plan)
        self.get_diagnosis = lru_cache(_PLAN_CACHE_SIZE)(self._diagnose_plan)

    async def watch_events(self, plant_id: str) -> AsyncIterator[object]:
        """Yield when the stream opens, and then for each event of `plant_id` (of any plant if it is empty)."""
        stream: Any = self._async_planner_stub.WatchEvents(planner_pb2.WatchEventsRequest(plant_id=plant_id))
        try:
            with translate_rpc_errors():
                async for event in stream:
                    yield event
        finally:
            stream.cancel()

    # Changes

    def wait_for_plan(self, plant_id: str, revision: int) -> None:
        """Wait for the plan of `revision`.

        Failures and timeouts are ignored, because the plant's pages display them.
        """
        with suppress(ServiceError):
            self.planner.call_rpc("WaitForPlan", timeout=_PLAN_WAIT_TIMEOUT, plant_id=plant_id, revision=revision)

    def preview_change(self, plant_id: str, change: Message) -> tuple[planner_pb2.Receipt, Plant]:
        """Return the receipt and the tables that `change` would produce."""
        request_fields = {_PREVIEW_FIELD_BY_CHANGE_TYPE[change.DESCRIPTOR]: change}
        response = self.planner.call_rpc(
            "PreviewChange", timeout=self._solve_timeout, plant_id=plant_id, **request_fields
        )
        return response.receipt, decode_plant(response.tables)

    # Plants and plans

    def list_plants(self) -> list[history_pb2.PlantInfo]:
        return list(self.planner.iter_entries("ListPlants", page_size=500))

    def get_plan(self, plant_info: history_pb2.PlantInfo, plan_id: str = "") -> FetchedPlan:
        """Return the plan `plan_id`, from the cache if possible. An empty `plan_id` means the current plan.

        The cache key includes the plan's creation time, because a scenario's name can be reused.
        """
        plan_id, plan_info = resolve_plan_id(plant_info, plan_id), plant_info.plan
        if plan_id.startswith(SCENARIO_PREFIX):
            plan_info = self.get_scenario(plant_info.plant_id, plan_id).plan
        return self._fetch_cached_plan(plant_info.plant_id, plan_id, plan_info.create_time.ToNanoseconds())

    def compare_plans(
        self, plant_id: str, before_plan_id: str, after_plan_id: str, window: Window
    ) -> history_pb2.Difference:
        """Return the difference between two plans.

        Args:
            plant_id: The plant's id.
            before_plan_id: The first plan's id, or "" for the plan that preceded the second plan.
            after_plan_id: The second plan's id.
            window: The search text and the page of orders to return.
        """
        return self.planner.compare_plans(
            plant_id, before_plan_id, after_plan_id, page_size=window.size, skip=window.start, search=window.search
        )

    def _fetch_plan(self, plant_id: str, plan_id: str, _create_time: int) -> FetchedPlan:
        record = self.planner.get_plan(plant_id, plan_id)
        return FetchedPlan(record, decode_result(record))

    # Scenarios

    def get_scenario(self, plant_id: str, scenario_id: str) -> history_pb2.Scenario:
        try:
            response = self.planner.call_rpc("GetScenario", plant_id=plant_id, scenario_id=scenario_id)
        # Replace the planner's message, which contains an id that the pages do not display.
        except NotFoundError:
            raise NotFoundError("this what-if no longer exists: it has been applied, undone or dropped") from None
        return cast(history_pb2.Scenario, response.scenario)

    def get_scenario_tables(self, plant_id: str, scenario_id: str) -> Plant:
        """Return the newest revision with the scenario's changes applied."""
        response = self.planner.call_rpc(
            "CreateScenario", plant_id=plant_id, base_scenario_id=scenario_id, validate_only=True, return_tables=True
        )
        return decode_plant(response.tables)

    def list_scenarios(self, plant_id: str) -> list[history_pb2.Scenario]:
        return list(self.planner.iter_entries("ListScenarios", plant_id=plant_id, page_size=500))

    def create_scenario(
        self, plant_id: str, rpc_method: str = "CreateScenario", **request_fields: object
    ) -> history_pb2.Scenario:
        """Plan a scenario under a new id. `rpc_method` is "CreateScenario" or "QuoteOrder"."""
        request_fields |= {"plant_id": plant_id, "request_id": secrets.token_hex(8)}
        return cast(
            history_pb2.Scenario,
            self.planner.call_rpc(rpc_method, timeout=self._solve_timeout, **request_fields).scenario,
        )

    def delete_scenario(self, plant_id: str, scenario_id: str) -> None:
        self.planner.call_rpc("DeleteScenario", plant_id=plant_id, scenario_id=scenario_id, allow_missing=True)

    # Analyses

    def get_pegging(self, plan: FetchedPlan, point_id: str, period_id: str | None) -> Pegging:
        request = mrp_pb2.PegRequest(plant=plan.record.plant, plan=plan.record.plan, item=point_id, period=period_id)
        with translate_rpc_errors():
            response = self._mrp_stub.Peg(request, timeout=_RPC_TIMEOUT)
        uses = tuple(decode_dataclass(PeggedUse, message) for message in response.serves)
        return Pegging(
            point_id, uses, tuple(decode_dataclass(PeggedSupply, message) for message in response.depends_on)
        )

    def get_prices(self, plan: FetchedPlan, resource_id: str, period_id: str) -> Prices:
        request = smoothing_pb2.GetPricesRequest(
            plant=plan.record.plant, plan=plan.record.plan, resource=resource_id, period=period_id
        )
        with translate_rpc_errors():
            return decode_dataclass(Prices, self._smoothing_stub.GetPrices(request, timeout=_RPC_TIMEOUT).answer)

    def _diagnose_plan(self, plan: FetchedPlan, price_columns: tuple[str, ...]) -> smoothing_pb2.DiagnoseResponse:
        """Request a diagnosis of `plan`, ignoring the shortage prices in `price_columns`.

        An invalid plan, such as an overloaded MRP plan, is not sent. The service then plans the plant itself.
        """
        request = smoothing_pb2.DiagnoseRequest(
            plant=encode_plant(remove_shortage_prices(plan.result.plant, price_columns)),
            plan=plan.record.plan if plan.result.evaluation.valid else None,
            options=Options(seconds=_DIAGNOSIS_SECONDS),
        )
        with translate_rpc_errors():
            return self._smoothing_stub.Diagnose(request, timeout=self._solve_timeout)
