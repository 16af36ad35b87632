"""Execution of external commands."""

import shlex
import subprocess
from collections.abc import Sequence
from pathlib import Path

from benchmarks.comparison import BenchmarkError


def format_command(template: str, **values: object) -> list[str]:
    """Split `template` into arguments, and substitute `values` for the `{name}` fields in each."""
    try:
        return [argument.format(**values) for argument in shlex.split(template)]
    except (KeyError, IndexError, ValueError) as error:
        raise BenchmarkError(f"{template}: expected a command with {', '.join(values)} in braces ({error})") from None


def run_command(command: Sequence[str], working_directory: Path | None = None, timeout: float | None = None) -> str:
    """Run `command` and return its stdout. Raise BenchmarkError if it cannot start or exits with a nonzero status."""
    try:
        process = subprocess.run(command, cwd=working_directory, capture_output=True, text=True, timeout=timeout)
    except OSError as error:
        raise BenchmarkError(f"{shlex.join(command)}: {error}") from None
    if process.returncode:
        raise BenchmarkError(
            f"{shlex.join(command)} exited with {process.returncode}\n{process.stderr or process.stdout}".strip()
        )
    return process.stdout
