"""Result types of the analyses. Each top-level result has `notes`, with caveats for the planner."""

from dataclasses import dataclass
from enum import StrEnum

from lotwise_model.evaluation.evaluator import Costs, Shortfall
from lotwise_model.results.causes import Cause

# Shadow prices


@dataclass(frozen=True)
class HourPrice:
    resource: str
    period: str
    load: float
    capacity: float
    worth: float  # The saving from one more hour. Negative if the hour would only add idle cost.
    relief: float = 0.0  # Alternatively, the shortfall reduction from one more hour.


@dataclass(frozen=True)
class UnitCost:
    item: str
    period: str
    # The cost of one more unit of demand, or None if these set-ups and hours cannot supply it.
    cost: float | None


class LimitKind(StrEnum):
    HOUR_LIMIT = "hour_limit"  # The max_hours of a row of hour_limits.
    OVERTIME_LIMIT = "overtime_limit"  # The max_overtime of a row of hour_limits.
    STORAGE = "storage"


@dataclass(frozen=True)
class LimitPrice:
    kind: LimitKind
    name: str  # The resource or the store.
    periods: tuple[str, ...]
    used: float
    limit: float
    worth: float  # The saving from raising the limit by one hour or one unit of space.
    relief: float = 0.0


@dataclass(frozen=True)
class Prices:
    hours: tuple[HourPrice, ...]
    units: tuple[UnitCost, ...]
    setups_fixed: bool  # The prices assume that the plan's set-ups and integer lots are fixed.
    notes: tuple[str, ...] = ()
    limits: tuple[LimitPrice, ...] = ()


# Headroom


@dataclass(frozen=True)
class DemandIncrement:
    item: str
    period: str
    quantity: float


@dataclass(frozen=True)
class Bottleneck:
    kind: str  # resource, hour_limit, storage or part
    name: str
    periods: tuple[str, ...]


@dataclass(frozen=True)
class Headroom:
    message: str
    by: str  # The last period in which the extra units may be delivered.
    quantity: float | None  # An extra quantity that some plan delivers, or None if it is unlimited.
    at_most: float | None  # An upper bound on the extra quantity, or None if none was proven.
    extras: tuple[DemandIncrement, ...] = ()  # One way to deliver `quantity`.
    bottlenecks: tuple[Bottleneck, ...] = ()
    notes: tuple[str, ...] = ()


# Shortfall diagnosis


class StepKind(StrEnum):
    MORE_HOURS = "more_hours"
    FEWER_HOURS = "fewer_hours"  # Reduces capacity, so that min_utilization is met.
    LESS_DEMAND = "less_demand"
    LESS_RUSH_DEMAND = "less_rush_demand"
    RECEIPT = "receipt"
    MAX_STOCK = "max_stock"  # The amount is the new ceiling.
    FIRM_ORDER = "firm_order"  # The amount is the order's new quantity.
    HOUR_LIMIT = "hour_limit"  # The amount is added to the max_hours of a row of hour_limits.
    OVERTIME_LIMIT = "overtime_limit"  # The amount is added to the max_overtime of a row of hour_limits.
    STORAGE = "storage"  # The amount is added to the capacity of a store.


@dataclass(frozen=True)
class RemedyStep:
    kind: StepKind
    subject: str  # A resource, a store or an item.
    period: str
    amount: float
    route: str = ""  # The route of a firm order.
    first_period: str = ""  # The first period of a row of hour_limits. `period` is its last.


@dataclass(frozen=True)
class Remedy:
    """Changes to the plant that, taken together, allow a complete plan."""

    message: str
    steps: tuple[RemedyStep, ...]
    smallest: bool  # It is proven that no smaller remedy of this kind is sufficient.


@dataclass(frozen=True)
class Diagnosis:
    message: str
    shortfall: Shortfall
    impossible: bool  # It is proven that the unchanged plant has no complete plan.
    causes: tuple[Cause, ...] = ()
    remedies: tuple[Remedy, ...] = ()  # Each remedy is sufficient by itself.
    notes: tuple[str, ...] = ()


# Sensitivity analysis


class Factor(StrEnum):
    SETUP_TIME = "setup-time"
    SETUP_COST = "setup-cost"
    MAX_LOT = "max-lot"
    PRODUCTION_RATE = "production-rate"
    COVER_LIMIT = "cover-limit"
    HOLDING_COST = "holding-cost"
    EXCHANGE_RATE = "exchange-rate"
    OVERTIME_COST = "overtime-cost"
    IDLE_COST = "idle-cost"
    CAPACITY = "capacity"
    DEMAND = "demand"
    SEASONALITY = "seasonality"
    TRANSPORT_COST = "transport-cost"
    HOUR_LIMIT = "hour-limit"
    STORAGE = "storage"


@dataclass(frozen=True)
class FactorRange:
    """The two levels of a factor in a factorial design. A level multiplies the plant's own values."""

    factor: Factor
    low: float = 0.8
    high: float = 1.2


@dataclass(frozen=True)
class ExperimentRun:
    levels: tuple[float, ...]  # One for each factor.
    cost: float
    costs: Costs
    shortfall: Shortfall
    complete: bool
    overtime_hours: float
    lower_bound: float | None
    gap: float | None


@dataclass(frozen=True)
class Sweep:
    factor: Factor
    runs: tuple[ExperimentRun, ...]
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Effect:
    factors: tuple[Factor, ...]  # One for a main effect, two for an interaction.
    size: float  # Mean cost at high minus low level; for a pair, at equal minus opposite levels.
    certain: bool  # The effect is larger than the uncertainty from the runs' gaps.


@dataclass(frozen=True)
class Effects:
    spans: tuple[FactorRange, ...]
    mean_cost: float
    effects: tuple[Effect, ...]  # In descending order of absolute size.
    runs: tuple[ExperimentRun, ...]
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class RunProgress:
    """The progress of a series of runs."""

    done: int
    total: int
