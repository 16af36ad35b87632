"""The line board page, and the moving of runs."""

from functools import cache

import numpy as np
from starlette.responses import Response

from lotwise_console.changes.moves import build_move_changes, build_unpin_changes
from lotwise_console.pages.scenario_steps import add_scenario_step
from lotwise_console.request_context import RequestContext, create_plan_route
from lotwise_console.views.board import Board
from lotwise_model.issues import InputError, ValidationIssue

_PERIOD_COUNT_CHOICES = (1, 2, 4, 8, 13)
_MAX_RUNS_PER_ROW = 28  # The number of runs with legible labels that fit across a screen.
_MAX_RUNS_PER_PAGE = 2_000


def show_board(context: RequestContext) -> Response:
    board, plant = Board(context.plan.result.evaluation), context.plan.result.plant
    resource_ids, period_ids, resource_indices = (
        plant.resources.ids,
        plant.periods.ids,
        context.visible_resource_indices,
    )
    max_run_count = max(board.count_max_runs(resource_indices), 1)
    default_period_count = max(
        candidate_count
        for candidate_count in _PERIOD_COUNT_CHOICES[:3]
        if candidate_count == 1 or candidate_count * max_run_count <= _MAX_RUNS_PER_ROW
    )
    period_count = int(context["span"]) if context["span"] in map(str, _PERIOD_COUNT_CHOICES) else default_period_count
    first_period = plant.periods.index.get(context["from"], 0)
    visible_periods = range(first_period, min(first_period + period_count, len(period_ids)))
    paging = context.compute_paging(
        len(resource_indices), int(np.clip(_MAX_RUNS_PER_PAGE // (max_run_count * period_count), 2, 60))
    )

    @cache
    def list_alternative_lines(step_index: int) -> list[str]:
        return [resource_ids[resource] for resource in board.find_alternative_steps(step_index, first_period)]

    selected_run = None
    if run_key := _find_requested_run(context, board):
        bucket = board.build_bucket(plant.problem.steps.resource[run_key[0]], run_key[1])
        selected_run = next(
            (bucket, position, run) for position, run in enumerate(bucket.runs, 1) if run.step_index == run_key[0]
        )
    return context.render_page(
        "lines.html",
        rows=[
            (
                resource_ids[resource],
                plant.problem.resources.is_sequenced[resource],
                [board.build_bucket(resource, period) for period in visible_periods],
            )
            for resource in resource_indices[paging.start_row : paging.end_row].tolist()
        ],
        list_alternative_lines=list_alternative_lines,
        selected_run=selected_run,
        periods=period_ids,
        visible_periods=visible_periods,
        span=period_count,
        spans=_PERIOD_COUNT_CHOICES,
        paging=paging,
    )


def move_run(context: RequestContext) -> Response:
    board, plant = Board(context.plan.result.evaluation), context.plan.result.plant
    if not (run_key := _find_requested_run(context, board)):
        raise InputError(
            [ValidationIssue(f"{context['item']} no longer runs on {context['on']} in {context['period']}")]
        )
    if context["free"]:
        return add_scenario_step(
            context, build_unpin_changes(board, *run_key), f"{context['item']} freed in {context['period']}"
        )
    resource, period = context.find_index("to_line", plant.resources), context.find_index("to_period", plant.periods)
    if not (context["position"].isdecimal() and (position := int(context["position"][:6]))):
        raise InputError([ValidationIssue("expected a whole number from 1", "position", value=context["position"])])
    changes = build_move_changes(board, *run_key, resource, period, position)
    position_suffix = f", position {position}" * bool(plant.problem.resources.is_sequenced[resource])
    return add_scenario_step(
        context, changes, f"{context['item']} to {context['to_line']} in {context['to_period']}{position_suffix}"
    )


def _find_requested_run(context: RequestContext, board: Board) -> tuple[int, int] | None:
    """Return (step index, period index) of the requested run, or None if the displayed plan has no such run."""
    plant = board.evaluation.plant
    resource, period = plant.resources.index.get(context["on"]), plant.periods.index.get(context["period"])
    if resource is None or period is None:
        return None
    runs = board.build_bucket(resource, period).runs
    return next(
        (
            (run.step_index, period)
            for run in runs
            if (run.point_id, run.route_name) == (context["item"], context["route"])
        ),
        None,
    )


ROUTES = [create_plan_route("lines", show_board), create_plan_route("lines", move_run, "POST")]
