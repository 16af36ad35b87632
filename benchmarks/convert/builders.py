"""Builders of the names and tables that most converted plants share."""

from collections.abc import Mapping, Sequence

from benchmarks.case.tables import Record
from benchmarks.convert.source import Tables


def build_names(prefix: str, name_count: int, min_digits: int = 2) -> list[str]:
    """Return `name_count` names numbered from 1, zero-padded to one width so that they sort in order."""
    return [f"{prefix}{number:0{max(min_digits, len(str(name_count)))}}" for number in range(1, name_count + 1)]


def build_weeks(week_count: int) -> list[Record]:
    return [{"period": period_id, "days": 7} for period_id in build_names("W", week_count)]


def label_quantities_by_week(quantities: Sequence[float]) -> Record:
    return dict(zip(build_names("W", len(quantities)), quantities, strict=True))


def build_demand_rows(demand_by_item: Mapping[str, Sequence[float]]) -> list[Record]:
    return [
        {"item": item_name, **label_quantities_by_week(quantities)} for item_name, quantities in demand_by_item.items()
    ]


def build_resource_tables(hours_by_resource: Mapping[str, Sequence[float]], **extra_cells: object) -> Tables:
    """Return the `resources` and `capacity` tables for the weekly `hours_by_resource`.

    A resource's default capacity is that of its first week. Each week that differs gets a `capacity` row.
    """
    return {
        "resources": [
            {"resource": resource_name, "capacity": weekly_hours[0], **extra_cells}
            for resource_name, weekly_hours in hours_by_resource.items()
        ],
        "capacity": [
            {"resource": resource_name, "period": period_id, "capacity": capacity}
            for resource_name, weekly_hours in hours_by_resource.items()
            for period_id, capacity in label_quantities_by_week(weekly_hours).items()
            if capacity != weekly_hours[0]
        ],
    }
