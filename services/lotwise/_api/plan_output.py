"""Writes a plan directory: the plan's tables, its summary and a standalone HTML page."""

from os import PathLike
from pathlib import Path

from lotwise_io.writing.plan import check_destination, write_plan
from lotwise_model.results.orders import OrderIds
from lotwise_model.results.result import Result


class PlanWriter:
    """Writes a plan to a directory. The directory is validated on construction, before planning starts.

    Args:
        output_directory: The directory to write to.
        plant: The input plant. If it is a path, it is protected from being overwritten.
        previous_plan: The start plan. It is ignored unless it is a path.

    Raises:
        InputError: If writing to `output_directory` would overwrite an input, or edits that the plan does not use.
    """

    def __init__(self, output_directory: Path, plant: object = None, previous_plan: object = None) -> None:
        self._output_directory = output_directory
        self._input_paths = [Path(plant)] if isinstance(plant, str | PathLike) else []
        self._previous_path = Path(previous_plan) if isinstance(previous_plan, str | PathLike) else None
        if self._previous_path and self._previous_path.suffix == ".xlsx":
            self._input_paths.append(self._previous_path)
        check_destination(output_directory, self._input_paths, self._previous_path)

    def write(self, result: Result, order_ids: OrderIds | None = None) -> None:
        """Write the tables, summary and HTML page of `result`. `order_ids` holds the planner's order ids, if any."""
        from lotwise_console.plan_file import render_plan_html  # Imported lazily, because it loads Jinja.

        write_plan(
            result,
            self._output_directory,
            extra_files={"plan.html": render_plan_html(result)},
            inputs=self._input_paths,
            previous_path=self._previous_path,
            order_ids=order_ids,
        )
