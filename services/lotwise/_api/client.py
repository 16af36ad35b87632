"""The Python client of a running planner. Changes are event data, and results are protobuf messages."""

import secrets
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from os import environ
from pathlib import Path
from typing import Any, Self, TypedDict, Unpack

import grpc
from google.protobuf.message import Message

from lotwise._api.planning import AnyPath, AnyPlant, to_plant
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.plant import Plant
from lotwise_model.results.result import Result
from lotwise_transport.config.credentials import Credentials
from lotwise_transport.config.settings import Service
from lotwise_transport.conversion.messages import from_json
from lotwise_transport.conversion.plan import decode_result
from lotwise_transport.conversion.plant import encode_plant
from lotwise_transport.errors import UnavailableError
from lotwise_transport.grpc.channels import open_channel
from lotwise_transport.grpc.planner import SCENARIO_FIELD_BY_CHANGE_TYPE, PlannerClient, to_scenario_change
from lotwise_transport.grpc.status import DETAILS_KEY, translate_rpc_errors
from lotwise_transport.grpc.tls_diagnosis import diagnose_tls_failure
from lotwise_transport.nats import events
from lotwise_transport.v1 import planner_pb2 as rpc
from lotwise_transport.v1.changes_pb2 import Change, PlantPushed
from lotwise_transport.v1.history_pb2 import Difference, PlanInfo, PlanRecord, PlantInfo, Revision, Scenario

ChangeData = Mapping[str, object] | Message

_STARTUP_TIMEOUT_SECONDS = 15.0  # Calls retry for this long, so a script can run right after `lotwise up`.
_NOT_READY_DETAILS = "backend unhealthy"  # gRPC's error text for a server that listens but is not ready.


class ChangeOptions(TypedDict, total=False):
    """The keyword arguments that every change method accepts."""

    request_id: str  # The idempotency key: a repeated change with this id is applied once.
    etag: str  # The change applies only if the plant still has this etag.
    validate_only: bool  # If True, the change is validated but not applied.


