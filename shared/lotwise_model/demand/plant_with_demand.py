"""The tables of a plant together with its demand after forecast consumption."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from lotwise_model.arrays import FloatArray
from lotwise_model.demand.consumption import Consumption, consume_forecast
from lotwise_model.plant_tables import PlantTables


@dataclass(frozen=True, eq=False, kw_only=True)
class PlantWithDemand(PlantTables):
    """The input to compilation: the tables, and the demand that remains after forecast consumption."""

    @cached_property
    def consumption(self) -> Consumption:
        """The result of consuming the forecast with the sales orders."""
        return consume_forecast(self)

    @cached_property
    def ordinary_demand(self) -> FloatArray:
        """The non-rush demand, including the backlog of a negative opening stock."""
        demand = self.consumption.demand.ordinary.copy()
        demand[:, 0] += np.maximum(-self.items.opening_stock, 0.0)
        return demand

    @property
    def rush_demand(self) -> FloatArray:
        return self.consumption.demand.rush

    @cached_property
    def outside_demand(self) -> FloatArray:
        return self.ordinary_demand + self.rush_demand


PlantT = TypeVar("PlantT", bound=PlantWithDemand)
