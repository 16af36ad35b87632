"""Runs the `lotwise` command in this process and captures its output."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass

from lotwise._cli import main


@dataclass(frozen=True)
class CommandResult:
    code: int
    stdout: str
    stderr: str

    @property
    def json(self):
        return json.loads(self.stdout)


def run_cli(*arguments):
    with redirect_stdout(io.StringIO()) as stdout, redirect_stderr(io.StringIO()) as stderr:
        exit_code = main([str(argument) for argument in arguments])
    return CommandResult(exit_code, stdout.getvalue(), stderr.getvalue())
