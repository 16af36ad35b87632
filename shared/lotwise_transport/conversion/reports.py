"""Conversion between reports and protobuf messages."""

import math
from dataclasses import asdict

import numpy as np

from lotwise_model.results.report import FILTERS, Chart, Column, Level, Metric, Query, Report, Table
from lotwise_model.text.number_format import Kind
from lotwise_transport.v1 import reporting_pb2 as pb


def encode_report(report: Report) -> pb.Report:
    """Convert `report` to a message."""
    return pb.Report(
        name=report.name,
        title=report.title,
        plant=report.plant_name,
        filter=encode_query(report.query),
        tables=map(_encode_table, report.tables),
        headline=(pb.ReportFigure(**asdict(metric)) for metric in report.headline),
        charts=map(_encode_chart, report.charts),
        notes=report.notes,
    )


def decode_report(message: pb.Report) -> Report:
    """Convert a message to a report."""
    return Report(
        name=message.name,
        title=message.title,
        plant_name=message.plant,
        query=decode_query(message.filter),
        tables=tuple(map(_decode_table, message.tables)),
        headline=tuple(
            Metric(metric.key, metric.label, Kind(metric.kind), metric.value, metric.unit)
            for metric in message.headline
        ),
        charts=tuple(map(_decode_chart, message.charts)),
        notes=tuple(message.notes),
    )


def get_headline_values(report: pb.Report) -> dict[str, float]:
    """Return the headline metrics of `report` by key, omitting NaN and infinity, which JSON cannot represent."""
    return {metric.key: metric.value for metric in report.headline if math.isfinite(metric.value)}


def encode_query(query: Query) -> pb.ReportFilter:
    """Convert `query` to a report filter message."""
    return pb.ReportFilter(**asdict(query))


def decode_query(message: pb.ReportFilter) -> Query:
    """Convert a report filter message to a query."""
    return Query(message.first, message.last, *(tuple(getattr(message, field)) for field in FILTERS.values()))


def _encode_table(table: Table) -> pb.ReportTable:
    return pb.ReportTable(
        key=table.key,
        title=table.title,
        columns=map(_encode_column, table.columns),
        periods=table.periods,
        levels=table.levels,
        left_out=table.omitted_row_count,
    )


def _decode_table(message: pb.ReportTable) -> Table:
    periods = tuple(message.periods)
    columns = tuple(_decode_column(column, len(periods)) for column in message.columns)
    return Table(message.key, message.title, columns, periods, list(map(Level, message.levels)), message.left_out)


def _encode_chart(chart: Chart) -> pb.ReportChart:
    bars, marks = _encode_column(chart.bars), map(_encode_column, chart.marks)
    return pb.ReportChart(title=chart.title, periods=chart.periods, bars=bars, marks=marks)


def _decode_chart(message: pb.ReportChart) -> Chart:
    bars, *marks = (_decode_column(column, len(message.periods)) for column in (message.bars, *message.marks))
    return Chart(message.title, tuple(message.periods), bars, tuple(marks))


def _encode_column(column: Column) -> pb.ReportColumn:
    message = pb.ReportColumn(
        key=column.key,
        label=column.label,
        kind=column.kind,
        unit=column.unit,
        texts=column.texts,
        numbers=() if column.kind.is_text else column.numbers.ravel().tolist(),
        by_period=column.is_by_period,
        hidden=not column.is_visible,
        whole=() if column.row_totals is None else column.row_totals.tolist(),
    )
    if column.estimated_mask is not None:
        message.estimates.CopyFrom(pb.ReportEstimates(positions=np.flatnonzero(column.estimated_mask).tolist()))
    return message


def _decode_column(message: pb.ReportColumn, period_count: int) -> Column:
    kind = Kind(message.kind)
    numbers = np.array(message.numbers).reshape((-1, period_count) if message.by_period else -1)
    estimated_mask = None
    if message.HasField("estimates"):
        estimated_mask = np.zeros(numbers.shape, np.bool_)
        estimated_mask.flat[list(message.estimates.positions)] = True
    values = list(message.texts) if kind.is_text else numbers
    row_totals = np.array(message.whole) if message.whole else None
    return Column(
        message.key, message.label, kind, values, message.unit, not message.hidden, estimated_mask, row_totals
    )
