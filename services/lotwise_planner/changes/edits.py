"""Changes to planning constraints: capacity, stock limits, holidays, firm orders and pinned sequences."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lotwise_io.change_lines import ChangeResult, Line, describe_scope, open_reader
from lotwise_model.arrays import NO_INDEX
from lotwise_model.demand.rolling import replace_holidays
from lotwise_model.plant import Plant
from lotwise_model.results.orders import has_unnamed_route
from lotwise_model.tables import FirmOrders, Holidays, PinnedSequences
from lotwise_model.text.phrases import format_count
from lotwise_planner.changes.firm_links import Replacement, update_links
from lotwise_planner.changes.releases import check_releases_unchanged
from lotwise_planner.changes.rows import Row, apply_overrides, read_row, to_rows, to_table


def change_capacity(plant: Plant, lines: Sequence[Line]) -> ChangeResult:
    revised_plant = replace(plant, capacity_overrides=apply_overrides(plant.capacity_overrides, plant, lines))
    return ChangeResult(revised_plant, f"Capacity of {describe_scope(lines, 'resource')}")


def change_limits(plant: Plant, lines: Sequence[Line]) -> ChangeResult:
    revised_plant = replace(plant, stock_limits=apply_overrides(plant.stock_limits, plant, lines))
    return ChangeResult(revised_plant, f"Stock limits of {describe_scope(lines)}")


def revise_firm_orders(plant: Plant, lines: Sequence[Line]) -> ChangeResult:
    """Set or remove the firm orders in `lines`.

    A line without a route sets the item's total for the period, and replaces the item's firm orders on all routes.
    """
    firm_rows_by_cell: dict[tuple[int, int], dict[str, Row]] = {}  # Keyed by (point, period), then by route name.
    for row in to_rows(plant.firm_orders):
        firm_rows_by_cell.setdefault((row["item"], row["period"]), {})[row["route"]] = row
    with open_reader(plant) as reader:
        rows: list[Row] = []
        for line in reader.iter_lines(lines):
            effective_line = {**line, "quantity": 0} if line.get("unfirm") else line
            rows.append({"link": ""} | read_row(FirmOrders, effective_line, reader))
            reader.check_unique_key(rows[-1]["item"], rows[-1]["period"], line.get("route", ""))
    problem, item_total_cells = plant.problem, {(row["item"], row["period"]) for row in rows if "route" not in row}
    new_rows_by_key = {
        (row["item"], row["period"], row.get("route", "")): row
        for row, line in zip(rows, lines, strict=True)
        if not line.get("unfirm")
    }
    replacements = []
    for row, line in sorted(zip(rows, lines, strict=True), key=lambda pair: "route" in pair[0]):
        cell, route_name = (row["item"], row["period"]), row.get("route", "")
        row_by_route = firm_rows_by_cell.setdefault(cell, {})
        is_default_route = (
            route_name == problem.routes.name[problem.first_open_route[cell]] and route_name not in row_by_route
        )
        replaced_route_names = [route_name] if route_name else list(row_by_route)
        if route_name and is_default_route and not (cell in item_total_cells and has_unnamed_route(plant, cell[0])):
            replaced_route_names.append("")  # A firm order without a route is on this default route.
        new_row = None if line.get("unfirm") else row
        for replaced_route_name in filter(row_by_route.__contains__, replaced_route_names):
            replacements.append(
                Replacement(
                    row_by_route.pop(replaced_route_name), new_rows_by_key.get((*cell, replaced_route_name), new_row)
                )
            )
        if new_row:
            row_by_route[route_name] = new_row
    new_rows = [row for cell in sorted(firm_rows_by_cell) for row in firm_rows_by_cell[cell].values()]
    firm_orders = to_table(FirmOrders, update_links(new_rows, replacements))
    verb = "Freed" if all(line.get("unfirm") for line in lines) else "Firm"
    check_releases_unchanged(revised_plant := replace(plant, firm_orders=firm_orders))
    return ChangeResult(revised_plant, f"{verb} orders of {describe_scope(lines)}")


def pin_sequence(plant: Plant, lines: Sequence[Line]) -> ChangeResult:
    """Replace the pinned sequence of each resource and period that `lines` refer to."""
    rows, replaced_slots, run_counts = [], set(), Counter[tuple[int, int]]()
    problem, steps = plant.problem, plant.problem.steps
    with open_reader(plant) as reader:
        for line in reader.iter_lines(lines):
            if line.get("unpin"):
                replaced_slots.add(
                    (reader.read_resource(line.get("resource", "")), reader.read_open_period(line.get("period", "")))
                )
                continue
            row = read_row(PinnedSequences, {"position": 1, **line}, reader)
            resource, period, point = row["resource"], row["period"], row["item"]
            run_counts[resource, period] += 1
            rows.append(row | {"position": line.get("position", run_counts[resource, period])})
            reader.check_unique_key(resource, period, point, row.get("route", ""))
            reader.check_unique_key(resource, period, rows[-1]["position"])
            if NO_INDEX in (resource, point):
                continue
            if not problem.resources.is_sequenced[resource]:
                reader.add_issue(
                    "has no changeovers or set-up groups, and so no sequence", "resource", line["resource"]
                )
            elif point not in problem.routes.point[steps.route[steps.resource == resource]]:
                reader.add_issue(f"the item is not routed over {line['resource']}", "item", line["item"])
    replaced_slots |= set(run_counts)
    retained_rows = [
        row for row in to_rows(plant.pinned_sequences) if (row["resource"], row["period"]) not in replaced_slots
    ]
    revised_plant = replace(plant, pinned_sequences=to_table(PinnedSequences, retained_rows + rows))
    return ChangeResult(
        revised_plant, f"{'Pinned' if rows else 'Freed'} the sequence of {describe_scope(lines, 'resource')}"
    )


def revise_holidays(plant: Plant, lines: Sequence[Line]) -> ChangeResult:
    """Add, replace or remove holidays, which are identified by first day, site and resource."""

    def get_holiday_key(row: Row) -> tuple[object, ...]:
        return row["first_day"], row.get("site", ""), row.get("resource", NO_INDEX)

    holiday_by_key = {get_holiday_key(row): row for row in to_rows(plant.holidays)}
    with open_reader(plant) as reader:
        for line in reader.iter_lines(lines):
            row = read_row(Holidays, line, reader)
            reader.check_unique_key(str(get_holiday_key(row)))
            if row["first_day"] and (row.get("last_day") or row["first_day"]) < row["first_day"]:
                reader.add_issue("is before the first day", "last_day", line["last_day"])
            elif not line.get("remove"):
                holiday_by_key[get_holiday_key(row)] = row
            elif row["first_day"] and holiday_by_key.pop(get_holiday_key(row), None) is None:
                reader.add_issue(
                    "no holiday of that site and resource starts on this day", "first_day", line["first_day"]
                )
    revised_plant = replace_holidays(plant, to_table(Holidays, list(holiday_by_key.values())))
    return ChangeResult(
        revised_plant, f"Holidays, {format_count(len(lines), 'line')}" + _describe_holiday_effect(plant, revised_plant)
    )


def _describe_holiday_effect(old_plant: Plant, new_plant: Plant) -> str:
    is_changed = (old_plant.capacity != new_plant.capacity).any(axis=0)
    is_changed |= (old_plant.problem.routes.is_open != new_plant.problem.routes.is_open).any(axis=0)
    is_changed |= old_plant.periods.working_days != new_plant.periods.working_days
    if is_changed.any():
        return f"; the working time of {format_count(int(np.count_nonzero(is_changed)), 'period')} changes"
    if not (new_plant.horizon.start_dates and new_plant.calendar.mark_derived_periods(new_plant.horizon).any()):
        return "; the holidays have no effect: the periods are undated or have explicit working_days"
    return "; no open period changes"
