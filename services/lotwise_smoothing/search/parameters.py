"""Tuning parameters of the search, grouped by the component that reads them.

The defaults were tuned on the benchmark plants, and none depends on a plant's units. Terms:

- Cells: the (stock point, period) pairs in which an order is allowed.
- Orders: the (route, period) pairs in which an order is allowed.
- Depth: the number of annealing moves so far per cell.
- Sweep: one pass of moves over the annealed stock points.
- Temperatures are in cost scales, and overload penalties in hour values (annealing/scales.py).
- Weight: an operator's relative share of the search time.
- Maximum extension: a run takes all the remaining time if that is less than this multiple of its planned duration.
- A `Range` either clamps a value or is sampled log-uniformly on each run of an operator.
"""

from dataclasses import dataclass

from lotwise_smoothing.annealing.annealer import Schedule
from lotwise_smoothing.common.parameter_types import (
    Fraction,
    Parameters,
    PositiveFloat,
    PositiveInt,
    Probability,
    Range,
)
from lotwise_smoothing.lagrangian.parameters import DEFAULT_BOUND_PARAMETERS, BoundParameters


@dataclass(frozen=True)
class SizeLimits(Parameters):
    """Problem sizes that decide which operators apply."""

    max_tiny_orders: int = 100  # Orders up to which the MIP solver proves optimality immediately.
    max_small_orders: int = 2000  # Orders in the largest model or region that the solver branches on.
    max_solver_orders: int = 40_000  # Orders above which building the solver's model is too slow.
    max_restart_cells: int = 3000  # Cells above which partitioned annealing replaces full restarts.
    cells_per_partition: PositiveInt = 20_000  # Cells in each partition of a large plant.


@dataclass(frozen=True)
class ThreadParameters(Parameters):
    """The search threads and their supervisor."""

    min_threads: PositiveInt = 2  # Threads even on one core, so that one anneals while another awaits the solver.
    max_total_orders: PositiveInt = 10_000_000  # Orders in all threads' states together (about 2 GB).
    poll_interval: PositiveFloat = 0.01  # Seconds between checks of the stopping criteria.
    report_interval: float = 0.02  # Minimum seconds between progress reports.
    shutdown_timeout: float = 0.05  # Seconds to wait for the threads after the search ends.


@dataclass(frozen=True)
class WorkModel(Parameters):
    """Typical durations of units of work. With `--effort`, their sum replaces the wall clock."""

    seconds_per_effort: PositiveFloat = 0.05  # Per unit of --effort.
    seconds_per_move: PositiveFloat = 4e-7  # Per annealing move.
    seconds_per_run: PositiveFloat = 1e-3  # Overhead per run of any operator.
    seconds_per_pattern_work: PositiveFloat = 2.5e-9  # Per work unit of the pattern kernel.
    evaluation_seconds_per_order: PositiveFloat = 2e-6  # To evaluate a plan.
    seconds_per_beam_entry: PositiveFloat = 1e-7  # Per beam state, route and period.
    seconds_per_bound_state: PositiveFloat = 3e-9  # Per shortest-path state of a subgradient step.
    root_seconds_per_order: PositiveFloat = 4e-3  # To solve the root node of a MIP.
    node_seconds_per_order: PositiveFloat = 5e-5  # To solve any other node.


@dataclass(frozen=True)
class StoppingParameters(Parameters):
    """Without a limit, the search stops once the second half of its work has improved too little."""

    min_improvement: float = 2e-4  # Relative improvement that counts as progress.
    replan_improvement_per_second: float = 0.02  # Added to min_improvement per second of a replan.
    min_stall_seconds: float = 2.0  # Seconds of work without progress before stopping.
    min_replan_stall_seconds: float = 0.15  # Replaces min_stall_seconds in a replan.
    min_depth: float = 4.0  # Depth before which the search never counts as stalled.
    reserved_seconds_per_order: float = 6e-7  # Subtracted from the time limit, to return the plan.
    tie_break_seconds: float = 0.02  # Seconds reserved for tie-breaking.
    tie_break_seconds_per_cell: float = 2e-5  # Added to tie_break_seconds.
    max_tie_break_fraction: Fraction = 0.15  # Cap on that reserve, as a fraction of the time limit.


