"""The Python function that builds reports."""

from collections.abc import Iterable
from typing import Any

from lotwise._api.planning import AnyPlan, AnyPlant, evaluate, to_name_tuple
from lotwise_model.results.report import Query
from lotwise_reporting.catalogue import build_report
from lotwise_reporting.rendering.records import report_to_json


def report(
    name: str,
    plant: AnyPlant,
    plan: AnyPlan,
    *,
    first: str = "",
    last: str = "",
    groups: str | Iterable[str] = (),
    businesses: str | Iterable[str] = (),
    sites: str | Iterable[str] = (),
    lines: str | Iterable[str] = (),
    suppliers: str | Iterable[str] = (),
) -> dict[str, Any]:
    """Build a report on a plan. Each filter takes one name or several.

    Args:
        name: The report's name, such as "weeks".
        plant: The plant, or the path of its files.
        plan: A `Plan`, a `Result`, or the path of a plan.
        first: The first period to report. Default: the plant's first period, closed or open.
        last: The last period to report. Default: the plant's last period.
        groups: Include only items of these groups.
        businesses: Include only items of these businesses.
        sites: Include only these sites and their lanes.
        lines: Include only these resources and the routes that use them.
        suppliers: Include only the routes of these suppliers.

    Returns:
        The data that `lotwise report --json` prints. Each table's `rows` are flat records, suitable for a data frame.

    Raises:
        InputError: If an input is invalid, `name` is unknown, or a filter matches nothing.
    """
    query = Query(first, last, *map(to_name_tuple, (groups, businesses, sites, lines, suppliers)))
    return report_to_json(build_report(name, evaluate(plant, plan), query))
