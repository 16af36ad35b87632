"""`lotwise prices`, `headroom`, `why-short`, `sweep`, `factors` and `mps`."""

from pathlib import Path
from typing import Annotated

import typer

from lotwise._cli.analysis_input import OptionalPlantPath, add_analysis_options, has_path_arguments, load_plant_and_plan
from lotwise._cli.analysis_io import load_analysis_input, print_analysis_result, show_analysis_progress
from lotwise._cli.options import AsJson, Effort, MethodChoice, Seed, TimeLimit
from lotwise._cli.output import print_json
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_smoothing.analysis.results import Factor, FactorRange

app = typer.Typer()

OptionalPlanPath = Annotated[
    Path | None,
    typer.Argument(metavar="[PLAN]", help="A plan directory. Default: plan first.", show_default=False),
]
SecondsPerRun = Annotated[
    float | None, typer.Option("--seconds", help="The time limit of each run. Default: at most 10.")
]
OutputPath = Annotated[
    Path | None, typer.Option("--out", metavar="FILE", help="Save the answer as .html, .xlsx or .csv too.")
]


@app.command(name="prices", epilog="Example: lotwise prices examples/plants/wheels --resource DISC")
@add_analysis_options
def show_prices(
    plant_path: OptionalPlantPath = None,
    plan_path: OptionalPlanPath = None,
    resource_id: Annotated[str | None, typer.Option("--resource", help="Only this resource's hours.")] = None,
    item_id: Annotated[str | None, typer.Option("--item", help="Only this item's units.")] = None,
    period_id: Annotated[str | None, typer.Option("--period", help="Only this period.")] = None,
    seconds: TimeLimit = None,
    effort: Effort = None,
    output_path: OutputPath = None,
    as_json: AsJson = False,
) -> None:
    """Show the saving from one more hour of a resource, and the cost of one more unit of an item."""
    from lotwise._api import analyses as _analyses
    from lotwise._api import analysis_reports as _analysis_reports

    analysis_input = load_analysis_input(plant_path, plan_path, output_path)
    plant, plan = analysis_input.plant, analysis_input.finite_capacity_plan
    with show_analysis_progress("computing marginal values", needs_solver=plan is None):
        analysis_result = _analyses.prices(
            plant, plan, resource=resource_id, item=item_id, period=period_id, seconds=seconds, effort=effort
        )
    print_analysis_result(
        analysis_result,
        _analysis_reports.build_prices_report(plant, analysis_result),
        analysis_input,
        output_path,
        as_json,
    )


@app.command(name="headroom", epilog="Example: lotwise headroom examples/plants/wheels --item W01 --by D10")
@add_analysis_options
def show_headroom(
    plant_path: OptionalPlantPath = None,
    plan_path: OptionalPlanPath = None,
    item_ids: Annotated[
        list[str] | None, typer.Option("--item", help="An item to make more of. May be repeated.")
    ] = None,
    groups: Annotated[
        list[str] | None, typer.Option("--group", help="A group to make more of. May be repeated.")
    ] = None,
    due_period: Annotated[
        str | None, typer.Option("--by", metavar="PERIOD", help="Deliver by then. Default: the last.")
    ] = None,
    seconds: TimeLimit = None,
    effort: Effort = None,
    output_path: OutputPath = None,
    as_json: AsJson = False,
) -> None:
    """Show how much additional demand can be delivered, and which bottlenecks limit it."""
    from lotwise._api import analyses as _analyses
    from lotwise._api import analysis_reports as _analysis_reports

    analysis_input = load_analysis_input(plant_path, plan_path, output_path)
    plant, plan = analysis_input.plant, analysis_input.finite_capacity_plan
    with show_analysis_progress("computing headroom", needs_solver=plan is None):
        analysis_result = _analyses.headroom(
            plant, plan, items=item_ids or (), groups=groups or (), by=due_period, seconds=seconds, effort=effort
        )
    print_analysis_result(
        analysis_result,
        _analysis_reports.build_headroom_report(plant, analysis_result),
        analysis_input,
        output_path,
        as_json,
    )


@app.command("why-short", epilog="Example: lotwise why-short examples/plants/wheels-rush")
@add_analysis_options
def diagnose_shortfall(
    plant_path: OptionalPlantPath = None,
    plan_path: OptionalPlanPath = None,
    seconds: TimeLimit = None,
    effort: Effort = None,
    output_path: OutputPath = None,
    as_json: AsJson = False,
) -> None:
    """Show the root cause of each shortfall, and the smallest remedies."""
    from lotwise._api import analyses as _analyses
    from lotwise._api import analysis_reports as _analysis_reports

    analysis_input = load_analysis_input(plant_path, plan_path, output_path)
    plant, plan = analysis_input.plant, analysis_input.finite_capacity_plan
    with show_analysis_progress("looking for the smallest remedies"):
        analysis_result = _analyses.why_short(plant, plan, seconds=seconds, effort=effort)
    print_analysis_result(
        analysis_result,
        _analysis_reports.build_diagnosis_report(plant, analysis_result),
        analysis_input,
        output_path,
        as_json,
    )


