"""Reading of a plan's tables for a given plant."""

import numpy as np

from lotwise_io.parsing.cells import Message
from lotwise_io.parsing.dates import resolve_periods
from lotwise_io.parsing.file_table import FileTable
from lotwise_io.parsing.headings import to_key
from lotwise_io.parsing.schema_reader import PlantReferences
from lotwise_io.tables.period_tables import iter_quantity_columns
from lotwise_io.tables.table_reader import TableReader
from lotwise_model import schema
from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, mark_duplicates, mark_nonempty
from lotwise_model.compilation.resources import find_steps
from lotwise_model.issues import ValidationIssue
from lotwise_model.plan import Plan
from lotwise_model.plant import Plant
from lotwise_model.problem import Problem
from lotwise_model.tables.columns import OutsideHorizon
from lotwise_model.validation.relations import UNROUTED_MESSAGE, describe_unknown_route


def read_plan_tables(reader: TableReader, plant: Plant, references: PlantReferences, *, is_warm_start: bool) -> Plan:
    """Read a plan from its orders, carry_over and sequence tables.

    Args:
        reader: The source, with its tables located.
        plant: The plant that the plan refers to.
        references: The names and periods of `plant`.
        is_warm_start: Whether rows that do not match `plant` are skipped with a notice instead of rejected.
    """
    problem, orders = plant.problem, _select_production_rows(reader.open_table(schema.ORDERS))
    plan_reader = _PlanReader(problem, references, is_warm_start)
    plan = Plan.from_route_quantities(problem, plan_reader.read_quantities(orders))
    carried_routes = plan_reader.read_carried_routes(reader.open_table(schema.CARRY_OVER), plan.carried_routes.copy())
    if (problem.resources.carry_over & ~problem.resources.is_sequenced).any() and schema.CARRY_OVER not in reader:
        message = "has no carry_over table, so no set-up is carried"
        reader.collector.warn(ValidationIssue(message, orders.sheet.source))
    positions = plan_reader.read_positions(reader.open_table(schema.SEQUENCE)) if schema.SEQUENCE in reader else None
    if problem.resources.is_sequenced.any() and positions is None:
        message = "has no sequence table, so the runs are sequenced automatically"
        reader.collector.warn(ValidationIssue(message, orders.sheet.source))
    return Plan.from_route_quantities(
        problem, plan.quantities, carried_routes, positions if problem.resources.is_sequenced.any() else None
    )


