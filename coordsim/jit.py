"""How kernels are compiled: serial, free of the GIL, and cached on disk where that is possible."""

import os
import sys
import zlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` on first use. Division by zero follows numpy: it gives inf or NaN."""
    return _compile(function, "never")


def inlined(function: Function) -> Function:
    """A small kernel that is pasted into its callers, so that their loops can vectorise."""
    return _compile(function, "always")


def _compile(function: Function, inline: str) -> Function:
    # numba notices edits to a kernel's own file alone. The name is part of its cache key, so
    # stamping it with the files it imports kernels from keeps stale code from being loaded.
    function.__qualname__ += f"_{_imports_stamp(function.__globals__):08x}"
    options = {"nogil": True, "error_model": "numpy", "inline": inline, "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable cache folder
        return cast(Function, numba.njit(**options)(function))


def _imports_stamp(namespace: dict[str, Any]) -> int:
    kernels = [value for value in namespace.values() if numba.extending.is_jitted(value)]
    stamp = 0
    for name in sorted({other.__module__ for other in kernels} - {namespace["__name__"]}):
        imported = vars(sys.modules[name])
        changed = os.stat(imported["__file__"]).st_mtime_ns
        stamp = zlib.crc32(f"{changed} {_imports_stamp(imported)}".encode(), stamp)
    return stamp
