"""Converter for Willems (2008): 38 real supply chains, with costs and times but no capacities.

The holding rate and the timing of demand are not in the source; this module chooses them.
"""

import math
from collections import defaultdict
from functools import partial
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

from benchmarks.convert.builders import build_demand_rows, build_weeks
from benchmarks.convert.sheets import Workbook
from benchmarks.convert.source import Instances, SourceError, Tables

REPOSITORY, DIRECTORY = "Simon-Thevenin/StochasticMRP", "Instances/GraveFiles"
_HOLDING_RATE = 0.005  # Per week.
_MIN_START_WEEK, _DEMAND_WEEKS = 16, 36  # Demand starts later if the cumulative lead time is longer.


def list_instances(directory: Path) -> Instances:
    return {
        sheet_name.removesuffix("_SD"): partial(_convert_instance, path, sheet_name.removesuffix("_SD"))
        for path in directory.glob("MSOM*.xlsx")
        for sheet_name in Workbook(path).sheet_names
        if sheet_name.endswith("_SD") and sheet_name != "00_SD"  # 00_SD is not one of the 38.
    }


def _convert_instance(path: Path, chain_name: str) -> Tables:
    workbook = Workbook(path)
    row_by_stage = {row.get_text("Stage Name"): row for row in workbook.read_rows(f"{chain_name}_SD")}
    arcs = [
        (row.get_choice("destinationStage", row_by_stage), row.get_choice("sourceStage", row_by_stage))
        for row in workbook.read_rows(f"{chain_name}_LL")
    ]
    lead_times = {stage_name: math.ceil(row.get_number("stageTime") / 7) for stage_name, row in row_by_stage.items()}
    try:
        start_week = max(_MIN_START_WEEK, _compute_max_cumulative_lead_time(arcs, lead_times))
    except CycleError as error:
        raise SourceError(f"{path}, sheet {chain_name}_LL", f"there is a cycle: {', '.join(error.args[1])}") from None
    daily_demand_by_stage = {
        stage_name: daily_demand
        for stage_name, row in row_by_stage.items()
        if (daily_demand := row.get_optional_number("avgDemand"))
    }
    return {
        "periods": build_weeks(start_week + _DEMAND_WEEKS),
        "items": [
            {
                "item": stage_name,
                "group": row.get_text("stageClassification"),
                "unit_cost": row.get_number("stageCost"),
                "holding_rate": _HOLDING_RATE,
                "lead_time": lead_times[stage_name],
            }
            for stage_name, row in row_by_stage.items()
        ],
        "bom": [{"parent": parent, "component": component, "quantity": 1} for parent, component in arcs],
        "demand": build_demand_rows(
            {
                stage_name: [0.0] * start_week + [round(7 * daily_demand, 9)] * _DEMAND_WEEKS
                for stage_name, daily_demand in daily_demand_by_stage.items()
            }
        ),
    }


def _compute_max_cumulative_lead_time(arcs: list[tuple[str, str]], lead_times: dict[str, int]) -> int:
    components_by_parent = defaultdict(list)
    for parent, component in arcs:
        components_by_parent[parent].append(component)
    cumulative_lead_times = dict(lead_times)
    for stage_name in TopologicalSorter(components_by_parent).static_order():
        cumulative_lead_times[stage_name] += max(
            (cumulative_lead_times[component] for component in components_by_parent.get(stage_name, ())), default=0
        )
    return max(cumulative_lead_times.values(), default=0)