@dataclass(frozen=True)
class PortfolioParameters(Parameters):
    """How the operators share the search time."""

    history_decay: Fraction = 0.8  # Factor on an operator's recorded gain and time when it runs.
    gain_decay: Fraction = 0.97  # Factor on every operator's recorded gain after any run.
    min_weight_fraction: Fraction = 0.15  # Fraction of its weight that an operator keeps without gains.
    precharged_fraction: float = 0.5  # Fraction of a run's expected time that is charged in advance.


@dataclass(frozen=True)
class SweepFitParameters(Parameters):
    """Fitting an annealing run to the remaining time."""

    time_fraction: Fraction = 0.8  # Fraction of the remaining time planned for the last run.
    min_sweeps: PositiveInt = 3  # Sweeps in the shortest fitted run.


@dataclass(frozen=True)
class ChangeCostParameters(Parameters):
    """The cost that a replan charges for each changed order."""

    cost_scale_fraction: float = 0.75  # Default change cost, as a fraction of the median cost scale.
    order_cost_fraction: float = 0.04  # Floor on the default, as a fraction of mean order variable cost.
    discounted_fraction: float = 0.06  # Fraction of the orders that a lower explicit cost applies to.
    min_discounted_orders: int = 12  # Floor on the number of those orders.
    max_cost_ratio: float = 6.0  # Cap on the cost of further changes, in explicit change costs.
    sequence_change_ratio: float = 0.25  # Cost of a run with a new predecessor, in change costs.


@dataclass(frozen=True)
class NetChangeParameters(Parameters):
    """Annealing from the previous plan in a replan."""

    weight: PositiveFloat = 15.0  # Operator weight.
    # Applied first in every run, to cover new shortages.
    shortage_schedule: Schedule = Schedule(
        2,
        initial_temperature=0.01,
        moves_per_cell=0.0,
        replan_probability=0.0,
        penalty_growth=1.0,
        should_cover_shortage=True,
    )
    first_schedule: Schedule = Schedule(
        3, initial_temperature=0.01, moves_per_cell=0.2, replan_probability=1.0, penalty_growth=1.8
    )  # The schedule of the first run.
    first_penalty: PositiveFloat = 3.0  # Initial overload penalty of the first run.
    penalty_range: Range = (0.3, 5.0)  # Initial overload penalty of later runs.
    temperature_range: Range = (0.02, 0.3)  # Initial temperature of later runs.
    sweep_range: Range = (10, 100)  # Sweeps in later runs.
    widen_probability: Probability = 0.5  # Probability of also annealing the incumbent's changed stock points.


@dataclass(frozen=True)
class TieBreakParameters(Parameters):
    """The final descent, which chooses among plans of equal cost."""

    earliness_cost: float = 1e-7  # Cost scales per typical lot and period of earliness.
    moves_per_iteration: PositiveInt = 10_000  # The sweep count is this divided by the cell count.
    sweep_range: Range = (1, 100)  # Limits on the sweeps per iteration.
    replan_probability: Probability = 0.5  # Probability of replanning a stock point in a sweep.
    max_iterations: int = 30  # Iterations in total.
    max_iterations_without_change: PositiveInt = 2  # Consecutive iterations that change no order.


@dataclass(frozen=True)
class InitialAnnealParameters(Parameters):
    """The short annealing run that starts the search."""

    move_count: PositiveInt = 40_000  # The sweep count is this divided by the cell count. Also a restart's minimum.
    sweep_range: Range = (3, 60)  # Limits on the sweeps.
    max_unpriced_sweeps: int = 10  # Sweeps up to which a run is too short to use hour prices.
    # The operator sets `sweep_count`.
    schedule: Schedule = Schedule(
        0, initial_temperature=0.1, replan_probability=0.5, price_weight=0.7, penalty_growth=1.8
    )
    penalty: PositiveFloat = 0.3  # Initial overload penalty.


@dataclass(frozen=True)
class RestartProfile(Parameters):
    """The annealing schedule of a restart in one phase of the search."""

    initial_temperature_range: Range  # In cost scales.
    final_temperature: PositiveFloat  # In cost scales.
    replan_probability_range: Range  # Probability of replanning a stock point in a sweep.
    price_decay_exponent: float  # Exponent of the run's progress with which the price weight decays.
    penalty_growth: PositiveFloat  # Factor per sweep on the penalty of an overloaded slot.
    max_extension: PositiveFloat  # Multiple of the planned length.


