"""Validation and costing of plan files, by both the product's evaluator and the independent checker."""

import math
import sys
from pathlib import Path

from benchmarks.case.case import Case
from benchmarks.case.loading import UnsupportedPlantError, load_case
from benchmarks.checker.verdict import check_plan_directory
from benchmarks.comparison import BenchmarkError
from benchmarks.comparison.commands import format_command, run_command
from lotwise_io.reading import read_plan, read_plant
from lotwise_model.evaluation.evaluator import Evaluation


class InvalidPlanError(BenchmarkError):
    pass


class PlanValidator:
    """Validates plans for the plant at `plant_path`, which is read once.

    `case` is None if the checker does not support the plant. `check_command` is an optional command template for a
    further check.
    """

    def __init__(self, plant_path: Path, check_command: str | None = None) -> None:
        self.plant_path, self._plant, self._check_command = plant_path, read_plant(plant_path), check_command
        self.case: Case | None = None
        try:
            self.case = load_case(plant_path)
        except UnsupportedPlantError as error:
            print(f"{error}. The checker and the built-in peer skip this plant.", file=sys.stderr)

    def evaluate_cost(self, directory: Path) -> float:
        """Return the cost of the plan in `directory`, or infinity if the evaluator or the checker finds it incomplete.

        Raises:
            InvalidPlanError: If the plan violates a hard rule, or the two costs differ.
            BenchmarkError: If the further check fails.
        """
        evaluation = Evaluation(self._plant, read_plan(directory, self._plant))
        if not evaluation.valid:
            raise InvalidPlanError(f"the evaluator reports a violation: {evaluation.breaches[0]}")
        is_complete = evaluation.complete
        if self.case:
            verdict = check_plan_directory(self.case, directory)
            if not verdict.valid:
                raise InvalidPlanError(f"the checker reports a violation: {verdict.broken[0]}")
            if not verdict.matches_cost(evaluation.cost):
                raise InvalidPlanError(f"the evaluator's cost is {evaluation.cost}, the checker's {verdict.cost}")
            is_complete = is_complete and verdict.complete
        if self._check_command:
            run_command(format_command(self._check_command, plant=self.plant_path, out=directory))
        return evaluation.cost if is_complete else math.inf
