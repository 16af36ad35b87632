"""Operators that anneal a region of the incumbent, and keep the result if it improves the full plan."""

from dataclasses import dataclass

from lotwise_smoothing.annealing.annealer import Schedule
from lotwise_smoothing.annealing.candidate import Candidate
from lotwise_smoothing.annealing.parameters import WALK
from lotwise_smoothing.search.parameters import clamp
from lotwise_smoothing.search.portfolio import Operator
from lotwise_smoothing.search.search import Search
from lotwise_smoothing.search.thread import SearchThread


@dataclass
class Reheat(Operator):
    """Anneal about `cell_count` cells, spanning at least `period_count` periods, from around `temperature`."""

    cell_count: int
    period_count: int
    temperature: float
    estimated_seconds: float = 0.0
    weight: float = 1.0

    def is_applicable(self, search: Search) -> bool:
        """Return False while a small plant is still reducing its shortfall, because restarts do that faster.

        The result is always True in a replan, and for a plant proven infeasible once `infeasible_min_depth` is
        exceeded.
        """
        is_shortfall_certain = search.is_infeasible and search.depth > search.parameters.reheat.infeasible_min_depth
        is_small = search.cell_count <= search.parameters.size_limits.max_restart_cells
        return not (is_small and search.is_reducing_shortfall) or is_shortfall_certain or bool(search.reference_plan)

    def load_annealer(self, search: Search, thread: SearchThread, base_candidate: Candidate) -> None:
        penalty_factor = thread.draw_log_uniform(search.parameters.reheat.penalty_range)
        thread.annealer.load_plan(base_candidate.plan, penalty_factor=penalty_factor, prices=search.hour_prices)

    def run(self, search: Search, thread: SearchThread) -> float:
        parameters = search.parameters.reheat
        base_candidate, annealer = search.best_candidate, thread.annealer
        partition_count = max(search.cell_count / search.parameters.size_limits.cells_per_partition, 1.0)
        cell_count = (
            self.cell_count
            * partition_count**parameters.region_growth_exponent
            * thread.draw_log_uniform(parameters.jitter_range)
        )
        focus = search.region_sampler.sample_region(
            *search.choose_region_centre(thread, base_candidate), int(cell_count), self.period_count, thread.rng
        )
        initial_temperature = self.temperature * thread.draw_log_uniform(parameters.jitter_range)
        # A high temperature destroys the current solution, so it helps only if the walk is longer than earlier ones.
        max_sweeps = clamp(0 if search.change_cost else 2 * search.depth, parameters.max_sweep_range)
        sweep_count = (
            max_sweeps
            * thread.draw_log_uniform(parameters.sweep_fraction_range)
            * min(2 * initial_temperature, 1.0) ** 0.5
        )
        search.reheat_work[focus.point_indices] += sweep_count * (focus.end_period - focus.first_period)
        self.load_annealer(search, thread, base_candidate)
        replan_probability = thread.draw_log_uniform(parameters.replan_probability_range)
        price_weight = parameters.price_weight * round(thread.rng.random())
        annealer.anneal(
            focus,
            Schedule(
                int(sweep_count) + 2,
                initial_temperature,
                replan_probability=replan_probability,
                price_weight=price_weight,
            ),
        )
        annealer.repair_overloads()
        return search.offer_improvement(thread, annealer.get_best_candidate(), base_candidate)


def _find_avoidable_shortfall_kind(search: Search, base_candidate: Candidate) -> int:
    """Return the index of the most severe kind of shortfall that exceeds its proven minimum, or 0 if none does."""
    amount_pairs = zip(base_candidate.shortfall, search.unavoidable_shortfall, strict=True)
    return next(
        (
            kind_index
            for kind_index, (amount, min_amount) in enumerate(amount_pairs)
            if amount > min_amount + WALK.shortfall_tolerance
        ),
        0,
    )


class Rationing(Reheat):
    """Reheat a plan that has a shortfall.

    Each run draws one of three modes: reject overloads, give the most severe avoidable shortfall a finite price, or do
    both.
    """

    def is_applicable(self, search: Search) -> bool:
        return not search.is_shortfall_minimal and super().is_applicable(search)

    def load_annealer(self, search: Search, thread: SearchThread, base_candidate: Candidate) -> None:
        shortfall_price = (
            search.scales.lateness_cost
            * thread.draw_log_uniform(search.parameters.ration.shortfall_price_range)
            / WALK.severity_ratio ** (2 - _find_avoidable_shortfall_kind(search, base_candidate))
        )
        shortfall_weight, is_strict = ((None, True), (shortfall_price, True), (shortfall_price, False))[
            thread.rng.integers(3)
        ]
        thread.annealer.load_plan(base_candidate.plan, shortfall_weight=shortfall_weight, is_strict=is_strict)
