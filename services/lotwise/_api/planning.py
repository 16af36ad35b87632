"""Planning in the caller's process. Every plant or plan argument also accepts a path."""

import warnings
from collections.abc import Callable, Iterable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from lotwise_io.parsing.conventions import Conventions
from lotwise_io.reading import read_plan, read_plant
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.plan import Plan
from lotwise_model.plant import Plant
from lotwise_model.results.material import Action, Pegging
from lotwise_model.results.options import Options
from lotwise_model.results.result import Result
from lotwise_model.results.solve_request import Progress, SolveCallbacks
from lotwise_mrp.actions import build_action_messages
from lotwise_mrp.pegging import compute_pegging
from lotwise_planner.pipeline import make_plan

if TYPE_CHECKING:
    from lotwise._api.comparison import Comparison

AnyPath: TypeAlias = str | PathLike[str]
AnyPlant: TypeAlias = Plant | AnyPath
AnyPlan: TypeAlias = Result | Plan | AnyPath


class InputNotice(UserWarning):
    """A warning that the input was usable, but part of it was ignored or interpreted."""


def read(
    path: AnyPath,
    *,
    decimal: str | None = None,
    dates: str | None = None,
    encoding: str | None = None,
    mapping: AnyPath | None = None,
) -> Plant:
    """Read a plant. Each warning about the input is issued as an `InputNotice`.

    Args:
        path: A directory or zip of CSV files, or a workbook.
        decimal: "point" or "comma": the decimal mark of ambiguous numbers such as 1,234.
        dates: "day-first" or "month-first": the order in ambiguous dates such as 03/04/2027.
        encoding: The code page of files that are not Unicode, such as "cp1250".
        mapping: A table with the columns `from` and `to` that renames tables and columns.

    Returns:
        The validated plant.

    Raises:
        InputError: If the files are invalid. `faults` lists every issue.
    """
    conventions = Conventions(decimal=decimal, dates=dates, encoding=encoding, mapping=mapping)
    return read_plant(Path(path), conventions=conventions, on_warning=_warn_input_notice)


def plan(
    plant: AnyPlant,
    *,
    method: str | None = None,
    seconds: float | None = None,
    gap: float | None = None,
    seed: int = 0,
    effort: int | None = None,
    previous: AnyPlan | None = None,
    out: AnyPath | None = None,
    progress: Callable[[Progress], None] | None = None,
    threads: int | None = None,
) -> Result:
    """Plan a plant. A plan with a shortfall is a result, not an error.

    Args:
        plant: The plant, or the path of its files.
        method: The planning method. Default: the plant's setting, or "auto".
        seconds: The time limit. Default: the plant's setting, or at most 10.
        gap: Stop when the plan is proven to be within this fraction of the optimum. Default: 0.0001.
        seed: The random seed of the search.
        effort: Stop after this much work instead of at a time limit, so that `seed` determines the plan.
        previous: An earlier plan to start from and stay close to, like `lotwise plan --from`.
        out: The directory to write the plan to. By default, nothing is written.
        progress: Called with each improved plan or bound, possibly from another thread.
        threads: The number of search threads. Default: one for each core.

    Returns:
        The best plan found, with its evaluation, status and lower bound.

    Raises:
        InputError: If an input or argument is invalid, or writing to `out` would overwrite an input.
        NotApplicableError: If `method` does not support a feature of the plant.
    """
    from lotwise._api.local import PORTS, load_kernels
    from lotwise._api.plan_output import PlanWriter

    plan_writer = None if out is None else PlanWriter(Path(out), plant, previous)
    plant = to_plant(plant)
    options = Options.from_settings(
        plant.settings, method=method, seconds=seconds, gap=gap, seed=seed, effort=effort, threads=threads
    )
    previous_plan = None if previous is None else to_plan(plant, previous, is_warm_start=True)
    load_kernels(plant, options.method)
    result = make_plan(PORTS, plant, options, previous_plan, SolveCallbacks(progress) if progress else None)
    if plan_writer:
        plan_writer.write(result)
    return result


def evaluate(plant: AnyPlant, plan: AnyPlan) -> Evaluation:
    """Compute a plan's cost and check it against the hard rules.

    Args:
        plant: The plant, or the path of its files.
        plan: A `Plan`, a `Result`, or the path of a plan from any source.

    Returns:
        The evaluation.

    Raises:
        InputError: If an input is invalid, or `plan` does not match `plant`.
    """
    plant = to_plant(plant)
    return Evaluation(plant, to_plan(plant, plan))