@dataclass(frozen=True)
class RestartParameters(Parameters):
    """Annealing the full plant from a high temperature. The Lagrangian heuristic shares the weight."""

    weight: PositiveFloat = 18.0  # Operator weight of restarts and the Lagrangian heuristic together.
    break_even_gap: PositiveFloat = 0.45  # Gap, in cost scales per stock point, for an even split.
    max_gap: PositiveFloat = 10.0  # Cap on that gap, in the same unit.
    lagrangian_fraction_range: Range = (0.12, 0.88)  # Limits on the Lagrangian heuristic's part of the weight.
    half_weight_excess: PositiveFloat = 0.07  # Relative cost above the incumbent that halves the weight.
    min_weight_fraction: Fraction = 0.1  # Fraction of its weight that an operator keeps after poor runs.
    max_sweeps: PositiveInt = 5000  # Planned sweeps in the longest run.
    sweeps_per_depth: float = 0.4  # Planned sweeps per unit of depth.
    large_plant_min_depth: float = 50  # Depth before a large plant with shortfall is restarted.
    replan_min_depth: float = 1000  # Depth before a replan with shortfall is restarted.
    price_weight_range: Range = (0.55, 0.85)  # Initial weight of hour prices against true costs.
    penalty_range: Range = (0.1, 0.5)  # Initial overload penalty.

    # The schedules while the search minimises shortfall, and while it minimises cost.
    shortfall_profile: RestartProfile = RestartProfile((0.3, 1.5), 0.01, (0.1, 0.8), 1.0, 1.6, max_extension=4)
    cost_profile: RestartProfile = RestartProfile((0.3, 0.9), 0.03, (0.1, 0.4), 2.0, 1.3, max_extension=2)


@dataclass(frozen=True)
class LagrangianHeuristicParameters(Parameters):
    """Annealing from the solution of the Lagrangian relaxation."""

    max_gap: float = 0.15  # Relative gap above which it does not run on a large plant.
    sweeps_per_depth: tuple[float, float] = (0.5, 2.0)  # Up to max_restart_cells, and above.
    max_extension: tuple[float, float] = (2, 16)  # Up to max_restart_cells, and above.
    min_sweeps: PositiveInt = 8  # Planned sweeps in the shortest run.
    early_depth: float = 50  # Depth before which runs start at early_temperature.
    early_temperature: PositiveFloat = 0.003  # Initial temperature before early_depth, or with shortfall.
    temperature_per_gap: float = 0.7  # Initial temperature otherwise, per cost scale of gap per stock point.
    temperature_range: Range = (0.05, 0.24)  # Limits on that temperature.
    temperature_jitter: Range = (0.8, 1.25)  # Random factor on that temperature.
    cooling_ratio: PositiveFloat = 3.0  # Initial temperature divided by final temperature.
    moves_per_cell: float = 0.1  # Per sweep. A single-level plant uses no moves, only replans.
    price_weight: Probability = 0.95  # Initial weight of hour prices against true costs.
    penalty_range: Range = (0.03, 0.3)  # Initial overload penalty.
    long_run_sweeps: int = 200  # Sweeps above which long_run_penalty_growth applies.
    long_run_penalty_growth: PositiveFloat = 1.15  # Factor per sweep on the penalty of an overloaded slot.


@dataclass(frozen=True)
class PartitionParameters(Parameters):
    """Annealing a large plant from a high temperature, one part at a time."""

    max_weight: PositiveFloat = 40.0  # Initial and maximum operator weight.
    min_weight: PositiveFloat = 0.5  # Minimum operator weight.
    min_improvement: float = 1e-4  # A larger relative improvement triples the weight, else it halves.
    min_gap: float = 0.02  # Relative gap below which the Lagrangian heuristic does better.
    sweeps_per_depth: float = 0.6  # Planned sweeps per unit of depth.
    sweep_range: Range = (15, 3200)  # Limits on the planned sweeps.
    max_extension: PositiveFloat = 20  # Multiple of the planned length. One long pass outperforms several short ones.
    base_temperature: PositiveFloat = 0.1  # Initial temperature of a run of one sweep.
    temperature_exponent: float = 0.4  # Exponent of the sweeps by which that temperature grows.
    # `initial_temperature` caps the temperature growth. The operator sets `sweep_count`.
    schedule: Schedule = Schedule(
        0,
        initial_temperature=0.55,
        final_temperature=0.02,
        replan_probability=0.1,
        price_weight=0.9,
        price_decay_exponent=3.0,
    )


