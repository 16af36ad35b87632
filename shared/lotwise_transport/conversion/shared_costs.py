"""Cost comparison of two plans over their common periods. Their horizons differ after a period is closed."""

from typing import NamedTuple

from lotwise_model.evaluation.cost_components import sum_costs_in_periods
from lotwise_model.evaluation.evaluator import Costs, Evaluation
from lotwise_transport.conversion.messages import decode_dataclass, encode_dataclass
from lotwise_transport.v1 import history_pb2, plan_pb2


class ComparedCosts(NamedTuple):
    before: Costs
    after: Costs
    period_range: str = ""  # The range of periods compared, as text. Empty if both plans have the same horizon.

    @property
    def label(self) -> str:
        return f"Cost in {self.period_range}" if self.period_range else "Cost"


def encode_shared_costs(old_evaluation: Evaluation, new_evaluation: Evaluation) -> history_pb2.SharedCosts | None:
    """Return the costs of two plans over their common periods, or None if their horizons are equal.

    Args:
        old_evaluation: The evaluation of the earlier plan.
        new_evaluation: The evaluation of the later plan.
    """
    old_periods, new_periods = old_evaluation.plant.periods, new_evaluation.plant.periods
    if old_periods.ids == new_periods.ids:
        return None
    common_period_ids = [period_id for period_id in new_periods.ids if period_id in old_periods.index]
    old_costs, new_costs = (
        encode_dataclass(plan_pb2.Costs, sum_costs_in_periods(evaluation, set(common_period_ids)))
        for evaluation in (old_evaluation, new_evaluation)
    )
    return history_pb2.SharedCosts(periods=common_period_ids, before=old_costs, after=new_costs)


def get_comparable_costs(difference: history_pb2.Difference) -> ComparedCosts:
    """Return the costs of the two plans in `difference`, limited to common periods if their horizons differ."""
    if not difference.HasField("shared"):
        old_costs, new_costs = difference.before.summary.costs, difference.after.summary.costs
        return ComparedCosts(decode_dataclass(Costs, old_costs), decode_dataclass(Costs, new_costs))
    shared_costs = difference.shared
    endpoint_ids = dict.fromkeys([*shared_costs.periods[:1], *shared_costs.periods[-1:]])
    period_range = " to ".join(endpoint_ids) or "no common period"
    return ComparedCosts(
        decode_dataclass(Costs, shared_costs.before), decode_dataclass(Costs, shared_costs.after), period_range
    )
