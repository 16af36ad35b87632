"""The Jinja environment of the console's pages and of the plan's HTML file."""

import operator
from base64 import b64encode
from functools import cache
from pathlib import Path

from jinja2 import Environment

from lotwise_console.views.what_if import is_outdated
from lotwise_model.results.result import compute_relative_gap
from lotwise_model.text.phrases import format_count
from lotwise_reporting.bounds import describe_unavoidable_shortfall, format_gap
from lotwise_reporting.rendering.markup.environment import create_environment
from lotwise_transport.nats.events import RPC_SOURCE
from lotwise_transport.v1.history_pb2 import AppliedChange
from lotwise_transport.v1.plan_pb2 import Summary

STATIC_DIRECTORY = Path(__file__).parent / "static"


@cache
def get_environment() -> Environment:
    environment = create_environment(Path(__file__).parent / "templates")
    environment.filters.update(
        format_proven_gap=_format_proven_gap,
        format_count=format_count,
        describe_unavoidable_shortfall=describe_unavoidable_shortfall,
        capitalize_first=_capitalize_first,
        merge=operator.or_,
        origin=_get_origin,
        base64=lambda message: b64encode(message.SerializeToString()).decode(),
    )
    environment.tests.update(outdated_on=is_outdated)
    return environment


def _format_proven_gap(summary: Summary) -> str:
    """Format the optimality gap. For a plan with a shortfall, it is relative to plans with no greater shortfall."""
    if summary.HasField("gap"):
        return format_gap(summary.gap)
    gap = compute_relative_gap(
        summary.cost, summary.bound_at_shortfall if summary.HasField("bound_at_shortfall") else None
    )
    return "" if gap is None else format_gap(gap)


def _get_origin(change: AppliedChange) -> str:
    """Return the file or the system that `change` came from. It is empty for a change made by hand."""
    return change.file_name or ("" if change.source == RPC_SOURCE else change.source)


def _capitalize_first(text: str) -> str:
    """Upper-case the first character of `text`. Unlike `str.capitalize`, keep the case of the rest."""
    return text[:1].upper() + text[1:]