@dataclass(frozen=True)
class ReheatParameters(Parameters):
    """Annealing a region of the incumbent. There is one operator for each temperature and region size."""

    expected_seconds: float = 0.01  # Duration of a typical run.
    temperatures: tuple[float, ...] = (0.2, 0.06, 0.7)  # Initial temperatures.
    # (cells, periods), where None is the full horizon.
    region_sizes: tuple[tuple[int, int | None], ...] = ((120, None), (200, 6), (600, None))
    jitter_range: Range = (0.6, 1.6)  # Random factor on the region size and on the temperature.
    region_growth_exponent: float = 0.75  # Regions grow with (cells / cells_per_partition) to this power.
    max_sweep_range: Range = (30, 300)  # Limits on the longest run, which is twice the depth in sweeps.
    sweep_fraction_range: Range = (0.3, 1.0)  # Length of a run, as a fraction of the longest.
    penalty_range: Range = (0.1, 3.0)  # Initial overload penalty.
    replan_probability_range: Range = (0.03, 0.6)  # Probability of replanning a stock point in a sweep.
    price_weight: Probability = 0.7  # Initial weight of hour prices in half of the runs. The rest use 0.
    infeasible_min_depth: float = 300  # Depth before reheating a small plant that has no complete plan.


@dataclass(frozen=True)
class RationParameters(Parameters):
    """Reheating that trades one kind of shortfall against another."""

    weight: PositiveFloat = 3.0  # Operator weight.
    cell_count: PositiveInt = 300  # Cells in a region.
    temperature: PositiveFloat = 0.3  # Initial temperature.
    # Price of the most severe shortfall, in multiples of Scales.lateness_cost.
    shortfall_price_range: Range = (3, 300)


@dataclass(frozen=True)
class PatternProfile(Parameters):
    """The time and schedule of the pattern search on one class of plant."""

    weight_range: Range  # Limits on the operator weight.
    initial_weight: PositiveFloat  # Operator weight before the first run.
    duration_ratio: PositiveFloat  # Length of a run at the maximum weight, as a multiple of the elapsed time.
    max_extension: PositiveFloat  # Multiple of the planned length.
    initial_uphill_rate_range: Range  # Fraction of moves accepted uphill at the start of a run.
    elite_probability: Probability  # Probability of starting from an elite plan instead of the incumbent.


@dataclass(frozen=True)
class PatternSearchParameters(Parameters):
    """Annealing the set-up pattern. The parameters of its moves are in patterns/parameters.py."""

    min_supported_fraction: Fraction = 0.5  # Fraction of the routes that it must support.
    support_exponent: float = 4.0  # Exponent of that fraction that scales the maximum weight.
    min_depth: float = 20  # Depth before the first run.
    max_region_slots: PositiveInt = 240  # (resource, period) pairs in a region.
    max_region_orders: PositiveInt = 2500  # Orders in a region.
    max_rows: PositiveInt = 500  # Rows of a region's linear programme. Pivot time is quadratic in them.
    family_threshold: float = 2.0  # Routes per set-up above which family_profile applies.
    family_profile: PatternProfile = PatternProfile((200, 200), 200, 2.0, 4.0, (0.015, 0.04), 0.0)
    max_small_setups: int = 400  # Possible set-ups up to which small_profile applies otherwise.
    small_profile: PatternProfile = PatternProfile((10, 60), 30, 1.0, 1.5, (0.006, 0.04), 0.3)
    max_large_orders: int = 5000  # Orders up to which large_profile applies. Larger plants need families.
    large_profile: PatternProfile = PatternProfile((1, 60), 3, 0.5, 1.5, (0.006, 0.04), 0.0)
    weight_factor: PositiveFloat = 2.0  # Multiplies the weight after an improving run, and divides it otherwise.
    min_improvement: float = 1e-4  # Relative improvement above which the weight increases.
    min_run_seconds: PositiveFloat = 0.06  # Planned length of the shortest run.
    time_fraction: Fraction = 0.95  # Fraction of the remaining time planned for the last run.
    final_uphill_rate: Fraction = 0.002  # Fraction of moves accepted uphill at the end of a run.
    quench_start_fraction: Fraction = 0.9  # Fraction of a run after which it is quenched.
    time_slice_seconds: PositiveFloat = 0.15  # Time before a run yields to other operators.
    batch_work: PositiveInt = 1_000_000  # Kernel work units between checks of the clock.


