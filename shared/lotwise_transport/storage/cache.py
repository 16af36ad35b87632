"""An LRU cache of decoded objects. Stored objects are immutable, so entries never become stale."""

from collections import OrderedDict
from typing import NamedTuple

from lotwise_model.plant import Plant

_MAX_ENTRIES_PER_PLANT = 5  # Enough for the first plan, and the last two plans and revisions.
_MAX_TOTAL_CELLS = 1_000_000  # Items × periods, over all objects: some hundreds of megabytes.
_MIN_ENTRY_CELLS = 2_000  # Accounts for the fixed memory overhead of a small plant.
_MIN_ENTRIES = 2  # This many entries are retained regardless of their size.


class _Entry(NamedTuple):
    value: object
    plant_id: str
    cell_count: int


class ObjectCache:
    def __init__(self) -> None:
        self._entries: OrderedDict[str, _Entry] = OrderedDict()  # Least recently used first.

    def get_object(self, object_name: str) -> object:
        """Return the cached object `object_name`, or None on a cache miss."""
        if object_name not in self._entries:
            return None
        self._entries.move_to_end(object_name)
        return self._entries[object_name].value

    def put_object(self, object_name: str, value: object, plant: Plant) -> None:
        """Cache `value` under `object_name`, and evict entries over the limits.

        The size of `value` is estimated from the dimensions of `plant`.
        """
        entries, plant_id = self._entries, object_name.partition("/")[0]
        entries[object_name] = _Entry(value, plant_id, max(plant.demand.ordinary.size, _MIN_ENTRY_CELLS))
        for evicted_name in [key for key, entry in entries.items() if entry.plant_id == plant_id][
            :-_MAX_ENTRIES_PER_PLANT
        ]:
            del entries[evicted_name]
        while len(entries) > _MIN_ENTRIES and sum(entry.cell_count for entry in entries.values()) > _MAX_TOTAL_CELLS:
            entries.popitem(last=False)

    def evict_object(self, object_name: str) -> None:
        self._entries.pop(object_name, None)
