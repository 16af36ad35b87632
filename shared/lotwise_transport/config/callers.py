"""The caller's identity and permitted plants, and their propagation between services."""

import re
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Self
from urllib.parse import quote, unquote

from lotwise_transport.errors import ForbiddenError

_NAME_METADATA_KEY, _PLANTS_METADATA_KEY = "lotwise-caller", "lotwise-plants"
_MAX_NAME_LENGTH = 64
_PLANT_LIST_PATTERN = re.compile(r"[\w-]+(,[\w-]+)*", re.ASCII)


@dataclass(frozen=True)
class Caller:
    name: str = ""
    plant_ids: frozenset[str] | None = None  # None permits access to every plant.

    @classmethod
    def from_description(cls, description: str) -> Self:
        """Parse the text that follows a token, such as `name="Ada Byron" plants=north,south`.

        Raises:
            ValueError: If `description` is malformed.
        """
        assignments = shlex.split(description)
        fields = dict(assignment.split("=", 1) for assignment in assignments)
        name, plant_list = fields.pop("name", None), fields.pop("plants", None)
        is_valid_name = name is None or (0 < len(name) <= _MAX_NAME_LENGTH and name.isprintable())
        is_valid_plant_list = plant_list is None or _PLANT_LIST_PATTERN.fullmatch(plant_list)
        if not (is_valid_name and is_valid_plant_list and len(assignments) == 2 - (name, plant_list).count(None)):
            raise ValueError
        return cls(name or "", None if plant_list is None else frozenset(plant_list.split(",")))

    def can_access(self, plant_id: str) -> bool:
        """Return whether the caller is permitted to access `plant_id`."""
        return self.plant_ids is None or plant_id in self.plant_ids

    def check_access(self, plant_id: str) -> None:
        """Raise ForbiddenError if the caller is not permitted to access `plant_id`."""
        if not self.can_access(plant_id):
            raise ForbiddenError(f"this token is confined to {', '.join(sorted(self.plant_ids or ())) or 'no plant'}")

    def to_metadata(self) -> dict[str, str]:
        """Return the gRPC metadata for a call that a service makes on this caller's behalf."""
        plant_metadata = {} if self.plant_ids is None else {_PLANTS_METADATA_KEY: ",".join(sorted(self.plant_ids))}
        return {_NAME_METADATA_KEY: quote(self.name)} | plant_metadata

    def apply_delegation(self, metadata: Mapping[str, str], *, is_service: bool) -> Self:
        """Return the effective caller for a call with `metadata`.

        Any call may narrow the set of plants. The name is taken from `metadata` only if `is_service` is true.
        """
        caller = self
        if _PLANTS_METADATA_KEY in metadata:
            caller = replace(
                caller, plant_ids=frozenset(filter(self.can_access, metadata[_PLANTS_METADATA_KEY].split(",")))
            )
        if is_service and _NAME_METADATA_KEY in metadata:
            name = "".join(filter(str.isprintable, unquote(metadata[_NAME_METADATA_KEY])))
            caller = replace(caller, name=name[:_MAX_NAME_LENGTH])
        return caller


_current_caller: ContextVar[Caller | None] = ContextVar("caller", default=None)


def get_current_caller() -> Caller:
    """Return the caller of the current call, or an anonymous, unrestricted caller outside a call."""
    return _current_caller.get() or Caller()


def get_caller_metadata() -> dict[str, str]:
    """Return the current caller as gRPC metadata, which is empty outside a call."""
    return caller.to_metadata() if (caller := _current_caller.get()) else {}


@contextmanager
def bind_caller(caller: Caller) -> Iterator[None]:
    """Make `caller` the current caller for the duration of the context."""
    previous_caller = _current_caller.get()
    _current_caller.set(caller)
    try:
        yield
    finally:
        _current_caller.set(previous_caller)  # reset() would fail if a generator is closed from another context.