@dataclass(frozen=True)
class BeamSearchParameters(Parameters):
    """Beam search on lines that make one lot per period."""

    weight: PositiveFloat = 200.0  # Operator weight.
    initial_width: PositiveInt = 250  # States per period in the first run.
    width_growth: PositiveInt = 3  # Factor on the width after each run.
    max_states: int = 10_000_000  # States over all periods, at 16 bytes each.
    max_iterations_without_improvement: int = 3  # Consecutive runs, after which the operator is disabled.
    lookahead_weight_range: Range = (0.45, 0.9)  # Changeovers estimated per route with pending lots.


@dataclass(frozen=True)
class BoundingParameters(Parameters):
    """The time that the search spends on lower bounds."""

    initial_weight: PositiveFloat = 6.0  # Operator weight of subgradient steps before rising_after_seconds.
    rising_weight: PositiveFloat = 18.0  # Subgradient weight from then on, while the bound rises.
    stalled_weight: PositiveFloat = 2.0  # Subgradient weight once the bound stalls. Also the shortfall LPs' weight.
    rising_after_seconds: float = 1.0  # Elapsed time from which rising_weight applies.
    min_bound_increase: float = 0.005  # Gain per round that counts as rising, as a fraction of the incumbent's cost.
    batch_states: PositiveInt = 5_000_000  # Shortest-path states between checks for the end of the search.
    batches_per_run: PositiveInt = 16  # Batches in one run of the operator.
    proof_seconds_per_order: float = 1e-6  # Remaining time needed to prove shortfall cell by cell.
    build_seconds_per_order: float = 6e-6  # Remaining time needed to build the relaxation and step.
    lp_delay_seconds_per_order: float = 1e-4  # Elapsed time before the first shortfall LP.
    lp_backoff: PositiveFloat = 1.5  # Factor by which elapsed time must grow at constant shortfall before an LP.


@dataclass(frozen=True)
class SolverParameters(Parameters):
    """When the operators call the MIP solver, and for how long."""

    delay_seconds: float = 0.7  # Elapsed time before the first call. Annealing gains more until then.
    linear_delay_seconds: float = 0.03  # Replaces delay_seconds for a plant without set-ups or lots.
    depth_per_delay_second: float = 400  # Depth also required per second of the delay.
    tiny_plant_depth: float = 1000  # Depth that ends the delay on a plant of up to max_tiny_orders.
    reserved_seconds: float = 0.2  # Subtracted from the time limit, to return a call's result.
    max_reserved_fraction: Fraction = 0.1  # Cap on that reserve, as a fraction of the time limit.


@dataclass(frozen=True)
class BranchAndBoundParameters(Parameters):
    """Solving the full MIP."""

    weight: PositiveFloat = 100.0  # Operator weight.
    max_gap: float = 3.0  # Largest gap that branching is expected to close, in cost scales.
    shortfall_seconds: PositiveFloat = 1.5  # Time limit of the first call, if shortfall may be avoidable.
    base_seconds: PositiveFloat = 60.0  # Time limit of any other call.
    elapsed_multiple: float = 4.0  # Multiple of the elapsed time added to base_seconds.
    backoff_factor: PositiveFloat = 1.3  # Factor by which the elapsed time must grow before the next call.


@dataclass(frozen=True)
class TrialParameters(Parameters):
    """One MIP call for the bound alone, on a plant whose gap the solver is not expected to close."""

    min_time_limit: float = 8.0  # Seconds.
    max_orders_per_second: float = 200.0  # Plant size, in orders per second of the time limit.
    min_gap: float = 1e-3  # Relative gap below which there is no trial.
    start_fraction: Fraction = 0.1  # Fraction of the time limit before the trial starts.
    first_bound_fraction: Fraction = 0.4  # Fraction of the time limit allowed for the first bound.
    check_interval_fraction: Fraction = 0.15  # Fraction of the time limit between progress checks.
    min_gap_reduction: float = 0.03  # Fraction of the gap that the solver must be projected to close.


