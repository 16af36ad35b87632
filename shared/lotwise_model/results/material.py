"""Result types of material planning: the explosion, pegging, and action messages."""

import re
from dataclasses import dataclass, field
from enum import StrEnum

from lotwise_model.arrays import FloatArray, IntArray, create_empty_floats, create_empty_ints
from lotwise_model.plan import Plan

_ISO_DATE_PATTERN = re.compile(r"\d{4}-\d\d-\d\d")


@dataclass(frozen=True, eq=False)
class PastDue:
    """Net requirements that no order can meet in time, as columns."""

    item: IntArray = field(default_factory=create_empty_ints)
    period: IntArray = field(default_factory=create_empty_ints)  # When the quantity is needed.
    quantity: FloatArray = field(default_factory=create_empty_floats)


@dataclass(frozen=True, eq=False)
class Explosion:
    plan: Plan  # Firm orders included.
    past_due: PastDue

    @property
    def orders(self) -> FloatArray:
        """The quantity started, as `[point, release period]`."""
        return self.plan.orders


class UseKind(StrEnum):
    RUSH = "rush"
    DEMAND = "demand"
    SAFETY_STOCK = "safety_stock"
    LOT_ROUNDING = "lot_rounding"  # Stock above the floor at the end of the horizon.
    AFTER_HORIZON = "after_horizon"  # Arrives after the horizon, which only a firm order may do.
    EXPIRES = "expires"  # Written off.
    LOOP = "loop"  # Shipped around a cycle of lanes, back into the same transfer.


@dataclass(frozen=True)
class PeggedUse:
    """The final use of part of an order. The quantities of an order's uses sum to the order's quantity."""

    order_period: str
    quantity: float  # The part of the order's quantity.
    kind: UseKind
    item: str  # The ordered item, or a direct or indirect parent.
    period: str
    item_quantity: float  # The quantity of `item` that contains `quantity`.
    route: str = ""  # The order's route.
    sales_order: str = ""  # Blank for the forecast.
    customer: str = ""


class SupplyKind(StrEnum):
    STOCK = "stock"
    RECEIPT = "receipt"
    ORDER = "order"
    MISSING = "missing"


@dataclass(frozen=True)
class PeggedSupply:
    """Supply that a demand depends on. The supplies of the demanded item itself sum to the demand."""

    demand_period: str
    kind: SupplyKind
    item: str  # The demanded item itself, or a component on any level below.
    period: str  # The release period of an order or arrival period of a receipt, or else blank.
    quantity: float  # The quantity of `item`, after yield.
    order: str = ""  # A receipt's order number.
    route: str = ""  # An order's route.
    batch: str = ""  # The batch number of stock on hand.
    sales_order: str = ""  # The demand's sales order. Blank for the forecast.
    customer: str = ""


@dataclass(frozen=True)
class Pegging:
    """The pegging of one item: the uses of its orders (`serves`), and the supplies of its demand (`depends_on`)."""

    item: str
    serves: tuple[PeggedUse, ...]
    depends_on: tuple[PeggedSupply, ...]


class ActionKind(StrEnum):
    """The kinds of action message, most urgent first."""

    PAST_DUE = "past_due"
    EXPEDITE = "expedite"
    RELEASE = "release"
    DEFER = "defer"
    CANCEL = "cancel"


@dataclass(frozen=True)
class Action:
    """An action message: a release, a change to a receipt, or a past-due requirement."""

    kind: ActionKind
    item: str
    quantity: float
    period: str  # The period of the requirement, of the receipt's arrival or of the order's release.
    to_period: str = ""  # When the receipt is needed or the order arrives.
    order: str = ""  # A receipt's order number.
    # Fields of a release action
    source: str = ""  # make, buy or ship
    route: str = ""
    resources: str = ""
    supplier: str = ""
    from_site: str = ""
    release_date: str = ""
    due_date: str = ""  # Also set for an overdue receipt.
    # Fields of any action
    partial: bool = False  # The quantity is only a part of the receipt.
    reason: str = ""
    alternative: str = ""  # An action to take instead of this one, never in addition.

    @property
    def message(self) -> str:
        reason = self.reason or ("nothing needs it" if self.kind is ActionKind.CANCEL else "")
        reason_clause = reason and (f", but {reason}" if self.kind is ActionKind.RELEASE else f": {reason}")
        return f"{self._instruction}{reason_clause}{self.alternative and '. '}{self.alternative}"

    @property
    def _instruction(self) -> str:
        quantity_text, receipt_text = format_action_quantity(self.quantity), format_receipt(self.order)
        receipt_text = (
            f"{quantity_text} {self.item} of {receipt_text}"
            if self.partial
            else f"{receipt_text} of {quantity_text} {self.item}"
        )
        match self.kind:
            case ActionKind.PAST_DUE:
                return f"{quantity_text} of {self.item} are needed in {self.period}, sooner than any order can arrive"
            case ActionKind.EXPEDITE if self.due_date:
                return (
                    f"Expedite {receipt_text}, which was due {self._due_date_phrase} and is needed in {self.to_period}"
                )
            case ActionKind.EXPEDITE:
                return f"Expedite {receipt_text} from {self.period} to {self.to_period}"
            case ActionKind.DEFER:
                return f"Defer {receipt_text} from {self.due_date or self.period} to {self.to_period}"
            case ActionKind.CANCEL:
                return f"Cancel {receipt_text} due {self._due_date_phrase if self.due_date else f'in {self.period}'}"
        arrival_phrase = f", to arrive in {self.to_period}" if self.to_period else ""
        return f"Release an order for {quantity_text} of {self.item} now{arrival_phrase}{self._source_phrase}"

    @property
    def _due_date_phrase(self) -> str:
        return f"{'on' if _ISO_DATE_PATTERN.fullmatch(self.due_date) else 'in'} {self.due_date}"

    @property
    def _source_phrase(self) -> str:
        """The end of a release message, such as ": make it on LINE1 (release 2027-01-04, due 2027-01-11)"."""
        location_by_source = {
            "make": f"on {self.resources}",
            "buy": f"from {self.supplier}",
            "ship": f"from {self.from_site}",
        }
        location = location_by_source.get(self.source, "")
        if location.endswith(" "):
            location = f"by the route {self.route}" if self.route else ""
        dates_by_label = {"release": self.release_date, "due": self.due_date}
        dates_text = ", ".join(f"{label} {day}" for label, day in dates_by_label.items() if day)
        return f": {self.source} it {location}".rstrip() + (dates_text and f" ({dates_text})") if self.source else ""


def format_action_quantity(quantity: float) -> str:
    """Format `quantity` with up to two decimals, or with three significant digits if it is below 1."""
    return f"{quantity:,.2f}".removesuffix(".00") if quantity >= 1 else f"{quantity:.3g}"


def format_receipt(order_number: str) -> str:
    """Return "receipt <order_number>", or "the receipt" if `order_number` is blank."""
    return f"receipt {order_number}" if order_number else "the receipt"


def format_sales_order(order_number: str, customer: str) -> str:
    """Return a phrase such as "order SO-1 of Acme", or "" if both arguments are blank.

    Args:
        order_number: The sales order's number, or "".
        customer: The customer's name, or "".
    """
    return " of ".join(filter(None, [f"order {order_number}" if order_number else customer and "an order", customer]))
