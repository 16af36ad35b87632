"""Writing of a plan directory."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from lotwise_io.plan_edits import (
    CHECKSUMS_FILE,
    ORDERS_FILE,
    TABLE_FILES,
    WORKBOOK_FILE,
    find_edited_files,
    format_checksums,
)
from lotwise_io.writing.disk import check_inputs_not_overwritten, write_files
from lotwise_io.writing.formats import OutputTable, Value, build_csv_files, build_workbook, select_texts
from lotwise_model.arrays import NO_INDEX, IntArray
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.plant import Plant
from lotwise_model.results.dates import compute_order_dates
from lotwise_model.results.orders import OrderIds, tabulate_orders_by_route
from lotwise_model.results.result import Result

_PLAN_FILES = (*TABLE_FILES, WORKBOOK_FILE, CHECKSUMS_FILE, "summary.json", "plan.html")
_MAX_WORKBOOK_ORDERS = 100_000  # A larger workbook takes longer to write than the plan takes to compute.


def write_plan(
    result: Result,
    directory: str | Path,
    *,
    extra_files: Mapping[str, bytes | str] | None = None,
    inputs: Iterable[str | Path] = (),
    previous_path: Path | None = None,
    order_ids: OrderIds | None = None,
) -> None:
    """Write a plan's files to `directory` atomically, replacing those of an earlier plan.

    Args:
        result: The result that contains the plan.
        directory: The output directory, which is created if necessary.
        extra_files: Further contents to write, by file name.
        inputs: Input files and directories, which must not be overwritten.
        previous_path: The path of the plan that this one started from, if any.
        order_ids: The order ids to write in an `order` column, if any.

    Raises:
        InputError: If `check_destination` rejects `directory`.
        OSError: If the write fails.
    """
    check_destination(directory, inputs, previous_path)
    files = build_plan_files(result, order_ids)
    write_files(
        Path(directory),
        {**files, CHECKSUMS_FILE: format_checksums(files), **(extra_files or {})},
        stale_names=_PLAN_FILES,
    )


def check_destination(
    directory: str | Path, inputs: Iterable[str | Path] = (), previous_path: Path | None = None
) -> None:
    """Check that a plan can be written to `directory`.

    Args:
        directory: The output directory, which need not exist.
        inputs: Input files and directories, which must not be overwritten.
        previous_path: The path of the plan that the new plan starts from. If it is `directory` or that directory's
            orders.csv, edited CSV tables may be replaced, because the edits are used. An edited workbook is never
            replaced, because it may also hold notes and formulas.

    Raises:
        InputError: If `directory` is not usable as a directory, or the plan would overwrite an input or a user's edits.
    """
    directory = Path(directory)
    check_inputs_not_overwritten([directory, *(directory / file_name for file_name in _PLAN_FILES)], inputs)
    existing_path = next(path for path in (directory, *directory.absolute().parents) if path.exists())
    if not existing_path.is_dir():
        raise InputError([ValidationIssue("is a file: expected a directory for the plan", str(existing_path))])
    is_in_place = previous_path and previous_path.resolve() in (
        directory.resolve(),
        (directory / ORDERS_FILE).resolve(),
    )
    edited_files = [
        file_name for file_name in find_edited_files(directory) if file_name == WORKBOOK_FILE or not is_in_place
    ]
    if edited_files:
        message = "may hold edits, which the plan would overwrite; move or delete it, or name another directory"
        raise InputError([ValidationIssue(message, str(directory / file_name)) for file_name in edited_files])


def build_plan_files(result: Result, order_ids: OrderIds | None = None) -> dict[str, bytes]:
    """Serialize a plan.

    Args:
        result: The result that contains the plan.
        order_ids: The order ids to write in an `order` column, if any.

    Returns:
        The contents by file name: the CSV tables, summary.json and, unless the plan is too large, the workbook.
    """
    orders = _build_orders_table(result, order_ids)
    resources, tables = result.plant.problem.resources, [orders]
    if (resources.carry_over & ~resources.is_sequenced).any():
        tables.append(_build_carry_over_table(result))
    if resources.is_sequenced.any():
        tables.append(_build_sequence_table(result))
    files = build_csv_files(tables)
    if len(orders) <= _MAX_WORKBOOK_ORDERS:
        files[WORKBOOK_FILE] = build_workbook([*tables, _build_summary_table(result)])
    return files | {"summary.json": f"{json.dumps(result.summary(), indent=2)}\n".encode()}


def _build_route_columns(plant: Plant, route_indices: IntArray) -> dict[str, list[Value]]:
    """Return the item column for `route_indices`, and the site and route columns if `plant` uses them."""
    items, routes = plant.items, plant.problem.routes
    columns = {"item": select_texts(items.code, routes.point[route_indices])}
    if items.has_sites:
        columns["site"] = select_texts(items.site, routes.point[route_indices])
    if any(routes.name):
        columns["route"] = select_texts(routes.name, route_indices)
    return columns


def _build_orders_table(result: Result, order_ids: OrderIds | None) -> OutputTable:
    plant, quantities = result.plant, result.evaluation.plan.quantities
    period_ids, (route_indices, period_indices) = plant.periods.ids, np.nonzero(quantities)
    arrival_periods = plant.problem.routes.arrival_period[route_indices, period_indices]
    columns = {
        **_build_route_columns(plant, route_indices),
        "period": select_texts(period_ids, period_indices),
        "quantity": quantities[route_indices, period_indices].tolist(),
        "arrival": select_texts(period_ids, np.minimum(arrival_periods, len(period_ids))),  # Blank after the horizon.
    }
    if order_ids:
        columns["order"] = [
            order_ids.get(order_key, "")
            for order_key in tabulate_orders_by_route(plant, result.plan).to_orders(period_ids)
        ]
    if plant.history.start_dates:
        order_dates = compute_order_dates(
            plant, route_indices, period_indices + len(plant.closed), arrival_periods + len(plant.closed)
        )
        columns |= {"release_date": [*order_dates[0]], "due_date": [*order_dates[1]]}
    for column_name in ("description", "unit"):
        if any(texts := getattr(plant.items, column_name)):
            columns[column_name] = select_texts(texts, plant.problem.routes.point[route_indices])
    return OutputTable("orders", columns)


def _build_carry_over_table(result: Result) -> OutputTable:
    plant, carried_routes = result.plant, result.evaluation.plan.carried_routes
    resource_indices, period_indices = np.nonzero(carried_routes != NO_INDEX)
    columns = {
        "resource": select_texts(plant.resources.ids, resource_indices),
        "period": select_texts(plant.periods.ids, period_indices),
        **_build_route_columns(plant, carried_routes[resource_indices, period_indices]),
    }
    return OutputTable("carry_over", columns)


def _build_sequence_table(result: Result) -> OutputTable:
    plant, positions, steps = result.plant, result.evaluation.positions, result.plant.problem.steps
    assert positions is not None
    step_indices, period_indices = np.nonzero(positions)
    sort_order = np.lexsort((positions[step_indices, period_indices], period_indices, steps.resource[step_indices]))
    step_indices, period_indices = step_indices[sort_order], period_indices[sort_order]
    columns = {
        "resource": select_texts(plant.resources.ids, steps.resource[step_indices]),
        "period": select_texts(plant.periods.ids, period_indices),
        "position": positions[step_indices, period_indices].tolist(),
        **_build_route_columns(plant, steps.route[step_indices]),
    }
    return OutputTable("sequence", columns)


def _build_summary_table(result: Result) -> OutputTable:
    summary = result.summary()
    metrics: dict[str, Value] = {
        metric_name: summary[metric_name] for metric_name in ("status", "method", "cost", "lower_bound", "gap")
    }
    metrics |= {f"{component} cost": cost for component, cost in summary["costs"].items()} | summary["shortfall"]
    return OutputTable("summary", {"as planned": list(metrics), "value": list(metrics.values())})
