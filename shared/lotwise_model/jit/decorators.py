"""Decorators that compile functions with Numba using the project's options and preserve their types for mypy."""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from lotwise_model.jit.deferring_compiler import DeferringCompiler

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_HELPER_OPTIONS = {"_nrt": False, "no_cpython_wrapper": True, "pipeline_class": DeferringCompiler}

_uncached_kernels: list[object] = []


def compile_kernel(function: Kernel) -> Kernel:
    """Compile `function` with Numba, cache the machine code on disk, and release the GIL while it runs."""
    return _compile_with_cache(function)


def compile_lean_kernel(function: Kernel) -> Kernel:
    """Compile `function` like `compile_kernel`, but without reference counting.

    Passing arrays is then cheap, but `function` must not allocate memory.
    """
    return _compile_with_cache(function, _nrt=False)


def compile_helper(function: Kernel) -> Kernel:
    """Compile `function` to be called from lean kernels only. Omitting the Python wrapper halves compile time."""
    return cast(Kernel, _compile_function(function, **_HELPER_OPTIONS))


def compile_vector_helper(function: Kernel) -> Kernel:
    """Compile `function` like `compile_helper`, allowing sums to be reordered so that they can be vectorised."""
    return cast(Kernel, _compile_function(function, **_HELPER_OPTIONS, fastmath={"reassoc", "contract"}))


def compile_inline_helper(function: Kernel) -> Kernel:
    """Compile `function` as a helper that is inlined into its callers.

    Only an inlined helper can return a tuple that contains a record.
    """
    return cast(Kernel, _compile_function(function, **_HELPER_OPTIONS, inline="always"))


def compile_optional_helper(field_name: str, default_result: object = None) -> Callable[[Kernel], Kernel]:
    """Return a decorator for a helper that is compiled only when an optional field is present.

    The helper's first argument must be a named tuple passed by reference. Numba compiles a kernel separately for each
    argument type, so a plant that does not use a feature does not pay the compile time for it.

    Args:
        field_name: The name of the tuple field that the helper needs.
        default_result: The result of calling the helper when that field is None.
    """

    def register_helper(function: Kernel) -> Kernel:
        @wraps(function)
        def select_implementation(state: Any, *_: Any) -> Callable[..., Any]:
            is_absent = state.field_types[field_name] is numba.types.none
            return (lambda *_: default_result) if is_absent else function

        numba.extending.overload(function, _OPTIONS | _HELPER_OPTIONS, strict=False)(select_implementation)
        vars(function).update(py_func=function, otherwise=default_result)  # Every compiled function has a py_func.
        return function

    return register_helper


def is_kernel_cached(kernel: Any, first_argument: object = None) -> bool:
    """Return whether `kernel` is loaded or cached on disk.

    Args:
        kernel: The compiled kernel.
        first_argument: If given, only a signature whose first parameter has this value's type is considered.
    """
    signatures = [*kernel.signatures, *_list_cached_signatures(kernel)]
    return any(first_argument is None or first_type == numba.typeof(first_argument) for first_type, *_ in signatures)


def get_cache_directory(kernel: Any) -> Path | None:
    """Return the directory that caches the compiled code of `kernel`, or None if no directory is writable."""
    return Path(kernel._cache.cache_path) if kernel._cache.cache_path else None


def is_cache_writable() -> bool:
    """Return whether every kernel that has been imported keeps its compiled code on disk."""
    return not _uncached_kernels


def _list_cached_signatures(kernel: Any) -> list[Any]:
    """Return the signatures that are cached on disk for `kernel`.

    An entry of the cache index is skipped if it is for another processor or if its data file has been deleted.
    """
    if not (directory := get_cache_directory(kernel)):
        return []
    cache, codegen = kernel._cache, kernel.targetctx.codegen()
    return [
        key[0]
        for key, file_name in cache._cache_file._load_index().items()
        if key == cache._index_key(key[0], codegen) and (directory / file_name).is_file()
    ]


def _compile_function(function: Callable[..., Any], **options: object) -> Any:
    return numba.njit(**_OPTIONS, **options)(function)


def _compile_with_cache(function: Kernel, **options: bool) -> Kernel:
    """Compile `function` with a disk cache that is invalidated when any source file it depends on changes.

    Numba checks only the kernel's own file, so it would run stale code after a callee changes. Replacing its private
    `_source_stamp` is the only way to extend the check. If that attribute is missing or no cache directory is writable,
    the kernel is compiled on every start.
    """
    with suppress(RuntimeError, AttributeError):
        dispatcher = _compile_function(function, **options)
        dispatcher.enable_caching()
        cache_index = dispatcher._cache._cache_file
        if hasattr(cache_index, "_source_stamp"):
            digest = hashlib.sha256()
            for source_path in sorted(_find_source_files(function.__globals__)):
                digest.update(Path(source_path).read_bytes())
            cache_index._source_stamp, cache_index._load_index = (
                digest.digest(),
                _wrap_index_loader(cache_index._load_index),
            )
            return cast(Kernel, dispatcher)
    _uncached_kernels.append(function)
    return cast(Kernel, _compile_function(function, **options))


def _wrap_index_loader(load_index: Callable[[], dict[Any, Any]]) -> Callable[[], dict[Any, Any]]:
    """Wrap `load_index` so that it returns an empty index when the cache index cannot be unpickled.

    An index written by another version of lotwise may refer to classes that no longer exist.
    """

    def load_index_or_empty() -> dict[Any, Any]:
        try:
            return load_index()
        except (AttributeError, ImportError, pickle.UnpicklingError, EOFError):
            return {}

    return load_index_or_empty


def _find_source_files(module_globals: dict[str, Any]) -> set[str]:
    """Return the path of the module with `module_globals`, and the paths of the modules that it depends on.

    A module depends, transitively, on the modules that define the compiled functions and named tuples in its globals.
    """
    source_files, pending_namespaces = set(), [module_globals]
    while pending_namespaces:
        namespace = pending_namespaces.pop()
        if namespace["__file__"] not in source_files:
            source_files.add(namespace["__file__"])
            for value in namespace.values():
                if hasattr(value, "py_func") or (isinstance(value, tuple) and hasattr(value, "_fields")):
                    pending_namespaces.append(vars(sys.modules[value.__module__]))
    return source_files
