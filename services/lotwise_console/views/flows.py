"""A Sankey diagram of transfers: sending sites on the left, receiving sites on the right, one band per lane."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, IntArray, sum_by_group
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.results.report import Table
from lotwise_model.text.measures import Measures
from lotwise_model.text.number_format import Kind

_TOTAL_THICKNESS = 260.0  # The sum over all bands, in SVG units.
_MIN_THICKNESS, _SPACING, _MIN_SITE_HEIGHT = 1.5, 14.0, 38.0  # A site needs a minimum height for its label.


class Site(NamedTuple):
    name: str
    quantity_text: str
    top_y: float
    height: float


class Band(NamedTuple):
    sender: str
    receiver: str
    quantity_text: str
    hue_index: int
    sender_y: float  # The y coordinate of the band's centre at the sender.
    receiver_y: float
    thickness: float


@dataclass(frozen=True)
class FlowDiagram:
    senders: list[Site]
    receivers: list[Site]
    bands: list[Band]
    height: float
    thickness_metric: str  # The metric that band thickness represents.
    lane_table: Table


def build_flow_diagram(evaluation: Evaluation, route_mask: BoolArray, period_slice: slice) -> FlowDiagram:
    """Build the diagram of the transfers on the routes in `route_mask` that leave in `period_slice`."""
    plant, routes, sites = evaluation.plant, evaluation.problem.routes, evaluation.plant.items.site
    quantities, measures = evaluation.plan.quantities[:, period_slice], Measures.from_plant(plant)
    shipped_quantities = quantities.sum(axis=1) * (route_mask & (routes.origin != NO_INDEX))
    used_routes = np.flatnonzero(shipped_quantities)
    routes_by_lane: defaultdict[tuple[str, str], list[int]] = defaultdict(list)
    for route in used_routes.tolist():
        routes_by_lane[sites[routes.origin[route]], sites[routes.point[route]]].append(route)

    def describe_shipments(lane_routes: list[int] | IntArray) -> str:
        return measures.describe_quantities(
            sum_by_group(routes.point[lane_routes], shipped_quantities[lane_routes], len(sites))
        )

    shipped_values = shipped_quantities * evaluation.plant.stock_value[routes.origin, 0]
    shipment_counts = np.count_nonzero(quantities, axis=1).astype(np.float64)
    if len(set(measures.index_by_point[routes.point[used_routes]].tolist())) <= 1:
        thickness_metric, route_weights = "quantity", shipped_quantities
    else:
        thickness_metric, route_weights = (
            ("value", shipped_values) if shipped_values[used_routes].all() else ("number of shipments", shipment_counts)
        )
    scale = _TOTAL_THICKNESS / (route_weights[used_routes].sum() or 1.0)
    thickness_by_lane = {
        lane: max(float(route_weights[lane_routes].sum() * scale), _MIN_THICKNESS)
        for lane, lane_routes in sorted(routes_by_lane.items())
    }

    sites_by_side, centres_by_side, side_heights = [], [], []
    for side_index in (0, 1):
        side_sites, centre_by_lane, site_top = [], {}, 0.0
        for site_name in sorted({lane[side_index] for lane in routes_by_lane}):
            site_lanes = [lane for lane in thickness_by_lane if lane[side_index] == site_name]
            height = sum(thickness_by_lane[lane] for lane in site_lanes)
            band_top = site_top + max(_MIN_SITE_HEIGHT - height, 0.0) / 2
            side_sites.append(
                Site(
                    site_name,
                    describe_shipments([route for lane in site_lanes for route in routes_by_lane[lane]]),
                    band_top,
                    height,
                )
            )
            for lane in site_lanes:
                centre_by_lane[lane], band_top = (
                    band_top + thickness_by_lane[lane] / 2,
                    band_top + thickness_by_lane[lane],
                )
            site_top += max(height, _MIN_SITE_HEIGHT) + _SPACING
        sites_by_side.append(side_sites)
        centres_by_side.append(centre_by_lane)
        side_heights.append(site_top)

    sender_names = [site.name for site in sites_by_side[0]]
    bands = [
        Band(
            *lane,
            describe_shipments(routes_by_lane[lane]),
            sender_names.index(lane[0]) % 8,
            centres_by_side[0][lane],
            centres_by_side[1][lane],
            band_thickness,
        )
        for lane, band_thickness in thickness_by_lane.items()
    ]
    transport_costs = (quantities * routes.unit_cost[:, period_slice]).sum(axis=1)
    column_kinds = dict.fromkeys(("from", "to", "shipped"), Kind.TEXT)
    column_kinds |= {"items": Kind.COUNT, "shipments": Kind.COUNT, "value": Kind.MONEY, "transport": Kind.MONEY}
    rows = (
        (
            *lane,
            describe_shipments(lane_routes),
            len(lane_routes),
            shipment_counts[lane_routes].sum(),
            shipped_values[lane_routes].sum(),
            transport_costs[lane_routes].sum(),
        )
        for lane, lane_routes in sorted(routes_by_lane.items())
    )
    table = Table.from_rows("lanes", "Lanes", column_kinds, rows, plant.settings.currency)
    return FlowDiagram(sites_by_side[0], sites_by_side[1], bands, max(side_heights), thickness_metric, table)
