"""Single-level pegging: the allocation of a stock point's supplies to the claims on it.

Supplies are used first in, first out. Perishable stock is used first expired, first out, as in the evaluator.
"""

import heapq
import math
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import NO_INDEX, FloatArray, IntArray, group_rows
from lotwise_model.evaluation.deliveries import sort_orders_by_shipping_priority
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.results.material import SupplyKind, UseKind

_RELATIVE_EPSILON = 1e-9

OrderKey = tuple[int, int]  # A route, and the period of release.


class Supply(NamedTuple):
    kind: SupplyKind
    period: int  # The release period of an order, the arrival period of a receipt, and otherwise NO_INDEX.
    arrival_period: int
    quantity: float
    route: int = NO_INDEX
    row: int = NO_INDEX  # The row in the plant's receipts or in its batches on hand.
    last_use_period: float = math.inf


class Claim(NamedTuple):
    kind: UseKind | None  # None if an order on `route` uses the item.
    period: int  # The due period.
    served_period: int  # The horizon for leftover stock, and the horizon + 1 for a claim that is never met.
    quantity: float
    route: int = NO_INDEX
    sales_order_row: int = NO_INDEX


class Peg(NamedTuple):
    """The `quantity` of one supply that is allocated to one claim."""

    supply: Supply
    claim: Claim
    quantity: float


class Allocation:
    """The pegs of one stock point, indexed by order. The pegs of each supply or claim sum to its quantity."""

    def __init__(self, pegs: list[Peg]) -> None:
        self.pegs = pegs
        self.pegs_from_order: defaultdict[OrderKey, list[Peg]] = defaultdict(list)
        self.pegs_to_order: defaultdict[OrderKey, list[Peg]] = defaultdict(list)
        for peg in pegs:
            if peg.supply.kind is SupplyKind.ORDER:
                self.pegs_from_order[peg.supply.route, peg.supply.period].append(peg)
            if peg.claim.kind is None:
                self.pegs_to_order[peg.claim.route, peg.claim.period].append(peg)


class RowIndex:
    """Maps each key, such as a stock point, to the indices of the table rows that have it."""

    def __init__(self, keys: IntArray, key_count: int) -> None:
        self._starts, self._rows = (column.tolist() for column in group_rows(keys, key_count))

    def __getitem__(self, key: int) -> list[int]:
        rows: list[int] = self._rows[self._starts[key] : self._starts[key + 1]]
        return rows


