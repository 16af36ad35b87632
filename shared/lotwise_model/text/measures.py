"""Groups items by measure, a pair of item type and unit. Only quantities of one measure may be summed."""

from collections import Counter
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple, Self

import numpy as np

from lotwise_model.arrays import FloatArray, IntArray
from lotwise_model.plant import Plant
from lotwise_model.problem_tables import Source
from lotwise_model.text.number_format import format_number
from lotwise_model.text.phrases import format_list
from lotwise_model.text.routes import compute_purchase_mask


class ItemType(StrEnum):
    FINISHED = "finished"  # No other item is made from it.
    PART = "part"  # A component that is made.
    PURCHASED = "purchased"  # A component that is bought.

    @property
    def plural(self) -> str:
        return {self.FINISHED: "finished goods", self.PART: "parts", self.PURCHASED: "purchases"}[self]


class Measure(NamedTuple):
    item_type: ItemType
    unit: str


@dataclass(frozen=True, eq=False)
class Measures:
    """The measures of a plant, ordered by item type (finished goods first) and then by descending frequency."""

    distinct_measures: tuple[Measure, ...]
    index_by_point: IntArray

    @classmethod
    def from_plant(cls, plant: Plant) -> Self:
        unit_spellings: dict[str, str] = {}
        units = [unit_spellings.setdefault(unit.casefold(), unit) for unit in plant.items.unit]
        pairs, item_types = list(zip(_classify_points(plant).tolist(), units, strict=True)), list(ItemType)
        ranked_pairs = sorted((pair for pair, _ in Counter(pairs).most_common()), key=lambda pair: pair[0])
        index_by_pair = {pair: index for index, pair in enumerate(ranked_pairs)}
        return cls(
            tuple(Measure(item_types[type_index], unit) for type_index, unit in ranked_pairs),
            np.array([index_by_pair[pair] for pair in pairs], np.int64),
        )

    @property
    def has_several_types(self) -> bool:
        return self.distinct_measures[0].item_type is not self.distinct_measures[-1].item_type

    def sum_by_measure(self, quantities: FloatArray) -> dict[Measure, float]:
        """Sum `quantities`, which are by stock point, for each measure. Zero sums are omitted."""
        sums = np.bincount(self.index_by_point, quantities, len(self.distinct_measures)).tolist()
        return {measure: total for measure, total in zip(self.distinct_measures, sums, strict=True) if total}

    def describe_quantities(self, quantities: FloatArray) -> str:
        """Describe the totals of quantities.

        Args:
            quantities: One quantity for each stock point.

        Returns:
            Text such as "80 case of finished goods and 12 kg of parts". Item types are omitted if the plant has only
            one.
        """
        return format_list(
            [
                f"{format_number(total)} {unit or 'units'}" + f" of {item_type.plural}" * self.has_several_types
                for (item_type, unit), total in self.sum_by_measure(quantities).items()
            ]
            or ["nothing"],
            max_count=4,
        )


def _classify_points(plant: Plant) -> IntArray:
    """Return each stock point's index in `ItemType`. An item has the same type at all its sites."""
    problem = plant.problem
    item_indices, routes, inputs = problem.points.item, problem.routes, problem.inputs
    is_lane = routes.source == Source.TRANSFER
    is_component, is_made = np.zeros((2, len(item_indices)), np.bool_)
    is_component[item_indices[inputs.point[~is_lane[inputs.route]]]] = True
    # Phantom components may be absent from `inputs`.
    is_component[item_indices[plant.bom.component[plant.bom.phantom]]] = True
    is_made[item_indices[routes.point[~is_lane & ~compute_purchase_mask(problem)]]] = True
    return np.select([~is_component[item_indices], is_made[item_indices]], [0, 1], 2)
