"""Export of a plant's programme in the free MPS format, for use with other solvers.

OR-Tools' own writer rounds every value to six digits, which changes the optimum.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from math import inf

import numpy as np

from lotwise_model.arrays import NO_INDEX, group_rows
from lotwise_model.problem import Problem
from lotwise_smoothing.mip.builder import GridKind, IndexGrid
from lotwise_smoothing.mip.formulation import Formulation
from lotwise_smoothing.mip.method import check_arc_count
from lotwise_smoothing.mip.program import Program
from lotwise_smoothing.mip.tightening import choose_lookahead

_MAX_NAME_LENGTH = 60


def format_mps(problem: Problem, name: str = "", *, tightened: bool = True) -> str:
    """Return the MPS text of a programme whose solutions are the complete plans and whose objective is their cost.

    Args:
        problem: The problem to export. Rows and columns get names such as `order(W01,D03)`.
        name: The title in the NAME record; "plant" if empty.
        tightened: Whether to include the rows that only tighten the linear relaxation.

    Returns:
        The content of the MPS file.

    Raises:
        NotApplicableError: If the programme would have more than `MAX_ARCS` changeover arcs.
    """
    check_arc_count(problem)
    model = Formulation(problem, lookahead=choose_lookahead(problem) if tightened else 0)
    program, (title,) = model.program, _sanitise_names([name or "plant"])
    column_names, row_names = _build_names(problem, model.column_grids), _build_names(problem, model.row_grids)
    row_senses = np.select([program.row_lower == program.row_upper, np.isinf(program.row_upper)], ["E", "G"], "L")
    right_hand_sides = np.where(row_senses == "G", program.row_lower, program.row_upper).tolist()
    lines = [
        *(f"NAME {title}", "ROWS", " N cost"),
        *(f" {sense_code} {row_name}" for sense_code, row_name in zip(row_senses.tolist(), row_names, strict=True)),
        *("COLUMNS", *_format_columns(program, column_names, row_names)),
        *(
            "RHS",
            *(f" rhs {row_name} {rhs!r}" for row_name, rhs in zip(row_names, right_hand_sides, strict=True) if rhs),
        ),
        *("BOUNDS", *_format_bounds(program, column_names)),
        "ENDATA\n",
    ]
    return "\n".join(lines)


def _format_columns(program: Program, column_names: list[str], row_names: list[str]) -> Iterator[str]:
    column_starts, entry_order = group_rows(program.entry_columns, len(column_names))
    entry_rows, coefficients, is_in_integer_block = (
        program.entry_rows[entry_order].tolist(),
        program.coefficients[entry_order].tolist(),
        False,
    )
    for column, (column_name, cost) in enumerate(zip(column_names, program.cost.tolist(), strict=True)):
        if program.is_integer[column] != is_in_integer_block:
            is_in_integer_block = not is_in_integer_block
            yield f" marker 'MARKER' '{'INTORG' if is_in_integer_block else 'INTEND'}'"
        yield f" {column_name} cost {cost!r}"
        yield from (
            f" {column_name} {row_names[entry_rows[entry]]} {coefficients[entry]!r}"
            for entry in range(column_starts[column], column_starts[column + 1])
        )
    if is_in_integer_block:
        yield " marker 'MARKER' 'INTEND'"


def _format_bounds(program: Program, column_names: list[str]) -> Iterator[str]:
    for column_name, lower_bound, upper_bound in zip(
        column_names, program.lower.tolist(), program.upper.tolist(), strict=True
    ):
        if lower_bound:
            yield f" LO bound {column_name} {lower_bound!r}"
        if upper_bound < inf:
            yield f" UP bound {column_name} {upper_bound!r}"


def _build_names(problem: Problem, grids: list[IndexGrid]) -> list[str]:
    """Return a name for each cell of `grids` that has a column or a row.

    If several entries of a grid belong to one entity, such as the arcs into a step, each name includes an ordinal.
    """
    route_names = _sanitise_names(problem.format_route_label(route) for route in range(len(problem.routes)))
    point_names, resource_names = _sanitise_names(problem.points.ids), _sanitise_names(problem.resources.ids)
    step_names = [
        f"{resource_names[resource]},{route_names[route]}"
        for resource, route in zip(problem.steps.resource, problem.steps.route, strict=True)
    ]
    entity_names_by_kind = {
        **dict.fromkeys((GridKind.QUANTITY, GridKind.SETUP), route_names),
        **dict.fromkeys((GridKind.STOCK, GridKind.DEFERRED, GridKind.TIGHTENING), point_names),
        **dict.fromkeys((GridKind.CARRY_OVER, GridKind.FAMILY, GridKind.SEQUENCE), step_names),
        GridKind.STORAGE: _sanitise_names(problem.stores.ids),
        GridKind.HOURS: resource_names,
    }
    names, period_names = [], _sanitise_names(problem.periods.ids)
    for grid in grids:
        labels = np.array(entity_names_by_kind[grid.axis.kind], object)[grid.axis.entity_indices].tolist()
        if len(set(labels)) < len(labels):
            labels = [f"{label},{ordinal}" for ordinal, label in enumerate(labels, 1)]
        cells = np.argwhere(grid.indices != NO_INDEX).tolist()
        names += [f"{grid.name}({labels[row]},{period_names[period]})" for row, period in cells]
    return names


def _sanitise_names(ids: Iterable[str]) -> list[str]:
    """Convert `ids` to ASCII names that any solver accepts. A duplicate name gets its 1-based position as a suffix."""
    unique_names: dict[str, None] = {}
    for ordinal, entity_id in enumerate(ids, 1):
        unaccented_name = "".join(
            char for char in unicodedata.normalize("NFKD", entity_id) if not unicodedata.combining(char)
        )
        safe_name = re.sub(r"[^A-Za-z0-9_.-]", "_", unaccented_name)[:_MAX_NAME_LENGTH]
        unique_names[f"{safe_name}#{ordinal}" if safe_name in unique_names else safe_name] = None
    return list(unique_names)
