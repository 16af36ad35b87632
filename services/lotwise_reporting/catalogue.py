"""The registry of reports by name."""

from collections.abc import Callable

from lotwise_model.arrays import create_empty_ints
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.results.report import Level, Query, Report, ReportEntry, Table
from lotwise_model.tables import CostLedger
from lotwise_reporting.reports.catalogues import build_machines_report, build_products_report
from lotwise_reporting.reports.changeovers import build_changeovers_report
from lotwise_reporting.reports.costs import build_costs_report
from lotwise_reporting.reports.customers import build_customers_report
from lotwise_reporting.reports.exceptions import build_exceptions_report
from lotwise_reporting.reports.orders import build_orders_report, build_purchases_report, build_transfers_report
from lotwise_reporting.reports.plan import build_plan_report
from lotwise_reporting.reports.schedule import build_schedule_report
from lotwise_reporting.reports.service import build_service_report
from lotwise_reporting.reports.storage import build_storage_report
from lotwise_reporting.reports.utilization import build_manpower_report, build_utilization_report
from lotwise_reporting.reports.variance import build_variance_report
from lotwise_reporting.reports.weeks import build_weeks_report
from lotwise_reporting.scope import ReportContent, Scope

_DEFINITIONS: dict[str, tuple[Callable[[Scope], ReportContent], str, str]] = {
    "variance": (build_variance_report, "Variance", "Budget against actual, for production, sales and hours"),
    "weeks": (build_weeks_report, "Weeks of stock", "How long opening stock lasts, and what it is worth"),
    "plan": (build_plan_report, "Production plan", "Opening stock, production and sales"),
    "schedule": (build_schedule_report, "Schedule", "What each resource makes in each period, and in which order"),
    "changeovers": (build_changeovers_report, "Changeovers", "The hours and cost of changeovers, by line and by pair"),
    "orders": (build_orders_report, "Orders", "What to make, buy and ship, with release and due dates"),
    "purchases": (build_purchases_report, "Purchases", "What to order, when and from whom, with its value"),
    "transfers": (build_transfers_report, "Transfers", "What is shipped between sites, by lane"),
    "storage": (build_storage_report, "Storage", "The space that stock takes, against each store's limit"),
    "service": (
        build_service_report,
        "Service",
        "Demand that ships on time, late or never, and the value of lost sales",
    ),
    "customers": (build_customers_report, "Customers' orders", "Each sales order's promised and planned date"),
    "exceptions": (
        build_exceptions_report,
        "Exceptions",
        "Late demand, overloads, broken stock limits and waste, worst first",
    ),
    "utilization": (build_utilization_report, "Utilisation", "Hours, set-ups, overtime and idle time"),
    "manpower": (build_manpower_report, "Manpower", "Hours and people needed of the labour resources"),
    "costs": (build_costs_report, "Costs", "Production, holding and the other parts of the cost"),
    "machines": (build_machines_report, "Machines", "Each resource and the items that it makes"),
    "products": (build_products_report, "Products", "Each item and the resources that make it"),
}

REPORTS = tuple(ReportEntry(name, title, summary) for name, (_, title, summary) in _DEFINITIONS.items())


def build_report(
    name: str, evaluation: Evaluation, query: Query | None = None, baseline: CostLedger | None = None
) -> Report:
    """Build a report on a plan.

    Args:
        name: The name of an entry of `REPORTS`.
        evaluation: The evaluated plan.
        query: The period range and filters. By default, the report covers all periods and rows.
        baseline: The ledger to use as the budget if the plant has no budget. By default, the plan is its own baseline.

    Returns:
        The report.

    Raises:
        InputError: If `name` is unknown or `query` is invalid for the plant.
    """
    validate_report_name(name)
    build_content, title, _ = _DEFINITIONS[name]
    scope = Scope.from_query(evaluation, query or Query(), baseline)
    content = build_content(scope)
    return Report(
        name=name,
        title=title,
        plant_name=scope.plant.settings.name,
        query=scope.query,
        tables=tuple(map(_drop_totals_if_empty, content.tables)),
        headline=tuple(content.headline),
        charts=tuple(content.charts),
        notes=tuple(content.notes),
    )


def _drop_totals_if_empty(table: Table) -> Table:
    """Remove the total rows if `table` has no detail rows, so that it is displayed as empty."""
    return table if Level.DETAIL in table.levels or not table.levels else table.select_rows(create_empty_ints())


def validate_report_name(report_name: str) -> None:
    """Raise InputError if `report_name` is not the name of an entry of `REPORTS`."""
    if report_name not in _DEFINITIONS:
        raise InputError(
            [ValidationIssue(f"no such report; expected one of {', '.join(_DEFINITIONS)}", "report", value=report_name)]
        )
