"""The causes of a shortfall, and the constraints that contribute to them."""

from dataclasses import dataclass
from enum import StrEnum


class ObstacleKind(StrEnum):
    # `subject` is an item, and `amount` is the required increase of its order.
    FROZEN = "frozen"
    FIRM_ORDER = "firm_order"
    # `subject` is an item, and `amount` is the additional supply that it requires.
    LEAD_TIME = "lead_time"
    EXPIRY = "expiry"
    NO_ROUTE = "no_route"
    # `subject` has a limit of this name, and `amount` is the required relaxation of the limit.
    CAPACITY = "capacity"
    HOUR_LIMIT = "hour_limit"
    MAX_ITEMS = "max_items"
    MAX_STOCK = "max_stock"
    STORAGE = "storage"
    MIN_UTILIZATION = "min_utilization"

    @property
    def is_order_limit(self) -> bool:
        return self in (ObstacleKind.FROZEN, ObstacleKind.FIRM_ORDER)

    @property
    def is_supply_limit(self) -> bool:
        return self in (ObstacleKind.LEAD_TIME, ObstacleKind.EXPIRY, ObstacleKind.NO_ROUTE)


@dataclass(frozen=True)
class Obstacle:
    """A constraint in one period that contributes to a shortfall."""

    kind: ObstacleKind
    subject: str
    period: str
    amount: float
    route: str = ""  # The route of a frozen or firm order.


@dataclass(frozen=True)
class Cause:
    """The explanation of one item's shortfall in a set of periods."""

    kind: str  # See docs/guide/questions.md.
    item: str
    periods: tuple[str, ...]
    amount: float
    blamed: str  # The resource or item that is the root cause, if any.
    message: str
    obstacles: tuple[Obstacle, ...] = ()  # Relaxing all of these together reduces the shortfall.
