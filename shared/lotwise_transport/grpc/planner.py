"""Client of the planner service, used by the console and `lotwise.Client`."""

import uuid
from collections.abc import Iterator
from typing import Any

import grpc
from google.protobuf.message import Message

from lotwise_model.plant import Plant
from lotwise_transport.conversion.plant import decode_plant
from lotwise_transport.grpc.status import translate_rpc_errors
from lotwise_transport.v1 import planner_pb2 as pb
from lotwise_transport.v1.changes_pb2 import Change
from lotwise_transport.v1.history_pb2 import Difference, PlanRecord, PlantInfo
from lotwise_transport.v1.planner_pb2_grpc import PlannerServiceStub

# The field of `Change` for each type of change that a scenario allows.
SCENARIO_FIELD_BY_CHANGE_TYPE: dict[object, str] = {
    field.message_type: field.name for field in Change.DESCRIPTOR.fields
}
_METHOD_BY_CHANGE_TYPE: dict[object, str] = {
    method.input_type.fields_by_name["change"].message_type: method.name
    for method in pb.DESCRIPTOR.services_by_name["PlannerService"].methods
    if "change" in method.input_type.fields_by_name
}


class PlannerClient:
    """A blocking client. planner.proto documents the fields of each request.

    Every method raises what the planner raised: InputError for invalid input, and otherwise ServiceError.

    Args:
        channel: The channel to the planner.
        timeout: The deadline of a call, in seconds, or None for no deadline.
        solve_timeout: The deadline of a call that may run a solve. Default: `timeout`.
    """

    def __init__(self, channel: grpc.Channel, timeout: float | None, solve_timeout: float | None = None) -> None:
        self.stub = PlannerServiceStub(channel)
        self.timeout, self.solve_timeout = timeout, solve_timeout or timeout

    def call_rpc(self, method: str, *, timeout: float | None = None, **fields: object) -> Any:
        """Call a unary RPC.

        Args:
            method: The RPC's name, such as "GetPlant".
            timeout: The deadline, in seconds. Default: the client's `timeout`.
            **fields: The request's fields. A change without a `request_id` gets one, so that a retry is idempotent.

        Returns:
            The response message.
        """
        request = getattr(pb, f"{method}Request")(**fields)
        if hasattr(request, "change") and not request.request_id:
            request.request_id = uuid.uuid4().hex
        with translate_rpc_errors():
            return self._send_request(method, request, timeout or self.timeout)

    def iter_entries(self, method: str, **fields: object) -> Iterator[Any]:
        """Iterate over a paginated RPC, fetching pages lazily.

        Args:
            method: The RPC's name. "ListPlans" yields the response field `plans`, and so on.
            **fields: The request's fields.

        Yields:
            The entries of every page.
        """
        while True:
            page = self.call_rpc(method, timeout=None, **fields)
            yield from getattr(page, method.removeprefix("List").lower())
            if not page.next_page_token:
                return
            fields["page_token"] = page.next_page_token

    def submit_change(self, plant_id: str, change: Message, **fields: object) -> pb.Receipt:
        """Send a change with the RPC for its message type.

        Args:
            plant_id: The plant's id.
            change: A change message, such as DemandRevised.
            **fields: Further fields of the request, such as `etag` and `validate_only`.

        Returns:
            The receipt, with the new revision number.
        """
        method = _METHOD_BY_CHANGE_TYPE[change.DESCRIPTOR]
        response = self.call_rpc(method, timeout=self.solve_timeout, plant_id=plant_id, change=change, **fields)
        receipt: pb.Receipt = response.receipt
        return receipt

    def get_plant(self, plant_id: str) -> PlantInfo:
        """Return the PlantInfo message of the plant `plant_id`."""
        plant_info: PlantInfo = self.call_rpc("GetPlant", plant_id=plant_id).plant
        return plant_info

    def get_tables(self, plant_id: str, revision: int = 0) -> Plant:
        """Fetch the tables of a revision.

        Args:
            plant_id: The plant's id.
            revision: The revision number. Default: the newest revision.

        Returns:
            The plant at that revision.
        """
        return decode_plant(self.call_rpc("GetRevision", plant_id=plant_id, revision=revision).plant)

    def get_plan(self, plant_id: str, plan_id: str, *, omit_plant: bool = False) -> PlanRecord:
        """Fetch a plan in its stored form.

        Args:
            plant_id: The plant's id.
            plan_id: The id of a plan or scenario, or "current" or "budget".
            omit_plant: Whether to omit the plant's tables.

        Returns:
            The plan record.
        """
        record: PlanRecord = self.call_rpc("GetPlan", plant_id=plant_id, plan_id=plan_id, omit_plant=omit_plant).record
        return record

    def compare_plans(self, plant_id: str, before_id: str, after_id: str, **fields: Any) -> Difference:
        """Compare two plans.

        Args:
            plant_id: The plant's id.
            before_id: The id of the first plan, or "" for the plan that `after_id` replaced.
            after_id: The id of the second plan.
            **fields: Further fields of the request, such as `page_size` and `search`.

        Returns:
            The differences in cost, orders and late demand.
        """
        fields |= {"plant_id": plant_id, "before_plan_id": before_id, "after_plan_id": after_id}
        difference: Difference = self.call_rpc("ComparePlans", **fields).difference
        return difference

    def _send_request(self, method: str, request: Message, timeout: float | None) -> Any:
        return getattr(self.stub, method)(request, timeout=timeout)


def to_scenario_change(message: Message) -> Change:
    """Wrap `message`, whose type must be in SCENARIO_FIELD_BY_CHANGE_TYPE, in a `Change`."""
    fields: dict[str, Any] = {SCENARIO_FIELD_BY_CHANGE_TYPE[message.DESCRIPTOR]: message}
    return Change(**fields)
