"""Renders a plan as a standalone HTML file, whose size is bounded for any plant size."""

import numpy as np

from lotwise_console.templating import STATIC_DIRECTORY, get_environment
from lotwise_console.views.attention import summarize_exceptions
from lotwise_console.views.items import build_order_tables, split_horizon
from lotwise_console.views.load import build_heat_map, build_load_chart, sort_resources_by_load
from lotwise_console.views.summary import list_cost_components, list_key_metrics
from lotwise_model.results.result import Result
from lotwise_model.text.number_format import format_number
from lotwise_reporting.rendering.markup.environment import BASE_STYLESHEET

_MAX_CELLS = 2_600  # Rows times periods: 50 items or resources for 52 weeks.
# The maximum periods and characters across a printed page, excluding the name columns.
_PRINTED_PERIODS = 13
_PRINTED_CHARACTERS = 115


def render_plan_html(result: Result) -> str:
    """Return `result` as an HTML document with its metrics, exceptions, load and most valuable orders."""
    plant, evaluation = result.plant, result.evaluation
    max_rows = max(_MAX_CELLS // len(plant.periods), 1)
    order_values = evaluation.problem.sum_by_point(result.plan.quantities * evaluation.problem.routes.unit_cost).sum(
        axis=1
    )
    largest_points = np.lexsort((-result.plan.orders.sum(axis=1), -order_values))[:max_rows]
    period_ids, heat_rows = plant.periods.ids, build_heat_map(evaluation, sort_resources_by_load(evaluation)[:max_rows])
    grids = (result.plan.orders, evaluation.stock, evaluation.usage, plant.outside_demand)
    cell_width = max(len(format_number(max(grid.max() for grid in grids))), *map(len, period_ids))
    return (
        get_environment()
        .get_template("plan_file.html")
        .render(
            title="Production plan",
            subtitle=" · ".join(filter(None, (plant.settings.name, f"{period_ids[0]} to {period_ids[-1]}"))),
            styles=(BASE_STYLESHEET, STATIC_DIRECTORY / "plan.css"),
            result=result,
            metrics=list_key_metrics(result),
            exception_summaries=summarize_exceptions(result),
            parts=list_cost_components(evaluation.costs),
            chart=build_load_chart(evaluation),
            heat=heat_rows,
            heat_map_pages=[
                [row._replace(cells=row.cells[period_range[0] : period_range[-1] + 1]) for row in heat_rows]
                for period_range in split_horizon(len(period_ids), 2 * _PRINTED_PERIODS)
            ],
            order_tables=build_order_tables(
                evaluation,
                np.sort(largest_points),
                int(np.clip(_PRINTED_CHARACTERS // (cell_width + 2), 1, _PRINTED_PERIODS)),
            ),
        )
    )
