from xml.etree.ElementTree import fromstring

import numpy as np
import pytest

from lotwise_io.b2mml.performance import parse_actual_lines
from lotwise_io.b2mml.schedule import NAMESPACE, render_schedule
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.issues import InputError
from lotwise_model.plan import Plan
from lotwise_model.results.orders import OrderKey
from lotwise_planner.order_ids import assign_order_ids
from tests.support.plants import build_plant

ITEM_WITH_MARKUP = "<b>x</b> & y"


@pytest.fixture
def plant():
    return build_plant(
        periods="period,days\n2027-01,31\n2027-02,28",
        items=f"item,unit,lead_time\nA,kg,1\n{ITEM_WITH_MARKUP},,0",
        bom=f"parent,component,quantity\nA,{ITEM_WITH_MARKUP},2",
        demand="item,2027-01,2027-02\nA,0,10",
        resources="resource,kind,capacity\nM,machine,100\nCREW,labour,100",
        routings="item,resource,hours_per_unit,setup_hours\nA,M,1,3\nA,CREW,0.5,0",
    )


def build_performance(*segments):
    start_xml = "<StartTime>2027-01-12T06:00:00Z</StartTime>"
    response_xml = f"<OperationsResponse>{start_xml}{''.join(segments)}</OperationsResponse>"
    return f'<OperationsPerformance xmlns="{NAMESPACE}">{response_xml}</OperationsPerformance>'


def build_segment(*child_elements):
    return f"<SegmentResponse>{''.join(child_elements)}</SegmentResponse>"


def build_quantity(amount, unit="kg", key=""):
    children_xml = f"<QuantityString>{amount}</QuantityString><UnitOfMeasure>{unit}</UnitOfMeasure><Key>{key}</Key>"
    return f"<Quantity>{children_xml}</Quantity>"


def build_material(amount, material_use="Produced", item_code="A", unit="kg", key="", extra_xml=""):
    identity_xml = f"<MaterialDefinitionID>{item_code}</MaterialDefinitionID><MaterialUse>{material_use}</MaterialUse>"
    return f"<MaterialActual>{identity_xml}{build_quantity(amount, unit, key)}{extra_xml}</MaterialActual>"


def build_equipment(*quantities, equipment_id="M"):
    return f"<EquipmentActual><EquipmentID>{equipment_id}</EquipmentID>{''.join(quantities)}</EquipmentActual>"


def build_message(verb, action_code=""):
    criteria_xml = (
        f'<ActionCriteria><ActionExpression actionCode="{action_code}"/></ActionCriteria>' if action_code else ""
    )
    body = f"<DataArea><{verb}>{criteria_xml}</{verb}>{build_performance(build_segment(build_material(4)))}</DataArea>"
    return f'<{verb}OperationsPerformance xmlns="{NAMESPACE}">{body}</{verb}OperationsPerformance>'


def test_schedule_includes_order_id_dates_hours_and_materials(plant):
    evaluation = Evaluation(plant, Plan.of(plant, np.array([[10.0, 0], [20, 0]])))
    schedule, namespaces = (
        fromstring(render_schedule(evaluation, "acme/plan-1", {OrderKey("A", "2027-01"): "order-7"})),
        {"": NAMESPACE},
    )
    request, _ = schedule.findall("OperationsRequest", namespaces)

    def find_texts(path):
        return [element.text for element in request.findall(path, namespaces)]

    assert find_texts("ID") + find_texts("StartTime") + find_texts("EndTime") == [
        "order-7",
        "2027-01-01T00:00:00",
        "2027-03-01T00:00:00",
    ]
    assert find_texts("*/EquipmentRequirement/*/QuantityString") + find_texts(
        "*/PersonnelRequirement/*/QuantityString"
    ) == ["13", "5"]
    assert find_texts("*/MaterialRequirement/MaterialDefinitionID") == ["A", ITEM_WITH_MARKUP]
    assert find_texts("*/MaterialRequirement/*/QuantityString") == ["10", "20"]


