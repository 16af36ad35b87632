"""Export of a plan as a B2MML V0600 operations schedule."""

import re
from datetime import date, timedelta
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from lotwise_model.arrays import NO_INDEX, IntArray, group_rows
from lotwise_model.calendar.horizon import infer_start_dates
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.problem_tables import Source
from lotwise_model.results.dates import compute_order_dates
from lotwise_model.results.orders import OrderIds, tabulate_orders_by_route

NAMESPACE = "http://www.mesa.org/xml/B2MML-V0600"

_INVALID_XML_CHARACTER = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def render_schedule(evaluation: Evaluation, schedule_id: str, order_ids: OrderIds) -> str:
    """Return a plan as an operations schedule.

    Each order becomes a request with one segment that lists its hours, product and components.

    Args:
        evaluation: The evaluated plan.
        schedule_id: The value of the schedule's ID element.
        order_ids: The request id of each order. An order without one gets an id built from its key.

    Returns:
        The XML text.
    """
    builder = _RequestBuilder(evaluation, order_ids)
    schedule = Element("OperationsSchedule", xmlns=NAMESPACE)
    _add_children(schedule, ID=schedule_id, Description=evaluation.plant.settings.name, OperationsType="Production")
    _add_children(schedule, StartTime=builder.start_dates[0], EndTime=builder.end_dates[-1], ScheduleState="Forecast")
    route_indices, period_indices = _list_sorted_runs(evaluation)
    closed_count, arrival_periods = (
        len(evaluation.plant.closed),
        evaluation.problem.routes.arrival_period[route_indices, period_indices],
    )
    order_dates = compute_order_dates(
        evaluation.plant, route_indices, period_indices + closed_count, arrival_periods + closed_count
    )
    schedule.extend(map(builder.build_request, route_indices.tolist(), period_indices.tolist(), *order_dates))
    indent(schedule)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(schedule, "unicode")}\n'


def _list_sorted_runs(evaluation: Evaluation) -> tuple[IntArray, IntArray]:
    """Return the route and period indices of all runs in execution order, including set-ups without an order."""
    positions = np.zeros(evaluation.plan.quantities.shape, np.int64)
    if evaluation.positions is not None:
        np.maximum.at(positions, evaluation.problem.steps.route, evaluation.positions)
    route_indices, period_indices = np.nonzero(evaluation.plan.quantities + positions)
    sort_order = np.lexsort((route_indices, positions[route_indices, period_indices], period_indices))
    return route_indices[sort_order], period_indices[sort_order]


