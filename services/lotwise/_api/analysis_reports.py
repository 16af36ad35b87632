"""Converts the results of analyses to reports, so that they can be printed and saved."""

from collections.abc import Sequence
from dataclasses import astuple, replace

import numpy as np

from lotwise_model.plant import Plant
from lotwise_model.results.report import Chart, Column, Query, Report, Table
from lotwise_model.text.number_format import Kind, format_number
from lotwise_model.text.phrases import format_periods
from lotwise_smoothing.analysis.results import (
    Diagnosis,
    Effects,
    ExperimentRun,
    Factor,
    Headroom,
    Prices,
    RemedyStep,
    Sweep,
)


def build_prices_report(plant: Plant, prices: Prices) -> Report:
    currency, tables = plant.settings.currency, []
    if prices.hours:
        column_kinds = {"resource": Kind.RESOURCE, "period": Kind.PERIOD, "load": Kind.HOURS, "capacity": Kind.HOURS}
        column_kinds |= {"worth": Kind.MONEY, "relief": Kind.QUANTITY}
        table = Table.from_rows("hours", "What one more hour saves", column_kinds, map(astuple, prices.hours), currency)
        tables.append(_hide_empty_columns(table, "relief"))
    if prices.limits:
        column_kinds = {"kind": Kind.TEXT, "name": Kind.TEXT, "when": Kind.TEXT, "used": Kind.QUANTITY}
        column_kinds |= {"limit": Kind.QUANTITY, "worth": Kind.MONEY, "relief": Kind.QUANTITY}
        limit_rows = [
            (limit.kind.replace("_", " "), limit.name, _format_period_ids(plant, limit.periods), *astuple(limit)[3:])
            for limit in prices.limits
        ]
        table = Table.from_rows("limits", "What raising a limit by one saves", column_kinds, limit_rows, currency)
        tables.append(_hide_empty_columns(table, "relief"))
    if prices.units:
        column_kinds = {"item": Kind.ITEM, "period": Kind.PERIOD, "cost": Kind.MONEY, "remark": Kind.TEXT}
        shortage_remark = "cannot be supplied" + " with these set-ups" * prices.setups_fixed
        unit_rows = [
            (*astuple(unit_price), shortage_remark if unit_price.cost is None else "") for unit_price in prices.units
        ]
        tables.append(
            _hide_empty_columns(
                Table.from_rows("units", "What one more unit costs", column_kinds, unit_rows, currency), "remark"
            )
        )
    return _build_report(plant, "prices", "What is an hour worth?", tables, prices.notes)


def build_headroom_report(plant: Plant, headroom: Headroom) -> Report:
    column_kinds = {"kind": Kind.TEXT, "name": Kind.TEXT, "when": Kind.TEXT}
    bottleneck_rows = [
        (bottleneck.kind.replace("_", " "), bottleneck.name, _format_period_ids(plant, bottleneck.periods))
        for bottleneck in headroom.bottlenecks
    ]
    quantity_by_item: dict[str, float] = {}
    for increment in headroom.extras:
        quantity_by_item[increment.item] = quantity_by_item.get(increment.item, 0.0) + increment.quantity
    tables = [
        Table.from_rows("bottlenecks", "What stops more", column_kinds, bottleneck_rows),
        Table.from_rows(
            "extras", "One way to reach it", {"item": Kind.ITEM, "more": Kind.QUANTITY}, quantity_by_item.items()
        ),
    ]
    return _build_report(plant, "headroom", headroom.message, tables, headroom.notes)


def build_diagnosis_report(plant: Plant, diagnosis: Diagnosis) -> Report:
    cause_rows = [(cause.message,) for cause in diagnosis.causes]
    tables = [Table.from_rows("causes", "What falls short, and why", {"cause": Kind.TEXT}, cause_rows)]
    for remedy_number, remedy in enumerate(diagnosis.remedies, 1):
        title = f"Remedy {remedy_number}{', the smallest of its kind' * remedy.smallest}: {remedy.message}"
        column_kinds = {"change": Kind.TEXT, "of": Kind.TEXT, "period": Kind.PERIOD, "amount": Kind.RATE}
        step_rows = [
            (step.kind.replace("_", " "), _format_step_target(step), step.period, step.amount) for step in remedy.steps
        ]
        tables.append(Table.from_rows(f"remedy_{remedy_number}", title, column_kinds, step_rows))
    return _build_report(plant, "why-short", diagnosis.message, tables, diagnosis.notes)