class Allocations:
    """The `Allocation` of each stock point, computed on first access."""

    def __init__(self, evaluation: Evaluation) -> None:
        self._evaluation, self._plant, self._problem = evaluation, evaluation.plant, evaluation.problem
        self._cache: dict[int, Allocation] = {}
        plant, point_count = self._plant, len(self._problem.points)
        self._input_lines = RowIndex(self._problem.inputs.point, point_count)
        self._receipts = RowIndex(plant.receipts.item, point_count)
        self._batches = RowIndex(plant.stock.item, point_count)
        self._sales_orders: defaultdict[int, list[int]] = defaultdict(list)
        for row in sort_orders_by_shipping_priority(plant.sales_orders):
            self._sales_orders[int(plant.sales_orders.item[row])].append(row)

    def __getitem__(self, point: int) -> Allocation:
        if point not in self._cache:
            self._cache[point] = Allocation(self._compute_pegs(point))
        return self._cache[point]

    def _compute_pegs(self, point: int) -> list[Peg]:
        horizon = self._problem.horizon
        supplies = [
            candidate
            for candidate in self._iter_supplies(point)
            if candidate.quantity > 0 and candidate.last_use_period >= max(candidate.arrival_period, 0)
        ]
        supplies.sort(key=lambda supply: supply.arrival_period)
        claims = sorted(
            (candidate for candidate in self._iter_claims(point) if candidate.quantity > 0),
            key=lambda claim: claim.served_period,
        )
        timely_supplies = [supply for supply in supplies if supply.arrival_period < horizon]
        late_pegs = [
            Peg(
                supply,
                Claim(UseKind.AFTER_HORIZON, horizon - 1, horizon, supply.quantity),
                supply.quantity,
            )
            for supply in supplies[len(timely_supplies) :]
        ]
        if self._problem.is_perishable[point]:
            return [*_allocate_supplies_fefo(timely_supplies, claims, horizon), *late_pegs]
        return _allocate_supplies_fifo(timely_supplies, claims) + late_pegs

    def _iter_supplies(self, point: int) -> Iterator[Supply]:
        plant, problem, shelf_life = self._plant, self._problem, float(self._problem.points.shelf_life[point])

        def find_last_use_period(expiry_label: str, arrival_period: int) -> float:
            return (
                int(plant.locate_periods([expiry_label], 0, use_last_day=True)[0])
                if expiry_label
                else arrival_period + shelf_life
            )

        yield Supply(
            SupplyKind.STOCK, NO_INDEX, NO_INDEX, float(plant.items.opening_stock[point]), last_use_period=shelf_life
        )
        for row in self._batches[point]:
            last_period = find_last_use_period(plant.stock.expires[row], 0)
            yield Supply(
                SupplyKind.STOCK, NO_INDEX, NO_INDEX, float(plant.stock.quantity[row]), NO_INDEX, row, last_period
            )
        for row in self._receipts[point]:
            due_period, quantity = int(plant.receipts.period[row]), float(plant.receipts.quantity[row])
            yield Supply(
                SupplyKind.RECEIPT,
                due_period,
                due_period,
                quantity,
                NO_INDEX,
                row,
                find_last_use_period(plant.receipts.expires[row], due_period),
            )
        for route in range(problem.route_starts[point], problem.route_starts[point + 1]):
            delivered_quantities = (self._evaluation.plan.quantities[route] * problem.routes.yields[route]).tolist()
            for period, arrival_period in enumerate(problem.routes.arrival_period[route].tolist()):
                if delivered_quantities[period]:
                    yield Supply(
                        SupplyKind.ORDER,
                        period,
                        arrival_period,
                        delivered_quantities[period],
                        route,
                        NO_INDEX,
                        arrival_period + shelf_life,
                    )

    def _iter_claims(self, point: int) -> Iterator[Claim]:
        """Yield the claims on `point` in priority order: order usage, rush demand, ordinary demand, then the floor."""
        evaluation, points, horizon = self._evaluation, self._problem.points, self._problem.horizon
        yield from self._iter_order_claims(point)
        if points.rush_demand[point].any():
            yield from self._iter_demand_claims(
                point, UseKind.RUSH, points.rush_demand[point], evaluation.rush_backlog[point]
            )
        if points.ordinary_demand[point].any():
            yield from self._iter_demand_claims(
                point, UseKind.DEMAND, points.ordinary_demand[point], evaluation.backlog[point]
            )

        # The floor claims only stock that remains to the end. Stock that is used later is pegged to that use.
        permanent_stock = np.minimum.accumulate(np.minimum(points.floor[point], evaluation.stock[point])[::-1])[::-1]
        if self._problem.is_perishable[point]:  # Perishable safety stock is continually used and replaced.
            yield Claim(UseKind.SAFETY_STOCK, horizon - 1, horizon, float(permanent_stock[-1]))
        elif permanent_stock[-1]:
            for period, increase in enumerate(np.diff(permanent_stock, prepend=0.0).tolist()):
                yield Claim(UseKind.SAFETY_STOCK, period, period, increase)
        yield Claim(
            UseKind.LOT_ROUNDING, horizon - 1, horizon, float(evaluation.stock[point, -1] - permanent_stock[-1])
        )

    def _iter_order_claims(self, point: int) -> Iterator[Claim]:
        inputs = self._problem.inputs
        for line in self._input_lines[point]:
            route, first_period = int(inputs.route[line]), int(inputs.first_period[line])
            usage = (
                self._evaluation.plan.quantities[route, first_period : inputs.end_period[line]] * inputs.quantity[line]
            )
            for period, quantity in enumerate(usage.tolist(), first_period):
                if quantity:
                    yield Claim(None, period, period, quantity, route)

    def _iter_demand_claims(
        self, point: int, kind: UseKind, demand: FloatArray, backlog: FloatArray
    ) -> Iterator[Claim]:
        """Yield the claims of `demand`, each with the period in which it ships.

        The oldest demand ships first. Within a period, sales orders ship before the forecast.
        """
        lost_sales, never_served_period = self._evaluation.lost_sales[point] * (kind is UseKind.DEMAND), len(demand) + 1
        orders, orders_by_period = self._plant.sales_orders, defaultdict[int, list[tuple[int, float]]](list)
        if kind is UseKind.DEMAND and (opening_backlog := -float(self._plant.items.opening_stock[point])) > 0:
            orders_by_period[0].append((NO_INDEX, opening_backlog))
        for row in self._sales_orders[point]:
            if orders.rush[row] == (kind is UseKind.RUSH):
                orders_by_period[int(orders.period[row])].append(
                    (row, max(orders.quantity[row] - orders.shipped[row], 0.0))
                )
        open_claims = []
        for period in np.flatnonzero(demand).tolist():
            rows, quantities = zip(*orders_by_period[period], (NO_INDEX, demand[period]), strict=True)
            for is_lost, entry_index, quantity in iter_overlaps(
                [demand[period] - lost_sales[period], lost_sales[period]], quantities
            ):
                claim = Claim(kind, period, never_served_period, float(quantity), sales_order_row=rows[entry_index])
                if is_lost:
                    yield claim
                else:
                    open_claims.append(claim)
        shipments = np.diff(np.cumsum(demand - lost_sales) - backlog, prepend=0.0).tolist()
        for served_period, entry_index, quantity in iter_overlaps(
            [*shipments, 0.0, float(backlog[-1])], [open_claim.quantity for open_claim in open_claims]
        ):
            yield open_claims[entry_index]._replace(served_period=served_period, quantity=quantity)


