"""The resources, and the limits on their hours."""

from math import nan

from lotwise_model.arrays import BoolArray, FloatArray, IntArray
from lotwise_model.tables.columns import COUNT, FRACTION, POSITION, POSITIVE, Column, ColumnKind, OutsideHorizon
from lotwise_model.tables.declaration import (
    InputTable,
    KeyedTable,
    StringTuple,
    declare_flag,
    declare_limit,
    declare_number,
    declare_period_or_date,
    declare_reference,
    declare_table,
    declare_text,
)


@declare_table(
    "resources",
    "Machines and labour.",
    Column("efficiency", "What its running hours are divided by. Blank: 1", ColumnKind.FRACTION, POSITIVE, 1),
)
class Resources(InputTable, KeyedTable):
    ids: StringTuple = declare_text("The resource's name", ColumnKind.NAME, name="resource", required=True)
    kind: StringTuple = declare_text(
        "machine or labour. Blank: machine",
        default_value="machine",
        choices=("machine", "labour"),
        affects_plan=False,
    )
    capacity: FloatArray = declare_number(
        "Hours in a period. Give this or hours_per_day", ColumnKind.HOURS, default_value=nan
    )
    hours_per_day: FloatArray = declare_number("Hours in a working day, of each machine or person", ColumnKind.HOURS)
    count: FloatArray = declare_number("How many machines or people work those hours. Blank: 1", default_value=1)
    max_overtime: FloatArray = declare_limit(
        "Hours in a period. Blank: any if priced, else none", ColumnKind.HOURS, default_value=0
    )
    overtime_cost: FloatArray = declare_number("The cost of an hour of overtime")
    idle_cost: FloatArray = declare_number("The cost of an hour left unused")
    min_utilization: FloatArray = declare_number(
        "The share of capacity that should be used", ColumnKind.FRACTION, FRACTION
    )
    carry_over: BoolArray = declare_flag("Yes if a set-up lasts into the next period. Blank: only with changeovers")
    initial_setup: IntArray = declare_reference("items", "The item that it is set up for now", required=False)
    exclusive: BoolArray = declare_flag("Yes if it makes only one item in a period")
    max_items: FloatArray = declare_limit("The most items with orders in a period. Blank: any", value_range=COUNT)


@declare_table(
    "capacity",
    "A resource's hours in single periods, such as holidays.",
    key="resource period",
    outside_horizon=OutsideHorizon.SKIP,
)
class CapacityOverrides(InputTable):
    resource: IntArray = declare_reference("resources", "The resource")
    period: IntArray = declare_reference("periods", "The period")
    capacity: FloatArray = declare_number("Its hours. Blank: as usual", ColumnKind.HOURS, default_value=nan)
    max_overtime: FloatArray = declare_limit("Its most overtime. Blank: as usual", ColumnKind.HOURS, default_value=nan)


@declare_table("hour_limits", "Limits on a resource's hours, summed over several periods.")
class HourLimitRows(InputTable):
    resource: IntArray = declare_reference("resources", "The resource")
    first_period: StringTuple = declare_period_or_date("The first period that counts. Blank: the horizon's")
    last_period: StringTuple = declare_period_or_date("The last period that counts. Blank: the horizon's")
    max_hours: FloatArray = declare_limit("The most hours in all. Blank: no limit", ColumnKind.HOURS)
    max_overtime: FloatArray = declare_limit("The most overtime in all. Blank: no limit", ColumnKind.HOURS)


ANY_GROUP = "*"


@declare_table("changeovers", "What it takes to go from one set-up group to another.", key="resource from to")
class ChangeoverRows(InputTable):
    resource: IntArray = declare_reference("resources", "The resource")
    from_group: StringTuple = declare_text(
        "The group that ran before, or * for any", ColumnKind.NAME, name="from", required=True
    )
    to_group: StringTuple = declare_text(
        "The group that runs next, or * for any", ColumnKind.NAME, name="to", required=True
    )
    hours: FloatArray = declare_number("The hours that it takes", ColumnKind.HOURS)
    cost: FloatArray = declare_number("What it costs")


@declare_table("pinned_sequences", "Runs whose order the planner has fixed.", key="resource period item route")
class PinnedSequences(InputTable):
    resource: IntArray = declare_reference("resources", "The resource")
    period: IntArray = declare_reference("periods", "The period")
    position: IntArray = declare_number(
        "Its position among the period's pinned runs, from 1", value_range=POSITION, required=True
    )
    item: IntArray = declare_reference("items", "The item")
    route: StringTuple = declare_text("Its route. Blank: the item's first on this resource")
