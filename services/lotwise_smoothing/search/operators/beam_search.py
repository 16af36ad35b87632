"""The operator for discrete lines, which produce one lot per period."""

from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_smoothing.heuristics.discrete import DiscreteLine, find_discrete_lines
from lotwise_smoothing.lagrangian.echelon import plan_latest_orders
from lotwise_smoothing.search.portfolio import Operator
from lotwise_smoothing.search.search import Search
from lotwise_smoothing.search.thread import SearchThread


class BeamSearch(Operator):
    """Replan each discrete line, with a wider beam on each run, until several consecutive runs give no improvement."""

    is_exclusive = True
    is_adaptive = False

    def __init__(self, search: Search) -> None:
        parameters = search.parameters.beam_search
        self.weight, self._beam_width = parameters.weight, parameters.initial_width
        self._resource_indices, self._stalled_run_count = find_discrete_lines(search.problem), 0

    def is_applicable(self, search: Search) -> bool:
        parameters = search.parameters.beam_search
        fits_in_memory = self._beam_width * search.problem.horizon <= parameters.max_states
        is_improving = self._stalled_run_count < parameters.max_iterations_without_improvement
        return bool(self._resource_indices) and fits_in_memory and is_improving and not search.change_cost

    def run(self, search: Search, thread: SearchThread) -> float:
        parameters = search.parameters.beam_search
        problem, improvement = search.problem, 0.0
        required_quantities = plan_latest_orders(problem)
        for resource in self._resource_indices:
            line = DiscreteLine(problem, resource, required_quantities)
            lookahead_weight = thread.draw_log_uniform(parameters.lookahead_weight_range)
            schedule = line.find_schedule(self._beam_width, lookahead_weight, thread.rng, search.stop_event.is_set)
            entry_count = line.values_per_state * (self._beam_width + parameters.initial_width)
            thread.other_work_seconds += entry_count * search.parameters.work_model.seconds_per_beam_entry
            plan = None if schedule is None else line.apply_schedule(search.best_candidate.plan, schedule)
            if plan and Evaluation(problem, plan).valid:
                improvement += search.incumbent.offer_candidate(search.evaluate_candidate(plan))
        self._beam_width, self._stalled_run_count = (
            self._beam_width * parameters.width_growth,
            0 if improvement else self._stalled_run_count + 1,
        )
        return improvement
