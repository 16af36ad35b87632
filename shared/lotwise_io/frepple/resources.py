"""Translation of frePPLe's resources: their eligibility for operations, their hours and their set-up matrices."""

import re
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from lotwise_io.frepple import schemas
from lotwise_io.frepple.model import FreppleModel
from lotwise_io.frepple.plant_tables import PlantTables, Point
from lotwise_io.frepple.records import Record
from lotwise_io.frepple.timeline import Timeline
from lotwise_model.arrays import FloatArray
from lotwise_model.limits import MAX_CELLS, check_limit

_RESOURCE_TYPES = ("", "default", "infinite", "buckets", "buckets_day", "buckets_week", "buckets_month")
# A pattern with a repeated group or many alternatives can cause catastrophic backtracking.
_REPEATED_GROUP, _BACKTRACKING_OPERATOR, _MAX_BACKTRACKING_OPERATORS = (
    re.compile(r"\)[*+{]"),
    re.compile(r"[*+?{]|\([^()]*\|"),
    4,
)
_MAX_SETUP_NAME_LENGTH = 100


class Load(NamedTuple):
    """The capacity of one resource that a route uses, per unit and per run."""

    resource: Record
    usage_per_unit: float
    usage_per_run: float = 0.0
    setup_name: str = ""
    calendar_names: frozenset[str] = frozenset()  # The operation's calendars, which also limit the resource.


def is_time_based(resource: Record) -> bool:
    """Return whether `resource` is loaded by an operation's duration, and not by a quantity per bucket."""
    return not resource["type"].startswith("buckets")


def get_bucket_factor(resource: Record) -> float:
    """Return the capacity that a load quantity of 1 uses on a bucketed `resource`.

    For day, week and month buckets, the quantity is in seconds and is converted to hours.
    """
    return float(100 / resource["efficiency %"] / (1 if resource["type"] == "buckets" else 3600))


