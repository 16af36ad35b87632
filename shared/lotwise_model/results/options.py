"""The planning methods, and the options of a solve."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import Self

from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.lot_rules import LotMethod
from lotwise_model.tables import Settings

DEFAULT_SECONDS = 10.0
DEFAULT_GAP = 1e-4


class Method(StrEnum):
    AUTO = "auto"
    MRP = "mrp"
    NEXT_BEST_PATH = "next-best-path"
    DIXON_SILVER = "dixon-silver"
    LP = "lp"
    ITERATED_LP = "iterated-lp"
    MIP = "mip"


def parse_method(name: str) -> Method:
    """Return the Method called `name`, ignoring case and accepting underscores for hyphens.

    Raises:
        InputError: If `name` is not a method.
    """
    normalized_name = name.strip().lower().replace("_", "-")
    if normalized_name in list(Method):
        return Method(normalized_name)
    message = f"expected one of {', '.join(Method)}"
    if normalized_name in list(LotMethod):
        message = "is a lot rule: put it in the items' lot_rule column, and plan by the method mrp"
    raise InputError([ValidationIssue(message, "method", value=name)])


@dataclass(frozen=True)
class Options:
    method: Method = Method.AUTO
    seconds: float | None = None  # None: DEFAULT_SECONDS, or less if the search stops improving.
    gap: float = DEFAULT_GAP
    seed: int = 0
    effort: int | None = None  # A limit on work rather than time, which makes a seed reproducible.
    change_cost: float | None = None  # The cost per changed order. None: chosen automatically.
    threads: int | None = None  # For `auto` without an effort. None: one per usable core.

    def __post_init__(self) -> None:
        range_checks: tuple[tuple[str, float | None, Callable[[float], bool], str], ...] = (
            ("seconds", self.seconds, lambda value: 0 < value < math.inf, "a number above 0"),
            ("gap", self.gap, lambda value: 0 <= value < 1, "a share from 0 up to 1, such as 0.01 for 1%"),
            ("seed", self.seed, lambda value: 0 <= value < 2**31, "a whole number from 0 to 2,147,483,647"),
            ("effort", self.effort, lambda value: value >= 1, "a whole number of at least 1"),
            ("threads", self.threads, lambda value: 1 <= value <= 256, "a whole number from 1 to 256"),
            ("change_cost", self.change_cost, lambda value: 0 <= value < math.inf, "a number of at least 0"),
        )
        if issues := [
            ValidationIssue(f"expected {expectation}", option_name, value=str(value).removesuffix(".0"))
            for option_name, value, is_allowed, expectation in range_checks
            if value is not None and not is_allowed(value)
        ]:
            raise InputError(issues)

    @classmethod
    def from_settings(
        cls,
        settings: Settings,
        *,
        method: str | None = None,
        seconds: float | None = None,
        gap: float | None = None,
        seed: int = 0,
        effort: int | None = None,
        threads: int | None = None,
    ) -> Self:
        """Create options from explicit arguments and a plant's settings.

        Args:
            settings: The source of `change_cost`, and of the defaults for `method` and `seconds`.
            method: The method's name.
            seconds: The time limit. The setting applies only if both this and `effort` are None.
            gap: The relative optimality gap at which to stop.
            seed: The random seed.
            effort: A deterministic work limit.
            threads: The number of search threads.

        Returns:
            The validated options.

        Raises:
            InputError: If the method is unknown or a value is out of range.
        """
        method = parse_method(method or settings.method or Method.AUTO)
        if seconds is None and effort is None:
            seconds = settings.seconds
        return cls(method, seconds, DEFAULT_GAP if gap is None else gap, seed, effort, settings.change_cost, threads)

    @property
    def time_limit(self) -> float:
        if self.seconds is not None:
            return self.seconds
        return DEFAULT_SECONDS if self.effort is None else math.inf
