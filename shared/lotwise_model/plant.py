"""The Plant class: the input tables, and the values compiled from them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lotwise_model.arrays import BoolArray, FloatArray
from lotwise_model.compilation import compile_plant
from lotwise_model.compilation.phantoms import resolve_phantoms
from lotwise_model.compilation.valuation import compute_rolled_up_value
from lotwise_model.demand.outlook import Outlook, build_outlook
from lotwise_model.demand.plant_with_demand import PlantWithDemand
from lotwise_model.problem import Problem


@dataclass(frozen=True, eq=False, kw_only=True)
class Plant(PlantWithDemand):
    """All input to planning. A plant is immutable; use `dataclasses.replace` to derive a modified one.

    Its tables are declared in `PlantTables`.
    """

    @cached_property
    def problem(self) -> Problem:
        """The compiled form of the plant, which the evaluator and the planning methods read."""
        plant = self.phantom_resolved_plant
        return compile_plant(plant, lambda: plant.outlook)

    @property
    def phantom_resolved_plant(self) -> "Plant":
        """The plant that `problem` is compiled from. See `resolve_phantoms`."""
        return self._phantom_resolved_plant if self.bom.phantom.any() else self

    @cached_property
    def _phantom_resolved_plant(self) -> "Plant":
        return resolve_phantoms(self)

    @cached_property
    def outlook(self) -> Outlook | None:
        """The demand after the horizon. None if no forecast, order or BOM change is due then."""
        return build_outlook(self)

    @cached_property
    def stock_value(self) -> FloatArray:
        """The value per unit of stock that reports use, as `[item, period]`."""
        return compute_rolled_up_value(self.phantom_resolved_plant, self.problem)

    @property
    def capacity(self) -> FloatArray:
        return self.problem.resources.capacity

    @cached_property
    def is_firm(self) -> BoolArray:
        """A `[point, period]` mask that is true if any of the stock point's routes is firm."""
        return self.problem.sum_by_point(self.problem.routes.is_firm.astype(np.float64)) > 0