class _RequestBuilder:
    def __init__(self, evaluation: Evaluation, order_ids: OrderIds) -> None:
        self._evaluation, self._order_ids = evaluation, order_ids
        self._plant, self._problem = plant, problem = evaluation.plant, evaluation.problem
        self._orders = tabulate_orders_by_route(plant, evaluation.plan)
        self._steps_by_route = group_rows(problem.steps.route, len(problem.routes))
        self._inputs_by_route = group_rows(problem.inputs.route, len(problem.routes))
        self.start_dates = infer_start_dates(plant.periods)
        self.end_dates = [
            start_date and start_date + timedelta(day_count)
            for start_date, day_count in zip(self.start_dates, plant.periods.days, strict=True)
        ]

    def build_request(self, route: int, period: int, release_date: str, due_date: str) -> Element:
        """Return the OperationsRequest element of one order.

        Args:
            route: The order's route index.
            period: The index of the period in which the order is released.
            release_date: The release date in ISO format, or "" to omit it.
            due_date: The due date in ISO format, or "" to omit it.
        """
        routes, order_key = self._problem.routes, self._orders.get_key(route, self._plant.periods.ids[period])
        request_id = self._order_ids.get(order_key) or "/".join(filter(None, order_key))
        start_date, end_date = (
            self.start_dates[period],
            self.end_dates[min(routes.arrival_period[route, period], len(self.end_dates) - 1)],
        )
        operations_type = "Inventory" if routes.source[route] == Source.TRANSFER else "Production"
        state = "Released" if period == 0 or routes.is_firm[route, period] else "Forecast"

        request = Element("OperationsRequest")
        _add_children(request, ID=request_id)
        _add_site(request, order_key.site)
        _add_children(request, OperationsType=operations_type, StartTime=start_date, EndTime=end_date)
        _add_children(request, OperationsDefinitionID=order_key.item, RequestState=state)
        segment = SubElement(request, "SegmentRequirement")
        _add_children(
            segment,
            ID=request_id,
            ProcessSegmentID=order_key.item,
            EarliestStartTime=start_date,
            LatestEndTime=end_date,
        )
        parameters = {"period": order_key.period, "route": order_key.route, "supplier": routes.supplier[route]}
        for parameter_name, value in parameters.items():
            _add_value_element(segment, "SegmentParameter", parameter_name, value)
        _add_value_element(segment, "SegmentParameter", "release_date", release_date, "date")
        _add_value_element(segment, "SegmentParameter", "due_date", due_date, "date")
        step_offsets, step_indices = self._steps_by_route
        for step_index in sorted(
            step_indices[step_offsets[route] : step_offsets[route + 1]].tolist(), key=self._is_labour, reverse=True
        ):
            self._add_resource_requirement(segment, step_index, period)
        self._add_material_requirements(segment, route, period)
        return request

    def _is_labour(self, step_index: int) -> bool:
        return bool(self._plant.resources.kind[self._problem.steps.resource[step_index]] == "labour")

    def _add_resource_requirement(self, segment: Element, step_index: int, period: int) -> None:
        evaluation, steps = self._evaluation, self._problem.steps
        tag = "PersonnelRequirement" if self._is_labour(step_index) else "EquipmentRequirement"
        requirement, resource_name = SubElement(segment, tag), self._plant.resources.ids[steps.resource[step_index]]
        _add_children(
            requirement, **{"PersonnelClassID" if self._is_labour(step_index) else "EquipmentID": resource_name}
        )
        run_hours = steps.hours_per_unit[step_index] * evaluation.plan.quantities[steps.route[step_index], period]
        _add_quantity(requirement, run_hours + evaluation.setup_hours[step_index, period], "h")
        if evaluation.positions is not None and (position := evaluation.positions[step_index, period]):
            _add_value_element(requirement, f"{tag}Property", "position", str(position), "integer")
            setup_hours_text = f"{evaluation.setup_hours[step_index, period]:.15g}"
            _add_value_element(requirement, f"{tag}Property", "setup_hours", setup_hours_text, "double")

    def _add_material_requirements(self, segment: Element, route: int, period: int) -> None:
        inputs, routes, (input_offsets, input_indices) = (
            self._problem.inputs,
            self._problem.routes,
            self._inputs_by_route,
        )
        quantity = self._evaluation.plan.quantities[route, period]
        self._add_material_requirement(segment, routes.point[route], "Produced", quantity)
        for input_index in input_indices[input_offsets[route] : input_offsets[route + 1]].tolist():
            if quantity and inputs.first_period[input_index] <= period < inputs.end_period[input_index]:
                requirement = self._add_material_requirement(
                    segment, inputs.point[input_index], "Consumed", quantity * inputs.quantity[input_index]
                )
                if routes.origin[route] != NO_INDEX:
                    _add_site(requirement, self._plant.items.site[routes.origin[route]])

    def _add_material_requirement(self, segment: Element, point: int, material_use: str, quantity: float) -> Element:
        requirement, items = SubElement(segment, "MaterialRequirement"), self._plant.items
        _add_children(requirement, MaterialDefinitionID=items.code[point], Description=items.description[point])
        _add_children(requirement, MaterialUse=material_use)
        _add_quantity(requirement, quantity, items.unit[point])
        return requirement


def _add_children(parent: Element, **children: str | date | None) -> None:
    """Append a text element to `parent` for each non-empty keyword argument."""
    for tag, value in children.items():
        if value:
            text = f"{value}T00:00:00" if isinstance(value, date) else _INVALID_XML_CHARACTER.sub("\ufffd", value)
            SubElement(parent, tag).text = text


def _add_site(parent: Element, site: str) -> None:
    if site:
        _add_children(SubElement(parent, "HierarchyScope"), EquipmentID=site, EquipmentElementLevel="Site")


def _add_value_element(parent: Element, tag: str, value_id: str, value: str, data_type: str = "string") -> None:
    if value:
        element = SubElement(parent, tag)
        _add_children(element, ID=value_id)
        _add_children(SubElement(element, "Value"), ValueString=value, DataType=data_type)


def _add_quantity(parent: Element, quantity: float, unit: str) -> None:
    _add_children(
        SubElement(parent, "Quantity"),
        QuantityString=f"{quantity:.15g}",
        DataType="double",
        UnitOfMeasure=unit,
    )
