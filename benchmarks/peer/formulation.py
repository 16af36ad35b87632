"""Assembly of the MIP from its constraint groups. The MIP admits only complete plans."""

from benchmarks.case.case import Case
from benchmarks.peer.capacity import add_capacity_constraints
from benchmarks.peer.model import Model
from benchmarks.peer.orders import add_order_variables
from benchmarks.peer.stocks import add_inventory_constraints


def build_model(case: Case, is_strong: bool = False) -> Model:
    """Return the MIP of `case`, with the facility-location inequalities if `is_strong` is true."""
    model = Model(case)
    add_order_variables(model)
    add_inventory_constraints(model, is_strong)
    add_capacity_constraints(model)
    return model
