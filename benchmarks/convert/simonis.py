"""Converter for Simonis (2024): real tablet manufacturing, on machines with set-up carry-over.

Shelf life, scrap and unit costs are omitted. Only finished goods may be late.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

from benchmarks.case.tables import Record
from benchmarks.convert.builders import build_demand_rows, build_resource_tables, build_weeks
from benchmarks.convert.sheets import SheetRow, Workbook
from benchmarks.convert.source import Instances, SourceError, Tables

REPOSITORY, DIRECTORY = "MichaelSimois/mlclsplb_eerm", "numerical_experiments/research_data/db_data_download"


def list_instances(directory: Path) -> Instances:
    return {path.stem: partial(_convert_instance, path) for path in directory.glob("SET*.xlsx")}


def _convert_instance(path: Path) -> Tables:
    workbook = Workbook(path)
    period_count = len(workbook.read_rows("planning_period"))
    row_by_material_id = {row.get_text("MaterialId"): row for row in workbook.read_rows("material")}

    def read_first_rows(sheet_name: str, column_name: str = "MaterialId") -> dict[str, SheetRow]:
        """Return the first row of each material in `sheet_name`. The sheet repeats its values for every period."""
        row_by_material = {
            row.get_choice(column_name, row_by_material_id): row for row in reversed(workbook.read_rows(sheet_name))
        }
        if missing_materials := sorted(set(row_by_material_id) - set(row_by_material)):
            raise SourceError(f"{path}, sheet {sheet_name}", f"there is no row for {missing_materials[0]}")
        return row_by_material

    cost_rows, production_rows, initial_value_rows = map(
        read_first_rows, ("material_cost", "production", "initial_lot_sizing_values")
    )
    # A sequence-dependent set-up is approximated by the first one that the sheet lists.
    setup_rows = read_first_rows("setup_matrix", "MaterialIdTo")
    capacity_rows = workbook.read_rows("capacity")
    hours_by_resource = _sum_values_by_week(
        capacity_rows,
        "MachineId",
        "CapacityPerPeriod",
        period_count,
        {capacity_row.get_text("MachineId") for capacity_row in capacity_rows},
    )
    quantity_by_bom_line = {
        (
            row.get_choice("GoodsReceived", row_by_material_id),
            row.get_choice("GoodsIssued", row_by_material_id),
        ): row.get_number("Ratio")
        for row in workbook.read_rows("production_structures")
    }
    return {
        "periods": build_weeks(period_count),
        "items": [
            _build_item_row(
                row_by_material_id[material_id],
                cost_rows[material_id],
                production_rows[material_id],
                initial_value_rows[material_id],
            )
            for material_id in sorted(row_by_material_id)
        ],
        **build_resource_tables(hours_by_resource, carry_over="yes"),
        "routings": [
            {
                "item": material_id,
                "resource": production_rows[material_id].get_choice("MachineId", hours_by_resource),
                "hours_per_unit": production_rows[material_id].get_number("ProductionTimePerBaseUOM"),
                "setup_hours": setup_rows[material_id].get_number("SetupTime"),
                "setup_cost": setup_rows[material_id].get_number("SetupCost"),
            }
            for material_id in sorted(row_by_material_id)
        ],
        "bom": [
            {"parent": parent, "component": component, "quantity": quantity}
            for (parent, component), quantity in sorted(quantity_by_bom_line.items())
        ],
        "demand": build_demand_rows(
            _sum_values_by_week(
                workbook.read_rows("demand"), "MaterialId", "Quantity", period_count, row_by_material_id
            )
        ),
    }


def _build_item_row(
    material_row: SheetRow, cost_row: SheetRow, production_row: SheetRow, initial_value_row: SheetRow
) -> Record:
    is_finished_good, min_lot = (
        material_row.get_text("MaterialType") == "FINISHED_GOOD",
        production_row.get_optional_number("LotSizeMin"),
    )
    return {
        "item": material_row.get_text("MaterialId"),
        "opening_stock": initial_value_row.get_number("InitialInventory")
        - initial_value_row.get_number("InitialBackorder")
        or None,
        "lead_time": int(production_row.get_number("LeadTime")) or None,
        "holding_cost": cost_row.get_number("InventoryHolding"),
        "backlog_cost": cost_row.get_number("Backorder") if is_finished_good else None,
        "lot_multiple": production_row.get_optional_number("BatchSizeFix"),
        "min_lot": min_lot if min_lot != 1 else None,  # In the source, 1 means no minimum.
        "max_lot": production_row.get_optional_number("LotSizeMax"),
    }


def _sum_values_by_week(
    rows: Sequence[SheetRow], key_column: str, value_column: str, period_count: int, names: Iterable[str]
) -> dict[str, list[float]]:
    valid_names = set(names)
    weekly_values: dict[str, list[float]] = defaultdict(lambda: [0.0] * period_count)
    for row in rows:
        if (period_number := row.get_number("PlanningPeriod")) not in range(1, period_count + 1):
            raise SourceError(
                row.location, f"expected a PlanningPeriod from 1 to {period_count}, not {period_number:g}"
            )
        weekly_values[row.get_choice(key_column, valid_names)][int(period_number) - 1] += row.get_number(value_column)
    return dict(sorted(weekly_values.items()))
