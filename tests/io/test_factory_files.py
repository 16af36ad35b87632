"""Round-trip tests of plants and plans with factory features, through files and protobuf."""

import csv

import numpy as np
import pytest

from lotwise_io.formats.sources import Upload
from lotwise_io.reading import read_plan, read_plant
from lotwise_io.writing.formats import build_csv_files
from lotwise_io.writing.plan import build_plan_files
from lotwise_io.writing.plant import build_plant_workbook, iter_plant_tables
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.issues import InputError
from lotwise_model.plan import Plan
from lotwise_model.results.options import Method
from lotwise_model.results.result import Result, Status
from lotwise_transport.conversion.plant import decode_plant, encode_plant
from tests.support.factories import generate_factory
from tests.support.plants import assert_same_plant, build_plant, build_uploads, load_example

DATED_PLANT = build_plant(
    periods="period,working_days,closed\n2027-W11,,yes\n2027-W12,5,\n2027-W13,,\n2027-W14,6,",
    items="item,site,shelf_days,lead_days\nA,X,30,9\nA,Y,,",
    demand="item,site,2027-03,2027-04,2027-05\nA,X,230,440,100",
    settings="key,value\nwork_week,Mon-Fri\nconsume_back,1\ndemand_fence,1\nroll_up_costs,yes",
    holidays="from,to,site,resource\n2027-03-29,,,\n2027-04-01,2027-04-02,X,\n2027-04-05,,,R",
    resources="resource,hours_per_day,carry_over,initial_setup\nR,8,no,A",
    routings="item,site,resource,hours_per_unit,setup_group\nA,Y,R,1,g",
    pinned_sequences="resource,period,position,item,site\nR,2027-W13,1,A,Y",
    receipts="item,site,period,quantity,expires\nA,X,2027-01-05,1,\nA,X,2027-W11,1,\nA,Y,2027-W30,2,2027-12-01",
    sales_orders="""item,site,period,quantity,order,customer,shipped
        A,X,2027-03-30,5,S1,Shop,2
        A,X,2027-02-01,6,S2,,
        A,Y,2027-09,7,S3,,""",
)


def to_uploads(files):
    return [Upload(file_name, data) for file_name, data in files.items() if file_name.endswith(".csv")]


def build_result(plant, quantities):
    evaluation = Evaluation(plant, Plan.from_route_quantities(plant.problem, quantities))
    return Result(evaluation=evaluation, status=Status.FEASIBLE, method=Method.AUTO, seconds=0.0)


@pytest.mark.parametrize("case", [*range(12), "foods-8", "dated"])
@pytest.mark.slow
def test_plant_round_trips_through_csv_and_protobuf(case):
    plant = DATED_PLANT if case == "dated" else load_example(case) if isinstance(case, str) else generate_factory(case)
    assert_same_plant(read_plant(to_uploads(build_csv_files(iter_plant_tables(plant)))), plant)
    assert_same_plant(decode_plant(encode_plant(plant)), plant)


def test_plant_round_trips_through_workbook():
    assert_same_plant(read_plant(Upload("plant.xlsx", build_plant_workbook(DATED_PLANT))), DATED_PLANT)


def test_decoded_working_days_default_to_calendar():
    message = encode_plant(DATED_PLANT)
    for field_name in ("working_days", "working_days_stated"):
        message.periods.ClearField(field_name)
    assert decode_plant(message).periods.working_days.tolist() == [5, 4, 5]


@pytest.mark.parametrize(
    ("corrupt_message", "expected_message"),
    [
        (lambda plant: plant.items.site.__setitem__(0, "Z"), "expected code@site"),
        (lambda plant: plant.holidays.site.__setitem__(1, "Z"), "no row of items has this name"),
        (lambda plant: plant.holidays.first_day.__setitem__(0, ""), "column from: expected a value"),
        (lambda plant: plant.later_receipts.due.__setitem__(0, "soon"), "column due: 'soon'"),
        (lambda plant: plant.receipts.period.extend([-1, 0]), "expected an open period"),
        (lambda plant: plant.sales_orders.ClearField("due"), "expected a due date"),
        (lambda plant: plant.items.source.extend(["transfer", "make"]), "nothing can supply A@X"),
        (lambda plant: plant.items.source.extend(["grow", "make"]), "expected make or buy or transfer"),
        (lambda plant: setattr(plant.settings, "work_week", "often"), "such as Mon-Fri"),
    ],
)
def test_decoding_rejects_invalid_plant(corrupt_message, expected_message):
    corrupt_message(message := encode_plant(DATED_PLANT))
    with pytest.raises(InputError, match=expected_message):
        decode_plant(message)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_plan_round_trip_preserves_routes_and_sequence(seed):
    plant = generate_factory(seed, included_features=("routes", "suppliers", "changeovers", "sites"))
    rng = np.random.default_rng(seed)
    result = build_result(plant, rng.integers(0, 3, plant.problem.route_shape) * 7.5)
    files = build_plan_files(result)
    for source in (to_uploads(files), Upload("plan.xlsx", files["plan.xlsx"])):
        plan = read_plan(source, plant)
        assert np.array_equal(plan.quantities, result.plan.quantities)
        assert np.array_equal(plan.carried_routes, result.plan.carried_routes)
        assert np.array_equal(plan.positions, result.evaluation.positions)


