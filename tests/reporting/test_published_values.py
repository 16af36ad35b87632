"""The values that Varol (1991) publishes for `tablets`, and İnal (1981) for `wheels`."""

import pytest

import lotwise
from tests.support.plants import EXAMPLES, load_example
from tests.support.reports import build_test_report, select_values


@pytest.fixture(scope="module")
def tablets_evaluation():
    return lotwise.evaluate(load_example("tablets"), EXAMPLES / "tablets" / "published")


@pytest.mark.parametrize(
    ("resource_id", "expected_hours"),
    [
        ("BLENDER 400 KG", [40, 56, 63, 78]),
        ("BLENDER 2000 KG", [0, 14, 14, 40]),
        ("COLLETTE YAS KARISIM", [34, 48, 45, 89]),
    ],
)
def test_machine_hours_match_varol(tablets_evaluation, resource_id, expected_hours):
    assert select_values(
        build_test_report(tablets_evaluation, "utilization")["resources"], "hours", resource=resource_id
    ) == pytest.approx(expected_hours)


def test_production_cost_matches_varol(tablets_evaluation):
    costs = select_values(build_test_report(tablets_evaluation, "costs")["parts"], "cost", part="Production")
    assert costs == pytest.approx([1_628e6, 3_845e6, 4_022e6, 3_204e6], abs=1e6)


@pytest.mark.parametrize(
    ("row_filters", "expected_months"),
    [
        ({"item": "0041"}, [0.8, 0.9, 1.8, 0.8]),
        ({"item": "0169", "period": "1990-12"}, [3.5]),
        ({"level": "group_and_business", "group": "TAB", "business": "Pharma", "period": "1990-12"}, [1.1]),
    ],
)
def test_cover_in_months_matches_varol_weeks_column(tablets_evaluation, row_filters, expected_months):
    assert select_values(
        build_test_report(tablets_evaluation, "weeks")["items"], "periods", **row_filters
    ) == pytest.approx(expected_months, abs=0.05)


def test_wheel_line_utilisation_matches_inal():
    result = lotwise.plan(load_example("wheels"), method="lp", effort=1)
    table = build_test_report(result.evaluation, "utilization")["resources"]
    utilizations = {
        line: select_values(table, "utilization", resource=line, period="total")[0]
        for line in result.plant.resources.ids
    }
    published_utilizations = {"RING": 12.04, "TRUCK": 24.625, "ASSY2": 24.625, "DISC": 76.89, "ASSY1": 23.68}
    assert utilizations == pytest.approx(published_utilizations | {"TRACTOR": 66.97, "ASSY3": 66.97}, abs=0.006)