class Client:
    """A connection to a running planner. It can be used as a context manager.

    A plan is identified by its id, by a scenario's id, or by "current" or "budget". Every call raises InputError, with
    all validation issues, for invalid input, and ServiceError for any other rejection or failure.

    Args:
        server: The planner's address, as HOST:PORT. Default: LOTWISE_SERVER, or else the address of `lotwise up`.
        token: The access token. Default: LOTWISE_TOKEN.
        tls_ca: The CA certificate that verifies the server. Default: LOTWISE_TLS_CA.
        tls_cert: The client certificate. Default: LOTWISE_TLS_CERT.
        tls_key: The private key of `tls_cert`. Default: LOTWISE_TLS_KEY.
        timeout: The deadline of each call, in seconds. Default: none.
    """

    def __init__(
        self,
        server: str | None = None,
        *,
        token: str | None = None,
        tls_ca: AnyPath | None = None,
        tls_cert: AnyPath | None = None,
        tls_key: AnyPath | None = None,
        timeout: float | None = None,
    ) -> None:
        tls_paths = {"tls_ca": tls_ca, "tls_cert": tls_cert, "tls_key": tls_key}
        credential_overrides: dict[str, Any] = {
            option_name: Path(path) for option_name, path in tls_paths.items() if path
        }
        credential_overrides |= {"token": token} if token else {}
        server = server or environ.get("LOTWISE_SERVER") or Service.PLANNER.default_address
        self._planner = _DiagnosingClient(
            server, replace(Credentials.from_environment(), **credential_overrides), timeout
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the gRPC channel."""
        self._planner.channel.close()

    # Changes. Each method returns when the change is stored; the replan is asynchronous.

    def push(
        self, plant: AnyPlant, plant_id: str, *, restart: bool = False, **safeguards: Unpack[ChangeOptions]
    ) -> rpc.Receipt:
        """Create a plant, or replace its tables.

        Args:
            plant: The plant, or the path of its files.
            plant_id: The id under which the planner stores the plant.
            restart: Whether to also discard the plant's closed periods and ledgers.
            **safeguards: `request_id`, `etag` and `validate_only`, as for `send`.

        Returns:
            The receipt, with the new revision number.

        Raises:
            InputError: If the plant is invalid.
            ServiceError: If the planner rejects the call or is unavailable.
        """
        change = PlantPushed(plant=encode_plant(to_plant(plant)), restart=restart)
        return self.send(plant_id, "plant.pushed", change, **safeguards)

    def revise_demand(
        self, plant_id: str, lines: Iterable[Mapping[str, object]], **safeguards: Unpack[ChangeOptions]
    ) -> rpc.Receipt:
        """Send a "demand.revised" change.

        Args:
            plant_id: The plant's id.
            lines: The demand lines, each with fields such as `item`, `period` and `quantity`.
            **safeguards: `request_id`, `etag` and `validate_only`, as for `send`.

        Returns:
            The receipt, with the new revision number.

        Raises:
            InputError: If a line is invalid.
            ServiceError: If the planner rejects the call or is unavailable.
        """
        return self.send(plant_id, "demand.revised", {"lines": list(lines)}, **safeguards)

    def send(self, plant_id: str, kind: str, data: ChangeData, **safeguards: Unpack[ChangeOptions]) -> rpc.Receipt:
        """Send any change, and return when it is stored.

        Args:
            plant_id: The plant's id.
            kind: The event name, such as "period.closed".
            data: The event's data, as a JSON-style mapping or a protobuf message.
            **safeguards: `request_id` makes the change idempotent. `etag` applies it only if the plant still has that
                etag. `validate_only` validates it without applying it.

        Returns:
            The receipt, with the new revision number.

        Raises:
            InputError: If `kind` is unknown or `data` is invalid.
            ServiceError: If the planner rejects the call or is unavailable.
        """
        return self._planner.submit_change(plant_id, _build_change_message(kind, data), **safeguards)

    def wait(self, plant_id: str, revision: int = 0) -> PlanInfo:
        """Wait until the current plan includes a revision.

        Args:
            plant_id: The plant's id.
            revision: The revision number. Default: the newest revision.

        Returns:
            The current plan's id and summary.

        Raises:
            ServiceError: If the plant does not exist, planning fails or the call times out.
        """
        plan_info: PlanInfo = self._planner.call_rpc("WaitForPlan", plant_id=plant_id, revision=revision).plan
        return plan_info

    def delete(self, plant_id: str, *, etag: str = "", allow_missing: bool = False) -> None:
        """Delete a plant and all its stored data. Only a backup can restore it.

        Args:
            plant_id: The plant's id.
            etag: If set, delete the plant only if it still has this etag.
            allow_missing: Whether to succeed if the plant does not exist.

        Raises:
            ServiceError: If `etag` is stale, or the plant does not exist and `allow_missing` is False.
        """
        self._planner.call_rpc("DeletePlant", plant_id=plant_id, etag=etag, allow_missing=allow_missing)

    # History

    def plants(self) -> Iterator[PlantInfo]:
        """Return an iterator over the status of every plant."""
        return self._planner.iter_entries("ListPlants")

    def status(self, plant_id: str) -> PlantInfo:
        """Return the status of the plant `plant_id`, including its newest revision and current plan."""
        return self._planner.get_plant(plant_id)

    def revisions(self, plant_id: str) -> Iterator[Revision]:
        """Return an iterator over the revisions of the plant `plant_id`, newest first."""
        return self._planner.iter_entries("ListRevisions", plant_id=plant_id)

    def plans(self, plant_id: str) -> Iterator[PlanInfo]:
        """Return an iterator over the plans of the plant `plant_id`, newest first."""
        return self._planner.iter_entries("ListPlans", plant_id=plant_id)

    def plant(self, plant_id: str, revision: int = 0) -> Plant:
        """Fetch the tables of a revision.

        Args:
            plant_id: The plant's id.
            revision: The revision number. Default: the newest revision.

        Returns:
            The plant at that revision.

        Raises:
            ServiceError: If the plant or the revision does not exist.
        """
        return self._planner.get_tables(plant_id, revision)

    def record(self, plant_id: str, plan_id: str = "current") -> PlanRecord:
        """Fetch a plan in its stored form.

        Args:
            plant_id: The plant's id.
            plan_id: A plan's id, a scenario's id, "current" or "budget".

        Returns:
            The plan record, which includes the order ids.

        Raises:
            ServiceError: If the plant or the plan does not exist.
        """
        return self._planner.get_plan(plant_id, plan_id)

    def result(self, plant_id: str, plan_id: str = "current") -> Result:
        """Fetch a plan as a `Result`.

        Args:
            plant_id: The plant's id.
            plan_id: A plan's id, a scenario's id, "current" or "budget".

        Returns:
            The plan, in the form that `lotwise.plan` returns.

        Raises:
            ServiceError: If the plant or the plan does not exist.
        """
        return decode_result(self.record(plant_id, plan_id))

    def difference(self, plant_id: str, before: str = "", after: str = "current") -> Difference:
        """Compare two plans.

        Args:
            plant_id: The plant's id.
            before: The id of the first plan. Default: the plan that `after` replaced.
            after: The id of the second plan.

        Returns:
            The differences in cost, orders and late demand.

        Raises:
            ServiceError: If the plant or either plan does not exist.
        """
        return self._planner.compare_plans(plant_id, before, after)

    def b2mml(self, plant_id: str, plan_id: str = "current") -> str:
        """Export a plan as an ISA-95 operations schedule.

        Args:
            plant_id: The plant's id.
            plan_id: A plan's id, a scenario's id, "current" or "budget".

        Returns:
            The B2MML document.

        Raises:
            ServiceError: If the plant or the plan does not exist.
        """
        return str(self._planner.call_rpc("ExportSchedule", plant_id=plant_id, plan_id=plan_id).b2mml)

    def watch(self, plant_id: str = "") -> Iterator[rpc.WatchEventsResponse]:
        """Subscribe to events.

        Args:
            plant_id: The plant's id. Default: all plants.

        Returns:
            An iterator over the events published after this method returns.

        Raises:
            ServiceError: If the planner rejects the call or the stream fails.
        """
        with translate_rpc_errors():
            stream = self._planner.stub.WatchEvents(rpc.WatchEventsRequest(plant_id=plant_id))
            next(stream)

        def iter_events() -> Iterator[rpc.WatchEventsResponse]:
            try:
                with translate_rpc_errors():
                    yield from stream
            finally:
                stream.cancel()

        return iter_events()

    # What-if

    def what_if(
        self, plant_id: str, changes: Iterable[tuple[str, ChangeData]], *, title: str = "", request_id: str = ""
    ) -> rpc.CreateScenarioResponse:
        """Plan a scenario, which is a copy of the plant with changes applied. Nothing is published.

        Args:
            plant_id: The plant's id.
            changes: Pairs of `kind` and `data`, as for `send`.
            title: The scenario's title.
            request_id: The suffix of the scenario's id. Default: a random string.

        Returns:
            The scenario and its difference from the current plan.

        Raises:
            InputError: If a change is invalid or is not allowed in a scenario.
            ServiceError: If the planner rejects the call or is unavailable.
        """
        response: rpc.CreateScenarioResponse = self._planner.call_rpc(
            "CreateScenario",
            plant_id=plant_id,
            title=title,
            changes=[_build_scenario_change(kind, data) for kind, data in changes],
            request_id=request_id or secrets.token_hex(6),
        )
        return response

    def quote(
        self, plant_id: str, item: str, period: str, quantity: float, *, site: str = "", request_id: str = ""
    ) -> rpc.QuoteOrderResponse:
        """Plan a rush order in a scenario.

        Args:
            plant_id: The plant's id.
            item: The item's id.
            period: The period in which the order is due.
            quantity: The quantity, in addition to the existing demand.
            site: The site that ships the order, if the item has several sites.
            request_id: The suffix of the scenario's id. Default: a random string.

        Returns:
            The quantity that ships on time, the completion period, the extra cost and the demand that is delayed.

        Raises:
            InputError: If the order is invalid.
            ServiceError: If the planner rejects the call or is unavailable.
        """
        order_fields: dict[str, Any] = {"item": item, "site": site, "period": period, "quantity": quantity}
        request_id = request_id or secrets.token_hex(6)
        response: rpc.QuoteOrderResponse = self._planner.call_rpc(
            "QuoteOrder", plant_id=plant_id, request_id=request_id, **order_fields
        )
        return response

    def scenarios(self, plant_id: str) -> Iterator[Scenario]:
        """Return an iterator over the scenarios of `plant_id`, newest first. Send "scenario.adopted" to adopt one."""
        return self._planner.iter_entries("ListScenarios", plant_id=plant_id)

    def drop(self, plant_id: str, scenario_id: str) -> None:
        """Delete the scenario `scenario_id` of the plant `plant_id`."""
        self._planner.call_rpc("DeleteScenario", plant_id=plant_id, scenario_id=scenario_id)


class _DiagnosingClient(PlannerClient):
    """Waits up to `_STARTUP_TIMEOUT_SECONDS` for a starting planner, and reports why a planner is unreachable."""

    def __init__(self, server_address: str, credentials: Credentials, timeout: float | None) -> None:
        self._server_address, self._credentials, self.channel = (
            server_address,
            credentials,
            open_channel(server_address, credentials),
        )
        super().__init__(self.channel, timeout)

    def _send_request(self, method: str, request: Message, timeout: float | None) -> Any:
        deadline = time.monotonic() + min(_STARTUP_TIMEOUT_SECONDS, timeout or _STARTUP_TIMEOUT_SECONDS)
        while True:
            try:
                return super()._send_request(method, request, timeout)
            except grpc.RpcError as error:
                if not _is_planner_unreachable(error):
                    raise
                details = error.details() or ""
            if _NOT_READY_DETAILS not in details or time.monotonic() > deadline:
                if tls_diagnosis := diagnose_tls_failure(self._server_address, self._credentials, details):
                    raise UnavailableError(f"TLS with {self._server_address} failed: {tls_diagnosis} ({details})")
                raise UnavailableError(
                    f"no planner is ready at {self._server_address}; is `lotwise up` running? ({details})"
                )
            time.sleep(0.1)


def _is_planner_unreachable(error: grpc.RpcError) -> bool:
    """Return whether `error` is an UNAVAILABLE status raised by the transport rather than by the planner.

    The planner's own errors are recognised by their `DETAILS_KEY` trailer.
    """
    trailers: Any = error.trailing_metadata() or ()
    return error.code() is grpc.StatusCode.UNAVAILABLE and DETAILS_KEY not in dict(trailers)


def _build_change_message(kind: str, data: ChangeData) -> Message:
    if kind not in events.INCOMING_TYPES:
        raise InputError([ValidationIssue(f"expected one of {', '.join(events.INCOMING_TYPES)}", "kind", value=kind)])
    message_type = events.INCOMING_TYPES[kind]
    return data if isinstance(data, message_type) else from_json(message_type, data)


def _build_scenario_change(kind: str, data: ChangeData) -> Change:
    message = _build_change_message(kind, data)
    if message.DESCRIPTOR not in SCENARIO_FIELD_BY_CHANGE_TYPE:
        raise InputError([ValidationIssue("this change is not allowed in a scenario", "kind", value=kind)])
    return to_scenario_change(message)