def compare(plant: AnyPlant, *, seconds: float | None = None, seed: int = 0, effort: int | None = None) -> "Comparison":
    """Run every method that applies to a plant.

    Args:
        plant: The plant, or the path of its files.
        seconds: The time limit of each method.
        seed: The random seed of the search.
        effort: A work limit that replaces the time limit, as for `plan`.

    Returns:
        The result of each method, and the reason for each method that does not apply.

    Raises:
        InputError: If the plant or an argument is invalid.
    """
    from lotwise._api.comparison import compare_methods

    plant = to_plant(plant)
    return compare_methods(plant, Options.from_settings(plant.settings, seconds=seconds, seed=seed, effort=effort))


def pegging(plant: AnyPlant, plan: AnyPlan, item: str, period: str | None = None, *, site: str = "") -> Pegging:
    """Trace an item's orders and demand through all levels of the bill of materials.

    Args:
        plant: The plant, or the path of its files.
        plan: A `Plan`, a `Result`, or the path of a plan.
        item: The item's id.
        period: Trace only this period's orders and demand. Default: all periods.
        site: The item's site, if several sites hold it.

    Returns:
        The uses that the orders are pegged to (`serves`) and the supplies that the demand uses (`depends_on`).

    Raises:
        InputError: If an input is invalid, or `item`, `period` or `site` is unknown.
    """
    plant = to_plant(plant)
    return compute_pegging(plant, to_plan(plant, plan), item, period, site)


def actions(plant: AnyPlant, plan: AnyPlan) -> tuple[Action, ...]:
    """List a plan's action messages.

    Args:
        plant: The plant, or the path of its files.
        plan: A `Plan`, a `Result`, or the path of a plan.

    Returns:
        The orders to release, the requirements that are past due, and the receipts to reschedule or cancel.

    Raises:
        InputError: If an input is invalid, or `plan` does not match `plant`.
    """
    plant = to_plant(plant)
    return build_action_messages(plant, to_plan(plant, plan))


def to_plant(plant: AnyPlant) -> Plant:
    return plant if isinstance(plant, Plant) else read(plant)


def to_plan(plant: Plant, plan: AnyPlan, *, is_warm_start: bool = False) -> Plan:
    """Return `plan` as a `Plan` for `plant`, reading it if it is a path.

    Args:
        plant: The plant to which the result belongs.
        plan: A `Plan`, a `Result`, or the path of a plan.
        is_warm_start: Passed to `read_plan` if `plan` is a path.

    Raises:
        InputError: If the files are invalid, or an in-memory plan does not match the items, periods and resources of
            `plant`. An in-memory plan identifies rows only by index.
    """
    if isinstance(plan, Result):
        table_names = ("items", "periods", "resources")
        if mismatched_tables := [
            table_name
            for table_name in table_names
            if getattr(plan.plant, table_name).ids != getattr(plant, table_name).ids
        ]:
            advice = "write it with `out` and pass that directory, whose rows are matched by name"
            raise InputError(
                [ValidationIssue(f"the plan's plant has different {' and '.join(mismatched_tables)}: {advice}", "plan")]
            )
        plan = plan.plan
    if isinstance(plan, Plan):
        expected_shapes = plant.shape, (len(plant.resources), len(plant.periods))
        if (actual_shapes := (plan.orders.shape, plan.carried.shape)) != expected_shapes:
            raise InputError(
                [
                    ValidationIssue(
                        f"expected orders and carried with shapes {expected_shapes}", "plan", value=str(actual_shapes)
                    )
                ]
            )
        has_same_routes = np.array_equal(plan.problem.routes.point, plant.problem.routes.point)
        return plan if has_same_routes else _assign_first_routes(plant, plan)
    return read_plan(Path(plan), plant, is_warm_start=is_warm_start, on_warning=_warn_input_notice)


def _assign_first_routes(plant: Plant, plan: Plan) -> Plan:
    """Convert `plan` to the routes of `plant`. Each order and carried set-up gets its item's first usable route."""
    steps, routes, converted_plan = plant.problem.steps, plant.problem.routes, Plan.of(plant, plan.orders)
    is_carried = plan.carried[steps.resource] == routes.point[steps.route, None]
    for step_index in np.argsort(-steps.route):
        converted_plan.carried_routes[steps.resource[step_index], is_carried[step_index]] = steps.route[step_index]
    return converted_plan


def to_name_tuple(names: str | Iterable[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _warn_input_notice(notice: ValidationIssue) -> None:
    warnings.warn(str(notice), InputNotice, stacklevel=2)