class ResourceTranslator:
    """Collects the loads that routes put on frePPLe's resources, and adds those resources to the plant tables."""

    def __init__(self, model: FreppleModel, timeline: Timeline, tables: PlantTables) -> None:
        self._model, self._timeline, self._tables = model, timeline, tables
        self._skills_by_resource = model[schemas.RESOURCE_SKILL].group_by_column("resource")
        self._loads_by_resource: dict[Record, list[tuple[Point, Load]]] = {}

    def find_eligible_resources(self, resource_name: str, skill: str = "") -> list[Record]:
        """Return the resources that have `skill`, in order of priority. `resource_name` is one resource or a pool."""
        return [
            resource
            for _, resource in sorted(
                self._iter_ranked_resources(resource_name, skill), key=lambda ranked_resource: ranked_resource[0]
            )
        ]

    def _iter_ranked_resources(self, resource_name: str, skill: str) -> Iterator[tuple[float, Record]]:
        members, resource = (
            self._model.get_members(schemas.RESOURCE, resource_name),
            self._model.find_record(schemas.RESOURCE, resource_name),
        )
        for member in members:
            yield from self._iter_ranked_resources(member["name"], skill)
        if members or resource is None:
            return
        if not skill:
            yield 1, resource
        for resource_skill in self._skills_by_resource.get(resource_name, ()):
            if (
                resource_skill["skill"] == skill
                and resource_skill["priority"]
                and not self._timeline.has_ended(resource_skill)
            ):
                if self._timeline.has_partial_validity(resource_skill):
                    resource_skill.report_unsupported("skill", "a skill that is gained or lost within the horizon")
                yield resource_skill["priority"], resource

    def add_load(self, point: Point, route_name: str, load: Load) -> None:
        resource = load.resource
        if resource["type"] == "infinite" or not resource["constrained"]:
            return
        if resource["setup matrix"] and load.setup_name and load.usage_per_run:
            resource.report_unsupported(
                "setup matrix", "an operation with a fixed duration on a resource with a set-up matrix"
            )
        self._loads_by_resource.setdefault(resource, []).append((point, load))
        self._tables.add_row(
            "routings",
            point,
            route=route_name,
            resource=resource["name"],
            hours_per_unit=load.usage_per_unit,
            setup_hours=load.usage_per_run or None,
            setup_group=load.setup_name if resource["setup matrix"] else "",
        )

    def add_used_resources(self) -> None:
        """Add the capacity and changeover rows of every resource that a route loads."""
        for resource, loads in self._loads_by_resource.items():
            if resource["type"] not in _RESOURCE_TYPES:
                resource.report_error("type", f"expected one of {', '.join(_RESOURCE_TYPES[1:])}")
            if resource["efficiency % calendar"]:
                resource.report_unsupported("efficiency % calendar", "an efficiency that changes over time")
            hours = self._compute_capacity(resource, {load.calendar_names for _, load in loads})
            resource_name, median_hours = resource["name"], float(np.sort(hours)[len(hours) // 2])
            initial_setup = self._add_changeovers(resource, loads) if resource["setup matrix"] else ""
            self._tables.rows_by_table["resources"].append(
                {"resource": resource_name, "capacity": median_hours, "initial_setup": initial_setup}
            )
            self._tables.rows_by_table["capacity"] += [
                {"resource": resource_name, "period": label, "capacity": period_hours}
                for label, period_hours in zip(self._timeline.period_ids, hours.tolist(), strict=True)
                if period_hours != median_hours
            ]

    def _compute_capacity(self, resource: Record, operation_calendars: set[frozenset[str]]) -> FloatArray:
        timeline, maximum_calendar = self._timeline, resource["maximum calendar"]
        if resource["type"] == "buckets":
            return self._compute_bucket_capacity(resource)
        location = self._model.find_record(schemas.LOCATION, resource["location"])
        working_minutes = timeline.compute_working_minutes(
            frozenset({resource["available"], location["available"] if location else ""})
        )
        working_minutes *= np.max(
            [timeline.compute_working_minutes(calendar_names) for calendar_names in operation_calendars], axis=0
        )
        if resource["type"].startswith("buckets_"):
            resource.report_notice("type", "its capacity applies per planning period, not per bucket")
        return (
            timeline.sum_by_period(
                working_minutes
                * (timeline.evaluate_calendar(maximum_calendar) if maximum_calendar else resource["maximum"])
            )
            / 60
        ).round(4)

    def _compute_bucket_capacity(self, resource: Record) -> FloatArray:
        """Return the capacity of a bucketed `resource` in each period.

        A bucket lasts until the calendar's value changes, and its quantity is spread evenly over that time.
        """
        if not resource["maximum calendar"]:
            resource.report_error("maximum calendar", "expected the calendar that gives the quantity of each bucket")
        resource.report_notice("type", "has a quantity for each bucket, which the reports show as its hours")
        calendar_values = self._timeline.evaluate_calendar(resource["maximum calendar"])
        bucket_minutes = np.diff(np.flatnonzero(np.diff(calendar_values, prepend=np.nan, append=np.nan)))
        quantity_per_minute = (calendar_values / np.repeat(bucket_minutes, bucket_minutes)).astype(np.float32)
        period_capacities = self._timeline.sum_by_period(quantity_per_minute, exclude_past=False)
        return np.array([float(f"{capacity:.6g}") for capacity in period_capacities])

    def _add_changeovers(self, resource: Record, loads: list[tuple[Point, Load]]) -> str:
        """Add the changeover rows of `resource`.

        Return the name of an item that uses the resource's initial set-up, or "" if there is none.
        """
        item_by_setup = {load.setup_name: point[0] for point, load in loads if load.setup_name}
        rules = self._model[schemas.SETUP_RULE].group_by_column("setup matrix").get(resource["setup matrix"], [])
        pattern_rule_pairs = [
            (_compile_rule_pattern(rule), rule) for rule in sorted(rules, key=lambda rule: rule["priority"])
        ]
        check_limit(len(item_by_setup) ** 2 * len(rules), MAX_CELLS, "pairs of set-ups × rules", resource["name"])
        if any(len(setup_name) > _MAX_SETUP_NAME_LENGTH for setup_name in item_by_setup):
            resource.report_error(
                "setup matrix", f"expected set-ups with names of up to {_MAX_SETUP_NAME_LENGTH} characters"
            )
            return ""
        for from_setup, to_setup in product(item_by_setup, repeat=2):
            if from_setup == to_setup:
                continue
            rule = next(
                (
                    rule
                    for pattern, rule in pattern_rule_pairs
                    if pattern and pattern.fullmatch(f"{from_setup} to {to_setup}")
                ),
                None,
            )
            if rule is None:
                resource.report_unsupported(
                    "setup matrix", f"a forbidden changeover: no rule leads from {from_setup} to {to_setup}"
                )
                break
            self._tables.rows_by_table["changeovers"].append(
                {"resource": resource["name"], "from": from_setup, "to": to_setup}
                | {"hours": rule["duration"] or 0.0, "cost": rule["cost"]}
            )
        if resource["setup"] and resource["setup"] not in item_by_setup:
            resource.report_notice("setup", "no operation needs this set-up, so the first run has no changeover")
        return item_by_setup.get(resource["setup"], "")


def _compile_rule_pattern(rule: Record) -> re.Pattern[str] | None:
    """Compile the from and to patterns of `rule` into one. Report an error and return None if they are not usable.

    frePPLe matches `<from> to <to>` as a single string, so a backreference in the second pattern may refer to the
    first.
    """
    setup_patterns = [rule[column_name] or ".*" for column_name in ("from setup", "to setup")]
    if rule["resource"]:
        rule.report_notice("resource", "is ignored: a changeover loads only the resource being set up")
    if (
        any(_REPEATED_GROUP.search(setup_pattern) for setup_pattern in setup_patterns)
        or len(_BACKTRACKING_OPERATOR.findall("".join(setup_patterns))) > _MAX_BACKTRACKING_OPERATORS
    ):
        rule.report_error("from setup", "expected simpler patterns: at most four repeats, and no repeated group")
        return None
    try:
        return re.compile(" to ".join(setup_patterns))
    except re.error as error:
        rule.report_error("from setup", f"expected regular expressions: {error}")
        return None
