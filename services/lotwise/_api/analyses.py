"""Analyses of a plant or plan. Every plant or plan argument also accepts a path."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from lotwise._api.planning import AnyPath, AnyPlan, AnyPlant, to_name_tuple, to_plan, to_plant
from lotwise_io.writing.disk import write_file
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.plan import Plan
from lotwise_model.plant import Plant
from lotwise_model.results.options import Method, Options
from lotwise_smoothing.analysis import experiments
from lotwise_smoothing.analysis.diagnosis import diagnose_shortfall
from lotwise_smoothing.analysis.factors import parse_factor
from lotwise_smoothing.analysis.headroom import find_headroom
from lotwise_smoothing.analysis.prices import find_prices
from lotwise_smoothing.analysis.results import Diagnosis, Effects, FactorRange, Headroom, Prices, RunProgress, Sweep
from lotwise_smoothing.common.features import require_support
from lotwise_smoothing.smooth import load_kernels


def prices(
    plant: AnyPlant,
    plan: AnyPlan | None = None,
    *,
    resource: str | None = None,
    item: str | None = None,
    period: str | None = None,
    seconds: float | None = None,
    effort: int | None = None,
) -> Prices:
    """Compute the saving from one more hour of a resource, and the cost of one more unit of an item.

    Args:
        plant: The plant, or the path of its files.
        plan: The plan to analyse. By default, the plant is planned first.
        resource: Report only this resource's hours.
        item: Report only this item's units.
        period: Report only this period.
        seconds: The time limit.
        effort: A work limit that replaces the time limit, as for `lotwise.plan`.

    Returns:
        The marginal values of hours, limits and units.

    Raises:
        InputError: If an input or argument is invalid.
        TimeoutError: If the analysis does not finish in time.
    """
    plant, plan, options = _prepare_analysis(plant, plan, seconds, effort, needs_solver=plan is None)
    return find_prices(plant, plan, resource, item, period, options)


def headroom(
    plant: AnyPlant,
    plan: AnyPlan | None = None,
    *,
    items: str | Sequence[str] = (),
    groups: str | Sequence[str] = (),
    by: str | None = None,
    seconds: float | None = None,
    effort: int | None = None,
) -> Headroom:
    """Compute how much additional demand can be delivered by a period.

    Args:
        plant: The plant, or the path of its files.
        plan: The plan to analyse. By default, the plant is planned first.
        items: The items to increase. With no `items` or `groups`, all end products are increased.
        groups: The item groups to increase.
        by: The period by which to deliver. Default: the last period.
        seconds: The time limit.
        effort: A work limit that replaces the time limit, as for `lotwise.plan`.

    Returns:
        The additional quantities and the bottlenecks that limit them.

    Raises:
        InputError: If an input or argument is invalid.
    """
    plant, plan, options = _prepare_analysis(plant, plan, seconds, effort, needs_solver=plan is None)
    return find_headroom(plant, plan, to_name_tuple(items), to_name_tuple(groups), by, options)


def why_short(
    plant: AnyPlant, plan: AnyPlan | None = None, *, seconds: float | None = None, effort: int | None = None
) -> Diagnosis:
    """Find the root cause of each shortfall, and the smallest changes that allow a complete plan.

    Args:
        plant: The plant, or the path of its files.
        plan: The plan to analyse. By default, the plant is planned first.
        seconds: The time limit.
        effort: A work limit that replaces the time limit, as for `lotwise.plan`.

    Returns:
        The causes and remedies.

    Raises:
        InputError: If an input or argument is invalid.
    """
    return diagnose_shortfall(*_prepare_analysis(plant, plan, seconds, effort, needs_solver=True))


def sweep(
    plant: AnyPlant,
    factor: str,
    levels: Iterable[float] = (),
    *,
    method: str | None = None,
    seconds: float | None = None,
    seed: int = 0,
    effort: int | None = None,
    progress: Callable[[RunProgress], None] = lambda _: None,
) -> Sweep:
    """Plan the plant at several levels of one factor.

    Args:
        plant: The plant, or the path of its files.
        factor: The factor's name, such as "setup-cost".
        levels: The multipliers of the factor's values. Default: 0.8, 0.9, 1, 1.1 and 1.2.
        method: The planning method. Default: the plant's setting, or "auto".
        seconds: The time limit of each run.
        seed: The random seed of the search.
        effort: A work limit that replaces the time limit, as for `lotwise.plan`.
        progress: Called with the numbers of finished and total runs.

    Returns:
        The cost, gap and shortfall of each run.

    Raises:
        InputError: If the plant or an argument is invalid.
        NotApplicableError: If `method` does not support a feature of the plant.
    """
    plant = to_plant(plant)
    options = Options.from_settings(plant.settings, method=method, seconds=seconds, seed=seed, effort=effort)
    load_kernels(plant)
    return experiments.sweep_factor(plant, factor, list(levels), options, progress)


def rank_factors(
    plant: AnyPlant,
    factors: Mapping[str, tuple[float, float]] | Sequence[str],
    *,
    method: str | None = None,
    seconds: float | None = None,
    seed: int = 0,
    effort: int | None = None,
    progress: Callable[[RunProgress], None] = lambda _: None,
) -> Effects:
    """Plan at every combination of the factors' low and high levels, and rank their effects on cost.

    Args:
        plant: The plant, or the path of its files.
        factors: The (low, high) multipliers by factor name, or only the names, for the levels 0.8 and 1.2.
        method: The planning method. Default: the plant's setting, or "auto".
        seconds: The time limit of each run.
        seed: The random seed of the search.
        effort: A work limit that replaces the time limit, as for `lotwise.plan`.
        progress: Called with the numbers of finished and total runs.

    Returns:
        The effects of the factors and of their interactions, and the runs.

    Raises:
        InputError: If the plant or an argument is invalid.
        NotApplicableError: If `method` does not support a feature of the plant.
    """
    plant = to_plant(plant)
    options = Options.from_settings(plant.settings, method=method, seconds=seconds, seed=seed, effort=effort)
    if isinstance(factors, Mapping):
        factor_ranges = [
            FactorRange(parse_factor(factor_name), *multipliers) for factor_name, multipliers in factors.items()
        ]
    else:
        factor_ranges = [FactorRange(parse_factor(factor_name)) for factor_name in to_name_tuple(factors)]
    load_kernels(plant)
    return experiments.rank_factors(plant, factor_ranges, options, progress)


def export_mps(plant: AnyPlant, out: AnyPath, *, method: str = "mip", tightened: bool = True) -> None:
    """Write the plant's optimisation model in MPS format.

    Args:
        plant: The plant, or the path of its files.
        out: The file to write.
        method: "mip" or "lp".
        tightened: Whether to include the constraints that only tighten the linear relaxation.

    Raises:
        InputError: If the plant or `method` is invalid, or `out` would overwrite an input.
        NotApplicableError: If `method` does not support a feature of the plant.
    """
    from lotwise_smoothing.mip.mps import format_mps

    if method not in (Method.MIP, Method.LP):
        raise InputError([ValidationIssue("expected mip or lp", "method", value=method)])
    input_paths = [] if isinstance(plant, Plant) else [Path(plant)]
    plant = to_plant(plant)
    require_support(plant.problem, Method(method))
    write_file(Path(out), format_mps(plant.problem, plant.settings.name, tightened=tightened), inputs=input_paths)


def _prepare_analysis(
    plant: AnyPlant, plan: AnyPlan | None, seconds: float | None, effort: int | None, *, needs_solver: bool
) -> tuple[Plant, Plan | None, Options]:
    """Return `(plant, plan, options)`, reading any path. If `needs_solver` is True, also load the solver's kernels."""
    plant = to_plant(plant)
    options = Options.from_settings(plant.settings, method=Method.AUTO, seconds=seconds, effort=effort)
    loaded_plan = None if plan is None else to_plan(plant, plan)
    if needs_solver:
        load_kernels(plant)  # Load the kernels before the time limit starts.
    return plant, loaded_plan, options