def test_performance_is_totalled_by_segment_period(plant):
    equipment_xml = f"<EquipmentActual><EquipmentID>M</EquipmentID>{build_quantity(90, 'min')}</EquipmentActual>"
    february_start_xml = "<ActualStartTime>2027-02-03T08:00:00</ActualStartTime>"
    document = build_performance(
        build_segment(build_material(4), equipment_xml),
        build_segment(build_material(3), build_material(8, "Consumed")),
        build_segment(february_start_xml, build_material(5, "Shipped")),
    )
    assert parse_actual_lines(plant, document) == [
        {"item": "A", "period": "2027-01", "production": 7},
        {"resource": "M", "period": "2027-01", "hours": 1.5},
        {"item": "A", "period": "2027-02", "sales": 5},
    ]


@pytest.mark.parametrize(
    ("document", "expected_message"),
    [
        ("<a>", "expected XML"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "without a DOCTYPE"),
        (build_performance(), "no actuals found"),
        (build_performance(build_segment(build_material(1, item_code="Z"))), "unknown item"),
        (build_performance(build_segment(build_material("1,5"))), "expected a number"),
        (build_performance(build_segment(build_material(1, unit="t"))), "the item's own unit, kg"),
        (build_performance(build_segment(build_material(1, material_use="Borrowed"))), "expected Produced"),
        (
            build_performance(build_segment(build_material(1, extra_xml=build_quantity(2)))),
            "the quantities are ambiguous",
        ),
        (
            build_performance(build_segment(build_material(9, key="Good", extra_xml=build_quantity(1, "EA", "Scrap")))),
            "own unit, kg",
        ),
        (build_performance(build_segment(build_equipment(build_quantity(1, "kWh")))), "expected h, min or s"),
        (build_message("Cancel"), "withdraws actuals"),
        (build_message("Sync", "Delete"), "withdraws actuals"),
        (build_message("Acknowledge", "Rejected"), "withdraws actuals"),
        (build_message("Get"), "is a request for data"),
    ],
    ids=lambda value: "" if value.startswith("<") else value,
)
@pytest.mark.slow
def test_invalid_or_ambiguous_performance_is_rejected(plant, document, expected_message):
    with pytest.raises(InputError, match=expected_message):
        parse_actual_lines(plant, document)


@pytest.mark.parametrize(
    ("verb", "action_code"), [("Sync", ""), ("Sync", "Add"), ("Process", ""), ("Change", "Change"), ("Show", "")]
)
def test_performance_in_transaction_message_is_parsed(plant, verb, action_code):
    lines = parse_actual_lines(plant, build_message(verb, action_code))
    assert lines == [{"item": "A", "period": "2027-01", "production": 4}]


VALID_ACTUALS = {
    "scrap and good": build_material(3, key="Scrap", extra_xml=build_quantity(97, key="Good")),
    "a total beside its parts": build_material(97, key="GoodQty", extra_xml=build_quantity(100, key="Total")),
    "a target beside it": build_material(120, key="Planned", extra_xml=build_quantity(100, key="Actual")),
    "the same in two units": build_material(4, unit="BX", extra_xml=build_quantity(100)),
    "a unit's code": build_material(100, unit="KGM"),
    "version 7": build_material(100, "Material Produced") + build_material(7, "Material Consumed", item_code="Z"),
    "scrap as a use": build_material(97, "Yield Produced")
    + build_material(3, "Other").replace("<MaterialUse>", '<MaterialUse OtherValue="Scrap">'),
    "uses that are not booked": build_material(100)
    + build_material(1, "Consumable")
    + build_material(1, "Retained Sample"),
    "a by-product that is not planned": build_material(100)
    + build_material(5, "By-product Produced", item_code="WHEY"),
    "equipment with no hours": build_material(100)
    + build_equipment(equipment_id="SCALES")
    + build_equipment(build_quantity(1, "EA")),
    "version 4": "<MaterialProducedActual><MaterialDefinitionID>A</MaterialDefinitionID>"
    f"{build_quantity(100)}</MaterialProducedActual>",
}


