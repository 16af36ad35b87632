"""The input of a report builder (the selected periods, stock points, routes and resources) and its output."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lotwise_model.arrays import FloatArray, IntArray
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.results.report import Chart, Metric, Query, Table
from lotwise_model.tables import CostLedger
from lotwise_model.text.measures import Measures
from lotwise_reporting.accounting.budget import Budget
from lotwise_reporting.accounting.timeline import Timeline
from lotwise_reporting.filters import Selection, resolve_query
from lotwise_reporting.tables.quantity_rows import QuantityRows
from lotwise_reporting.tables.rows import ItemRows, ResourceRows
from lotwise_reporting.tables.totals import Totals


@dataclass(frozen=True)
class ReportContent:
    """The output of a report builder."""

    tables: Sequence[Table]
    headline: Sequence[Metric] = ()
    charts: Sequence[Chart] = ()
    notes: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Scope(Selection):
    """The input of a report builder: the selected rows and periods, with the timeline and the budget."""

    timeline: Timeline
    budget: Budget

    @classmethod
    def from_query(cls, evaluation: Evaluation, query: Query, baseline: CostLedger | None = None) -> "Scope":
        """Return the scope of `query`. Raise InputError if a filter matches nothing or the period range is invalid."""
        timeline = Timeline(evaluation)
        return cls(evaluation.plant, resolve_query(evaluation.plant, query), timeline, Budget(timeline, baseline))

    @property
    def currency(self) -> str:
        return self.plant.settings.currency

    @cached_property
    def measures(self) -> Measures:
        return Measures.from_plant(self.plant)

    # Periods

    @cached_property
    def period_slice(self) -> slice:
        """The slice of the timeline's columns that the report covers."""
        index_by_period = self.timeline.periods.index
        return slice(index_by_period[self.query.first], index_by_period[self.query.last] + 1)

    @property
    def period_ids(self) -> tuple[str, ...]:
        return self.timeline.periods.ids[self.period_slice]

    @property
    def first_open_index(self) -> int:
        """The index in `period_ids` of the first open period, or of the last period if all of them are closed."""
        return int(np.clip(self.timeline.closed_period_count - self.period_slice.start, 0, len(self.period_ids) - 1))

    # Rows and cells

    def build_item_rows(self, point_indices: IntArray | None = None, *extra_totals: Totals) -> ItemRows:
        """Return a table builder with a row for each of `point_indices` (default: the selected stock points)."""
        return ItemRows(
            self.plant,
            self.period_ids,
            np.flatnonzero(self.point_mask) if point_indices is None else point_indices,
            extra_totals,
        )

    def build_quantity_rows(self, point_indices: IntArray | None = None, *extra_totals: Totals) -> QuantityRows:
        """Return a table builder for `point_indices` that totals quantities only within one item type and unit."""
        row_points = self.build_item_rows(point_indices).entity_indices
        return QuantityRows(self.plant, self.period_ids, row_points, extra_totals, measures=self.measures)

    def build_step_rows(self, step_indices: IntArray, *extra_totals: Totals) -> ItemRows:
        """Return a table builder with a row for each of `step_indices`, labelled with the step's stock point."""
        return self.build_item_rows(self.problem.routes.point[self.problem.steps.route[step_indices]], *extra_totals)

    def build_resource_rows(self, resource_indices: IntArray | None = None) -> ResourceRows:
        return ResourceRows(
            self.plant, self.period_ids, self.resource_indices if resource_indices is None else resource_indices
        )

    def slice_grid(self, grid: FloatArray, row_indices: IntArray) -> FloatArray:
        """Return the rows `row_indices` of the timeline grid `grid`, restricted to the reported periods."""
        return grid[row_indices, self.period_slice]

    def find_nonzero_cells(self, grid: FloatArray, row_indices: IntArray) -> tuple[IntArray, IntArray]:
        """Return the (row, column) indices of `grid`'s non-zero cells within `row_indices` and `period_slice`."""
        row_offsets, period_offsets = np.nonzero(self.slice_grid(grid, row_indices))
        return row_indices[row_offsets], period_offsets + self.period_slice.start

    # Notes

    @property
    def item_notes(self) -> list[str]:
        """The notes for a report whose rows are stock points."""
        has_source_filter = self.query.lines or self.query.suppliers
        return (
            ["Item values include all routes; the line and supplier filters do not apply."] if has_source_filter else []
        )

    @property
    def load_notes(self) -> list[str]:
        """The notes for a report that shows the load of resources."""
        notes = []
        if self.query.groups or self.query.businesses or self.query.suppliers:
            notes.append("Resource values include all items; the item filters do not apply.")
        if self.period_slice.start < self.timeline.closed_period_count:
            notes.append(
                "In closed periods a resource has its recorded hours, "
                "and an item has the hours of its production at standard rates."
            )
        return notes