@app.command(
    name="sweep", epilog="Example: lotwise sweep examples/plants/dixon-silver-base setup-cost 0.5 1 2 --out sweep.html"
)
@add_analysis_options
def sweep_factor(
    plant_path: OptionalPlantPath = None,
    factor: Annotated[str | None, typer.Argument(metavar="FACTOR", help=f"One of {', '.join(Factor)}.")] = None,
    levels: Annotated[
        list[str] | None,
        typer.Argument(metavar="[LEVEL]...", help="Multipliers of the plant's values. Default: 0.8 0.9 1 1.1 1.2."),
    ] = None,
    method: MethodChoice = None,
    seconds: SecondsPerRun = None,
    seed: Seed = 0,
    effort: Effort = None,
    output_path: OutputPath = None,
    as_json: AsJson = False,
) -> None:
    """Plan at several levels of one factor, and compare the costs."""
    from lotwise._api import analyses as _analyses
    from lotwise._api import analysis_reports as _analysis_reports

    plant_path, (factor, *levels) = _split_plant_and_factors(plant_path, *filter(None, [factor]), *levels or ())
    analysis_input = load_analysis_input(plant_path, None, output_path)
    plant = analysis_input.plant
    with show_analysis_progress("planning") as on_progress:
        analysis_result = _analyses.sweep(
            plant,
            factor,
            _parse_multipliers(levels),
            method=method,
            seconds=seconds,
            seed=seed,
            effort=effort,
            progress=on_progress,
        )
    print_analysis_result(
        analysis_result,
        _analysis_reports.build_sweep_report(plant, analysis_result),
        analysis_input,
        output_path,
        as_json,
    )


@app.command(name="factors", epilog="Example: lotwise factors examples/plants/tablets holding-cost demand=0.9:1.1")
@add_analysis_options
def show_factor_effects(
    plant_path: OptionalPlantPath = None,
    factor_arguments: Annotated[
        list[str] | None,
        typer.Argument(metavar="FACTOR[=LOW:HIGH]...", help="Factors as for `sweep`. Default levels: 0.8:1.2."),
    ] = None,
    method: MethodChoice = None,
    seconds: SecondsPerRun = None,
    seed: Seed = 0,
    effort: Effort = None,
    output_path: OutputPath = None,
    as_json: AsJson = False,
) -> None:
    """Plan at every combination of the factors' low and high levels, and rank their effects on cost."""
    from lotwise._api import analyses as _analyses
    from lotwise._api import analysis_reports as _analysis_reports

    plant_path, factor_arguments = _split_plant_and_factors(plant_path, *factor_arguments or ())
    analysis_input = load_analysis_input(plant_path, None, output_path)
    plant = analysis_input.plant
    with show_analysis_progress("planning") as on_progress:
        analysis_result = _analyses.rank_factors(
            plant,
            _parse_factor_ranges(factor_arguments),
            method=method,
            seconds=seconds,
            seed=seed,
            effort=effort,
            progress=on_progress,
        )
    print_analysis_result(
        analysis_result,
        _analysis_reports.build_effects_report(plant, analysis_result),
        analysis_input,
        output_path,
        as_json,
    )


@app.command(name="mps", epilog="Example: lotwise mps examples/plants/tablets --out tablets.mps")
@add_analysis_options
def write_mps(
    output_path: Annotated[Path, typer.Option("--out", metavar="FILE", help="The file to write.", show_default=False)],
    plant_path: OptionalPlantPath = None,
    method: Annotated[str, typer.Option("--method", help="The model to write: mip or lp.")] = "mip",
    omit_tightening: Annotated[
        bool, typer.Option("--plain", help="Omit the constraints that only tighten the bound.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Write a plant's programme in the MPS format, for another solver."""
    from lotwise._api import analyses as _analyses
    from lotwise_io.writing.disk import check_inputs_not_overwritten

    check_inputs_not_overwritten([output_path], [plant_path] if plant_path else [])
    _analyses.export_mps(
        load_plant_and_plan(plant_path).plant, output_path, method=method, tightened=not omit_tightening
    )
    if as_json:
        print_json({"out": str(output_path)})
    else:
        print(f"The programme is in {output_path}.")


def _split_plant_and_factors(first_argument: Path | None, *other_arguments: str) -> tuple[Path | None, list[str]]:
    """Split the positional arguments into `(plant_path, factor_arguments)`.

    `plant_path` is None if the plant comes from a running planner. `first_argument` is then the first factor argument.

    Raises:
        InputError: If there is no factor argument.
    """
    is_factor = str(first_argument).partition("=")[0] in list(Factor) and not (
        first_argument and first_argument.exists()
    )
    plant_path, factor_arguments = first_argument, list(other_arguments)
    if first_argument and not has_path_arguments(looks_like_path=not is_factor):
        plant_path, factor_arguments = None, [str(first_argument), *other_arguments]
    if not factor_arguments:
        raise InputError([ValidationIssue(f"expected a factor: one of {', '.join(Factor)}", "FACTOR")])
    return plant_path, factor_arguments


def _parse_multipliers(texts: list[str]) -> list[float]:
    try:
        return [float(text) for text in texts]
    except ValueError:
        raise InputError(
            [ValidationIssue("expected numbers, such as 0.9 1.1", "LEVEL", value=" ".join(texts))]
        ) from None


def _parse_factor_ranges(texts: list[str]) -> dict[str, tuple[float, float]]:
    """Parse "FACTOR" or "FACTOR=LOW:HIGH" arguments into (low, high) multipliers by factor name."""
    range_by_factor = {}
    for text in texts:
        factor_name, separator, range_text = text.partition("=")
        try:
            low_multiplier, high_multiplier = (
                map(float, range_text.split(":")) if separator else (FactorRange.low, FactorRange.high)
            )
        except ValueError:
            raise InputError(
                [ValidationIssue("expected FACTOR or FACTOR=LOW:HIGH, such as demand=0.9:1.1", value=text)]
            ) from None
        if factor_name in range_by_factor:
            raise InputError([ValidationIssue("duplicate factor", "factor", value=factor_name)])
        range_by_factor[factor_name] = low_multiplier, high_multiplier
    return range_by_factor
