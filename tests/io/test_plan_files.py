import numpy as np
import openpyxl
import pytest

from lotwise_io.formats.sources import Upload
from lotwise_io.reading import read_ledger, read_lines, read_plan, read_plant
from lotwise_io.writing.plan import write_plan
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.issues import InputError
from lotwise_model.plan import Plan
from lotwise_model.results.options import Method
from lotwise_model.results.orders import OrderKey
from lotwise_model.results.result import Result, Status
from tests.support.plants import build_plant

TABLES = {
    "items": "item\n0041\nÇark",
    "demand": "item,2027-01,2027-02\n0041,1,1",
    "resources": "resource,capacity,carry_over\nPRESS,9,yes",
    "routings": "item,resource,hours_per_unit\n0041,PRESS,1",
}
PLANT = build_plant(**TABLES)
PLAN = Plan(PLANT.problem, np.array([[1.234, 0], [0, 1 / 3]]), np.array([[-1, 0]]))


@pytest.fixture
def plan_directory(tmp_path):
    result = Result(evaluation=Evaluation(PLANT, PLAN), status=Status.FEASIBLE, method=Method.AUTO, seconds=1)
    write_plan(result, tmp_path / "plan", order_ids={OrderKey("0041", "2027-01"): "7"})
    return tmp_path / "plan"


def build_upload(text, file_name="export.csv"):
    return Upload(file_name, text.encode())


@pytest.mark.parametrize("file_name", ["", "orders.csv", "plan.xlsx"])
def test_plan_round_trips_through_files(plan_directory, file_name):
    plan = read_plan(plan_directory / file_name, PLANT, on_warning=pytest.fail)
    assert (plan.orders.tolist(), plan.carried.tolist()) == (PLAN.orders.tolist(), PLAN.carried.tolist())


def test_edited_plan_workbook_is_read(plan_directory):
    workbook = openpyxl.load_workbook(plan_directory / "plan.xlsx")
    workbook["orders"]["C2"] = 5
    workbook["orders"].append([41, openpyxl.utils.datetime.from_ISO8601("2027-02-01"), 7])
    workbook["orders"].append(["Total", None, 12])
    workbook.save(plan_directory / "plan.xlsx")
    assert read_plan(plan_directory / "plan.xlsx", PLANT).orders[0].tolist() == [5, 7]
    notices = []
    assert read_plan(plan_directory, PLANT, on_warning=notices.append).orders[0].tolist() == [5, 7]
    assert "was edited, so it is read" in str(notices[0])


def test_wide_plan_with_german_number_format_is_read():
    notices = []
    plan = read_plan(build_upload("Item;Jan 27;Feb 27\n41;2,5;1.000"), PLANT, on_warning=notices.append)
    assert plan.orders[0].tolist() == [2.5, 1000]
    assert "no set-up is carried" in str(notices[-1])


def test_stale_plan_rows_are_accepted_only_for_warm_start(plan_directory):
    later_plant = build_plant(items="item\n0041\nÇark", demand="item,2027-02,2027-03\n0041,1,1")
    with pytest.raises(InputError, match="before the horizon"):
        read_plan(plan_directory, later_plant)
    notices = []
    plan = read_plan(plan_directory, later_plant, is_warm_start=True, on_warning=notices.append)
    assert plan.orders.tolist() == [[0, 0], [1 / 3, 0]]
    assert [notice.value for notice in notices] == ["2027-01", "PRESS"]


def test_report_rows_for_one_item_are_not_summed():
    report = build_upload("item,,Jan-27,Feb-27\n0041,Production,5,0\n0041,Sales,2,2")
    assert read_plan(report, PLANT).orders[0].tolist() == [5, 0]
    with pytest.raises(InputError, match="is listed for each of its resources"):
        read_plan(build_upload("resource,item,period,quantity\nSAW,0041,2027-01,5\nPRESS,0041,2027-01,5"), PLANT)
    with pytest.raises(InputError, match="'Actual': is not demand"):
        read_lines(build_upload("item,key figure,Jan-27\n0041,Forecast,5\n0041,Actual,4"), PLANT, "demand")


def test_read_plant_rejects_plan_directory(plan_directory):
    with pytest.raises(InputError, match="expected a plant, not a plan"):
        read_plant(plan_directory, on_warning=pytest.fail)


def test_negative_order_is_rejected():
    with pytest.raises(InputError, match="row 2, column quantity: '-5'"):
        read_plan(build_upload("item,period,quantity\n0041,2027-01,-5"), PLANT)


def test_read_plant_rejects_route_in_actuals():
    with pytest.raises(InputError, match=r"row 2, column route: .*actuals_by_route"):
        build_plant(items="item\nA", demand="item,1\nA,5", actuals="item,route,period,production\nA,local,1,5")


def test_single_table_omits_blank_cells():
    demand = read_lines(build_upload("item,Jan-27,Feb-27\n41,,0"), PLANT, "demand")
    actuals = read_ledger(
        build_upload("item,resource,period,sales,hours\n41,,202702,3,\n,PRESS,202701,,8"), PLANT, "actuals"
    )
    assert demand == [{"item": "0041", "period": "2027-02", "quantity": 0}]
    np.testing.assert_array_equal([actuals.sales[0], actuals.hours[0]], [[np.nan, 3], [8, np.nan]])


@pytest.mark.parametrize(
    ("table_name", "table_csv", "expected_line"),
    [
        ("stock", "Material;On hand\n41;2,5", {"item": "0041", "quantity": 2.5}),
        (
            "capacity",
            "resource,period,capacity\npress,Feb 27,4",
            {"resource": "PRESS", "period": "2027-02", "capacity": 4},
        ),
        ("receipts", "item,date,qty\n41,2027-02-09,4", {"item": "0041", "period": "2027-02", "quantity": 4}),
    ],
)
def test_read_lines_uses_canonical_names(table_name, table_csv, expected_line):
    assert read_lines(build_upload(table_csv), PLANT, table_name) == [expected_line]
