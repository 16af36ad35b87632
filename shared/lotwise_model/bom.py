"""Low-level codes and cycle detection for a bill of materials."""

import numpy as np

from lotwise_model.arrays import IntArray, group_rows
from lotwise_model.tables import Bom


class BomLoopError(ValueError):
    """The bill of materials has a cycle: an item is a direct or indirect component of itself."""

    def __init__(self, path: list[int]) -> None:
        super().__init__(f"the bill of materials has a cycle through item indices {path}")
        self.path = path  # Item indices from parent to component. The last repeats the first.


def compute_low_level_codes(bom: Bom, item_count: int) -> IntArray:
    """Compute each item's low-level code, which is its greatest depth in `bom`.

    Args:
        bom: The lines of the bill of materials.
        item_count: The number of items.

    Returns:
        The code of each item. It is 0 for an item that is not a component.

    Raises:
        BomLoopError: If `bom` has a cycle.
    """
    starts, line_indices = (column.tolist() for column in group_rows(bom.parent, item_count))
    components = bom.component.tolist()
    remaining_parent_counts = np.bincount(bom.component, minlength=item_count).tolist()
    low_level_codes = [0] * item_count
    ordered_items = [item for item, parent_count in enumerate(remaining_parent_counts) if not parent_count]
    for parent in ordered_items:
        for line in line_indices[starts[parent] : starts[parent + 1]]:
            component_item = components[line]
            remaining_parent_counts[component_item] -= 1
            if not remaining_parent_counts[component_item]:
                low_level_codes[component_item] = (
                    low_level_codes[parent] + 1
                )  # Breadth first, so the last parent is the deepest.
                ordered_items.append(component_item)
    if len(ordered_items) < item_count:
        raise BomLoopError(_find_cycle(bom, np.array(remaining_parent_counts)))
    return np.array(low_level_codes, np.int64)


def _find_cycle(bom: Bom, remaining_parent_counts: IntArray) -> list[int]:
    """Return a cycle among the items that the topological sort left unresolved.

    Each such item has an unresolved parent, so following parents must revisit an item.
    """
    is_unresolved = remaining_parent_counts[bom.parent] > 0
    parent_by_item = dict(zip(bom.component[is_unresolved].tolist(), bom.parent[is_unresolved].tolist(), strict=True))
    position_by_item: dict[int, int] = {}
    item_index = min(parent_by_item)
    while item_index not in position_by_item:
        position_by_item[item_index] = len(position_by_item)
        item_index = parent_by_item[item_index]
    return [item_index, *reversed(list(position_by_item)[position_by_item[item_index] :])]


def group_by_level(levels: IntArray) -> list[IntArray]:
    """Return, for each level from 0 upwards, the indices of the entries of `levels` that equal it."""
    starts, rows = group_rows(levels, int(levels.max(initial=-1)) + 1)
    return np.split(rows, starts[1:-1]) if len(rows) else []
