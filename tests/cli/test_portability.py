"""Planning from files uses no POSIX-only feature. The tests simulate Windows by removing those features."""

import os
import subprocess
import sys

import pytest

from tests.support.plants import EXAMPLES

pytestmark = pytest.mark.integration

# SITECUSTOMIZE also runs in solver subprocesses. It blocks the modules only for lotwise, because third-party libraries
# choose their imports by platform.
SITECUSTOMIZE = """
import builtins, os, signal

POSIX_MODULES = {"fcntl", "grp", "posix", "pty", "pwd", "resource", "syslog", "termios", "tty"}
original_import = builtins.__import__

def import_without_posix(name, globals=None, *args, **kwargs):
    if name in POSIX_MODULES and ((globals or {}).get("__package__") or "").startswith("lotwise"):
        raise ModuleNotFoundError(f"No module named {name!r}")
    return original_import(name, globals, *args, **kwargs)

builtins.__import__ = import_without_posix
del os.sched_getaffinity, os.killpg, os.setsid, os.mkfifo, signal.SIGALRM, signal.SIGHUP, signal.setitimer
"""


@pytest.fixture
def run_without_posix(tmp_path):
    """A function that runs the CLI in a subprocess with `SITECUSTOMIZE`, and returns (exit code, standard error)."""

    def run_command(*arguments):
        command = [sys.executable, "-m", "lotwise", *arguments]
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        process = subprocess.run(command, env=environment, capture_output=True, text=True)
        return process.returncode, process.stderr

    (tmp_path / "sitecustomize.py").write_text(SITECUSTOMIZE)
    return run_command


def test_file_commands_import_no_posix_module(run_without_posix, tmp_path):
    plant_directory, plan_directory = EXAMPLES / "flashlight", tmp_path / "plan"
    for arguments in (
        ["--help"],
        ["plan", plant_directory, "--method", "mip", "--effort", "1"],
        ["plan", plant_directory, "--effort", "1", "--out", plan_directory],
        ["evaluate", plant_directory, plan_directory],
        ["report", "weeks", plant_directory, plan_directory],
        ["prices", plant_directory, plan_directory],
    ):
        assert run_without_posix(*arguments) == (0, ""), arguments


def test_simulation_removes_posix_modules(run_without_posix):
    assert "No module named 'fcntl'" in run_without_posix("up")[1]
