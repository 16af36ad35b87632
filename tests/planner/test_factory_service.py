"""Integration tests of a plant with sites, lines, a sequence, sales orders and batches."""

import csv

import pytest

from lotwise_transport.config.settings import Service
from tests.support.command import run_cli
from tests.support.plants import write_tables

WEEK_1, WEEK_2, WEEK_3, WEEK_4 = (f"2027-W0{week}" for week in range(1, 5))


@pytest.fixture
def run_command(services, plant_id, tmp_path):
    def invoke_command(*arguments, expected_exit_code=0):
        result = run_cli(*arguments, "--plant", plant_id, "--server", services.get_address(Service.PLANNER))
        assert result.code == expected_exit_code, result.stderr
        return result

    write_tables(
        tmp_path / "plant",
        periods="\n".join(["period", WEEK_1, WEEK_2, WEEK_3, WEEK_4]),
        settings="key,value\nwork_week,Mon-Fri\nmethod,mip\nchange_cost,0.01",
        items="item,site,source,holding_cost,backlog_cost\nA,works,,5,\nA,depot,transfer,5,50\nB,works,,5,",
        lanes="from_site,to_site\nworks,depot",
        routes="item,site,route,unit_cost\nA,works,one,1\nA,works,two,2",
        resources="resource,hours_per_day\nL1,8\nL2,4",
        routings="item,site,route,resource,hours_per_unit,setup_group\n"
        "A,works,one,L1,1,light\nA,works,two,L2,1,\nB,works,,L1,1,dark",
        changeovers="resource,from,to,cost\nL1,light,dark,1\nL1,dark,light,3",
        demand=f"item,site,period,quantity\nA,depot,{WEEK_1},45\nB,works,{WEEK_1},10",
    )
    invoke_command("push", tmp_path / "plant")
    return invoke_command


def test_order_total_keeps_id_after_route_change(run_command, client, plant_id):
    def list_order_totals():
        orders = client.record(plant_id).plan.orders
        return [(order.id, order.item, order.period, order.quantity) for order in orders]

    assert list_order_totals() == [("order-1", "A", WEEK_1, 45), ("order-2", "B", WEEK_1, 10)]
    run_command("send", "firm", f"item=A,site=works,route=two,period={WEEK_1},quantity=20")
    assert list_order_totals() == [("order-1", "A", WEEK_1, 45), ("order-2", "B", WEEK_1, 10)]
    difference = client.difference(plant_id)
    assert not difference.orders
    assert [(order.route, order.before, order.after) for order in difference.route_orders] == [
        ("one", 30, 25),
        ("two", 15, 20),
    ]


def test_fetched_plan_has_route_order_ids_and_pinned_sequence(run_command, tmp_path):
    def fetch_rows(filename):
        run_command("fetch", "--out", tmp_path / "plan")
        return list(csv.DictReader((tmp_path / "plan" / filename).read_text("utf-8-sig").splitlines()))

    assert [row["item"] for row in fetch_rows("sequence.csv") if row["period"] == WEEK_1] == ["A", "B"]
    run_command(
        "send", "sequence", f"resource=L1,period={WEEK_1},item=B", f"resource=L1,period={WEEK_1},item=A,site=works"
    )
    assert [row["item"] for row in fetch_rows("sequence.csv") if row["period"] == WEEK_1] == ["B", "A"]
    assert len({row["order"] for row in fetch_rows("orders.csv")} - {""}) == 4
    assert run_cli("evaluate", tmp_path / "plant", tmp_path / "plan").code == 0


def test_quote_lists_customer_of_delayed_order(run_command):
    run_command("send", "sales-orders", f"item=A,site=depot,period={WEEK_1},quantity=45,order=SO-7,customer=Ada")
    assert "is at several sites" in run_command("quote", "A", WEEK_1, 20, expected_exit_code=2).stderr
    (late_order,) = run_command("quote", "A", WEEK_1, 20, "--site", "depot", "--json").json["difference"]["late_orders"]
    assert (late_order["order"], late_order["customer"], late_order["quantity"], late_order["complete_period"]) == (
        "SO-7",
        "Ada",
        15,
        WEEK_2,
    )


@pytest.mark.parametrize(
    ("flag", "csv_text", "get_value"),
    [
        (
            "--sales-orders",
            "item,period,quantity,order\nB,2027-01-13,32,SO-1",
            lambda plant: plant.outside_demand[2, 1],
        ),
        (
            "--batches",
            "item,quantity,expires,batch\nB,32,2027-01-31,L-7",
            lambda plant: plant.problem.points.on_hand[2],
        ),
        ("--holidays", "from,resource\n2027-01-13,L1", lambda plant: plant.capacity[0, 1]),
        (
            "--sequence",
            f"resource,period,position,item\nL1,{WEEK_2},32,B",
            lambda plant: plant.problem.steps.pinned_position[2, 1],
        ),
        ("--demand", "item,period,quantity\nB,Feb 2027,32", lambda plant: plant.dated_demand.quantity.sum()),
    ],
    ids=lambda value: value if isinstance(value, str) and "," not in value else "",
)
def test_what_if_from_file_applies_only_after_adoption(
    run_command, client, plant_id, tmp_path, flag, csv_text, get_value
):
    (tmp_path / "change.csv").write_text(csv_text)
    run_command("what-if", flag, tmp_path / "change.csv", "--name", "it")
    assert get_value(client.plant(plant_id)) != 32
    run_command("adopt", "scenario-it")
    assert get_value(client.plant(plant_id)) == 32