@pytest.mark.parametrize("case_name", VALID_ACTUALS)
@pytest.mark.slow
def test_production_equals_quantity_started_in_every_notation(plant, case_name):
    lines = parse_actual_lines(plant, build_performance(build_segment(VALID_ACTUALS[case_name])))
    assert lines == [{"item": "A", "period": "2027-01", "production": 100}]


def test_sales_exclude_scrap_and_hours_sum_across_units(plant):
    shipment_xml = build_material(3, "Shipped", key="Rejected", extra_xml=build_quantity(97, key="Good"))
    equipment_xml = build_equipment(build_quantity(30, "MIN", "Setup time"), build_quantity(2, "HUR", "Run time"))
    assert parse_actual_lines(plant, build_performance(build_segment(shipment_xml, equipment_xml))) == [
        {"item": "A", "period": "2027-01", "sales": 97},
        {"resource": "M", "period": "2027-01", "hours": 2.5},
    ]


@pytest.fixture
def multi_site_plant():
    return build_plant(
        periods="period\n2027-01",
        settings="key,value\nwork_week,Mon-Fri",
        holidays="from\n2027-01-01",
        items="item,site,source\nA,works,\nA,depot,transfer\nB,works,",
        lanes="from_site,to_site\nworks,depot",
        routes="item,site,route,source,supplier\nA,works,one,,\nA,works,two,,\nA,works,bought,buy,Acme",
        resources="resource,capacity\nL1,99\nL2,99",
        routings="item,site,route,resource,hours_per_unit,setup_hours,setup_group\n"
        "A,works,one,L1,1,2,light\nA,works,two,L2,1,0,\nB,works,,L1,1,3,dark",
        demand="item,site,2027-01\nA,depot,10",
    )


def test_schedule_includes_sites_routes_and_run_order(multi_site_plant):
    plan = Plan.from_route_quantities(
        multi_site_plant.problem, np.array([[4.0], [0], [6], [10], [5]]), positions=np.array([[2], [0], [1]])
    )
    order_ids, _ = assign_order_ids(multi_site_plant, plan, {}, 0)
    requests = fromstring(render_schedule(Evaluation(multi_site_plant, plan), "s", order_ids)).findall(
        "{*}OperationsRequest"
    )

    def get_values_by_id(element, tag):
        return {
            child.findtext("{*}ID"): child.findtext("*/{*}ValueString") for child in element.iterfind(f".//{{*}}{tag}")
        }

    purchase_request, transfer_request, first_run, second_run = requests
    assert len({request.findtext("{*}ID") for request in requests} & set(order_ids.values())) == 4
    expected_date_parameters = {"period": "2027-01", "release_date": "2027-01-04", "due_date": "2027-01-04"}
    assert get_values_by_id(purchase_request, "SegmentParameter") == expected_date_parameters | {
        "route": "bought",
        "supplier": "Acme",
    }
    assert [child.text for child in transfer_request.iterfind(".//{*}HierarchyScope/{*}EquipmentID")] == [
        "depot",
        "works",
    ]
    assert [child.findtext("{*}OperationsDefinitionID") for child in (first_run, second_run)] == ["B", "A"]
    assert get_values_by_id(second_run, "EquipmentRequirementProperty") == {"position": "2", "setup_hours": "2"}


def test_performance_resolves_site_and_route(multi_site_plant):
    level_xml = "<EquipmentID>works</EquipmentID><EquipmentElementLevel>Site</EquipmentElementLevel>"
    site_xml, key_fields = f"<HierarchyScope>{level_xml}</HierarchyScope>", {"item": "A@works", "period": "2027-01"}
    assert parse_actual_lines(
        multi_site_plant,
        build_performance(build_segment(site_xml, build_equipment(equipment_id="L2"), build_material(7))),
    ) == [
        key_fields | {"route": "one", "production": 0},
        key_fields | {"route": "two", "production": 7},
    ]
    assert parse_actual_lines(multi_site_plant, build_performance(build_segment(site_xml, build_material(7)))) == [
        key_fields | {"production": 7}
    ]
    with pytest.raises(InputError, match="is at several sites"):
        parse_actual_lines(multi_site_plant, build_performance(build_segment(build_material(7))))
