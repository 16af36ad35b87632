"""Table rows whose quantities are totalled only within one item type and unit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lotwise_model.arrays import BoolArray, FloatArray, IntArray
from lotwise_model.results.report import Column, Level, Metric
from lotwise_model.text.measures import ItemType, Measures
from lotwise_model.text.number_format import Kind
from lotwise_reporting.tables.rows import ItemRows
from lotwise_reporting.tables.totals import Totals

_MAX_HEADLINE_UNITS = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class QuantityRows(ItemRows):
    """Item rows with an extra total for each measure (item type and unit), if there are several measures.

    A quantity total at any other level is blank if it would combine different measures.
    """

    measures: Measures

    @property
    def name_columns(self) -> tuple[Column, ...]:
        item_types, units = zip(*self.measures.distinct_measures, strict=True)
        type_column = self.build_text_column("item_type", list(map(str, item_types)), self._measure_indices)
        has_several_types = len(set(type_column.texts) - {""}) > 1
        return (
            *super().name_columns,
            replace(type_column, label="Type", is_visible=has_several_types),
            self.build_text_column("unit", units, self._measure_indices),
        )

    @cached_property
    def mixed_measure_mask(self) -> BoolArray:
        """A mask of the rows that combine items of several measures. Only total rows can be True."""
        detail_mask = np.zeros(len(self.entity_indices), np.bool_)
        return np.concatenate(
            [detail_mask, *(totals.compute_mixed_mask(self._measure_indices) for totals in self.totals)]
        )

    def build_column(self, key: str, label: str, kind: Kind, values: FloatArray, is_visible: bool = True) -> Column:
        """Return a numeric column in which a quantity total is blank if it combines several measures.

        Args:
            key: The column's key in CSV and JSON.
            label: The column's header.
            kind: The kind of number. Only `Kind.QUANTITY` totals are blanked.
            values: The values, `[row]` or `[row, period]`, including the total rows.
            is_visible: Whether to display the column.
        """
        return super().build_column(
            key, label, kind, self.mask_mixed_rows(values) if kind is Kind.QUANTITY else values, is_visible
        )

    def mask_mixed_rows(self, values: FloatArray) -> FloatArray:
        """Return `values`, which include the total rows, with NaN in the rows that combine several measures."""
        return np.where(self.mixed_measure_mask.reshape(-1, *[1] * (values.ndim - 1)), np.nan, values)

    @cached_property
    def measure_total_rows(self) -> list[tuple[int, int]]:
        """A pair (index in `measures.distinct_measures`, index of its total row) for each measure in the table.

        If the table has only one measure, its total row is the overall total.
        """
        measure_indices = np.unique(self._measure_indices).tolist() or [0]
        first_total_row = len(self.levels) - 1 - len(measure_indices) * (len(measure_indices) > 1)
        return [(measure_index, first_total_row + offset) for offset, measure_index in enumerate(measure_indices)]

    def build_headline(
        self, column: Column, label: str = "", key: str = "", *, skip_zero_totals: bool = False
    ) -> list[Metric]:
        """Return the totals of `column` as headline metrics, one for each unit, up to `_MAX_HEADLINE_UNITS`.

        Only the table's first item type is included. That type is finished goods, if the table has any.

        Args:
            column: The column to total over the periods.
            label: The label of the metrics. The default is the column's label.
            key: The key of the first metric; later metrics append their unit to it. The default is the column's key.
            skip_zero_totals: Whether to ignore measures whose total is zero, unless all totals are zero.
        """
        key, label = key or column.key, label or column.label
        totals_by_measure = {
            self.measures.distinct_measures[measure_index]: float(column.numbers[row].sum())
            for measure_index, row in self.measure_total_rows
        }
        if skip_zero_totals and any(totals_by_measure.values()):
            totals_by_measure = {measure: total for measure, total in totals_by_measure.items() if total}
        first_item_type = next(iter(totals_by_measure)).item_type
        if any(totals_by_measure.values()) or not skip_zero_totals:
            label = self.qualify_label(label, first_item_type)
        unit_totals = [
            (unit, total) for (item_type, unit), total in totals_by_measure.items() if item_type is first_item_type
        ]
        return [
            Metric(f"{key}_{unit or 'units'}" if index else key, label, column.kind, total, unit)
            for index, (unit, total) in enumerate(unit_totals[:_MAX_HEADLINE_UNITS])
        ]

    def get_chart_series(self, column: Column) -> Column:
        """Return the total row of `column` for the first measure."""
        measure_index, row = self.measure_total_rows[0]
        return replace(column.select_rows(np.array([row])), unit=self.measures.distinct_measures[measure_index].unit)

    def qualify_label(self, label: str, item_type: ItemType | None = None) -> str:
        """Append `item_type` to `label` if the plant has several item types. The default is the table's first type."""
        item_type = item_type or self.measures.distinct_measures[self.measure_total_rows[0][0]].item_type
        return f"{label}, {item_type.plural}" if self.measures.has_several_types else label

    @cached_property
    def _measure_indices(self) -> IntArray:
        return self.measures.index_by_point[self.entity_indices]

    def _build_subtotals(self) -> list[Totals]:
        item_types, units = zip(*self.measures.distinct_measures, strict=True)
        measure_totals = Totals.from_names(
            Level.TYPE_AND_UNIT, self._measure_indices, item_type=list(map(str, item_types)), unit=units
        )
        return super()._build_subtotals() + [measure_totals] * (measure_totals.row_count > 1)
