"""Helpers that build reports on small plants and look up their values."""

import numpy as np

from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan
from lotwise_model.results.report import Query
from lotwise_reporting.catalogue import build_report
from lotwise_reporting.rendering.records import to_records

SPECIAL_CHARACTER_NAMES = ("=1+1", "<b>x</b>", "0041", '@a,"b"', "<r>r</r>", "../a?b#c&d")


def evaluate_orders(plant, orders):
    return Evaluation(plant, Plan.of(plant, np.array(orders, np.float64)))


def build_test_report(evaluation, name, first_plan=None, **query):
    return build_report(name, evaluation, Query(**query), first_plan)


def select_values(table, key, **filters):
    """Return `key` of each record that matches `filters`. Period totals are excluded unless `period` is a filter."""
    return [
        record[key]
        for record in to_records(table)
        if all(record[name] == value for name, value in filters.items())
        and ("period" in filters or record.get("period") != "total")
    ]


def build_special_character_tables():
    """Return tables in which every name could be misread as a formula, markup, a number or a path."""
    formula_name, markup_name, *_ = SPECIAL_CHARACTER_NAMES
    return {
        "items": [
            {
                "item": name,
                "description": markup_name,
                "group": formula_name,
                "business": markup_name,
                "unit": markup_name,
                "unit_cost": 2,
            }
            for name in SPECIAL_CHARACTER_NAMES
        ],
        "demand": [
            {"item": name, "period": period, "quantity": 10} for name in SPECIAL_CHARACTER_NAMES for period in (1, 2)
        ],
        "resources": [{"resource": markup_name, "kind": "labour", "capacity": 30, "overtime_cost": 1}],
        "routings": [
            {"item": name, "resource": markup_name, "hours_per_unit": 1} for name in SPECIAL_CHARACTER_NAMES[:-1]
        ],
        "settings": [
            {"key": key, "value": value}
            for key, value in {"name": markup_name, "currency": markup_name, "method": "mrp"}.items()
        ],
    }
