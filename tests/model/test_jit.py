"""Tests that the kernel cache never serves stale code and never prevents startup."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.integration

CALLEE_TEMPLATE = """
from lotwise_model.jit.decorators import compile_helper
@compile_helper
def add_step(number):
    return number + {step}
"""
KERNEL_TEMPLATE = """
from typing import NamedTuple
from callee import add_step
from lotwise_model.jit.decorators import compile_lean_kernel, is_kernel_cached
class {name}(NamedTuple):
    number: int
@compile_lean_kernel
def run(argument):
    return add_step(argument.number)
def main():
    print(is_kernel_cached(run), run({name}(1)))
"""


def run_kernel_process(directory, step=1, class_name="Argument", **environment_overrides):
    (directory / "callee.py").write_text(CALLEE_TEMPLATE.format(step=step))
    (directory / "kernel.py").write_text(KERNEL_TEMPLATE.format(name=class_name))
    command = [sys.executable, "-B", "-c", "import kernel; kernel.main()"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(directory / "cache")} | environment_overrides
    return subprocess.check_output(command, cwd=directory, env=environment, text=True).strip()


def test_kernel_cache_is_invalidated_when_callee_or_type_changes(tmp_path):
    assert run_kernel_process(tmp_path) == "False 2"
    assert run_kernel_process(tmp_path) == "True 2"
    assert run_kernel_process(tmp_path, step=2) == "False 3"
    assert run_kernel_process(tmp_path, step=2, class_name="Renamed") == "False 3"


def test_code_for_another_processor_is_not_cached(tmp_path):
    assert run_kernel_process(tmp_path, NUMBA_CPU_NAME="generic") == "False 2"
    assert run_kernel_process(tmp_path) == "False 2"
    assert run_kernel_process(tmp_path, NUMBA_CPU_NAME="generic") == "True 2"


def test_kernel_is_not_cached_after_data_file_is_deleted(tmp_path):
    run_kernel_process(tmp_path)
    (data_file,) = tmp_path.rglob("*.nbc")
    data_file.unlink()
    assert run_kernel_process(tmp_path) == "False 2"
