"""Loading and compilation of the kernels before a search's clock starts.

The annealer has two variants: one with the factory moves, and one without. Each is compiled when a problem first needs
it, and is then cached on disk.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import cache

import numpy as np

from lotwise_io.reading import read_plant
from lotwise_model.examples import EXAMPLE_PLANT
from lotwise_model.jit.decorators import get_cache_directory, is_cache_writable, is_kernel_cached
from lotwise_model.problem import Problem
from lotwise_model.problem_tables import Stores
from lotwise_smoothing.annealing.anneal import run_sweeps
from lotwise_smoothing.annealing.annealer import Annealer, Schedule
from lotwise_smoothing.annealing.bookkeeping import load_plan
from lotwise_smoothing.annealing.factory_layout import needs_factory_state
from lotwise_smoothing.annealing.scales import Scales
from lotwise_smoothing.lagrangian.bound import LagrangianBound
from lotwise_smoothing.lagrangian.subgradient import run_subgradient_steps
from lotwise_smoothing.patterns.annealer import PatternAnnealer
from lotwise_smoothing.patterns.layout import PatternLayout
from lotwise_smoothing.patterns.walk import run_walk
from lotwise_smoothing.search.compiler_process import CompilerProcess, exit_with_parent
from lotwise_smoothing.search.initial_plans import build_lot_for_lot_plan
from lotwise_smoothing.search.regions import build_full_focus

# The `has_factory_moves` value of each variant that this process has loaded.
_loaded_variants: set[bool] = set()


def load_kernels(problem: Problem | None = None) -> None:
    """Load or compile the kernels that `problem` needs. With None, use the variant without factory moves."""
    _load_variant(problem is not None and needs_factory_state(problem))


def load_all_kernels() -> None:
    """Load or compile both variants of the kernels, compiling in parallel if possible."""
    with _compile_in_parallel("factory"):
        _load_variant(has_factory_moves=False)
    _load_variant(has_factory_moves=True)


def load_server_kernels() -> None:
    """Load the kernels for a server.

    If the cache is not writable, the factory variant is loaded too, because no background process could supply it
    later.
    """
    _load_variant(has_factory_moves=False)
    if not is_cache_writable():
        _load_variant(has_factory_moves=True)


def is_compiled(problem: Problem | None = None) -> bool:
    """Return whether `load_kernels` can run without compiling."""
    return _is_variant_compiled(problem is not None and needs_factory_state(problem))


def compile_in_background(problem: Problem) -> bool:
    """Start a process that compiles the kernels for `problem`, so that a server's calls do not miss their deadlines.

    Returns:
        True while compilation is in progress. False if the kernels are already compiled, there is no cache directory,
        or the process has exited. If the process failed, `load_kernels` compiles the kernels itself.
    """
    if is_compiled(problem) or not (compiler := _get_compiler("factory")):
        return False
    compiler.start()
    return not compiler.has_exited


@cache
def _get_compiler(kernel_group: str) -> CompilerProcess | None:
    """Return the compiler process for `kernel_group`, or None if there is no cache directory to share its output."""
    cache_directory = get_cache_directory(run_sweeps)
    return CompilerProcess(__name__, kernel_group, cache_directory) if cache_directory else None


@contextmanager
def _compile_in_parallel(kernel_group: str) -> Iterator[None]:
    """Compile `kernel_group` in another process while the block runs, and then wait for that process."""
    if compiler := _get_compiler(kernel_group):
        compiler.start()
    yield
    if compiler:
        compiler.wait()


def _load_variant(has_factory_moves: bool) -> None:
    if has_factory_moves in _loaded_variants:
        return
    with (
        nullcontext()
        if is_kernel_cached(run_subgradient_steps) and is_kernel_cached(run_walk)
        else _compile_in_parallel("others")
    ):
        _load_annealer_kernels(has_factory_moves)
    _load_bound_and_pattern_kernels()
    _loaded_variants.add(has_factory_moves)


def _is_variant_compiled(has_factory_moves: bool) -> bool:
    if has_factory_moves in _loaded_variants:
        return True
    state = _get_sample_annealer(has_factory_moves).state
    return (
        is_kernel_cached(run_sweeps, state)
        and is_kernel_cached(load_plan, state)
        and is_kernel_cached(run_subgradient_steps)
        and is_kernel_cached(run_walk)
    )


def _load_bound_and_pattern_kernels() -> None:
    """Load the kernels of the Lagrangian bound and the pattern search, which each have only one variant."""
    problem = _get_sample_problem(has_factory_moves=False)
    LagrangianBound(problem).run_steps(1)
    first_route_mask = np.arange(len(problem.routes)) == 0
    PatternAnnealer(PatternLayout(problem, build_lot_for_lot_plan(problem), first_route_mask), seed=0).anneal(0, 0.0)


def _load_annealer_kernels(has_factory_moves: bool) -> None:
    annealer, problem = _get_sample_annealer(has_factory_moves), _get_sample_problem(has_factory_moves)
    annealer.load_plan(build_lot_for_lot_plan(problem))
    annealer.anneal(build_full_focus(problem), Schedule(sweep_count=1))


@cache
def _get_sample_annealer(has_factory_moves: bool) -> Annealer:
    return Annealer(_get_sample_problem(has_factory_moves), Scales.from_problem(_get_sample_problem(has_factory_moves)))


@cache
def _get_sample_problem(has_factory_moves: bool) -> Problem:
    """Return a small problem that gives the kernels the same argument types as any problem of that variant."""
    if not has_factory_moves:
        return read_plant(EXAMPLE_PLANT).problem
    plain_problem = _get_sample_problem(has_factory_moves=False)
    stored_points = replace(plain_problem.points, store=np.zeros(len(plain_problem.points), np.int64))
    return replace(plain_problem, points=stored_points, stores=Stores(("store",), capacity=np.ones(1)))


if __name__ == "__main__":
    exit_with_parent()
    if sys.argv[1] == "others":
        _load_bound_and_pattern_kernels()
    else:
        _load_annealer_kernels(has_factory_moves=True)
