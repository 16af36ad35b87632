"""The Lagrangian relaxation of a problem.

The constraints that couple echelons get multipliers, so that each echelon can be solved separately.
"""

import numpy as np

from lotwise_model.arrays import NO_INDEX, FloatArray
from lotwise_smoothing.lagrangian.facility_location import FacilityLocation, select_facility_echelons
from lotwise_smoothing.lagrangian.hour_rows import HourRows
from lotwise_smoothing.lagrangian.levels import LevelLimits, build_levels
from lotwise_smoothing.lagrangian.matrix import MatrixBuilder, RowScale
from lotwise_smoothing.lagrangian.order_columns import OrderColumns
from lotwise_smoothing.lagrangian.relaxation_data import RelaxationData
from lotwise_smoothing.lagrangian.setup_rows import SetupRows
from lotwise_smoothing.lagrangian.shortfall_ranges import ALL_PINNED
from lotwise_smoothing.lagrangian.stages import PathLayout
from lotwise_smoothing.lagrangian.stock_rows import StockRows

_STATES_PER_ROW = 12
"""In a subgradient step, one row or stage takes about as long as this many path states."""


class Relaxation:
    """The relaxation of the valid plans whose first `pinned_count` kinds of shortfall are pinned.

    The first rows are the budgets, one per kind of shortfall. A budget row limits that kind of shortfall to the row's
    constant.
    """

    def __init__(self, data: RelaxationData, pinned_count: int) -> None:
        self.data, self.pinned_count = data, pinned_count
        ranges, builder, order_scales = data.get_ranges(pinned_count), MatrixBuilder(), data.order_scales
        violation_scale = data.parameters.full_step_violation * float(np.min(order_scales.typical_lot, initial=1.0))
        budget_rows, _ = builder.add_rows(
            np.ones((ALL_PINNED, 1), np.bool_), 0.0, RowScale(order_scales.unit_price, violation_scale)
        )
        level_limits = LevelLimits(data, ranges, select_facility_echelons(data, ranges))
        stock_rows = StockRows(builder, data, ranges, level_limits, budget_rows)
        hour_rows = HourRows(builder, data, ranges, budget_rows)
        levels = build_levels(data, level_limits, stock_rows.iter_breakpoints())
        order_columns = OrderColumns(builder, data, level_limits, levels, stock_rows, hour_rows.capacity_rows)
        setup_rows = SetupRows(builder, data, order_columns.run_columns, hour_rows.capacity_rows)
        self._facilities = FacilityLocation(
            builder, data, ranges, level_limits.uses_facility_form, order_columns.quantity_columns
        )
        path_layout = PathLayout(data, levels, stock_rows, order_columns, setup_rows, self._facilities)

        self.matrix, self.paths, self.hour_rows = builder.build_matrix(), path_layout.paths, hour_rows.capacity_rows
        self.fixed_cost = sum(
            component.fixed_cost for component in (stock_rows, hour_rows, order_columns, setup_rows, self._facilities)
        )
        self.step_work = path_layout.state_count + _STATES_PER_ROW * (len(self.matrix.rows) + len(self.paths.stages))
        self._stage_of_order = path_layout.order_stage

    def decode_quantities(self) -> FloatArray:
        """Return the orders of the latest subproblem solutions plus the firm orders, `[route, period]`."""
        routes, stage_indices = self.data.problem.routes, self._stage_of_order
        deliveries = np.where(stage_indices == NO_INDEX, 0.0, self.paths.stages["amount"][stage_indices])
        free_quantities: FloatArray = deliveries / routes.yields[:, None]
        self._facilities.fill_quantities(free_quantities, self.paths.stages, self.matrix.reduced_cost)
        return routes.firm_quantity + free_quantities
