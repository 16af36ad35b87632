"""`lotwise compare`."""

from dataclasses import asdict, astuple
from typing import TYPE_CHECKING

import typer

from lotwise._cli.inputs import add_file_options, load_plant
from lotwise._cli.options import AsJson, Effort, PlantPath, Seed, TimeLimit
from lotwise._cli.output import create_console, format_amount, format_percent, print_json, print_table
from lotwise._cli.progress import print_compile_notice, show_status_line
from lotwise_model.results.options import Method, Options

if TYPE_CHECKING:
    from lotwise._api.comparison import Comparison

app = typer.Typer()


@app.command(name="compare", epilog="Example: lotwise compare examples/plants/dixon-silver-base --seconds 2")
@add_file_options
def run_comparison(
    plant_path: PlantPath,
    seconds: TimeLimit = None,
    seed: Seed = 0,
    effort: Effort = None,
    as_json: AsJson = False,
) -> None:
    """Run every method that applies to a plant, and show them side by side. Each has the full time limit."""
    from lotwise._api.comparison import compare_methods
    from lotwise._api.local import load_kernels

    plant = load_plant(plant_path)
    options = Options.from_settings(plant.settings, seconds=seconds, seed=seed, effort=effort)
    load_kernels(plant, Method.AUTO, print_compile_notice)
    started_methods: list[Method] = []
    with show_status_line(
        lambda: f"{started_methods[-1]}, method {len(started_methods)} of {len(Method)}" if started_methods else ""
    ):
        comparison = compare_methods(plant, options, started_methods.append)
    if as_json:
        print_json(comparison.summary())
        return
    _print_results(comparison)
    _print_costs(comparison)
    create_console().print(f"\n{_format_conclusion(comparison)}", style="bold", soft_wrap=True)
    if not comparison.results[comparison.best].complete:
        create_console().print("No plan is complete: `lotwise why-short` finds the smallest remedies.")
    for reason in comparison.left_out.values():
        create_console().print(reason, soft_wrap=True)


def _print_results(comparison: "Comparison") -> None:
    rows = [
        (
            method_name,
            result.status.value if result.evaluation.valid else "does not fit",
            _format_money(result.cost, comparison),
            format_percent(result.gap),
            f"{result.evaluation.overtime.sum():,.1f}",
            sum(astuple(result.evaluation.shortfall)),
            f"{result.seconds:.2f}",
        )
        for method_name, result in comparison.results.items()
    ]
    print_table(["Method", "Status", ">Cost", ">Gap", ">Overtime h", ">Shortfall", ">Time s"], rows)


def _print_costs(comparison: "Comparison") -> None:
    costs_by_method = {
        method_name: asdict(result.evaluation.costs) for method_name, result in comparison.results.items()
    }
    components = [
        component
        for component in costs_by_method[comparison.best]
        if any(method_costs[component] >= 0.005 for method_costs in costs_by_method.values())
    ]
    rows = [
        (method_name, *(_format_money(method_costs[component], comparison) for component in components))
        for method_name, method_costs in costs_by_method.items()
    ]
    if components:
        create_console().print()
        print_table(["Method", *(f">{component.capitalize()}" for component in components)], rows)


def _format_money(amount: float, comparison: "Comparison") -> str:
    """Format `amount` with two decimals, or with none if the best plan in `comparison` costs 1,000 or more."""
    return f"{amount:,.0f}" if comparison.results[comparison.best].cost >= 1000 else f"{amount:,.2f}"


def _format_conclusion(comparison: "Comparison") -> str:
    best_method, saving = comparison.best, comparison.saving
    if saving is None:
        return f"The best is {best_method}. Plain MRP made to fit leaves more short, so their costs do not compare."
    if saving < 0.005:
        return "No method does better than plain MRP made to fit."
    saving_percent = format_percent(saving / (comparison.results[best_method].cost + saving))
    return f"The best is {best_method}. It saves {format_amount(saving)} ({saving_percent}) on plain MRP made to fit."
