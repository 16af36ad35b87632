"""`lotwise plan` and `lotwise evaluate`."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from lotwise._cli.inputs import add_file_options, load_plan, load_plant
from lotwise._cli.options import AsJson, Effort, Gap, MethodChoice, PlanPath, PlantPath, Seed, ThreadCount, TimeLimit
from lotwise._cli.output import ExitCode, print_json, print_notice
from lotwise._cli.progress import print_compile_notice, show_search_progress
from lotwise._cli.summary import print_evaluation, print_result
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.results.options import Options
from lotwise_model.results.result import summarize_evaluation
from lotwise_model.results.solve_request import SolveCallbacks
from lotwise_planner.pipeline import make_plan

app = typer.Typer()


@app.command(name="plan", epilog="Example: lotwise plan examples/plants/tablets --out plan --seconds 5")
@add_file_options
def plan_plant(
    plant_path: PlantPath,
    output_directory: Annotated[
        Path | None,
        typer.Option("--out", metavar="DIR", help="The output directory. Default: only print a summary."),
    ] = None,
    method: MethodChoice = None,
    seconds: TimeLimit = None,
    gap: Gap = None,
    seed: Seed = 0,
    effort: Effort = None,
    thread_count: ThreadCount = None,
    previous_path: Annotated[
        Path | None,
        typer.Option("--from", metavar="PLAN", help="An earlier plan to start from and stay close to."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Plan a plant, in this process and with no server.

    Ctrl-C ends the search and keeps the best plan so far. Exits with 3 if the plan is not complete.
    """
    from lotwise._api.plan_output import PlanWriter

    plant = load_plant(plant_path)
    options = Options.from_settings(
        plant.settings, method=method, seconds=seconds, gap=gap, seed=seed, effort=effort, threads=thread_count
    )
    previous_plan = load_plan(previous_path, plant, is_warm_start=True) if previous_path else None
    plan_writer = PlanWriter(output_directory, plant_path, previous_path) if output_directory else None

    with _catch_first_interrupt() as stop_event:
        from lotwise._api.local import PORTS, load_kernels

        load_kernels(plant, options.method, print_compile_notice)
        with show_search_progress(options) as on_progress:
            result = make_plan(PORTS, plant, options, previous_plan, SolveCallbacks(on_progress, stop_event))
        if plan_writer:
            plan_writer.write(result)

    if as_json:
        print_json(result.summary())
    else:
        print_result(result)
        output_message = f"The plan is in the directory {output_directory}: open plan.html."
        print(f"\n{output_message if output_directory else 'Nothing was written: add --out DIR.'}")
    raise typer.Exit(ExitCode.DONE if result.complete else ExitCode.INCOMPLETE)


@app.command(
    name="evaluate", epilog="Example: lotwise evaluate examples/plants/tablets examples/plants/tablets/published"
)
@add_file_options
def evaluate_plan(plant_path: PlantPath, plan_path: PlanPath, as_json: AsJson = False) -> None:
    """Compute the cost of a plan from any source, and check it against the hard rules.

    Exits with 3 if the plan breaks a hard rule or is not complete.
    """
    plant = load_plant(plant_path)
    evaluation = Evaluation(plant, load_plan(plan_path, plant))
    if as_json:
        print_json(summarize_evaluation(evaluation))
    else:
        print_evaluation(evaluation)
    raise typer.Exit(ExitCode.DONE if evaluation.valid and evaluation.complete else ExitCode.INCOMPLETE)


@contextmanager
def _catch_first_interrupt() -> Iterator[threading.Event]:
    """Yield an event that the first SIGINT sets. A second SIGINT raises KeyboardInterrupt."""
    stop_event = threading.Event()

    def handle_interrupt(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        stop_event.set()
        print_notice("stopping with the best plan so far; Ctrl-C again quits without it")

    previous_handler = signal.signal(signal.SIGINT, handle_interrupt)
    try:
        yield stop_event
    finally:
        signal.signal(signal.SIGINT, previous_handler)
