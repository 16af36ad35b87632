"""A Numba compiler for helpers that defers optimisation and code generation to the calling kernel.

By default Numba optimises and generates code for every function together with all its callees. A helper never runs on
its own, so that work is wasted, and it is quadratic in the call depth. This module uses Numba internals, which is why
pyproject.toml bounds the Numba version.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _StubCodegen:
    """A stub for the code generator, with which helpers are never registered."""

    def set_env(self, name: str, environment: object) -> None:
        pass


class _LinkOnlyLibrary(JITCodeLibrary):  # type: ignore[misc]
    codegen = _StubCodegen()

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class DeferringCompiler(Compiler):  # type: ignore[misc]
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.state.library = _LinkOnlyLibrary(self.state.targetctx.codegen(), "helper")