class _PlanReader:
    """Reads a plan's tables. If `is_warm_start` is true, rows that do not match the plant are skipped with a notice."""

    def __init__(self, problem: Problem, references: PlantReferences, is_warm_start: bool) -> None:
        self.problem, self.references, self.is_warm_start = problem, references, is_warm_start
        self.outside_policy = OutsideHorizon.SKIP if is_warm_start else OutsideHorizon.REJECT
        self.unknown_notice = "is not in the plant, and is skipped" if is_warm_start else ""

    def read_quantities(self, table: FileTable) -> FloatArray:
        """Return the order quantities as `[route, period]`. An order that names no route uses the first open route."""
        problem, order_quantities = self.problem, np.zeros(self.problem.route_shape)
        point_indices, named_routes = self._resolve_routes(table)
        has_resource_column = any(to_key(cells.heading_text) == "resource" for cells in table.unrecognized_columns)
        for _, quantities, period_indices in iter_quantity_columns(
            table, resolve_periods(table, self.references.horizon, self.outside_policy)
        ):
            is_used = (point_indices != NO_INDEX) & (period_indices != NO_INDEX) & (quantities > 0)
            route_indices = np.where(
                named_routes == NO_INDEX, problem.first_open_route[point_indices, period_indices], named_routes
            )
            np.add.at(order_quantities, (route_indices[is_used], period_indices[is_used]), quantities[is_used])
            is_duplicate = is_used & mark_duplicates(route_indices, period_indices, is_used.astype(np.int64))
            if has_resource_column:
                message = "is listed for each of its resources: expected each order once"
                table.get_cells("item").report_error_once(is_duplicate, message)
            else:
                table.report_notice("item", is_duplicate, "has an earlier order in the period, and is added to it")
        return order_quantities

    def read_carried_routes(self, table: FileTable, carried_routes: IntArray) -> IntArray:
        """Write the carry-over `table` into `carried_routes`, of shape `[resource, period]`, and return that array."""
        resources, steps = self.problem.resources, self.problem.steps
        resource_indices, period_indices, point_indices, named_routes, step_indices = self._resolve_runs(
            table, is_item_optional=True
        )
        # The evaluator, not the reader, rejects a set-up that the resource cannot have.
        route_indices = np.where(named_routes == NO_INDEX, self.problem.first_route[point_indices], named_routes)
        route_indices[step_indices != NO_INDEX] = steps.route[step_indices[step_indices != NO_INDEX]]
        is_used = (resource_indices != NO_INDEX) & (point_indices != NO_INDEX) & (period_indices != NO_INDEX)
        is_used &= ~table.report_duplicates("resource", resource_indices, period_indices)
        if self.is_warm_start:  # The set-up in period 0 comes from the plant.
            is_used &= (period_indices > 0) & np.append(resources.carry_over & ~resources.is_sequenced, False)[
                resource_indices
            ]
        carried_routes[resource_indices[is_used], period_indices[is_used]] = route_indices[is_used]
        return carried_routes

    def read_positions(self, table: FileTable) -> IntArray:
        """Return each run's 1-based position as `[step, period]`, with 0 for no run.

        The positions in `table` are renumbered consecutively, so they may have gaps.
        """
        resource_indices, period_indices, point_indices, _, step_indices = self._resolve_runs(table)
        table.report_error(
            "position", ~table.mark_nonblank_rows("position"), "expected the run's position in the period"
        )
        row_positions = table.read_numbers("position").astype(np.int64)
        is_used = (resource_indices != NO_INDEX) & (point_indices != NO_INDEX) & (period_indices != NO_INDEX)
        is_sequenced = np.append(self.problem.resources.is_sequenced, False)[resource_indices]
        self._report_mismatch(
            table, "resource", is_used & ~is_sequenced, "has no changeovers or set-up groups, and so no sequence"
        )
        self._report_mismatch(table, "item", is_used & is_sequenced & (step_indices == NO_INDEX), UNROUTED_MESSAGE)
        is_used &= is_sequenced & (step_indices != NO_INDEX)
        step_indices = np.where(is_used, step_indices, NO_INDEX)
        is_used &= ~table.report_duplicates(
            "item", step_indices, period_indices, key_description="resource, period, item and route"
        )
        key_columns = np.where(is_used, resource_indices, NO_INDEX), period_indices, row_positions
        is_used &= ~table.report_duplicates("position", *key_columns, key_description="resource, period and position")
        row_indices = np.flatnonzero(is_used)
        row_indices = row_indices[
            np.lexsort((row_positions[row_indices], period_indices[row_indices], resource_indices[row_indices]))
        ]
        slot_indices = resource_indices[row_indices] * self.problem.horizon + period_indices[row_indices]
        positions = np.zeros((len(self.problem.steps), self.problem.horizon), np.int64)
        positions[step_indices[row_indices], period_indices[row_indices]] = (
            np.arange(len(row_indices)) - np.searchsorted(slot_indices, slot_indices) + 1
        )
        return positions

    def _resolve_runs(
        self, table: FileTable, *, is_item_optional: bool = False
    ) -> tuple[IntArray, IntArray, IntArray, IntArray, IntArray]:
        """Resolve the names in each row of a carry-over or sequence `table`.

        Returns:
            A tuple (resource_indices, period_indices, point_indices, named_routes, step_indices), with one element per
            row in each array. An unresolved element is NO_INDEX.
        """
        routes, steps = self.problem.routes, self.problem.steps
        resource_indices = table.resolve_names(
            "resource", self.references.resources, unknown_notice=self.unknown_notice
        )
        point_indices, named_routes = self._resolve_routes(table, is_item_optional=is_item_optional)
        run_keys = list(zip(resource_indices.tolist(), point_indices.tolist(), table.read_texts("route"), strict=True))
        run_keys = [
            (*run_key[:2], run_key[2] if route != NO_INDEX else "")
            for run_key, route in zip(run_keys, named_routes, strict=True)
        ]
        step_indices = find_steps(routes.point, routes.name, steps.route, steps.resource, run_keys)
        return (
            resource_indices,
            resolve_periods(table, self.references.horizon, self.outside_policy),
            point_indices,
            named_routes,
            step_indices,
        )

    def _resolve_routes(self, table: FileTable, *, is_item_optional: bool = False) -> tuple[IntArray, IntArray]:
        """Return the stock point index and the named route index of each row.

        Both are NO_INDEX if the named route does not exist. If a stock point has an unnamed route in addition to its
        lanes, a blank cell selects that route.
        """
        problem, routes = self.problem, self.problem.routes
        point_indices = table.resolve_names(
            "item", self.references.items, is_optional=is_item_optional, unknown_notice=self.unknown_notice
        )
        if "route" not in table:
            return point_indices, np.full(len(table), NO_INDEX)
        route_names = table.read_texts("route")
        if not any(routes.name):
            table.report_notice(
                "route", mark_nonempty(route_names), "the plant has no routes, so the column is ignored"
            )
            return point_indices, np.full(len(table), NO_INDEX)
        route_by_key = {
            route_key: route for route, route_key in enumerate(zip(routes.point.tolist(), routes.name, strict=True))
        }
        named_routes = np.array(
            [
                route_by_key.get(route_key, NO_INDEX)
                for route_key in zip(point_indices.tolist(), route_names, strict=True)
            ],
            np.int64,
        )
        is_unknown, route_starts = (
            (point_indices != NO_INDEX) & mark_nonempty(route_names) & (named_routes == NO_INDEX),
            problem.route_starts,
        )

        def format_message(row: int) -> str:
            return describe_unknown_route(
                route_names[row], routes.name[route_starts[point_indices[row]] : route_starts[point_indices[row] + 1]]
            )

        self._report_mismatch(table, "route", is_unknown, format_message)
        return np.where(is_unknown, NO_INDEX, point_indices), named_routes

    def _report_mismatch(self, table: FileTable, column_name: str, row_mask: BoolArray, message: Message) -> None:
        """Report the rows of `row_mask` as errors with `message`, or as skipped rows if this is a warm start."""
        if self.is_warm_start:
            table.report_notice(column_name, row_mask, self.unknown_notice)
        else:
            table.report_error(column_name, row_mask, message)


def _select_production_rows(table: FileTable) -> FileTable:
    """Return only the production rows if `table` is a `plan` report, which also has rows for stock and sales."""
    for cells in table.unrecognized_columns if table.header.period_headings else ():
        if (is_production := cells.match_rows(lambda text: to_key(text) == "production")).any():
            cells.report_notice(~is_production, "is not production, and is skipped")
            return table.filter_rows(is_production)
    return table
