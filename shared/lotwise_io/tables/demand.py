"""Reading of the demand table, in long or wide form."""

from collections.abc import Iterator

import numpy as np

from lotwise_io.parsing import aliases
from lotwise_io.parsing.dates import ParsedLabels, resolve_due_periods
from lotwise_io.parsing.file_table import FileTable
from lotwise_io.parsing.headings import Heading, to_key
from lotwise_io.parsing.schema_reader import PlantReferences
from lotwise_io.tables.period_tables import count_entries, iter_quantity_columns
from lotwise_model.arrays import NO_INDEX, FloatArray, IntArray, compute_tolerance, factorize_values
from lotwise_model.limits import MAX_CELLS, check_limit
from lotwise_model.tables import DatedDemand, Demand

# A wide report may have such rows below an item's forecast. They must not be added to its demand.
_NON_DEMAND_KEYS = set(map(to_key, aliases.NON_DEMAND_ROW_LABELS.split(", ")))


def _iter_demand_columns(
    table: FileTable, references: PlantReferences, period_indices: IntArray
) -> Iterator[tuple[Heading, FloatArray, IntArray, IntArray]]:
    """Yield `(heading, quantities, point_indices, period_indices)` for each quantity column, in item units."""
    if not table.header.item_headings:
        point_indices = table.resolve_names("item", references.items)
        factors = references.get_unit_factors(table, point_indices)
        for heading, quantities, column_periods in iter_quantity_columns(table, period_indices):
            yield heading, quantities * factors, point_indices, column_periods
        return
    item_name_index, site_cells = references.items, table.get_cells("site")
    if item_name_index is None:
        return
    for heading in table.header.item_headings:
        matches_by_site = [item_name_index.find_matches(heading.text, site) for site in site_cells.texts]
        point_indices = np.array(
            [matches[0] if len(matches) == 1 else NO_INDEX for matches in matches_by_site], np.int64
        )[site_cells.cell_indices]
        quantities = table.read_optional_numbers(heading)
        if (is_unresolved := (point_indices == NO_INDEX) & ~np.isnan(quantities)).any():
            table.get_cells(heading).report_error_once(
                is_unresolved,
                item_name_index.describe_mismatch(heading.text, site_cells.get_text(int(is_unresolved.argmax()))),
            )
        yield heading, quantities * references.get_unit_factors(table, point_indices), point_indices, period_indices


def read_demand(
    table: FileTable, references: PlantReferences, parsed_labels: ParsedLabels | None = None
) -> tuple[Demand, DatedDemand]:
    """Read the demand `table`.

    A negative quantity is a return, which may reduce a period's demand but not below zero.

    Args:
        table: The demand table, in long or wide form.
        references: The plant's names and periods.
        parsed_labels: The parsed period cells, if they are already available.

    Returns:
        A tuple (demand, dated_demand).
        `demand` covers the open periods, with NaN where the table has no row.
        `dated_demand` has the rows for other dates.
        Ordinary demand dated before the horizon is in both: it is added to the first period, and keeps its date label.
    """
    for cells in table.unrecognized_columns if table.header.period_headings else ():
        is_non_demand = cells.match_rows(lambda text: to_key(text) in _NON_DEMAND_KEYS)
        if not is_non_demand.all():
            cells.report_error(is_non_demand, "is not demand: remove such rows, or map this column to ignore")
    rush_indices = table.read_flags("rush").astype(np.int64)
    period_indices, due_labels = resolve_due_periods(table, references.horizon, references.history, parsed_labels)
    is_deferred, period_count = (period_indices == NO_INDEX) & (due_labels != ""), count_entries(references.horizon)
    deferred_labels, is_overdue = (
        list(dict.fromkeys(due_labels[is_deferred])),
        (period_indices == 0) & (due_labels != ""),
    )
    # Each label gets its own column after the periods.
    period_indices[is_deferred] = period_count + factorize_values(due_labels[is_deferred].tolist())
    check_limit(
        count_entries(references.items) * (period_count + len(deferred_labels)),
        5 * MAX_CELLS,
        "items × dates",
        "demand",
    )
    total_quantities = np.zeros((2, count_entries(references.items), period_count + len(deferred_labels)))
    is_specified = np.zeros(total_quantities.shape, np.bool_)
    negative_columns, overdue_parts = [], []
    for heading, quantities, point_indices, cell_indices in _iter_demand_columns(
        table, references, np.arange(len(period_indices))
    ):
        column_indices = period_indices[cell_indices]
        is_used = (point_indices != NO_INDEX) & (column_indices != NO_INDEX) & ~np.isnan(quantities)
        grid_index = rush_indices[is_used], point_indices[is_used], column_indices[is_used]
        np.add.at(total_quantities, grid_index, quantities[is_used])
        is_specified[grid_index] = True
        overdue_mask = is_used & is_overdue[cell_indices] & (quantities > 0) & (rush_indices == 0)
        overdue_parts.append(
            DatedDemand(
                point_indices[overdue_mask],
                tuple(due_labels[cell_indices[overdue_mask]]),
                quantities[overdue_mask],
                period=column_indices[overdue_mask],
            )
        )
        if np.any(quantities < 0):
            negative_columns.append((table.get_cells(heading), quantities, is_used, grid_index))
    for cells, quantities, is_used, grid_index in negative_columns:
        is_excess_return = quantities < 0
        is_excess_return[is_used] &= total_quantities[grid_index] < -1e-3 * compute_tolerance(quantities[is_used])
        cells.report_error(is_excess_return, "expected a demand of at least 0")
        cells.report_notice(
            (quantities < 0) & ~is_excess_return, "is negative, and is subtracted from the period's other demand"
        )
    total_quantities = total_quantities.clip(min=0.0)
    rush_indices, point_indices, label_indices = np.nonzero(is_specified[:, :, period_count:])
    date_labels = tuple(np.array(deferred_labels, object)[label_indices])
    dated_demand = DatedDemand(
        point_indices,
        date_labels,
        total_quantities[rush_indices, point_indices, period_count + label_indices],
        rush_indices > 0,
    )
    return Demand(
        *np.where(is_specified, total_quantities, np.nan)[:, :, :period_count]
    ), dated_demand.concatenate_rows(*overdue_parts)
