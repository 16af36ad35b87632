"""Every headline and total of every report equals an independent calculation from the plan's files."""

import math
import random

import pytest

import lotwise
from lotwise_reporting.catalogue import REPORTS, build_report
from lotwise_reporting.rendering.records import report_to_json
from tests.reporting.oracle.reports import ExpectedReports
from tests.reporting.oracle.simulation import Simulation
from tests.reporting.oracle.tables import has_mixed_measures
from tests.support import command
from tests.support.factories import FACTORY_FEATURES, generate_factory_tables
from tests.support.plants import EXAMPLES, write_tables

pytestmark = [pytest.mark.filterwarnings("ignore::lotwise.InputNotice"), pytest.mark.slow]

EXAMPLE_NAMES = sorted(path.parent.name for path in EXAMPLES.glob("*/items.csv"))
TEXT_KINDS = ("text", "item", "resource", "period")


def make_approx_matcher(value):
    """Return an approximate matcher for `value`. Return None if `value` is None or infinite, as JSON reports do."""
    return None if value is None or math.isinf(value) else pytest.approx(value, rel=1e-5, abs=1e-3)


def write_random_plant(seed, directory):
    """Write a random plant to `directory` and return its path.

    The plant has mixed units, items without a value, a labour resource, sales orders within the forecast, and a budget.
    """
    rng = random.Random(seed)
    tables = generate_factory_tables(
        seed, 4, 5, included_features=FACTORY_FEATURES if seed % 2 else None, excluded_features=["ledgers"]
    )
    unit_by_item = {row["item"]: rng.choice(["l", "l", "kg"]) for row in tables["items"]}
    for row in tables["items"]:
        row |= {"unit": unit_by_item[row["item"]], "price": rng.choice([0, 25]), "labour_cost": rng.randint(0, 3)}
        if rng.random() < 0.3:
            row |= {"unit_cost": 0, "imported_cost": 0, "stock_value": None}
    tables["resources"][0] |= {"kind": "labour", "count": 2}
    forecasts = [row for row in tables["demand"] if not row.get("rush")]
    tables["sales_orders"] = [
        row | {"quantity": row["quantity"] / 2, "order": f"SO-{order_index}", "customer": rng.choice("XY")}
        for order_index, row in enumerate(rng.sample(forecasts, min(len(forecasts), 6)))
    ]
    tables["budget"] = [
        {"item": row["item"], "site": row.get("site"), "period": period["period"]}
        | {"production": rng.randint(0, 30), "sales": rng.randint(0, 30)}
        for row in tables["items"]
        for period in tables["periods"][: seed % 3 * 2]
        if row.get("source") != "transfer"
    ]
    return write_tables(directory, **tables)


def assert_table_matches(actual_table, expected_table, period_ids):
    """Assert that every total row, and every detail value that the oracle computes, matches `expected_table`.

    A total for which the oracle has no value must be blank. If `expected_table` is None, no total rows are allowed.
    """
    kind_by_key = {column["key"]: column["kind"] for column in actual_table["columns"]}
    index_by_period = (
        {} if "period" in kind_by_key else {period_id: index for index, period_id in enumerate(period_ids)}
    )
    for record in actual_table["rows"]:
        is_detail = record.get("level", "detail") == "detail"
        if expected_table is None:
            assert is_detail
            continue
        member_rows, period = expected_table.select_rows(record), index_by_period.get(record.get("period"))
        assert member_rows, record
        for key, kind in kind_by_key.items():
            is_unchecked = not expected_table.has_column(key) or key in expected_table.total_only_keys
            if kind in TEXT_KINDS or (is_detail and is_unchecked):
                continue
            is_blank = not expected_table.has_column(key) or (key in expected_table.detail_only_keys and not is_detail)
            is_blank |= has_mixed_measures(member_rows) and (
                kind == "quantity" or key in ("on_time", "difference_percent")
            )
            expected_value = None if is_blank else expected_table.compute_value(member_rows, key, period)
            assert record[key] == make_approx_matcher(expected_value), (key, record)
    assert bool(actual_table["rows"]) == bool(expected_table.rows) if expected_table else True


def assert_reports_match(plant_directory, plan_directory):
    assert command.run_cli("plan", plant_directory, "--effort", 1, "--out", plan_directory).code in (0, 3)
    evaluation = lotwise.evaluate(plant_directory, plan_directory)
    simulation = Simulation(plant_directory, plan_directory)
    oracle = ExpectedReports(simulation, evaluation.problem.points.floor_gap_cost)
    for entry in REPORTS:
        actual_report = report_to_json(build_report(entry.name, evaluation))
        expected_tables, headline = getattr(oracle, f"compute_expected_{entry.name}")()
        expected_headline = {key: make_approx_matcher(value) for key, value in headline.items()}
        assert actual_report["headline"] == {
            key: value for key, value in expected_headline.items() if value is not None
        }, entry.name
        for key, table in actual_report["tables"].items():
            try:
                assert_table_matches(table, expected_tables.get(key), simulation.case.periods.ids)
            except AssertionError as error:
                error.add_note(f"in the table {key} of the report {entry.name}")
                raise


@pytest.mark.parametrize("example_name", EXAMPLE_NAMES)
def test_reports_match_oracle_on_example_plant(example_name, tmp_path):
    assert_reports_match(EXAMPLES / example_name, tmp_path / "plan")


@pytest.mark.parametrize("seed", range(24))
def test_reports_match_oracle_on_random_plant(seed, tmp_path):
    assert_reports_match(write_random_plant(seed, tmp_path / "plant"), tmp_path / "plan")
