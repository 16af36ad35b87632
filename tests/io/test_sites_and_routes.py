import random
from dataclasses import replace

import numpy as np
import pytest

from lotwise_io.reading import read_plant
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.issues import InputError
from lotwise_model.plan import Plan
from lotwise_model.problem_tables import Source
from tests.support.factories import FACTORY_FEATURES, generate_factory_tables
from tests.support.plants import build_plant, build_uploads

PERIODS = "period\n2027-W01\n2027-W02\n2027-W03\n2027-W04"
NETWORK_TABLES = {
    "periods": PERIODS,
    "items": "item,site,source,unit_cost\nJAM,NORTH,,2\nJAM,DEPOT,transfer,\nFRUIT,NORTH,buy,1",
    "demand": "item,site,period,quantity\nJAM,DEPOT,2027-W03,10",
    "bom": "parent,component,quantity\nJAM,FRUIT,3",
    "lanes": "from_site,to_site,lead_time\nNORTH,DEPOT,1",
}
SHOP_TABLES = {
    "periods": PERIODS,
    "items": "item,lot_multiple\nA,10\nB,",
    "demand": "item,period,quantity\nA,2027-W03,10",
    "resources": "resource,capacity\nLine 1,40\nLine 2,40\nOven,40\nKiln,40",
}


def read_messages(**tables):
    """Read the plant in `tables`. Return the errors as one string, or the notices if the plant is valid."""
    notices = []
    try:
        read_plant(build_uploads(**tables), on_warning=notices.append)
    except InputError as error:
        return f"error: {error}"
    return "\n".join(f"notice: {notice}" for notice in notices)


def get_route_inputs(plant):
    problem = plant.problem
    lines = zip(problem.inputs.route, problem.inputs.point, problem.inputs.quantity, strict=True)
    return {
        (problem.format_route_label(route), problem.points.ids[point]): quantity for route, point, quantity in lines
    }


def get_step_hours(plant):
    problem = plant.problem
    rows = zip(problem.steps.route, problem.steps.resource, problem.steps.hours_per_unit, strict=True)
    return {
        (problem.format_route_label(route), plant.resources.ids[resource]): hours for route, resource, hours in rows
    }


def test_bom_line_without_site_applies_at_making_sites_and_lane_adds_route():
    plant = build_plant(**NETWORK_TABLES)
    assert get_route_inputs(plant) == {("JAM@NORTH", "FRUIT@NORTH"): 3, ("JAM@DEPOT (from NORTH)", "JAM@NORTH"): 1}
    assert plant.problem.exploded_demand[2].tolist() == [0, 30, 0, 0]
    assert plant.items.names.find_index("FRUIT") == plant.items.names.find_index("fruit", "north") == 2
    assert read_messages(**NETWORK_TABLES) == ""


@pytest.mark.parametrize("heading", ["site", "Warehouse"])
def test_demand_by_warehouse_is_summed_when_items_have_no_sites(heading):
    tables = {"items": "item\nA", "demand": f"item,{heading},period,quantity\nA,X,1,2\nA,Y,1,3"}
    assert build_plant(**tables).demand.ordinary.tolist() == [[5]]
    assert f"column {heading}: ignored, as the items have no sites" in read_messages(**tables)


def test_erp_plant_column_defines_sites_only_if_an_item_has_several():
    demand = "item,Plant,period,quantity\nA,1000,1,2"
    assert build_plant(items="item,Plant\nA,1000\nB,2000", demand=demand).items.ids == ("A", "B")
    assert build_plant(items="item,Plant\nA,1000\nA,2000", demand=demand).items.ids == ("A@1000", "A@2000")


def test_routes_are_sorted_by_priority_then_file_order_with_lanes_last():
    plant = build_plant(
        periods=PERIODS,
        items="item,site,unit_cost,lead_time\nA,X,5,1\nA,Y,5,1\nA,Z,5,1",
        demand="item,site,period,quantity\nA,X,2027-W03,1",
        routes="""item,site,route,source,priority,unit_cost,valid_to
            A,X,late,,2,,
            A,X,first,buy,,7,2027-01-12""",
        resources="resource,capacity\nR,1",
        routings="item,site,route,resource,hours_per_unit\nA,X,second,R,1",
        lanes="from_site,to_site,item,unit_cost\nY,X,,9\nZ,X,,4\nY,X,A,3",
    )
    routes = plant.problem.routes
    assert routes.name == ("first", "second", "from Y", "from Z", "late", "", "")
    assert routes.source[:3].tolist() == [Source.BUY, Source.MAKE, Source.TRANSFER]
    assert routes.unit_cost[:5, 0].tolist() == [7, 5, 3, 4, 5]
    assert routes.arrival_period[:5, 0].tolist() == [1, 1, 0, 0, 1]
    assert routes.is_open[0].tolist() == [True, True, False, False]