def _make_missing_supply(quantity: float) -> Supply:
    return Supply(SupplyKind.MISSING, NO_INDEX, NO_INDEX, quantity)


def _allocate_supplies_fifo(supplies: list[Supply], claims: list[Claim]) -> list[Peg]:
    supply_quantities, claim_quantities = [supply.quantity for supply in supplies], [claim.quantity for claim in claims]
    if (shortage := sum(claim_quantities) - sum(supply_quantities)) > 0:
        supplies, supply_quantities = [*supplies, _make_missing_supply(shortage)], [*supply_quantities, shortage]
    return [
        Peg(supplies[supply_index], claims[claim_index], quantity)
        for supply_index, claim_index, quantity in iter_overlaps(supply_quantities, claim_quantities)
    ]


def _allocate_supplies_fefo(supplies: list[Supply], claims: list[Claim], horizon: int) -> Iterator[Peg]:
    remaining_supply, remaining_claim = [entry.quantity for entry in supplies], [entry.quantity for entry in claims]
    pending_supplies, open_claims, epsilon = (
        deque(range(len(supplies))),
        deque(range(len(claims))),
        _RELATIVE_EPSILON * sum(remaining_supply),
    )
    stock_heap: list[tuple[float, int]] = []
    for period in range(horizon + 1):
        while pending_supplies and supplies[pending_supplies[0]].arrival_period <= period:
            heapq.heappush(stock_heap, (supplies[pending_supplies[0]].last_use_period, pending_supplies.popleft()))
        while stock_heap and open_claims and claims[open_claims[0]].served_period <= period:
            supply_index, claim_index = stock_heap[0][1], open_claims[0]
            quantity = min(remaining_supply[supply_index], remaining_claim[claim_index])
            remaining_supply[supply_index], remaining_claim[claim_index] = (
                remaining_supply[supply_index] - quantity,
                remaining_claim[claim_index] - quantity,
            )
            if quantity > epsilon:
                yield Peg(supplies[supply_index], claims[claim_index], quantity)
            if not remaining_supply[supply_index]:
                heapq.heappop(stock_heap)
            if not remaining_claim[claim_index]:
                open_claims.popleft()
        while stock_heap and stock_heap[0][0] <= period < horizon:
            if remaining_supply[supply_index := heapq.heappop(stock_heap)[1]] > epsilon:
                yield Peg(
                    supplies[supply_index],
                    Claim(UseKind.EXPIRES, period, period, remaining_supply[supply_index]),
                    remaining_supply[supply_index],
                )
    missing_supply = _make_missing_supply(sum(remaining_claim))
    yield from (
        Peg(missing_supply, claims[claim_index], remaining_claim[claim_index])
        for claim_index in open_claims
        if remaining_claim[claim_index] > epsilon
    )


def iter_overlaps(first_lengths: Sequence[float], second_lengths: Sequence[float]) -> Iterator[tuple[int, int, float]]:
    """Yield `(first index, second index, overlap length)` for each pair of overlapping intervals.

    `first_lengths` and `second_lengths` each define consecutive intervals that start at 0.
    """
    first_ends, second_ends = list(accumulate(first_lengths)), list(accumulate(second_lengths))
    first_index, second_index, start = 0, 0, 0.0
    while first_index < len(first_lengths) and second_index < len(second_lengths):
        end = min(first_ends[first_index], second_ends[second_index])
        if end - start > _RELATIVE_EPSILON * abs(end):
            yield first_index, second_index, end - start
        start = max(start, end)
        first_index, second_index = (
            first_index + (first_ends[first_index] == end),
            second_index + (second_ends[second_index] == end),
        )
