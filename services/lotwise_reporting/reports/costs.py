"""The `costs` report: cost by component, by item, by resource and against the budget (Varol's appendix F)."""

from collections.abc import Iterator

import numpy as np

from lotwise_model.arrays import FloatArray
from lotwise_model.evaluation.cost_components import ITEM_COST_COMPONENTS, RESOURCE_COST_COMPONENTS
from lotwise_model.results.report import Chart, Column, Metric, Table
from lotwise_model.text.number_format import Kind, compute_percent
from lotwise_reporting.accounting.budget import compute_variance
from lotwise_reporting.labels import COST_COMPONENT_LABELS
from lotwise_reporting.scope import ReportContent, Scope
from lotwise_reporting.tables.rows import Rows, build_total_metric, get_total_series

CostGrids = dict[str, FloatArray]

_COLUMN_KEYS = {"safety_stock": "safety_holding"}
_STOCK_COMPONENTS = ("holding", "safety_stock", "surplus", "penalty", "waste")
_OPTIONAL_COMPONENTS = ("transport", "unmet", "penalty", "waste")
_DERIVED_PRICE_NOTE = (
    "Missing safety stock is charged at a derived price, which steers the plan and is never paid. "
    "It is outside the budget, and closed periods do not have it."
)


def build_costs_report(scope: Scope) -> ReportContent:
    item_rows, resource_rows = scope.build_item_rows(), scope.build_resource_rows()
    planned_costs, budgeted_costs = _slice_costs(scope, scope.timeline.costs), _slice_costs(scope, scope.budget.costs)
    item_table = item_rows.build_table(
        "items",
        "By item",
        *item_rows.name_columns,
        *_build_cost_columns(item_rows, planned_costs, ITEM_COST_COMPONENTS),
    )
    resource_table = resource_rows.build_table(
        "resources",
        "By resource",
        *resource_rows.name_columns,
        *_build_cost_columns(resource_rows, planned_costs, RESOURCE_COST_COMPONENTS),
    )

    components = [
        component
        for component in COST_COMPONENT_LABELS
        if component not in _OPTIONAL_COMPONENTS or planned_costs[component].any() or budgeted_costs[component].any()
    ]
    component_rows = Rows(scope.plant, scope.period_ids, np.arange(len(components)))
    name_column = component_rows.build_text_column(
        "part", [COST_COMPONENT_LABELS[component] for component in components]
    )
    period_costs, period_budget, comparable_costs = (
        np.array([grids[component].sum(axis=0) for component in components])
        for grids in (planned_costs, budgeted_costs, _slice_costs(scope, scope.timeline.comparable_costs))
    )
    component_table = component_rows.build_table(
        "parts", "By part", name_column, component_rows.build_sum_column("cost", "Cost", Kind.MONEY, period_costs)
    )
    budget_table = _build_budget_table(
        scope, component_rows, name_column, components, period_budget, comparable_costs, period_costs
    )

    headline = (
        *_build_total_metrics(scope, component_table["cost"]),
        *(build_total_metric(item_table[component]) for component in ("production", "holding", "setup")),
    )
    chart = Chart("Cost by period", scope.period_ids, get_total_series(component_table["cost"]))
    has_derived_penalty = planned_costs["penalty"].any() and scope.plant.problem.points.has_derived_price.any()
    notes = [
        "Holding cost applies to closing stock and goods in transit. Safety stock holding is shown separately.",
        *scope.budget.notes,
        "Costs are compared with the budget only in the periods that it covers.",
        *([_DERIVED_PRICE_NOTE] if has_derived_penalty else []),
        *scope.item_notes,
        *scope.load_notes,
    ]
    return ReportContent((component_table, budget_table, item_table, resource_table), headline, (chart,), notes)


