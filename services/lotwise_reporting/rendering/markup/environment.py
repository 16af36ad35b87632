"""The Jinja environment, with autoescaping and the filters that all templates share."""

from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from lotwise_model.text.number_format import Kind, format_number
from lotwise_reporting.rendering.markup.charts import render_chart_html
from lotwise_reporting.rendering.markup.tables import render_table_html

BASE_STYLESHEET = Path(__file__).parent / "base.css"


def create_environment(*directories: Path) -> Environment:
    """Create a Jinja environment.

    Args:
        *directories: Template directories, which are searched before the shared templates.

    Returns:
        The environment, with the filters `format_number`, `table` and `chart`.
    """
    environment = Environment(
        loader=FileSystemLoader([*directories, BASE_STYLESHEET.parent / "templates"]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
        optimized=False,  # Constant folding takes more time than it saves.
    )
    environment.filters.update(format_number=_format_template_number, table=render_table_html, chart=render_chart_html)
    return environment


def _format_template_number(number: float, kind: str = Kind.QUANTITY, decimal_places: int | None = None) -> str:
    return format_number(number, Kind(kind), decimal_places)
