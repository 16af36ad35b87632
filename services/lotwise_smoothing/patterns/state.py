"""The state of the pattern search: a network, the basis of its linear programme, and a pattern of set-ups.

A *node* is a priced commodity, such as an item in a period. An *activity* produces one unit at its node, and consumes
other nodes and *rows*. A row is a limited supply of hours or of fixed stock. A *demand* requires an amount at a node,
and a *column* is one combination of activities that meets a demand in full.

A pair of fields such as `first_term` and `end_term` gives a half-open range of records.
"""

from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import FloatArray, IntArray
from lotwise_smoothing.common.records import Records, define_record

ACTIVITY = define_record(cost=float, node=np.int32, closed_setup_count=np.int32, first_term=np.int32, end_term=np.int32)
TERM = define_record(index=int, amount=float)  # An amount of a row, a node or an activity.
ROW = define_record(
    limit=float,
    penalty=float,  # Per unit above the limit.
    has_changed=bool,  # This row of the inverse has changed since the basis was saved.
    is_hard=bool,  # If False, the penalty is the true cost of unlimited overtime.
)
DEMAND = define_record(node=int, amount=float, gain=float, key_decrease_rate=float)
COLUMN = define_record(
    demand=int,  # NO_INDEX for the slack and the excess of a row.
    cost=float,
    entry_count=int,
    use_count=int,
    is_excluded=bool,  # The current pattern does not allow the column.
    is_in_basis=bool,
    is_in_saved_basis=bool,
)
BASIC = define_record(column=int, value=float)
CONTROL = define_record(
    random_state=np.uint64,
    work=int,  # The approximate number of multiplications so far.
    temperature=float,
    max_temperature=float,
    cost_scale=float,  # The avoidable cost per set-up.
    setup_cost=float,  # Of the current pattern.
    exclusion_penalty=float,  # Added to the cost of each excluded column.
    pivot_count=int,  # Since the basis was last rebuilt.
    next_column=int,
    cost=float,  # Of the current pattern, up to a constant that is the same for all patterns.
    best_cost=float,
    flip_count=int,  # In the current move.
)
GROUP = define_record(  # Routes that share a set-up: a family on one resource, or one route on all of its resources.
    cost=float,
    first_route=int,  # The next four ranges index `members`.
    end_route=int,
    first_child=int,
    end_child=int,
    first_parent=int,
    end_parent=int,
    first_competitor=int,
    end_competitor=int,
    first_charge=int,  # This range indexes `charges`.
    end_charge=int,
)
MEMBER = define_record(index=int, lag=int)
SETUP = define_record(is_on=bool, is_free=bool)  # One group in one period.
CHARGE = define_record(group=int, line=int, hours=float, cost=float)  # A group's set-up on one resource.
LINE = define_record(  # A resource. Its rows, and its set-up hour demands, have index line × horizon + period.
    first_charge=int,  # In `members`.
    end_charge=int,
    has_carry_over=bool,
    is_modified=bool,  # The current move has changed a set-up of the line.
    cost=float,  # The cost of the line's set-ups.
    old_cost=float,  # Before the current move.
)
SLOT = define_record(
    carried_charge=int, old_carried_charge=int, old_hours=float, best_carried_charge=int
)  # One line in one period.


class Basis(NamedTuple):
    """A basis that consists of one key column per demand, and a working basis of one column per row.

    These are the generalised upper bounds of Dantzig and Van Slyke (1967). The size of the matrix to invert depends
    only on the number of rows, and not on the number of demands.
    """

    basic_variables: Records  # The working basis, and then the keys.
    inverse: FloatArray  # Transposed: `[row, position in the working basis]`.
    duals: FloatArray


class PatternState(NamedTuple):
    """The arrays that the pattern search's kernel operates on."""

    control: Records
    # The network
    activities: Records  # Each comes after those that supply it.
    terms: Records
    rows: Records
    demands: Records
    prices: FloatArray  # Of the rows, and then of the nodes.
    cheapest_activities: IntArray  # Indexed like `prices`: the activity that sets each node's price.
    # The linear programme
    basis: Basis
    saved_basis: Basis  # The basis before the current move.
    columns: Records  # The rows' slacks, then their excesses, and then a pool.
    entries: Records  # By column: the amounts of rows that it consumes.
    uses: Records  # By column: the levels of its activities.
    direction: FloatArray  # Work array: the change of the working basis per unit of the entering column.
    # The pattern
    groups: Records
    members: Records
    setups: Records
    charges: Records
    lines: Records
    slots: Records
    orders: IntArray  # By route and period: the activity, or NO_INDEX.
    flips: IntArray  # The current move's toggles, each as group × horizon + period.
    savings: FloatArray  # Work array for selecting carry-overs, by charge.
    back_pointers: IntArray  # Work array for selecting carry-overs, by charge and period.
    best_activity_levels: FloatArray  # Of each activity, in the best plan.
