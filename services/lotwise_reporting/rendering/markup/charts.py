"""SVG bar charts. Coordinates are percentages, so a chart scales to its container while its text does not."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from markupsafe import Markup

from lotwise_model.arrays import TOLERANCE, FloatArray
from lotwise_model.results.report import Chart
from lotwise_model.text.number_format import choose_decimal_places, format_number

_TARGET_STEP_COUNT = 4
_MAX_LABEL_CHARACTERS = {"narrow": 44, "medium": 76, "wide": 140}  # Total label length by CSS width class.
_BAR_WIDTH, _MARK_WIDTH = 0.6, 0.84  # Fractions of the width of one period.

_FIGURE = Markup(
    '<figure class="chart"><figcaption><h3>{title}</h3><ul>{legend}</ul></figcaption>'
    '<div><svg role="img" aria-label="{title}, by period">{grid_lines}{periods}</svg></div></figure>'
)
_LEGEND_ENTRY = Markup('<li class="key{key}">{header}</li>')
_GRID_LINE = Markup('<line x2="100%" y1="{y:.2%}" y2="{y:.2%}"/><text class="tick" x="-8" y="{y:.2%}">{text}</text>')
_PERIOD_GROUP = Markup(
    '<g><title>{tooltip}</title><rect class="lane" x="{x:.2%}" width="{width:.2%}" height="100%"/>{shapes}</g>'
)
_BAR = Markup('<rect class="key0" x="{x:.2%}" width="{width:.2%}" y="{y:.2%}" height="{height:.2%}" rx="2"/>')
_MARK = Markup('<line class="key{key}" x1="{left:.2%}" x2="{right:.2%}" y1="{y:.2%}" y2="{y:.2%}"/>')
_LABEL = Markup('<text class="{sizes}" x="{x:.2%}" y="100%" dy="17">{text}</text>')


@dataclass(frozen=True)
class Axis:
    """A vertical axis from zero to `step * step_count`, where `step` is a round number."""

    step: float
    step_count: int

    @classmethod
    def from_values(cls, numbers: FloatArray) -> Self:
        """Return an axis that covers the finite `numbers` in at most `_TARGET_STEP_COUNT` steps."""
        max_value = float(numbers[np.isfinite(numbers)].max(initial=0.0))
        min_step = max_value / _TARGET_STEP_COUNT if max_value > TOLERANCE else 1.0
        power_of_ten = 10.0 ** math.floor(math.log10(min_step))
        step = next(power_of_ten * factor for factor in (1, 2, 2.5, 5, 10) if power_of_ten * factor >= min_step)
        return cls(step, max(math.ceil(max_value / step), 1))

    def compute_y(self, value: float) -> float:
        """Return the vertical position of `value`, from 0 (top) to 1 (bottom). Negative values are clipped to zero."""
        return 1 - max(value, 0.0) / (self.step * self.step_count)


def render_chart_html(chart: Chart) -> Markup:
    """Return `chart` as an HTML figure with a legend and inline SVG."""
    series = (chart.bars, *chart.marks)
    axis = Axis.from_values(np.concatenate([column.numbers.ravel() for column in series]))
    ticks = (step_index * axis.step for step_index in range(axis.step_count + 1))
    return _FIGURE.format(
        title=chart.title,
        legend=Markup().join(
            _LEGEND_ENTRY.format(key=series_index, header=column.header) for series_index, column in enumerate(series)
        ),
        grid_lines=Markup().join(
            _GRID_LINE.format(y=axis.compute_y(tick), text=_format_compact_number(tick)) for tick in ticks
        ),
        periods=Markup().join(_render_periods(chart, axis)),
    )


def _render_periods(chart: Chart, axis: Axis) -> Iterator[Markup]:
    """Yield one SVG group for each period, with a tooltip that lists the period's values."""
    series = [(column, choose_decimal_places(column.numbers, column.kind)) for column in (chart.bars, *chart.marks)]
    period_width = 1 / len(chart.periods)
    label_length = sum(len(period_id) + 2 for period_id in chart.periods)
    for period_index, period_id in enumerate(chart.periods):
        center_x = (period_index + 0.5) * period_width
        tooltip_lines = (
            f"{column.header}: {format_number(column.numbers[0, period_index], column.kind, decimal_places)}"
            for column, decimal_places in series
        )
        shapes = list(
            _render_shapes(
                [float(column.numbers[0, period_index]) for column, _ in series], axis, center_x, period_width
            )
        )
        if width_classes := [
            width_class
            for width_class, max_length in _MAX_LABEL_CHARACTERS.items()
            if period_index % math.ceil(label_length / max_length) == 0
        ]:
            shapes.append(_LABEL.format(sizes=" ".join(width_classes), x=center_x, text=period_id))
        yield _PERIOD_GROUP.format(
            tooltip="\n".join([period_id, *tooltip_lines]),
            x=period_index * period_width,
            width=period_width,
            shapes=Markup().join(shapes),
        )


def _render_shapes(values: list[float], axis: Axis, center_x: float, period_width: float) -> Iterator[Markup]:
    """Yield a bar for `values[0]` and a horizontal mark for each later value. Non-finite values are skipped."""
    bar_width, mark_width = _BAR_WIDTH * period_width, _MARK_WIDTH * period_width
    for series_index, value in enumerate(values):
        if math.isfinite(value) and series_index == 0:
            yield _BAR.format(
                x=center_x - bar_width / 2, width=bar_width, y=axis.compute_y(value), height=1 - axis.compute_y(value)
            )
        elif math.isfinite(value):
            yield _MARK.format(
                key=series_index,
                left=center_x - mark_width / 2,
                right=center_x + mark_width / 2,
                y=axis.compute_y(value),
            )


def _format_compact_number(number: float) -> str:
    for scale, suffix in ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k")):
        if number >= scale:
            return f"{number / scale:g}{suffix}"
    return f"{number:g}"