def test_firm_order_without_route_uses_first_open_route_and_forbids_others():
    routes = build_plant(
        **SHOP_TABLES,
        routes="item,route,valid_to\nA,old,2027-W01\nA,new,\nA,spare,",
        firm_orders="item,route,period,quantity\nA,,2027-W02,7\nA,spare,2027-W03,4",
    ).problem.routes
    assert routes.firm_quantity[:3, 1:3].tolist() == [[0, 0], [7, 0], [0, 4]]
    assert routes.is_firm[:3, 1:3].tolist() == [[True, False], [True, False], [True, True]]


def test_alternative_groups_create_one_route_per_combination():
    plant = build_plant(
        **SHOP_TABLES,
        routings="""item,resource,hours_per_unit,alternative_group
            A,Line 1,1,fill
            A,Line 2,2,fill
            A,Oven,3,bake
            A,Kiln,4,bake
            B,Line 1,5,fill
            B,Line 2,6,fill
            B,Oven,7,""",
    )
    assert plant.problem.routes.name == (
        *("Line 1+Oven", "Line 1+Kiln", "Line 2+Oven", "Line 2+Kiln"),
        *("Line 1", "Line 2"),
    )
    assert {key[1]: hours for key, hours in get_step_hours(plant).items() if key[0] == "B (Line 2)"} == {
        "Line 2": 6,
        "Oven": 7,
    }


