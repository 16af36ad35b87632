"""The summary that `lotwise plan` prints."""

from dataclasses import replace

import pytest

from lotwise._cli.summary import print_result
from lotwise_model.evaluation.evaluator import Shortfall
from lotwise_model.results.options import Method
from lotwise_model.results.result import Result, Status
from tests.support.plants import build_plant
from tests.support.reports import evaluate_orders


def build_result_with_shortfall():
    """Return a one-period plan that costs 60 and misses 4 units of demand and the safety stock of 5."""
    plant = build_plant(items="item,unit,unit_cost,safety_stock\nA,kg,10,5", demand="item,1\nA,10")
    return Result(evaluation=evaluate_orders(plant, [[6]]), status=Status.SHORT, method=Method.AUTO, seconds=1)


def capture_summary(capsys, result):
    print_result(result)
    return capsys.readouterr().out.splitlines()


def test_headline_reports_priced_late_demand(capsys):
    plant = build_plant(items="item,unit,backlog_cost\nA,case,0", demand="item,2027-01,2027-02\nA,3,0")
    result = Result(evaluation=evaluate_orders(plant, [[0, 3]]), status=Status.FEASIBLE, method=Method.AUTO, seconds=1)
    headline = capture_summary(capsys, result)[0]
    assert headline.startswith("The plan misses customer demand for 1 item, first in 2027-01: 3 case will be late.")
    assert "complete" not in headline


@pytest.mark.parametrize(
    ("min_shortfall", "expected_text"),
    [
        ((0, 0, 0), "The shortfall is not proven unavoidable, so a longer search may help."),
        ((0, 3, 0), "Proven unavoidable: 75% of the shortage of demand and components. The rest is not, so"),
        ((0, 4, 1), "all of the shortage of demand and components and 20% of what is outside stock and hour"),
        ((0, 4, 5), "It is proven that no plan falls less short."),
    ],
)
@pytest.mark.slow
def test_summary_reports_proven_unavoidable_shortfall(capsys, min_shortfall, expected_text):
    assert (
        expected_text
        in capture_summary(capsys, replace(build_result_with_shortfall(), least_shortfall=Shortfall(*min_shortfall)))[1]
    )


def test_summary_reports_gap_at_shortfall(capsys):
    lines = capture_summary(capsys, replace(build_result_with_shortfall(), bound_at_shortfall=57))
    assert "within 5.00% of the cheapest plan that is no shorter: none costs less than 57." in lines[1]


def test_summary_reports_excess_stock_of_complete_plan(capsys):
    plant = build_plant(items="item,max_stock\nA,60", demand="item,1\nA,0", receipts="item,period,quantity\nA,1,500")
    result = Result(evaluation=evaluate_orders(plant, [[0]]), status=Status.FEASIBLE, method=Method.AUTO, seconds=1)
    assert "(440). The limit is 60; an open receipt brings more." in capture_summary(capsys, result)[-1]
