"""The cost of a slot's hours: the true cost, and the prices and penalties that the search adds."""

from lotwise_model.arrays import TOLERANCE
from lotwise_model.jit.decorators import compile_helper
from lotwise_smoothing.annealing.parameters import WALK
from lotwise_smoothing.annealing.state import MOVE, SearchState
from lotwise_smoothing.annealing.totals import clip_excess
from lotwise_smoothing.common.records import Record

HOURS_EPSILON = 0.2 * TOLERANCE
"""The fraction of a slot's hours that is treated as rounding error. The evaluator's tolerance is larger."""


@compile_helper
def compute_hours_cost(slot: Record, load: float) -> float:
    """Return the overtime or idle cost of `slot` at `load` hours."""
    hours_above_capacity: float = load - slot.capacity
    return float(max(slot.overtime_cost * hours_above_capacity, -slot.idle_cost * hours_above_capacity))


@compile_helper
def compute_excess_hours(slot: Record, load: float, item_count: int) -> float:
    """Return the excess of `load` over `slot.load_limit`, plus penalty hours if `item_count > slot.max_items`."""
    hours_scale: float = max(slot.capacity, 1.0)
    excess_item_hours = 0.0
    if item_count > slot.max_items:
        excess_item_hours = (
            WALK.excess_item_weight * hours_scale * (item_count - slot.max_items) / max(slot.max_items, 1)
        )
    return clip_excess(load - slot.load_limit, HOURS_EPSILON * hours_scale) + excess_item_hours


@compile_helper
def compute_surcharge(slot: Record, load: float, cost: float, excess: float, price_weight: float) -> float:
    """Return the amount that the search adds to a slot's true cost.

    With w = `price_weight`, cost + surcharge = w × price × load + (1 - w) × (cost + penalty × excess).

    Args:
        slot: The slot, which gives the price and the penalty.
        load: The load in hours.
        cost: The overtime or idle cost at `load`.
        excess: The result of `compute_excess_hours` at `load`.
        price_weight: The weight of the price, from 0 to 1.
    """
    return float(price_weight * (slot.price * load - cost) + (1 - price_weight) * slot.penalty * excess)


@compile_helper
def compute_load_change_cost(slot: Record, added_hours: float, added_item_count: int, price_weight: float) -> float:
    """Return the change in cost plus surcharge for a change of load, without modifying `slot`.

    Args:
        slot: The slot at its current load.
        added_hours: The change in load, which may be negative.
        added_item_count: The change in the number of items with an order.
        price_weight: The weight of the price, as in `compute_surcharge`.
    """
    load = slot.load + added_hours
    cost = compute_hours_cost(slot, load)
    new_surcharge = compute_surcharge(
        slot, load, cost, compute_excess_hours(slot, load, slot.item_count + added_item_count), price_weight
    )
    return float(cost + new_surcharge - slot.cost - slot.surcharge)


@compile_helper
def reprice_slot(totals: Record, slot: Record, price_weight: float) -> None:
    """Recompute the slot's cost, excess, policy shortfall and surcharge from its load, and update `totals`."""
    epsilon = HOURS_EPSILON * max(slot.capacity, 1.0)
    cost = compute_hours_cost(slot, slot.load)
    excess = compute_excess_hours(slot, slot.load, slot.item_count)
    firm_excess = min(slot.load, slot.load_limit) - slot.allowed_hours
    policy_shortfall = clip_excess(slot.min_load - slot.load, epsilon) + clip_excess(firm_excess, epsilon)
    new_surcharge = compute_surcharge(slot, slot.load, cost, excess, price_weight)
    totals.cost += cost - slot.cost
    totals.hours_cost += cost - slot.cost
    totals.policy_shortfall += policy_shortfall - slot.policy_shortfall
    totals.surcharge += new_surcharge - slot.surcharge
    totals.overload_count += int(excess > 0) - int(slot.excess > 0)
    slot.cost, slot.excess, slot.policy_shortfall, slot.surcharge = cost, excess, policy_shortfall, new_surcharge


@compile_helper
def log_slot(state: SearchState, resource: int, period: int) -> Record:
    """Copy a slot to the undo log, and return the original record for modification."""
    totals = state.totals[MOVE]
    state.old_slots[totals.slot_count] = state.slots[resource, period]
    totals.slot_count += 1
    return state.slots[resource, period]


@compile_helper
def charge_setups(totals: Record, slot: Record, step: Record, setup_count: int) -> None:
    """Add the hours and cost of set-ups.

    Args:
        totals: Receives the cost.
        slot: Receives the hours.
        step: The step that is set up.
        setup_count: The number of set-ups. A negative count removes them.
    """
    slot.load += setup_count * step.setup_hours
    totals.cost += setup_count * step.setup_cost