MULTI_ROUTE_PLANT = build_plant(
    items="item\nA\nB",
    demand="item,1,2\nA,1,1",
    resources="resource,capacity\nR,9",
    routes="item,route,valid_to\nA,old,1\nA,new,",
    routings="item,resource,hours_per_unit,setup_group\nA,R,1,g\nB,R,1,h",
)


def test_order_defaults_to_first_open_route_and_missing_sequence_warns():
    warnings = []
    plan = read_plan(build_uploads(orders="item,1,2\nA,3,4"), MULTI_ROUTE_PLANT, on_warning=warnings.append)
    assert (plan.quantities[:2].tolist(), plan.positions) == ([[3, 0], [0, 4]], None)
    assert "has no sequence table, so the runs are sequenced" in str(warnings[0])


def test_sequence_allows_gaps_and_rejects_duplicates():
    def read_positions(rows):
        tables = build_uploads(orders="item,1\nA,3", sequence=f"resource,period,position,item,route\n{rows}")
        return read_plan(tables, MULTI_ROUTE_PLANT).positions[:, 0].tolist()

    assert read_positions("R,1,20,A,\nR,1,10,B,") == [2, 0, 1]
    with pytest.raises(InputError, match="the same resource, period, item and route"):
        read_positions("R,1,1,A,\nR,1,2,A,old")
    with pytest.raises(InputError, match="the same resource, period and position"):
        read_positions("R,1,1,A,\nR,1,1,B,")


def test_unknown_route_is_rejected_except_in_warm_start():
    orders = build_uploads(orders="item,route,period,quantity\nA,third,1,3\nA,new,1,4")
    assert read_plan(orders, MULTI_ROUTE_PLANT, is_warm_start=True).orders[0].tolist() == [4, 0]
    with pytest.raises(InputError, match="'third': the item has no such route: expected one of 'old', 'new'"):
        read_plan(orders, MULTI_ROUTE_PLANT)


@pytest.mark.parametrize("item_code", ["=1+1", "+A", "-A", "@SUM(A1)", "'=1+1", "-5", "'A"])
@pytest.mark.slow
def test_formula_like_name_is_escaped_and_round_trips(item_code):
    escaped_code = f"'{item_code}" if item_code.startswith("'=") else item_code
    plant = build_plant(
        items=[{"item": escaped_code, "description": escaped_code}],
        demand=[{"item": escaped_code, "period": 1, "quantity": 5}],
    )
    assert plant.items.ids == (item_code,)
    files = build_csv_files(iter_plant_tables(plant)) | build_plan_files(build_result(plant, np.array([[5.0]])))
    for upload in to_uploads(files):
        cells = [cell for row in csv.reader(upload.data.decode().splitlines()) for cell in row]
        assert not [cell for cell in cells if cell.startswith(tuple("=+-@")) and cell != "-5"]
    assert_same_plant(read_plant(to_uploads(build_csv_files(iter_plant_tables(plant)))), plant)
    assert read_plan([Upload("orders.csv", files["orders.csv"])], plant).orders.tolist() == [[5]]


def test_release_and_due_dates_fall_on_working_days():
    plant = build_plant(
        items="item,lead_days\nA,7",
        demand="item,2027-W12,2027-W13\nA,0,1",
        settings="key,value\nwork_week,Mon-Fri",
        holidays="from\n2027-03-29",
    )
    files, warnings = build_plan_files(build_result(plant, np.array([[5.0, 0.0]]))), []
    assert files["orders.csv"].decode().splitlines()[1] == "A,2027-W12,5,2027-W13,2027-03-22,2027-03-30"
    assert read_plan(to_uploads(files), plant, on_warning=warnings.append).orders.tolist() == [[5, 0]]
    assert warnings == []
