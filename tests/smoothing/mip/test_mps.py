import itertools

import pytest
from ortools.math_opt.io.python import mps_converter
from ortools.math_opt.python import mathopt

from lotwise_smoothing.common.features import Feature, detect_features
from lotwise_smoothing.mip.full_model import solve_full_model
from lotwise_smoothing.mip.mps import format_mps
from lotwise_smoothing.mip.solver_types import SolveParameters
from tests.support.plants import build_plant, load_example
from tests.support.problems import generate_problem


def solve_mps_with_scip(mps_text):
    model = mathopt.Model.from_model_proto(mps_converter.mps_to_model_proto(mps_text))
    result = mathopt.solve(model, mathopt.SolverType.GSCIP)
    return result.objective_value(), {column.name: value for column, value in result.variable_values().items()}


@pytest.mark.parametrize(
    ("example_name", "expected_cost"), [("wheels", 42_209_889.5144), ("tablets", 11_205_932_126.84)]
)
def test_scip_finds_same_optimum_on_example_plants(example_name, expected_cost):
    assert solve_mps_with_scip(format_mps(load_example(example_name).problem))[0] == pytest.approx(
        expected_cost, rel=1e-9
    )


@pytest.mark.slow
def test_scip_finds_same_optimum_with_lanes_changeovers_and_shelf_life():
    problems = (generate_problem(seed, period_count=3) for seed in itertools.count())
    required_features = {Feature.LANES, Feature.CHANGEOVERS, Feature.SHELF_LIFE}
    results = (
        solve_full_model(problem, SolveParameters(gap=0.0))
        for problem in problems
        if required_features <= detect_features(problem)
    )
    evaluation = next(result.evaluation for result in results if result.evaluation.complete)
    assert solve_mps_with_scip(format_mps(evaluation.problem))[0] == pytest.approx(evaluation.cost, rel=1e-6)


def test_column_names_are_readable_and_unique():
    plant = build_plant(
        items="item,unit_cost,setup_cost\nÇark 6,1,5\nCark/6,1,5", demand="item,1,2\nÇark 6,3,0\nCark/6,0,4"
    )
    _, values = solve_mps_with_scip(format_mps(plant.problem))
    assert values["order(Cark_6,1)"] == pytest.approx(3)
    assert values["order(Cark_6#2,1)"] + values["order(Cark_6#2,2)"] == pytest.approx(4)
