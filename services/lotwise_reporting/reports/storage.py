"""The `storage` report: the space that closing stock occupies, against each store's capacity."""

import numpy as np

from lotwise_model.arrays import NO_INDEX, compute_tolerance, sum_rows_by_group
from lotwise_model.results.report import Chart, Column, Metric, Table
from lotwise_model.text.number_format import Kind, compute_percent
from lotwise_reporting.scope import ReportContent, Scope

_MAX_CHARTS = 4


def build_storage_report(scope: Scope) -> ReportContent:
    """Build the storage report. It has no total over stores, because their units of space may differ."""
    points, stores = scope.problem.points, scope.problem.stores
    stored_points = np.flatnonzero(points.store != NO_INDEX)
    space_by_point = points.space[:, None] * np.maximum(scope.timeline.closing_stock, 0.0)
    selected_points = stored_points[scope.point_mask[stored_points]]
    selected_points = selected_points[np.argsort(points.store[selected_points], kind="stable")]
    selected_stores = scope.store_indices

    used_space = scope.slice_grid(
        sum_rows_by_group(points.store[stored_points], space_by_point[stored_points], len(stores)), selected_stores
    )
    capacity = np.broadcast_to(stores.capacity[selected_stores, None], used_space.shape)
    excess_space, percent_used = (
        np.where(used_space - capacity > compute_tolerance(capacity), used_space - capacity, 0.0),
        compute_percent(used_space, capacity),
    )
    columns = (
        Column("storage", "Storage", Kind.TEXT, [stores.ids[store] for store in selected_stores]),
        Column("capacity", "Capacity", Kind.QUANTITY, capacity),
        Column("used", "Used", Kind.QUANTITY, used_space),
        Column("share", "Share of capacity", Kind.PERCENT, percent_used),
        Column("excess", "Above the limit", Kind.QUANTITY, excess_space, is_visible=bool(excess_space.any())),
    )
    store_table = Table("stores", "By store", columns, scope.period_ids)

    rows, item_space = scope.build_item_rows(selected_points), scope.slice_grid(space_by_point, selected_points)
    item_table = rows.build_table(
        "items",
        "By item",
        rows.build_text_column("storage", stores.ids, points.store[selected_points]),
        *rows.name_columns,
        rows.build_detail_column("used", "Space used", Kind.QUANTITY, item_space),
        rows.build_detail_column(
            "share",
            "Share of capacity",
            Kind.PERCENT,
            compute_percent(item_space, stores.capacity[points.store[selected_points], None]),
        ),
    ).select_rows(np.arange(len(selected_points)))

    peak_percentages = np.nan_to_num(percent_used).max(axis=1)
    headline = (
        Metric("peak", "Fullest store at its peak", Kind.PERCENT, float(peak_percentages.max(initial=0.0))),
        Metric("overfull", "Stores past their limit", Kind.COUNT, int(excess_space.any(axis=1).sum())),
    )
    charts = [
        Chart(
            stores.ids[selected_stores[row]],
            scope.period_ids,
            store_table["used"].select_rows(row[None]),
            (store_table["capacity"].select_rows(row[None]),),
        )
        for row in np.argsort(-peak_percentages, kind="stable")[:_MAX_CHARTS]
    ]
    notes = [
        "Space is closing stock times each item's `space`." if len(stores) else "The plant has no `storage` table."
    ]
    if scope.is_filtered and len(stores):
        notes.append("Store values include all items; the filters do not apply.")
    return ReportContent((store_table, item_table), headline, charts, notes)
