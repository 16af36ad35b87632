"""Parsing of actuals from an operations performance or a production performance, in any B2MML version."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from lotwise_io.b2mml.quantities import is_scrap, read_hours, read_item_quantity
from lotwise_io.change_lines import Line, LineReader, open_reader
from lotwise_model.arrays import NO_INDEX
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.plant import Plant
from lotwise_model.problem_tables import Source

_MATERIAL_TAGS = ("MaterialActual", "MaterialProducedActual")
_RESOURCE_TAGS = ("EquipmentActual", "PersonnelActual")
_BY_PRODUCT_USES = ("by-product produced", "co-product produced")
_METRIC_BY_USE = {
    **dict.fromkeys(("produced", "material produced", "yield produced", *_BY_PRODUCT_USES), "production"),
    "shipped": "sales",
    "inventoried": "closing_stock",
}
# The last word of each other standard MaterialUse. Consumption is derived from the bill of materials.
_IGNORED_USES = ("consumed", "consumable", "sample", "carrier", "asset", "assetn")


class _ActualContext(NamedTuple):
    """The period, site, route and equipment that an actual inherits from its enclosing elements."""

    period_label: str = ""
    site: str = ""
    route_name: str = ""
    equipment_ids: frozenset[str] = frozenset()

    def enter_element(self, element: Element) -> "_ActualContext":
        """Return this context, overridden by the values that `element` specifies."""
        start_date = _find_text(element, "ActualStartTime", "StartTime").partition("T")[0]
        equipment_ids = frozenset(
            (id_element.text or "").strip() for id_element in element.findall("EquipmentActual/EquipmentID")
        )
        return _ActualContext(
            _get_parameter(element, "period") or start_date or self.period_label,
            _get_parameter(element, "site") or _find_site(element) or self.site,
            _get_parameter(element, "route") or self.route_name,
            equipment_ids or self.equipment_ids,
        )


class _Measurement(NamedTuple):
    metric: str  # The name of the ledger grid.
    row_index: int  # The stock point index, or the resource index for hours.
    amount: float
    route: int = NO_INDEX


def parse_actual_lines(plant: Plant, document: str) -> list[Line]:
    """Return ledger lines with the totals by period in a B2MML performance.

    Args:
        plant: The plant whose items, resources and periods the document refers to.
        document: The XML text. The performance may be wrapped in a transaction message.

    Returns:
        The lines of an actuals change.

    Raises:
        InputError: If `document` is invalid, refers to unknown names or contains no actuals.
    """
    root = _parse_xml(document)
    _check_verb(root)
    amounts_by_key: dict[tuple[str, int, int], dict[int, float]] = defaultdict(lambda: defaultdict(float))
    with open_reader(plant, "b2mml") as reader:
        for actual, context in reader.iter_lines(list(_iter_actuals(root))):
            if (
                measurement := _read_material_measurement(actual, context, reader)
                if actual.tag in _MATERIAL_TAGS
                else _read_hours_measurement(actual, reader)
            ):
                amounts_by_key[
                    measurement.metric, measurement.row_index, reader.read_history_period(context.period_label)
                ][measurement.route] += measurement.amount
        if not amounts_by_key and not reader.issues:
            reader.add_issue("no actuals found; expected hours, or produced, shipped or counted quantities")
    return [
        line
        for key, amount_by_route in amounts_by_key.items()
        for line in _iter_ledger_lines(plant, *key, amount_by_route)
    ]


def _iter_ledger_lines(
    plant: Plant, metric: str, row_index: int, period: int, amount_by_route: dict[int, float]
) -> Iterator[Line]:
    """Yield the ledger lines of `metric` in `period`, for the stock point or resource `row_index`.

    A document reports a period's entire production. If all amounts name a route in an open period, each omitted make
    route therefore gets a line with quantity 0.
    """
    owner_field = (
        {"resource": plant.resources.ids[row_index]} if metric == "hours" else {"item": plant.items.ids[row_index]}
    )
    key_fields, routes = {**owner_field, "period": plant.history.periods.ids[period]}, plant.problem.routes
    non_transfer_amounts = {
        route: amount
        for route, amount in amount_by_route.items()
        if route == NO_INDEX or routes.origin[route] == NO_INDEX
    }
    if non_transfer_amounts and (NO_INDEX in non_transfer_amounts or period < len(plant.closed)):
        yield {**key_fields, metric: sum(non_transfer_amounts.values())}
    elif non_transfer_amounts:
        point_routes = range(*plant.problem.route_starts[row_index : row_index + 2])
        amount_by_route = {
            route: 0.0 for route in point_routes if routes.source[route] == Source.MAKE
        } | amount_by_route
    for route, amount in amount_by_route.items() if period >= len(plant.closed) else ():
        if route != NO_INDEX:
            yield {**key_fields, "route": routes.name[route], metric: amount}


def _parse_xml(document: str) -> Element:
    try:
        root: Element = fromstring(document.lstrip("\ufeff \t\r\n"), forbid_dtd=True)
    except DefusedXmlException:
        raise InputError([ValidationIssue("expected XML without a DOCTYPE", "b2mml")]) from None
    except ParseError as error:
        raise InputError([ValidationIssue(f"expected XML ({error})", "b2mml")]) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _check_verb(root: Element) -> None:
    """Raise InputError if the message withdraws or requests data.

    Only totals are stored, so a withdrawn response cannot be subtracted from them.
    """
    for verb in root.iterfind(".//DataArea/*"):
        action_codes = [element.get("actionCode", "") for element in verb.iter()]
        for action in (verb.tag, *action_codes):
            if action.lower() in ("cancel", "delete", "rejected"):
                reason = "withdraws actuals, which is not supported; send the period's corrected totals"
                raise InputError([ValidationIssue(reason, "b2mml", column="DataArea", value=action)])
        if verb.tag == "Get":
            reason = "is a request for data; expected a message that contains actuals, such as Sync or Process"
            raise InputError([ValidationIssue(reason, "b2mml", column="DataArea", value=verb.tag)])


def _iter_actuals(root: Element) -> Iterator[tuple[Element, _ActualContext]]:
    """Yield each actual and its context in document order. A nested actual is a detail of its parent and is skipped."""
    stack = [(root, _ActualContext())]
    while stack:
        element, context = stack.pop()
        context = context.enter_element(element)
        if element.tag in _MATERIAL_TAGS + _RESOURCE_TAGS:
            yield element, context
        else:
            stack += [(child, context) for child in reversed(element)]


def _read_material_measurement(actual: Element, context: _ActualContext, reader: LineReader) -> _Measurement | None:
    """Return the measurement in a material actual, or None if it is ignored or invalid. Production includes scrap."""
    items, item_code, material_use = (
        reader.plant.items,
        _find_text(actual, "MaterialDefinitionID"),
        _get_material_use(actual),
    )
    metric = "production" if is_scrap(material_use) else _METRIC_BY_USE.get(material_use.lower())
    if metric is None:
        if material_use.lower().rpartition(" ")[2] not in _IGNORED_USES:
            reader.add_issue("expected Produced, Consumed, Shipped or Inventoried", "MaterialUse", material_use)
        return None
    if material_use.lower() in _BY_PRODUCT_USES and item_code not in items.code:
        return None
    if (point := reader.read_item(item_code, context.site)) == NO_INDEX:
        return None
    if actual.find("Quantity") is None:
        reader.add_issue("is missing; expected the item's quantity", "Quantity")
    if (amount := read_item_quantity(actual, items.unit[point], reader, include_scrap=metric == "production")) is None:
        return None
    return _Measurement(
        metric, point, amount, _resolve_route(point, context, reader) if metric == "production" else NO_INDEX
    )


def _resolve_route(point: int, context: _ActualContext, reader: LineReader) -> int:
    """Return the index of the route that `context` names, or else of the best match for its equipment.

    Return NO_INDEX if the match is ambiguous, or if the route is the only one that makes or buys `point`.
    """
    problem = reader.plant.problem
    point_routes = np.arange(*problem.route_starts[point : point + 2])
    if context.route_name:
        route = reader.read_route(point, context.route_name)
    elif len(point_routes) == 1:
        return NO_INDEX
    else:
        resource_indices = [
            problem.resources.index.get(equipment_id, NO_INDEX) for equipment_id in context.equipment_ids
        ]
        matching_routes = problem.steps.route[np.isin(problem.steps.resource, resource_indices)]
        match_counts = np.array([np.count_nonzero(matching_routes == candidate) for candidate in point_routes])
        route = (
            int(point_routes[match_counts.argmax()])
            if np.count_nonzero(match_counts == match_counts.max()) == 1
            else NO_INDEX
        )
    is_only_route = route != NO_INDEX and point_routes[problem.routes.origin[point_routes] == NO_INDEX].tolist() == [
        route
    ]
    return NO_INDEX if is_only_route else route


def _find_site(element: Element) -> str:
    for scope in (*element.findall("HierarchyScope"), *element.findall("Location")):
        for scope_element in scope.iter():
            if _find_text(scope_element, "EquipmentElementLevel", "EquipmentLevel") == "Site":
                return _find_text(scope_element, "EquipmentID")
    return ""


def _get_material_use(actual: Element) -> str:
    if (use_element := actual.find("MaterialUse")) is None:
        return "Produced" if actual.tag == "MaterialProducedActual" else ""
    return use_element.get("OtherValue") or (use_element.text or "").strip()


def _read_hours_measurement(actual: Element, reader: LineReader) -> _Measurement | None:
    if (hours := read_hours(actual, reader)) is None:
        return None
    resource_name = _find_text(actual, "EquipmentID", "EquipmentClassID", "PersonnelClassID", "PersonID")
    return _Measurement("hours", reader.read_resource(resource_name), hours)


def _get_parameter(element: Element, parameter_name: str) -> str:
    for data_element in (*element.findall("SegmentData"), *element.findall("ProductionData")):
        if _find_text(data_element, "ID").lower() == parameter_name:
            return _find_text(data_element, "Value/ValueString")
    return ""


def _find_text(element: Element, *paths: str) -> str:
    """Return the first non-empty text at any of `paths` under `element`, or an empty string."""
    return next((text for path in paths if (text := element.findtext(path, "").strip())), "")
