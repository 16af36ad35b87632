"""Solve the textbook MIP with HiGHS, and print one line of JSON. The checker computes the reported cost."""

import argparse
import json
import time
from pathlib import Path

from benchmarks.case.loading import load_case
from benchmarks.case.plan import write_plan
from benchmarks.checker.verdict import check_plan
from benchmarks.peer.fix_and_optimise import run_fix_and_optimise
from benchmarks.peer.formulation import build_model
from benchmarks.peer.highs import Solver
from benchmarks.peer.relax_and_fix import run_relax_and_fix

_RELAX_AND_FIX_TIME_FRACTION = 0.6


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peer", description=__doc__)
    parser.add_argument("plant", type=Path, help="a plant directory in canonical CSV format")
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--gap", type=float, default=1e-4)
    parser.add_argument("--strong", action="store_true", help="add the facility-location inequalities")
    parser.add_argument("--windows", action="store_true", help="fix-and-optimise")
    parser.add_argument("--rolling", action="store_true", help="relax-and-fix, and then fix-and-optimise")
    parser.add_argument("--out", type=Path, help="the output directory for the plan")
    options = parser.parse_args()

    try:
        case, start_time = load_case(options.plant), time.perf_counter()
        model = build_model(case, options.strong)
    except ValueError as error:
        raise SystemExit(str(error)) from None
    solver, deadline = Solver(model, options.gap), start_time + options.seconds
    result: dict[str, object] = {"status": "Heuristic", "cost": None, "lower_bound": None}
    if options.rolling:
        solution = run_relax_and_fix(model, solver, _RELAX_AND_FIX_TIME_FRACTION * options.seconds, deadline)
        solution = solution and run_fix_and_optimise(model, solver, deadline, solution)
    elif options.windows:
        solution = run_fix_and_optimise(model, solver, deadline)
    else:
        solution = solver.run(options.seconds)
        result.update(status=solver.status, lower_bound=solver.lower_bound)
    result["seconds"] = round(time.perf_counter() - start_time, 2)
    if solution:
        plan = model.extract_plan(solution.values)
        verdict = check_plan(case, plan)
        result.update(cost=verdict.cost, valid=verdict.valid and verdict.complete)
        if options.out:
            write_plan(case, plan, options.out)
    print(json.dumps(result))


if __name__ == "__main__":
    main()
