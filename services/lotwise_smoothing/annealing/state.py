"""The search state: a problem and one plan, stored as records that the kernels modify in place.

A pair of fields such as `first_route` and `end_route` gives a half-open range of rows. A *slot* is one resource in one
period. A *free* order is an order whose quantity the search may change.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lotwise_model.jit.decorators import Kernel, compile_optional_helper
from lotwise_smoothing.annealing.factory_state import FactoryState
from lotwise_smoothing.common.records import Record, Records, define_record

POINT = define_record(  # A stock point.
    epsilon=float,  # Smaller quantities are treated as rounding errors.
    temperature_scale=float,  # Multiplies the temperature of this point's moves.
    above_ceiling_cost=float,  # Infinite if exceeding the ceiling is a shortfall.
    first_route=int,
    end_route=int,
    first_use=int,  # In `links`.
    end_use=int,
    is_rationed=bool,  # Demands of different priority compete, so periods cannot be costed separately.
    is_in_focus=bool,
    is_unsaved=bool,  # Changed since the best plan was last saved.
    # The remaining fields are used only with a `FactoryState`.
    has_one_route=bool,
    is_simulated=bool,  # Stock is not a running balance: see costs/factory_stock.py.
    is_perishable=bool,
    has_lost_sales=bool,
    shelf_life=int,  # At most the horizon.
    waste_cost=float,
    unmet_cost=float,
    unit_value=float,  # The cost of a unit on the cheapest route, including inputs.
    store=int,
    space_per_unit=float,
    first_batch=int,
    end_batch=int,
)
ROUTE = define_record(
    point=int,
    yields=float,
    lot_multiple=float,
    min_order=float,
    max_lot=float,
    setup_cost=float,
    change_cost=float,  # For an order that differs from the previous plan's.
    epsilon=float,
    shelf_life=int,
    first_step=int,
    end_step=int,
    first_input=int,  # In `links`.
    end_input=int,
    has_carry_over=bool,  # One of its resources follows the carry-over rule.
    has_factory_moves=bool,
    origin=int,  # The stock point that a transfer comes from, or NO_INDEX.
    # These estimates only guide the selection of moves.
    total_setup_cost=float,  # Including the set-up cost of the route's steps.
    added_holding_cost=float,  # The cost of releasing a unit one period earlier, net of its inputs.
    input_value=float,  # The cost of the inputs of one released unit.
)
ORDER = define_record(  # One route in one period.
    quantity=float,
    unit_cost=float,
    reference_quantity=float,  # The quantity in the reference plan.
    arrival_period=int,  # The arrival period of this order, at most the horizon.
    latest_release=int,  # The latest release period that arrives by this period, or negative if none.
    is_free=bool,  # The search may change the quantity.
)
STOCK = define_record(  # One stock point at the end of one period.
    net_stock=float,  # Stock minus backlog.
    floor=float,
    below_floor_cost=float,  # Infinite if stock below the floor is a shortfall.
    ceiling=float,
    holding_cost=float,
    surplus_cost=float,
    cumulative_delivery=float,  # From free orders only.
    waste=float,  # The quantity that expires in this period.
    lost_sales=float,  # The sales lost in this period.
    min_net_stock=float,  # The lowest `net_stock` that the components rule allows.
    backlog_cost=float,
    cumulative_demand=float,  # Outside demand only.
    cumulative_rush_demand=float,
    can_backlog=bool,
)
SLOT = define_record(  # One resource in one period.
    load=float,
    cost=float,  # Of overtime and idle time.
    policy_shortfall=float,  # The slot's contribution to the policy shortfall.
    excess=float,  # Hours that break the capacity rule or the max_items rule.
    surcharge=float,  # Added to the cost by the search: see hours.compute_surcharge.
    setup_count=int,  # Set-ups paid for runs, excluding the closing set-up.
    item_count=int,  # Items with an order in this slot.
    carried_step=int,  # The step that is set up at the start of the period, or NO_INDEX.
    closing_step=int,  # The step that gets an extra set-up at the end of the period, or NO_INDEX.
    first_entry=int,  # The first and last steps of the slot's sequence, or NO_INDEX.
    last_entry=int,
    capacity=float,
    allowed_hours=float,  # Capacity plus maximum overtime.
    load_limit=float,  # `allowed_hours`, or the load of firm orders if that is greater.
    min_load=float,
    overtime_cost=float,
    idle_cost=float,
    penalty=float,  # Per hour of excess. It rises while the excess persists.
    base_penalty=float,
    price=float,  # Per hour. It is initialised from the lower bound, and follows the load.
    price_step=float,  # The price increase per sweep for each hour of overload.
    temperature_scale=float,
    max_items=int,
    resource=int,
    period=int,
    first_member=int,
    end_member=int,
    has_carry_over=bool,  # The resource follows the carry-over rule.
    has_limits=bool,  # A row of `hour_limits` applies to the resource.
    is_unsaved=bool,  # Its sequence has changed since the best plan was last saved.
)
STEP = define_record(
    route=int,
    resource=int,
    hours_per_unit=float,
    setup_hours=float,
    setup_cost=float,
    sibling_step=int,  # The next step of the same item on the resource, in a circular list.
    item=int,
    group=int,
    changeover_row=int,  # The index of the first changeover from this step's group.
    is_sequenced=bool,
)
# An input, valid in the periods from `first_period` to `end_period - 1`.
LINK = define_record(route=int, point=int, quantity=float, first_period=int, end_period=int)
SHIFT = define_record(
    route=int,
    source_period=int,
    target_period=int,
    quantity=float,
    old_source_quantity=float,
    old_target_quantity=float,
)
STAGE = define_record(  # One period of a route replan. Supplies are cumulative free order quantities.
    current_supply=float,
    required_supply=float,  # The minimum that keeps stock at its floor.
    max_supply=float,  # The maximum that the ceiling and the inputs allow.
    marginal_cost=float,  # The cost per unit of cumulative supply.
    lateness_cost=float,  # The cost per unit below `required_supply`.
)
LEVEL = define_record(cumulative_supply=float, min_cost=float, next_cost=float, order_cost=float)
TOTALS = define_record(  # The changes made by the current move, or the sums for a whole plan.
    cost=float,
    late_rush_demand=float,
    shortage=float,
    policy_shortfall=float,
    store_excess=float,  # The policy shortfall of stores. It has penalties, so it is kept separate.
    surcharge=float,
    hours_cost=float,  # The overtime and idle part of the cost.
    overload_count=int,  # Slots and hour limits with an excess.
    input_shortage_count=int,  # Stock cells that violate the components rule.
    change_count=int,  # Orders that differ from the previous plan's.
    shift_count=int,  # The lengths of the undo logs.
    slot_count=int,
    edit_count=int,
)
CONTROL = define_record(
    random_state=np.uint64,
    price_weight=float,  # 1 charges hours at their price, and 0 at their true cost.
    shortfall_weight=float,
    unavoidable_shortfall=float,  # Weighted as in totals.compute_weighted_shortfall.
    change_threshold=int,  # In a replan, the number of changed orders at the base cost.
    extra_change_cost=float,  # Added for each changed order above `change_threshold`.
    succession_cost=float,  # In a replan, for each run whose predecessor has changed.
    is_strict=bool,  # Reject any excess instead of penalising it.
    unsaved_point_count=int,  # Stock points changed since the best plan was saved.
    unsaved_slot_count=int,  # Sequences changed since the best plan was saved.
    work=int,  # The number of moves and shifts so far, used as a deterministic clock.
    is_halted=bool,  # Another thread sets this to stop the kernel.
)

MOVE, PLAN, BEST = range(3)
"""The rows of `totals`: the current move, the current plan and the best saved plan."""


class SearchState(NamedTuple):
    """The arrays that the annealing kernels operate on.

    Period index `horizon` is a sentinel: a shift to it cancels quantity, and a shift from it adds quantity.
    """

    horizon: int
    points: Records
    routes: Records  # Sorted by stock point.
    orders: Records  # By route and period.
    stocks: Records  # By stock point and period.
    slots: Records  # By resource and period.
    steps: Records  # Sorted by route.
    members: Records  # Step indices, sorted by resource.
    links: Records  # Each route's inputs, and then each stock point's uses.
    shifts: Records  # The current move's undo log, which is also its propagation queue.
    old_slots: Records  # Copies of the slots that the current move has modified.
    totals: Records
    control: Records
    stages: Records  # Work array for route replans, by period.
    levels: Records  # Work array for route replans, by level.
    back_pointers: Records  # Back-pointers for route replans, by period and level.
    factory: FactoryState  # None without factory features. See `compile_factory_helper`.


class RouteView(NamedTuple):
    """A route with its orders and the stock of its stock point."""

    route: Record
    orders: Records  # By period.
    stocks: Records  # Of its stock point, by period.


def compile_factory_helper(default: object = None) -> Callable[[Kernel], Kernel]:
    """Return a decorator for a helper that is compiled only if the state has a `FactoryState`.

    For other states, a call of the helper evaluates to `default`.
    """
    return compile_optional_helper("factory", default)