def _slice_costs(scope: Scope, cost_grids: CostGrids) -> CostGrids:
    """Restrict each of `cost_grids` to the selected stock points or resources, and to the reported periods."""
    point_indices = np.flatnonzero(scope.point_mask)
    return {
        component: scope.slice_grid(
            grid, point_indices if component in ITEM_COST_COMPONENTS else scope.resource_indices
        )
        for component, grid in cost_grids.items()
    }


def _build_cost_columns(rows: Rows, costs: CostGrids, components: tuple[str, ...]) -> list[Column]:
    columns = [
        rows.build_sum_column(
            _COLUMN_KEYS.get(component, component),
            COST_COMPONENT_LABELS[component],
            Kind.MONEY,
            costs[component],
            hide_if_zero=True,
        )
        for component in components
    ]
    return [
        *columns,
        rows.build_sum_column(
            "cost", "Cost", Kind.MONEY, np.sum([costs[component] for component in components], axis=0)
        ),
    ]


def _build_total_metrics(scope: Scope, cost_column: Column) -> Iterator[Metric]:
    """Yield the total cost. If the report has both open and closed periods, first yield their two subtotals."""
    closed_period_count = max(scope.timeline.closed_period_count - scope.period_slice.start, 0)
    if not 0 < closed_period_count < len(scope.period_ids):
        yield build_total_metric(cost_column, "Total cost")
        return
    for key, label, period_slice in (
        ("open_cost", "Planned", slice(closed_period_count, None)),
        ("closed_cost", "Closed", slice(closed_period_count)),
        ("cost", "Total cost", slice(None)),
    ):
        range_text = " to ".join(dict.fromkeys([scope.period_ids[period_slice][0], scope.period_ids[period_slice][-1]]))
        yield Metric(
            key,
            f"{label}, {range_text}",
            Kind.MONEY,
            float(cost_column.numbers[-1, period_slice].sum()),
            cost_column.unit,
        )


def _build_budget_table(
    scope: Scope,
    rows: Rows,
    name_column: Column,
    components: list[str],
    budgeted_costs: FloatArray,
    comparable_costs: FloatArray,
    planned_costs: FloatArray,
) -> Table:
    """Return a table that compares each cost component with the budget. The cost grids are `[component, period]`.

    `_STOCK_COMPONENTS` are compared in the periods that have a closing stock budget. The other components are compared
    in the periods that have a production budget.
    """
    has_stock_budget, has_production_budget = (
        scope.budget.compute_period_mask(field)[scope.period_slice] for field in ("closing_stock", "production")
    )
    is_covered = np.array(
        [has_stock_budget if component in _STOCK_COMPONENTS else has_production_budget for component in components]
    )
    surplus_index = components.index("surplus")
    # Compare a budgeted surplus in all periods, because it is charged in the last period and each close moves that
    # period.
    is_covered[surplus_index] |= budgeted_costs[surplus_index].any()
    budget_column, actual_column = (
        rows.build_sum_column(key, label, Kind.MONEY, (grid * is_covered).sum(axis=1))
        for key, label, grid in (
            ("budget", "Budget", budgeted_costs),
            ("actual", "Actual or planned", comparable_costs),
        )
    )
    variance, unbudgeted_costs = (
        compute_variance(budget_column.numbers, actual_column.numbers),
        (planned_costs - comparable_costs * is_covered).sum(axis=1),
    )
    return rows.build_table(
        "budget",
        "Against the budget",
        name_column,
        budget_column,
        actual_column,
        rows.build_column("difference", "Difference", Kind.MONEY, variance),
        rows.build_column(
            "difference_percent", "Difference", Kind.PERCENT, compute_percent(variance, budget_column.numbers)
        ),
        rows.build_sum_column("not_budgeted", "Outside the budget", Kind.MONEY, unbudgeted_costs, hide_if_zero=True),
        rows.build_column(
            "cost",
            "Total cost",
            Kind.MONEY,
            rows.append_totals(planned_costs.sum(axis=1)),
            bool(unbudgeted_costs.any()),
        ),
    )