def test_alternative_groups_are_rejected_above_64_combinations():
    resources = [{"resource": f"R{resource_index}", "capacity": 1} for resource_index in range(14)]
    routings = [
        {"item": "A", "resource": f"R{resource_index}", "hours_per_unit": 1, "alternative_group": resource_index // 2}
        for resource_index in range(14)
    ]
    assert "give 128 routes, more than the limit of 64" in read_messages(
        **SHOP_TABLES | {"resources": resources}, routings=routings
    )


def test_hours_per_lot_use_each_routes_lot_multiple():
    plant = build_plant(
        **SHOP_TABLES,
        routes="item,route,lot_multiple\nA,small,\nA,large,40",
        routings="item,resource,hours_per_lot\nA,Oven,2",
    )
    assert get_step_hours(plant) == {("A (small)", "Oven"): 0.2, ("A (large)", "Oven"): 0.05}


@pytest.mark.parametrize("efficiency", ["0.8", "80%", "80"])
def test_efficiency_divides_run_hours_but_not_setup_hours(efficiency):
    plant = build_plant(
        **SHOP_TABLES | {"resources": f"resource,capacity,efficiency\nOven,40,{efficiency}"},
        routings="item,resource,hours_per_unit,setup_hours\nA,Oven,2,1",
    )
    assert (plant.problem.steps.hours_per_unit[0], plant.problem.steps.setup_hours[0]) == (2.5, 1)


def test_routes_file_with_resource_column_is_read_as_routings():
    plant = build_plant(**SHOP_TABLES, routes="item,resource,hours_per_unit\nA,Oven,2")
    assert (get_step_hours(plant), len(plant.routes)) == ({("A", "Oven"): 2}, 0)


def test_bom_line_applies_only_in_its_valid_periods():
    plant = build_plant(
        periods=PERIODS,
        items="item\nA\nOLD\nNEW",
        demand="item,2027-W01,2027-W02,2027-W03,2027-W04\nA,1,1,1,1",
        bom="parent,component,quantity,valid_from,valid_to\nA,OLD,1,01.01.2020,2027-W02\nA,NEW,2,2027-W03,31.12.9999",
    )
    assert plant.problem.exploded_demand[1:].tolist() == [[1, 1, 0, 0], [0, 0, 2, 2]]


def test_phantom_yield_scales_component_demand():
    plant = build_plant(
        items="item,yield,phantom\nJAM,0.8,\nPULP,0.5,yes\nFRUIT,,",
        demand="item,period,quantity\nJAM,1,20",
        bom="parent,component,quantity\nJAM,PULP,1\nPULP,FRUIT,1",
    )
    assert plant.problem.exploded_demand[:, 0].tolist() == [20, 0, 50]


def test_phantom_lines_inherit_parent_route_and_intersect_validity():
    plant = build_plant(
        periods=PERIODS,
        items="item,phantom\nA,\nP,yes\nOLD,\nNEW,",
        demand="item,2027-W01,2027-W02,2027-W03,2027-W04\nA,1,1,1,1",
        bom="""parent,route,component,quantity,valid_from,valid_to
            A,mixed,P,2,2027-W02,
            P,,OLD,1,,2027-W01
            P,,NEW,3,2027-W01,2027-W03""",
    )
    assert get_route_inputs(plant) == {("A (mixed)", "NEW"): 6, ("P", "OLD"): 1, ("P", "NEW"): 3}
    assert plant.problem.routes.is_open[0].tolist() == [False, True, True, False]


@pytest.mark.parametrize(("roll_up_costs", "expected_holding_costs"), [("no", [2, 0, 1]), ("yes", [5, 5.5, 1])])
def test_stock_value_always_rolls_up_and_holding_cost_follows_setting(roll_up_costs, expected_holding_costs):
    lanes = "from_site,to_site,unit_cost\nNORTH,DEPOT,0.5"
    plant = build_plant(**NETWORK_TABLES | {"lanes": lanes}, settings=f"key,value\nroll_up_costs,{roll_up_costs}")
    assert plant.stock_value[:, 0].tolist() == [5, 5.5, 1]
    full_rate_items = replace(plant.items, holding_cost=np.zeros(3), holding_rate=np.ones(3))
    assert replace(plant, items=full_rate_items).problem.points.holding_cost[:, 0].tolist() == expected_holding_costs


def read_changeover_matrices(changeovers_csv, **tables):
    """Return the changeover hours and costs as `[from, to]` matrices over the items A, B and C."""
    problem = build_plant(
        items="item\nA\nB\nC",
        demand="item,period,quantity\nA,1,1",
        resources="resource,capacity\nMixer,40\nOven,40",
        routings="""item,resource,hours_per_unit,setup_hours,setup_cost,setup_group
            A,Mixer,1,9,90,light
            B,Mixer,1,9,90,light
            C,Mixer,1,9,90,dark""",
        **tables or {"changeovers": changeovers_csv},
    ).problem
    assert problem.resources.carry_over.tolist() == problem.resources.is_sequenced.tolist() == [True, False]
    return [grid.tolist() for grid in problem.get_changeover(*np.indices((3, 3)))]


def test_most_specific_changeover_applies():
    hours, cost = read_changeover_matrices(
        "resource,from,to,hours,cost\nMixer,*,*,1,10\nMixer,*,light,2,\nMixer,dark,*,3,30"
    )
    assert hours == [[0, 0, 1], [0, 0, 1], [3, 3, 0]]
    assert cost[2] == [30, 30, 0]
    assert read_changeover_matrices("resource,from,to,hours\nMixer,light,light,0.5")[0] == [
        [0, 0.5, 9],
        [0.5, 0, 9],
        [9, 9, 0],
    ]


@pytest.mark.parametrize(
    "matrix_csv",
    [
        "resource,from,light,dark\nMixer,light,0.5,1\nMixer,dark,5,",
        "resource,from \\ to,light,dark\nMixer,light,0.5,1\n,dark,5,x",
        "Changeovers on the mixer,,\n,light,dark\nlight,0.5,1\ndark,5,-",
        "dark,resource,light,from,Remarks\n1,Mixer,0.5,light,checked\n,Mixer,5,dark,",
        "Mixer;Light;Dark\nLight;0,5;1\nDark;5;0",
        "from/to (min),light,dark\nlight,30,60\n*,300,",
        "resource,unit,from,light,dark\nMixer,hours,light,0.5,1\nMixer,minutes,dark,300,\nMixer,cost,dark,7,",
    ],
)
def test_changeover_matrix_is_read(matrix_csv):
    hours, cost = read_changeover_matrices(matrix_csv)
    assert hours == [[0, 0.5, 1], [0.5, 0, 1], [5, 5, 0]]
    assert cost[2][0] == (7 if "cost" in matrix_csv else 0)


BIDIRECTIONAL_LANES = "from_site,to_site,priority\nNORTH,DEPOT,1\nDEPOT,NORTH,{}"


@pytest.mark.parametrize(
    ("tables", "expected_message"),
    [
        (
            NETWORK_TABLES | {"lanes": ""},
            "items.csv, row 3, column source: 'transfer': nothing can supply JAM@DEPOT",
        ),
        (
            NETWORK_TABLES | {"lanes": BIDIRECTIONAL_LANES.format(0)},
            "first routes form a loop: JAM@NORTH → JAM@DEPOT → JAM@NORTH",
        ),
        (
            NETWORK_TABLES
            | {
                "lanes": BIDIRECTIONAL_LANES.format(2),
                "items": NETWORK_TABLES["items"].replace("unit_cost", "shelf_life"),
            },
            "lanes lead a perishable item in a loop",
        ),
        (
            NETWORK_TABLES | {"items": NETWORK_TABLES["items"].replace("transfer", "")},
            "bom.csv, row 2, column component: 'FRUIT': DEPOT makes JAM, but does not hold this component",
        ),
        (
            NETWORK_TABLES | {"demand": "item,period,quantity\nJAM,2027-W03,1"},
            "demand.csv, row 2, column item: 'JAM': is at several sites (NORTH, DEPOT): expected its site",
        ),
        (
            NETWORK_TABLES | {"demand": "item,site,period,quantity\nFRUIT,DEPOT,2027-W03,1"},
            "the site DEPOT does not hold this item: items has it at NORTH",
        ),
        (
            NETWORK_TABLES | {"demand": "item,site,period,quantity\nJAM,DEPO,2027-W03,1"},
            "its site 'DEPO': unknown site; did you mean 'DEPOT'?",
        ),
        (NETWORK_TABLES | {"lanes": "from_site,to_site\nNORTH,DEPO"}, "column to_site: 'DEPO': unknown site"),
        (
            NETWORK_TABLES | {"lanes": "from_site,to_site,item\nNORTH,DEPOT,\nNORTH,DEPOT,FRUIT"},
            "lanes.csv, row 3, column item: 'FRUIT': the site DEPOT does not hold this item",
        ),
        (NETWORK_TABLES | {"lanes": "from_site,to_site\nNORTH,DEPOT\nNORTH,NORTH"}, "expected another site"),
        (
            NETWORK_TABLES | {"lanes": "from_site,to_site\nNORTH,DEPOT\nNORTH,DEPOT"},
            "the same from_site and to_site",
        ),
        (NETWORK_TABLES | {"items": NETWORK_TABLES["items"] + "\nJAM,north,,"}, "row 2 has the same item and site"),
        (NETWORK_TABLES | {"routes": "item,site,route\nJAM,DEPOT,from NORTH"}, "is the name of a lane's route"),
        (
            NETWORK_TABLES
            | {
                "resources": "resource,capacity\nLorry,9",
                "routings": "item,site,route,resource,hours_per_unit\nJAM,NORTH,from DEPOT,Lorry,1",
            },
            "no lane brings the item from that site",
        ),
        (
            SHOP_TABLES
            | {
                "routes": "item,route\nA,fast",
                "firm_orders": "item,route,period,quantity\nA,fsat,2027-W01,1",
            },
            "firm_orders.csv, row 2, column route: 'fsat': the item has no such route; did you mean 'fast'?",
        ),
        (SHOP_TABLES | {"routes": "item,route,valid_from,valid_to\nA,x,2027-W03,2027-W02"}, "is before valid_from"),
        (SHOP_TABLES | {"routes": "item,route,valid_from\nA,x,soon"}, "column valid_from: 'soon': expected a date"),
        (SHOP_TABLES | {"changeovers": "resource,from,next,hours\nOven,A,B,1"}, "expected a column 'to'"),
        (SHOP_TABLES | {"routes": "item,route,source\nA,x,transfer"}, "expected make or buy"),
        (
            SHOP_TABLES
            | {
                "items": "item\nA\nB\nC",
                "resources": "resource,capacity,max_items\nOven,9,2",
                "routings": "item,resource,hours_per_unit\nA,Oven,1\nB,Oven,1\nC,Oven,1",
                "firm_orders": "item,period,quantity\nA,2027-W01,1\nB,2027-W01,1\nC,2027-W01,1",
            },
            "row 4, column item: 'C': Oven makes at most 2 items in a period, and A, B have firm orders",
        ),
        (
            SHOP_TABLES
            | {
                "routings": "item,resource,hours_per_unit\nA,Oven,1",
                "pinned_sequences": "resource,period,position,item\nOven,2027-W01,1,A",
            },
            "has no changeovers or set-up groups, and so no sequence",
        ),
        (
            SHOP_TABLES | {"items": "item,storage\nA,Cold", "storage": "storage,capacity\nCool,5"},
            "unknown storage; did you mean 'Cool'?",
        ),
    ],
)
def test_error_names_location_and_cause(tables, expected_message):
    assert expected_message in (text := read_messages(**tables))
    assert text.startswith("error")


@pytest.mark.parametrize(
    ("tables", "expected_message"),
    [
        (
            NETWORK_TABLES
            | {
                "items": NETWORK_TABLES["items"].replace("transfer", ""),
                "bom": "parent,site,component,quantity\nJAM,NORTH,FRUIT,3",
            },
            "items.csv, row 3, column item: 'JAM': DEPOT can get it at no cost",
        ),
        (
            SHOP_TABLES | {"routings": "item,resource,hours_per_unit\nA,Line 1,1\nA,Oven,1\nA,Line 2,1"},
            "row 4, column resource: 'Line 2': the item needs both this and Line 1: if either will do",
        ),
        (
            SHOP_TABLES
            | {
                "routes": "item,route\nA,line 1",
                "routings": "item,route,resource,hours_per_unit\nA,Line 1,Line 1,1",
            },
            "routes.csv, row 2, column route: 'line 1': has no routings",
        ),
        (
            SHOP_TABLES | {"items": "item,source\nA,buy\nB,", "bom": "parent,component,quantity\nA,B,1"},
            "is ignored: only a make route uses components",
        ),
        (
            SHOP_TABLES
            | {
                "routings": "item,resource,hours_per_unit,setup_group\nA,Oven,1,light",
                "changeovers": "resource,from,to,hours\nOven,ligth,*,1",
            },
            "is no set-up group on Oven, so it is ignored; did you mean 'light'?",
        ),
        (
            SHOP_TABLES
            | {
                "periods": "period\nP1",
                "demand": "item,P1\nA,1",
                "bom": "parent,component,quantity,Valid From\nA,B,1,01.01.2020",
            },
            "the periods have no dates, so the column is ignored",
        ),
        (SHOP_TABLES | {"items": "item,source\nA,SAP"}, "is not make, buy or transfer, so the column is ignored"),
        (SHOP_TABLES | {"items": "item,storage\nA,Cold"}, "is ignored, as there is no storage table"),
        (SHOP_TABLES | {"stock": "item,quantity,expires\nA,5,2026-12-01"}, "so the batch is ignored"),
        (SHOP_TABLES | {"safety stock": "item,quantity\nA,5"}, "matches no table"),
    ],
)
def test_valid_but_suspicious_input_gets_notice(tables, expected_message):
    assert expected_message in (text := read_messages(**tables))
    assert text.startswith("notice")


CORRUPT_CELLS = (
    "",
    "x",
    "-1",
    "0",
    "*",
    "1e300",
    "2027-02",
    "2099-01-01",
    "1999-W01",
    "I1",
    "A",
    "from A",
    "R1",
    "unlimited",
)


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.slow
def test_factory_with_corrupt_cells_is_read_or_rejected_without_crash(seed):
    rng, tables = random.Random(seed), generate_factory_tables(seed, included_features=FACTORY_FEATURES)
    for _ in range(rng.randint(1, 3)):
        row = rng.choice(rng.choice([rows for rows in tables.values() if rows]))
        row[rng.choice(list(row))] = rng.choice(CORRUPT_CELLS)
    if rng.random() < 0.2:
        del tables[rng.choice(list(tables))]
    if not read_messages(**tables).startswith("error: "):
        plant = build_plant(**tables)
        assert np.isfinite(
            Evaluation(plant, Plan.from_route_quantities(plant.problem, plant.problem.routes.firm_quantity)).cost
        )
