"""Conversion of planning results and solver options."""

from dataclasses import replace

import numpy as np

from lotwise_model.evaluation.evaluator import Evaluation, Shortfall
from lotwise_model.results.causes import Cause
from lotwise_model.results.material import Action
from lotwise_model.results.options import Method, Options
from lotwise_model.results.orders import OrderIds
from lotwise_model.results.result import Changes, Result, Status
from lotwise_model.tables import Settings
from lotwise_model.text.customer_service import compute_missed_demand
from lotwise_transport.conversion.messages import decode_dataclass, encode_dataclass, get_optional_field
from lotwise_transport.conversion.orders import decode_plan, encode_plan
from lotwise_transport.conversion.plant import decode_plant, encode_plant
from lotwise_transport.v1 import history_pb2, plan_pb2


def encode_options(options: Options) -> plan_pb2.Options:
    """Convert `options` to a message."""
    return encode_dataclass(plan_pb2.Options, options)


def decode_options(message: plan_pb2.Options, settings: Settings) -> Options:
    """Convert a message to solver options.

    Args:
        message: The options message.
        settings: The plant's settings, which supply the defaults of unset fields.
    """
    explicit_fields = {field.name: value for field, value in message.ListFields()}
    change_cost = explicit_fields.pop("change_cost", settings.change_cost)
    return replace(Options.from_settings(settings, **explicit_fields), change_cost=change_cost)


def encode_summary(result: Result) -> plan_pb2.Summary:
    """Return the summary message of `result`: its status, costs, bounds and headline metrics."""
    evaluation = result.evaluation
    capacity, load = result.plant.capacity.sum(axis=1), evaluation.load.sum(axis=1)
    return plan_pb2.Summary(
        status=result.status,
        method=result.method,
        cost=result.cost,
        costs=encode_dataclass(plan_pb2.Costs, evaluation.costs),
        shortfall=encode_dataclass(plan_pb2.Shortfall, evaluation.shortfall),
        lower_bound=result.lower_bound,
        gap=result.gap,
        bound_at_shortfall=result.bound_at_shortfall,
        least_shortfall=encode_dataclass(plan_pb2.Shortfall, result.least_shortfall),
        seconds=result.seconds,
        changes=encode_dataclass(plan_pb2.OrderCounts, result.changes) if result.changes else None,
        overtime_hours=evaluation.overtime.sum(),
        peak_utilization=np.max(load[capacity > 0] / capacity[capacity > 0], initial=0.0),
        complete=result.complete,
        items_late=int(compute_missed_demand(evaluation).any(axis=1).sum()),
    )


def encode_result(result: Result, order_ids: OrderIds | None = None) -> history_pb2.PlanRecord:
    """Convert a result to a plan record that includes the plant.

    Args:
        result: The result to convert.
        order_ids: The order ids to include, if any.
    """
    return history_pb2.PlanRecord(
        info=history_pb2.PlanInfo(summary=encode_summary(result)),
        plant=encode_plant(result.plant),
        plan=encode_plan(result.plant, result.plan, order_ids),
        causes=[encode_dataclass(plan_pb2.Cause, cause) for cause in result.causes],
        actions=[encode_dataclass(plan_pb2.Action, action) for action in result.actions],
    )


def decode_result(record: history_pb2.PlanRecord) -> Result:
    """Convert a plan record to a result. The evaluation is recomputed from the record's plant and plan.

    Raises:
        InputError: If the plant or the plan in `record` is invalid.
    """
    plant, summary = decode_plant(record.plant), record.info.summary
    # Before 0.3.0, safety stock was always hard, so a missing `hard_safety_stock` means True.
    if not record.plant.settings.HasField("hard_safety_stock"):
        plant = replace(plant, settings=replace(plant.settings, hard_safety_stock=True))
    return Result(
        evaluation=Evaluation(plant, decode_plan(plant, record.plan)),
        status=Status(summary.status),
        method=Method(summary.method),
        seconds=summary.seconds,
        lower_bound=get_optional_field(summary, "lower_bound"),
        # Version 0.1.0 stored no `bound_at_shortfall`. For a complete plan it equals `lower_bound`.
        bound_at_shortfall=get_optional_field(summary, "lower_bound" if summary.complete else "bound_at_shortfall"),
        least_shortfall=decode_dataclass(Shortfall, summary.least_shortfall),
        causes=tuple(decode_dataclass(Cause, cause) for cause in record.causes),
        actions=tuple(decode_dataclass(Action, action) for action in record.actions),
        changes=decode_dataclass(Changes, summary.changes) if summary.HasField("changes") else None,
    )