@dataclass(frozen=True)
class NeighbourhoodParameters(Parameters):
    """MIP calls that free some of the incumbent's set-ups: fix-and-optimise and crossover."""

    weight: PositiveFloat = 4.0  # Operator weight of fix-and-optimise.
    crossover_weight: PositiveFloat = 8.0  # Operator weight of crossover.
    time_limit: PositiveFloat = 0.4  # Seconds per call.
    window_periods: PositiveInt = 4  # Minimum periods in a region of the windowed fix-and-optimise.
    initial_size: PositiveFloat = 40.0  # Set-ups freed in the first call.
    min_size: PositiveFloat = 8.0  # Fewest set-ups freed.
    growth_factor: PositiveFloat = 1.2  # Factor on the size after a proof within half of time_limit.
    shrink_factor: Fraction = 0.75  # Factor on the size after a call without a proof.
    max_crossover_ratio: PositiveFloat = 4.0  # Multiple of the size above which a crossover is cut to the size.


@dataclass(frozen=True)
class ResizeParameters(Parameters):
    """Solving for the best quantities under fixed set-ups."""

    weight: PositiveFloat = 3.0  # Operator weight.
    elite_count: int = 4  # Best elite plans that are resized as well as the incumbent.
    base_seconds: PositiveFloat = 0.2  # Time limit per call.
    seconds_per_order: float = 1e-4  # Added to base_seconds.


@dataclass(frozen=True)
class SearchParameters(Parameters):
    """The parameters of the shared search state, followed by those of each component."""

    elite_size: int = 8  # Plans in the elite pool.
    neighbour_sample_size: PositiveInt = 8  # Stock points sampled as neighbours on a resource with many users.
    tournament_size: PositiveInt = 12  # Stock points sampled. The least annealed is the region's centre.
    targeting_probability: Probability = 0.7  # Probability of centring a region on a short or changed cell.
    shortfall_stall_depth: float = 4000  # Depth at constant shortfall after which cost takes priority.
    min_repair_improvement: float = 1e-3  # Relative improvement for which an invalid merge is repaired.
    # The schedule that repairs an invalid merge.
    repair_schedule: Schedule = Schedule(10, initial_temperature=0.03)
    repair_penalty: PositiveFloat = 3.0  # Initial overload penalty of that repair.

    size_limits: SizeLimits = SizeLimits()
    threads: ThreadParameters = ThreadParameters()
    work_model: WorkModel = WorkModel()
    stopping: StoppingParameters = StoppingParameters()
    portfolio: PortfolioParameters = PortfolioParameters()
    sweep_fit: SweepFitParameters = SweepFitParameters()
    change_cost: ChangeCostParameters = ChangeCostParameters()
    net_change: NetChangeParameters = NetChangeParameters()
    tie_break: TieBreakParameters = TieBreakParameters()
    initial_anneal: InitialAnnealParameters = InitialAnnealParameters()
    restart: RestartParameters = RestartParameters()
    lagrangian_heuristic: LagrangianHeuristicParameters = LagrangianHeuristicParameters()
    partition: PartitionParameters = PartitionParameters()
    reheat: ReheatParameters = ReheatParameters()
    ration: RationParameters = RationParameters()
    pattern_search: PatternSearchParameters = PatternSearchParameters()
    beam_search: BeamSearchParameters = BeamSearchParameters()
    bounding: BoundingParameters = BoundingParameters()
    solver: SolverParameters = SolverParameters()
    branch_and_bound: BranchAndBoundParameters = BranchAndBoundParameters()
    trial: TrialParameters = TrialParameters()
    neighbourhood: NeighbourhoodParameters = NeighbourhoodParameters()
    resize: ResizeParameters = ResizeParameters()
    bound: BoundParameters = DEFAULT_BOUND_PARAMETERS


DEFAULT_SEARCH_PARAMETERS = SearchParameters()


def clamp(value: float, limits: Range) -> float:
    """Return `value` limited to the closed interval `limits`."""
    return min(max(value, limits[0]), limits[1])
