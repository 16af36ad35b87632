"""Runs the planning pipeline on one revision of a plant, using the MRP and smoothing services."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TypeVar

from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan
from lotwise_model.plant import Plant
from lotwise_model.results.material import Action, Explosion
from lotwise_model.results.options import Options
from lotwise_model.results.orders import reindex_plan
from lotwise_model.results.result import Result
from lotwise_model.results.solve_request import Solution, SolveCallbacks, SolveRequest
from lotwise_planner.difference import Difference
from lotwise_planner.input_digest import compute_input_digest, reevaluate_result
from lotwise_planner.pipeline import Ports, make_plan
from lotwise_planner.what_if import PlanFunction, WhatIfResult, plan_what_if, plan_what_if_from_start_plan
from lotwise_transport.config.settings import Service
from lotwise_transport.conversion.material import decode_explosion
from lotwise_transport.conversion.messages import decode_dataclass
from lotwise_transport.conversion.orders import encode_plan
from lotwise_transport.conversion.plant import encode_plant
from lotwise_transport.errors import DeadlineError, UnavailableError
from lotwise_transport.grpc.smoothing import SmoothingClient
from lotwise_transport.grpc.status import translate_rpc_errors
from lotwise_transport.hosting.runtime import Runtime
from lotwise_transport.storage.store import Store, StoredPlan
from lotwise_transport.telemetry import metrics
from lotwise_transport.v1.mrp_pb2 import ExplodeRequest, TraceRequest
from lotwise_transport.v1.mrp_pb2_grpc import MrpServiceStub
from lotwise_transport.v1.store_pb2 import StoredHead

T = TypeVar("T")

# A call's timeout is `timeout_scale` × (BASE_TIMEOUT + _TIMEOUT_PER_CELL × items × periods). A smoothing call also gets
# the search's time limit.
BASE_TIMEOUT = 60.0  # Seconds. It includes the wait for one of the other service's workers.
_TIMEOUT_PER_CELL = 1e-3


class PipelineRunner:
    def __init__(self, runtime: Runtime) -> None:
        self._workers = runtime.workers
        self._max_solve_seconds = runtime.settings.max_solve_seconds
        self._mrp_stub = MrpServiceStub(runtime.open_service_channel(Service.MRP))
        self._smoothing_client = SmoothingClient(runtime.open_service_channel(Service.SMOOTHING))

    async def plan_revision(
        self,
        plant: Plant,
        previous_plan: StoredPlan | None,
        options: Options | None,
        reusable_plans: Sequence[StoredPlan],
        timeout_scale: float = 1.0,
    ) -> tuple[Result, bytes]:
        """Plan `plant`, and return the result and the digest of its inputs.

        Args:
            plant: The revision to plan.
            previous_plan: The plan to start from, if any.
            options: The solver options, or None for the plant's settings.
            reusable_plans: Existing plans. The first with the same input digest is reused without a search.
            timeout_scale: The factor on the deadlines of calls to other services.
        """
        return await self._run_pipeline(
            plant, timeout_scale, partial(_reuse_or_create_plan, plant, previous_plan, options, reusable_plans)
        )

    async def plan_scenario(
        self, changed_plant: Plant, live_plan: StoredPlan | None, start_plan: Plan | None
    ) -> tuple[WhatIfResult, bytes]:
        """Plan a scenario, and return its result and the digest of its inputs.

        Args:
            changed_plant: The plant with the scenario's changes applied.
            live_plan: The active plan, or None if the scenario restarts the plant.
            start_plan: A plan of `changed_plant` to search from instead of `live_plan`.
        """
        return await self._run_pipeline(
            changed_plant, 1.0, partial(_plan_scenario, changed_plant, live_plan, start_plan)
        )

    async def _run_pipeline(self, plant: Plant, timeout_scale: float, task: Callable[[PlanFunction], T]) -> T:
        """Call `task` in a worker thread, passing it a planning function that uses the remote services."""
        callbacks = SolveCallbacks()
        timeout = timeout_scale * (BASE_TIMEOUT + _TIMEOUT_PER_CELL * plant.demand.ordinary.size)
        ports = Ports(
            partial(self._call_explode, timeout),
            partial(self._call_smooth, timeout),
            partial(self._call_trace, timeout),
        )
        try:
            return await self._workers.run_in_thread(task, partial(make_plan, ports, callbacks=callbacks))
        except asyncio.CancelledError:
            callbacks.stop_event.set()
            raise

    def _call_explode(self, timeout: float, plant: Plant) -> Explosion:
        with _track_stage("mrp", Service.MRP):
            request = ExplodeRequest(plant=encode_plant(_strip_ledgers(plant)))
            return decode_explosion(plant, self._mrp_stub.Explode(request, timeout=timeout))

    def _call_smooth(self, timeout: float, request: SolveRequest, callbacks: SolveCallbacks) -> Solution:
        timeout += min(request.options.time_limit, self._max_solve_seconds)
        with _track_stage("smoothing", Service.SMOOTHING):
            return self._smoothing_client.smooth_capacity(
                replace(request, plant=_strip_ledgers(request.plant)), callbacks, timeout
            )

    def _call_trace(self, timeout: float, evaluation: Evaluation) -> tuple[Action, ...]:
        plant, plan = evaluation.plant, evaluation.plan
        with _track_stage("trace", Service.MRP):
            request = TraceRequest(plant=encode_plant(_strip_ledgers(plant)), plan=encode_plan(plant, plan))
            return tuple(
                decode_dataclass(Action, action) for action in self._mrp_stub.Trace(request, timeout=timeout).actions
            )


async def load_active_plan(store: Store, head: StoredHead) -> StoredPlan | None:
    """Return the current plan, or None if there is none or the plant has been restarted since."""
    return await store.load_plan_from_head(head) if head.info.plan.revision >= max(head.restart_revision, 1) else None


def _reuse_or_create_plan(
    plant: Plant,
    previous_plan: StoredPlan | None,
    options: Options | None,
    reusable_plans: Sequence[StoredPlan],
    run_planner: PlanFunction,
) -> tuple[Result, bytes]:
    """Return the result for `plant` and the digest of the plant's inputs.

    The first of `reusable_plans` with the same digest is reused. If there is none, `run_planner` searches from
    `previous_plan`.
    """
    digest = compute_input_digest(plant)
    if matching_plan := next(
        (candidate_plan for candidate_plan in reusable_plans if candidate_plan.record.inputs_digest == digest), None
    ):
        result = reevaluate_result(matching_plan.result, plant)
        return _attach_change_counts(
            previous_plan, replace(result, changes=None) if matching_plan is previous_plan else result
        ), digest
    start_plan = reindex_plan(previous_plan.result.plan, previous_plan.result.plant, plant) if previous_plan else None
    return _attach_change_counts(
        previous_plan, run_planner(plant, options or Options.from_settings(plant.settings), start_plan)
    ), digest


def _plan_scenario(
    changed_plant: Plant, live_plan: StoredPlan | None, start_plan: Plan | None, run_planner: PlanFunction
) -> tuple[WhatIfResult, bytes]:
    if live_plan is None or (digest := compute_input_digest(changed_plant)) == live_plan.record.inputs_digest:
        result, digest = _reuse_or_create_plan(
            changed_plant, live_plan, None, [live_plan] if live_plan else [], run_planner
        )
        return WhatIfResult(result), digest
    scenario_result = (
        plan_what_if_from_start_plan(run_planner, live_plan.result, changed_plant, start_plan)
        if start_plan
        else plan_what_if(run_planner, live_plan.result, changed_plant)
    )
    return scenario_result._replace(result=_attach_change_counts(live_plan, scenario_result.result)), digest


def _attach_change_counts(previous_plan: StoredPlan | None, result: Result) -> Result:
    """Return `result` with its order changes counted against `previous_plan`.

    The search's own counts omit the dropped orders of items that have been removed from the plant.
    """
    if previous_plan is None:
        return replace(result, changes=None)
    counts = Difference(previous_plan.result.evaluation, result.evaluation).counts
    return replace(result, changes=replace(counts, cost=result.changes.cost if result.changes else 0.0))


@contextmanager
def _track_stage(stage_name: str, service: Service) -> Iterator[None]:
    """Record the duration of the stage `stage_name`.

    Add `service` to the message of a connection or deadline error, because gRPC's message has only an address.
    """
    try:
        with metrics.time_stage(stage_name), translate_rpc_errors():
            yield
    except (UnavailableError, DeadlineError) as error:
        raise type(error)(f"calling {service}: {error}") from None


def _strip_ledgers(plant: Plant) -> Plant:
    """Return `plant` without its ledgers. No stage reads them, and they dominate the size of a plant with history."""
    if plant.budget or plant.actuals or plant.as_closed:
        return replace(plant, budget=None, actuals=None, as_closed=None)
    return plant