def build_sweep_report(plant: Plant, sweep: Sweep) -> Report:
    costs = np.array([run.cost if run.complete else np.nan for run in sweep.runs])
    excess_costs = costs - np.fmin.reduce(costs)
    bar_column = Column("above", "Cost above the cheapest", Kind.MONEY, excess_costs[None], plant.settings.currency)
    chart = Chart(
        "Cost above the cheapest complete plan",
        tuple(_format_multiplier(run.levels[0]) for run in sweep.runs),
        bar_column,
    )
    tables = [_build_runs_table(plant, [sweep.factor], sweep.runs)]
    return replace(
        _build_report(plant, "sweep", f"How cost moves with {sweep.factor}", tables, sweep.notes), charts=(chart,)
    )


def build_effects_report(plant: Plant, effects: Effects) -> Report:
    column_kinds = {"factors": Kind.TEXT, "effect": Kind.MONEY, "of_mean_cost": Kind.PERCENT, "remark": Kind.TEXT}
    uncertainty_remark = "within the gaps" if all(run.complete for run in effects.runs) else "unsure: a run is short"
    rows = [
        (
            " × ".join(effect.factors),
            effect.size,
            100 * effect.size / effects.mean_cost if effects.mean_cost else None,
            "" if effect.certain else uncertainty_remark,
        )
        for effect in effects.effects
    ]
    effects_table = Table.from_rows(
        "effects", "What the high level adds to cost", column_kinds, rows, plant.settings.currency
    )
    tables = [
        _hide_empty_columns(effects_table, "remark"),
        _build_runs_table(plant, [factor_range.factor for factor_range in effects.spans], effects.runs),
    ]
    title = f"Which factors matter? The mean cost is {format_number(effects.mean_cost, Kind.MONEY)}."
    return _build_report(plant, "factors", title, tables, effects.notes)


def _build_runs_table(plant: Plant, factors: Sequence[Factor], runs: Sequence[ExperimentRun]) -> Table:
    cost_components = list(vars(runs[0].costs))
    column_kinds = dict.fromkeys(map(str, factors), Kind.TEXT) | {"cost": Kind.MONEY, "gap": Kind.TEXT}
    column_kinds |= dict.fromkeys(cost_components, Kind.MONEY) | {"shortfall": Kind.QUANTITY}
    rows = [
        (
            *map(_format_multiplier, run.levels),
            run.cost,
            _format_gap(run),
            *astuple(run.costs),
            sum(astuple(run.shortfall)),
        )
        for run in runs
    ]
    return _hide_empty_columns(
        Table.from_rows("runs", "Runs", column_kinds, rows, plant.settings.currency), *cost_components, "shortfall"
    )


def _format_step_target(step: RemedyStep) -> str:
    if step.first_period:
        return f"{step.subject}, from {step.first_period}"
    return f"{step.subject} ({step.route})" if step.route else step.subject


def _format_gap(run: ExperimentRun) -> str:
    return "short" if not run.complete else "unknown" if run.gap is None else f"{run.gap:.2%}"


def _format_multiplier(multiplier: float) -> str:
    return f"×{multiplier:g}"


def _format_period_ids(plant: Plant, period_ids: Sequence[str]) -> str:
    return format_periods(plant, (plant.periods.index[period_id] for period_id in period_ids))


def _hide_empty_columns(table: Table, *column_keys: str) -> Table:
    """Return `table` with each column in `column_keys` hidden if all its values are blank or zero."""

    def should_show_column(column: Column) -> bool:
        return column.key not in column_keys or (
            any(column.texts) if column.kind.is_text else bool(column.numbers.any())
        )

    return replace(
        table, columns=tuple(replace(column, is_visible=should_show_column(column)) for column in table.columns)
    )


def _build_report(
    plant: Plant, report_name: str, title: str, tables: Sequence[Table], notes: tuple[str, ...]
) -> Report:
    all_periods_query = Query(plant.periods.ids[0], plant.periods.ids[-1])
    return Report(report_name, title, plant.settings.name, all_periods_query, tuple(filter(len, tables)), notes=notes)
