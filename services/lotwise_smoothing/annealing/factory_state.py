"""The part of the search state that only factory features need."""

from typing import NamedTuple

from lotwise_model.arrays import IntArray
from lotwise_smoothing.common.records import Records, define_record

FLOW = define_record(  # One simulated stock point at the end of one period.
    balance=float,  # Cumulative supply minus usage and demand, ignoring waste and lost sales.
    fixed_supply=float,  # Cumulative, excluding free orders.
    allowed_input_shortage=float,
    stock=float,
)
BATCH = define_record(period=int, last_use_period=int, quantity=float)
STORE = define_record(
    used_space=float, excess=float, capacity=float, penalty=float, base_penalty=float
)  # One store in one period.
LIMIT = define_record(  # A row of hour_limits.
    resource=int,
    first_period=int,
    end_period=int,
    configured_max_hours=float,
    configured_max_overtime=float,
    max_hours=float,  # The configured limits, raised where firm orders exceed them.
    max_overtime=float,
    hours=float,
    overtime=float,
    excess=float,
    policy_shortfall=float,
    penalty=float,
    base_penalty=float,
)
LINE = define_record(initial_step=int, keeps_setup=bool)  # A sequenced resource.
ENTRY = define_record(  # One step in one period. The entries in a slot's sequence form a doubly linked list.
    predecessor=int,
    successor=int,
    pinned_position=int,
    saved_position=int,  # The entry's position in the best plan.
    reference_predecessor=int,  # The entry's predecessor in the reference plan.
    is_in_sequence=bool,
    hours=float,  # The cached changeover hours at the entry's current or best position.
    cost=float,  # The corresponding cached changeover cost.
)
EDIT = define_record(
    step=int, period=int, predecessor=int, is_insertion=bool
)  # A change to a sequence, for undoing it.
CHANGEOVER = define_record(hours=float, cost=float)
PERIOD_BUFFER = define_record(  # By period.
    held_stock=float,  # The stock whose last use is in this period.
    rush_shipments=float,
    ordinary_supply=float,
    # For replanning a stock point: the cheapest path that covers all requirements before this period.
    required_supply=float,
    remaining_holding_cost=float,
    min_cost=float,
    cumulative_supply=float,
    previous_label=int,
    route=int,
    release_period=int,
    quantity=float,
)


class FactoryState(NamedTuple):
    flows: Records  # By stock point and period.
    point_totals: Records  # Each simulated stock point's contribution to the plan's totals.
    batches: Records  # Sorted by stock point and period.
    stores: Records  # By store and period.
    limits: Records
    lines: Records  # By resource.
    entries: Records  # By step and period.
    edits: Records  # The sequence undo log of the current move.
    changeovers: Records
    unsaved_slots: IntArray  # Each is resource × horizon + period. See `control.unsaved_slot_count`.
    period_buffers: Records
