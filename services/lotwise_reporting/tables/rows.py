"""Builders for report tables that have detail rows followed by total rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lotwise_model.arrays import FloatArray, IntArray
from lotwise_model.compilation.resources import infer_resource_sites
from lotwise_model.plant import Plant
from lotwise_model.results.report import Column, Level, Metric, Table
from lotwise_model.text.number_format import Kind, compute_percent
from lotwise_model.text.routes import list_route_resources, list_supply_types
from lotwise_reporting.tables.totals import Totals


@dataclass(frozen=True, eq=False)
class Rows:
    """A builder for the columns of one table, whose detail rows are followed by total rows."""

    plant: Plant
    period_ids: tuple[str, ...]
    entity_indices: IntArray  # The stock point or resource index of each detail row.
    extra_totals: Sequence[Totals] = ()  # Totals to list before the standard subtotals.

    @cached_property
    def totals(self) -> list[Totals]:
        return [*self.extra_totals, *self._build_subtotals(), Totals.create_overall(len(self.entity_indices))]

    @cached_property
    def levels(self) -> list[Level]:
        """The aggregation level of each row, for the detail rows and then the total rows."""
        total_levels = [totals.level for totals in self.totals for _ in range(totals.row_count)]
        return [Level.DETAIL] * len(self.entity_indices) + total_levels

    def build_table(self, key: str, title: str, *columns: Column) -> Table:
        has_period_columns = any(column.is_by_period for column in columns)
        return Table(key, title, columns, self.period_ids if has_period_columns else (), self.levels)

    def append_totals(self, values: FloatArray) -> FloatArray:
        """Return `values`, `[detail row]` or `[detail row, period]`, with the total rows appended."""
        grid = values if values.ndim == 2 else values[:, None]
        sums = np.vstack([grid, *(totals.sum_rows(grid) for totals in self.totals)])
        return sums if values.ndim == 2 else sums[:, 0]

    def build_sum_column(
        self, key: str, label: str, kind: Kind, values: FloatArray, *, hide_if_zero: bool = False
    ) -> Column:
        """Return a column that is summed over the detail rows and over the periods.

        Args:
            key: The column's key in CSV and JSON.
            label: The column's header.
            kind: The kind of number, which selects the format.
            values: The values, `[detail row]` or `[detail row, period]`.
            hide_if_zero: Whether to hide the column if all `values` are zero.
        """
        column = self.build_column(
            key, label, kind, self.append_totals(values), is_visible=not hide_if_zero or bool(values.any())
        )
        return replace(column, row_totals=column.numbers.sum(axis=1)) if column.is_by_period else column

    def build_snapshot_column(
        self, key: str, label: str, kind: Kind, values: FloatArray, *, hide_if_zero: bool = False
    ) -> Column:
        """Return a column of point-in-time values, such as stock. It is summed over the rows but not over the periods.

        Args:
            key: The column's key in CSV and JSON.
            label: The column's header.
            kind: The kind of number, which selects the format.
            values: The values, `[detail row, period]`.
            hide_if_zero: Whether to hide the column if all `values` are zero.
        """
        return replace(self.build_sum_column(key, label, kind, values, hide_if_zero=hide_if_zero), row_totals=None)

    def build_percent_column(self, key: str, label: str, numerator: FloatArray, denominator: FloatArray) -> Column:
        """Return a column of `numerator` as a percentage of `denominator`, for each period and over all periods.

        Args:
            key: The column's key in CSV and JSON.
            label: The column's header.
            numerator: A `[row, period]` grid that includes the total rows.
            denominator: A grid with the shape of `numerator`.
        """
        column = self.build_column(key, label, Kind.PERCENT, compute_percent(numerator, denominator))
        return replace(column, row_totals=compute_percent(numerator.sum(axis=1), denominator.sum(axis=1)))

    def build_detail_column(self, key: str, label: str, kind: Kind, values: FloatArray) -> Column:
        """Return a column whose total rows are blank. The column is hidden if all `values` are zero or NaN.

        Args:
            key: The column's key in CSV and JSON.
            label: The column's header.
            kind: The kind of number, which selects the format.
            values: The values, `[detail row]` or `[detail row, period]`.
        """
        blank_totals = np.full((len(self.levels) - len(values), *values.shape[1:]), np.nan)
        return self.build_column(
            key, label, kind, np.concatenate([values, blank_totals]), bool(np.nan_to_num(values).any())
        )

    def build_column(self, key: str, label: str, kind: Kind, values: FloatArray, is_visible: bool = True) -> Column:
        """Return a numeric column without computing any totals.

        Args:
            key: The column's key in CSV and JSON.
            label: The column's header.
            kind: The kind of number. A `Kind.MONEY` column has the plant's currency as its unit.
            values: The values, `[row]` or `[row, period]`, including the total rows.
            is_visible: Whether to display the column.
        """
        return Column(key, label, kind, values, self.plant.settings.currency * (kind is Kind.MONEY), is_visible)

    def build_text_column(
        self, key: str, names: Sequence[str], name_indices: IntArray | None = None, kind: Kind = Kind.TEXT
    ) -> Column:
        """Return a text column. A total row's cell is that row's label for column `key`, or blank.

        Args:
            key: The column's key in CSV and JSON. The header is derived from it.
            names: The texts that `name_indices` refers to.
            name_indices: For each detail row, its index in `names`. The default is `self.entity_indices`.
            kind: The kind of text. A `Kind.TEXT` column is hidden if all its detail rows are empty.
        """
        texts = [names[index] for index in (self.entity_indices if name_indices is None else name_indices).tolist()]
        total_labels = [total_label for totals in self.totals for total_label in totals.get_labels(key)]
        label = key.replace("_", " ").capitalize()
        return Column(key, label, kind, texts + total_labels, is_visible=kind is not Kind.TEXT or any(texts))

    def _build_subtotals(self) -> list[Totals]:
        return []


class ResourceRows(Rows):
    """A table builder with one detail row for each resource, and with totals by site if the resources have sites."""

    @property
    def name_columns(self) -> tuple[Column, ...]:
        return self.build_text_column("resource", self.plant.resources.ids, kind=Kind.RESOURCE), self.build_text_column(
            "site", self._sites
        )

    @cached_property
    def _sites(self) -> list[str]:
        return infer_resource_sites(self.plant)

    def _build_subtotals(self) -> list[Totals]:
        return [Totals.from_names(Level.SITE, self.entity_indices, site=self._sites)] if any(self._sites) else []


class ItemRows(Rows):
    """A table builder whose detail rows are stock points.

    It adds totals by (group, business), by group, by business and by site. A level is omitted if no item has a value
    for one of its fields.
    """

    @property
    def name_columns(self) -> tuple[Column, ...]:
        items = self.plant.items
        return (
            self.build_text_column("item", items.code, kind=Kind.ITEM),
            self.build_text_column("site", items.site),
            self.build_text_column("description", items.description),
            self.build_text_column("group", items.group),
            self.build_text_column("business", items.business),
        )

    def build_resource_column(self, step_indices: IntArray) -> Column:
        """Return the resource column. `step_indices` holds the step of each detail row."""
        return self.build_text_column(
            "resource", self.plant.resources.ids, self.plant.problem.steps.resource[step_indices], Kind.RESOURCE
        )

    def build_route_column(self, step_indices: IntArray) -> Column:
        problem = self.plant.problem
        return self.build_text_column("route", problem.routes.name, problem.steps.route[step_indices])

    def build_source_columns(self, route_indices: IntArray) -> tuple[Column, ...]:
        """Return the supply, route, line and supplier columns. `route_indices` holds the route of each detail row."""
        problem = self.plant.problem
        return (
            self.build_text_column("supply", list_supply_types(problem), route_indices),
            self.build_text_column("route", problem.routes.name, route_indices),
            self.build_text_column("line", list_route_resources(problem), route_indices),
            self.build_text_column("supplier", problem.routes.supplier, route_indices),
        )

    def _build_subtotals(self) -> list[Totals]:
        items = self.plant.items
        names_by_level = {
            Level.GROUP_AND_BUSINESS: {"group": items.group, "business": items.business},
            Level.GROUP: {"group": items.group},
            Level.BUSINESS: {"business": items.business},
            Level.SITE: {"site": items.site},
        }
        return [
            Totals.from_names(level, self.entity_indices, **names)
            for level, names in names_by_level.items()
            if all(map(any, names.values()))
        ]


def build_total_metric(column: Column, label: str = "", key: str = "") -> Metric:
    """Return the overall total of `column`, summed over the reported periods, as a headline metric."""
    return Metric(key or column.key, label or column.label, column.kind, float(column.numbers[-1].sum()), column.unit)


def get_total_series(column: Column) -> Column:
    """Return the overall total row of `column`, for a chart."""
    return column.select_rows(np.array([-1]))
