import subprocess
import sys

import pytest
from typer.main import get_command

from lotwise._cli import build_app
from tests.support.command import run_cli


def iter_subcommands(group, parent_names=()):
    for command_name, command in group.commands.items():
        yield from (
            iter_subcommands(command, (*parent_names, command_name))
            if hasattr(command, "commands")
            else [(*parent_names, command_name)]
        )


@pytest.mark.parametrize("subcommand", list(iter_subcommands(get_command(build_app()))), ids=" ".join)
@pytest.mark.slow
def test_subcommand_help_includes_example(subcommand):
    result = run_cli(*subcommand, "--help")
    assert result.code == 0
    assert f"lotwise {' '.join(subcommand)}" in " ".join(result.stdout.partition("Example")[2].split())


def test_misspelt_subcommand_exits_with_2():
    result = run_cli("plna")
    assert result.code == 2
    assert "plan" in result.stderr


@pytest.mark.integration
def test_help_imports_no_compiler_solver_or_network_library():
    script = "import sys, lotwise._cli as cli; cli.main(['--help']); print(*sys.modules, file=sys.stderr)"
    imported_modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stderr
    assert {"numba", "ortools", "grpc", "nats"}.isdisjoint(imported_modules.split())
