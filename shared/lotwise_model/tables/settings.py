"""The settings stored with a plant."""

from dataclasses import dataclass

from lotwise_model.tables.columns import PERIOD_COUNT, POSITIVE, ColumnKind
from lotwise_model.tables.declaration import declare_setting


@dataclass(frozen=True)
class Settings:
    name: str = declare_setting("", "The plant's name, for people", ColumnKind.TEXT, affects_plan=False)
    currency: str = declare_setting("", "The currency of every cost", ColumnKind.TEXT, affects_plan=False)
    method: str | None = declare_setting(
        None, "How to plan: auto finds the cheapest plan that fits, and mrp ignores capacity", ColumnKind.TEXT
    )
    seconds: float | None = declare_setting(
        None, "The time limit for planning. Blank: at most 10", value_range=POSITIVE
    )
    frozen_periods: int = declare_setting(
        0, "How many periods from the first keep their orders in a replan", value_range=PERIOD_COUNT
    )
    change_cost: float | None = declare_setting(
        None, "What a replan is charged for each order that it changes. Blank: chosen to suit"
    )
    work_week: str = declare_setting("", "The days of work, such as Mon-Fri. Blank: every day", ColumnKind.TEXT)
    consume_back: int = declare_setting(
        0, "How many periods before its own bucket a sales order may consume", value_range=PERIOD_COUNT
    )
    consume_ahead: int = declare_setting(0, "And how many periods after it", value_range=PERIOD_COUNT)
    demand_fence: int = declare_setting(
        0, "In how many periods from the first only sales orders count", value_range=PERIOD_COUNT
    )
    roll_up_costs: bool = declare_setting(
        False, "Yes if holding_rate applies to the value of an item's components too", ColumnKind.FLAG
    )
    hard_safety_stock: bool = declare_setting(
        False, "Yes if safety stock with no penalty comes before sales that have a price", ColumnKind.FLAG
    )
