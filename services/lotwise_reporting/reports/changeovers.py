"""The `changeovers` report: changeover hours and cost, by line and by pair of set-up groups."""

import numpy as np

from lotwise_model.arrays import TOLERANCE, FloatArray, sum_rows_by_group
from lotwise_model.results.report import Chart, Level, Table
from lotwise_model.text.number_format import Kind
from lotwise_reporting.scope import ReportContent, Scope
from lotwise_reporting.tables.rows import Rows, build_total_metric, get_total_series
from lotwise_reporting.tables.totals import Totals

_COLUMN_DEFINITIONS = (
    ("changeovers", "Changeovers", Kind.COUNT),
    ("hours", "Time", Kind.HOURS),
    ("cost", "Cost", Kind.MONEY),
)


def build_changeovers_report(scope: Scope) -> ReportContent:
    problem, grids = scope.problem, _compute_changeovers(scope)
    rows = scope.build_resource_rows(scope.resource_indices[problem.resources.is_sequenced[scope.resource_indices]])
    step_resources = problem.steps.resource[scope.step_indices]
    count_column, hours_column, cost_column = (
        rows.build_sum_column(
            *column_definition,
            scope.slice_grid(
                sum_rows_by_group(step_resources, grid[scope.step_indices], len(problem.resources)), rows.entity_indices
            ),
        )
        for column_definition, grid in zip(_COLUMN_DEFINITIONS, grids, strict=True)
    )
    capacity = rows.append_totals(scope.slice_grid(scope.timeline.capacity, rows.entity_indices))
    capacity_percent_column = rows.build_percent_column("share", "Share of capacity", hours_column.numbers, capacity)
    tables = (
        rows.build_table(
            "lines", "By line", *rows.name_columns, count_column, hours_column, capacity_percent_column, cost_column
        ),
        _build_pairs_table(scope, grids),
    )
    headline = [build_total_metric(column) for column in (count_column, hours_column, cost_column)]
    if not len(rows.entity_indices):
        note = "No resource reported here has changeovers or set-up groups. `utilization` shows plain set-ups."
        return ReportContent(tables, headline, notes=[note])
    note = "A changeover is assigned to the item that follows it. Extra set-ups due to max_lot are excluded."
    return ReportContent(
        tables, headline, [Chart("Changeover time", scope.period_ids, get_total_series(hours_column))], [note]
    )


def _compute_changeovers(scope: Scope) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the changeover indicator (0 or 1), hours and cost, each as `[step, period]`.

    The set-ups of the extra runs that `max_lot` requires are excluded.
    """
    work, steps = scope.timeline.work, scope.problem.steps
    extra_run_counts = np.maximum(scope.problem.count_runs(work.quantities)[steps.route] - 1, 0.0)
    hours, cost = (
        setup_totals - value_per_setup[:, None] * extra_run_counts
        for setup_totals, value_per_setup in (
            (work.setup_hours, steps.setup_hours),
            (work.setup_cost, steps.setup_cost),
        )
    )
    hours, cost = (np.where((work.position > 0) & (grid > TOLERANCE), grid, 0.0) for grid in (hours, cost))
    return np.sign(hours + cost), hours, cost


def _build_pairs_table(scope: Scope, changeover_grids: tuple[FloatArray, ...]) -> Table:
    """Return a table of changeover totals for each pair of set-up groups, sorted by line and then by descending hours.

    `changeover_grids` is the result of `_compute_changeovers`.
    """
    steps, resource_ids = scope.problem.steps, scope.problem.resources.ids
    totals_by_pair: dict[tuple[int, str, str], FloatArray] = {}
    for step, period in zip(
        *(indices.tolist() for indices in scope.find_nonzero_cells(changeover_grids[0], scope.step_indices)),
        strict=True,
    ):
        pair = int(steps.resource[step]), scope.timeline.previous_groups[step, period], steps.group_name[step]
        totals_by_pair[pair] = totals_by_pair.get(pair, 0.0) + np.array(
            [grid[step, period] for grid in changeover_grids]
        )
    pairs = sorted(totals_by_pair, key=lambda pair: (pair[0], -totals_by_pair[pair][1], -totals_by_pair[pair][2]))
    pair_values, pair_resources = (
        np.array([totals_by_pair[pair] for pair in pairs]).reshape(-1, 3),
        np.array([pair[0] for pair in pairs], np.int64),
    )
    rows = Rows(
        scope.plant,
        scope.period_ids,
        np.arange(len(pairs)),
        [Totals.from_names(Level.RESOURCE, pair_resources, resource=resource_ids)],
    )
    return rows.build_table(
        "pairs",
        "By pair",
        rows.build_text_column("resource", resource_ids, pair_resources, Kind.RESOURCE),
        rows.build_text_column("from", [from_group or "(nothing)" for _, from_group, _ in pairs]),
        rows.build_text_column("to", [to_group for *_, to_group in pairs]),
        *(
            rows.build_sum_column(*column_definition, values)
            for column_definition, values in zip(_COLUMN_DEFINITIONS, pair_values.T, strict=True)
        ),
    )
