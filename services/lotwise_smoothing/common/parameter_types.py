"""The base class and the field types of parameter objects."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Annotated, Any

PositiveFloat = Annotated[float, "positive"]
PositiveInt = Annotated[int, "positive"]
Fraction = Annotated[float, "fraction"]
Probability = Annotated[float, "probability"]
Range = Annotated[tuple[float, float], "min, max"]

_CONSTRAINTS: dict[object, tuple[str, Callable[[Any], bool]]] = {
    int: (">= 0", lambda value: value >= 0),
    float: (">= 0", lambda value: value >= 0),
    PositiveFloat: ("> 0", lambda value: value > 0),
    PositiveInt: (">= 1", lambda value: value >= 1),
    Fraction: ("in (0, 1]", lambda value: 0 < value <= 1),
    Probability: ("in [0, 1]", lambda value: 0 <= value <= 1),
    Range: ("(min, max) with 0 < min <= max", lambda value: 0 < value[0] <= value[1]),
}


@dataclass(frozen=True)
class Parameters:
    """Immutable tuning values. The constructor raises ValueError if a value is outside the range of its field type."""

    def __post_init__(self) -> None:
        for field in fields(self):
            if field.type in _CONSTRAINTS:
                constraint_text, is_valid = _CONSTRAINTS[field.type]
                if not is_valid(value := getattr(self, field.name)):
                    raise ValueError(f"{type(self).__name__}.{field.name} must be {constraint_text}, got {value}")
