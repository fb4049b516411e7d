"""Compiles kernels with numba. Nothing else imports numba, and this is imported only on need."""

import functools
import os
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numba
from llvmlite import ir
from numba.core.caching import FunctionCache
from numba.extending import intrinsic

from coordsim.jit.kernels import Kernel, Load, globals_of
from coordsim.parallel import on_terminal


def dispatcher(kernel: Kernel) -> Any:
    """numba's form of a kernel, which compiles on first use."""
    original = kernel.function
    names = {name: _for_numba(value) for name, value in globals_of(original).items()}
    function = FunctionType(
        original.__code__, original.__globals__ | names, None, original.__defaults__
    )
    # numba notices edits to a kernel's own file alone. The name is part of its cache key, so
    # stamping it with all else that it uses keeps stale code from being loaded.
    function.__qualname__ += f"_{_stamp(kernel):08x}"
    inline = "always" if kernel.inline else "never"
    options = {"nogil": True, "error_model": "numpy", "inline": inline, "no_cfunc_wrapper": True}
    compiled = numba.njit(**options)(function)
    if not numba.extending.is_jitted(compiled):  # under NUMBA_DISABLE_JIT
        return kernel.interpreted.function
    with suppress(RuntimeError, OSError):  # no writable cache folder
        compiled._cache = _ForgivingCache(function)
    return compiled


def _for_numba(value: Any) -> Any:
    if isinstance(value, Load):
        return _load(value.size)
    return value.compiled if isinstance(value, Kernel) else value


@functools.cache
def _stamp(kernel: Kernel) -> int:
    stamp = 0
    for value in (*globals_of(kernel.function).values(), *kernel.function.__annotations__.values()):
        if isinstance(value, Kernel):
            value = _stamp(value), _file_stamp(value.function.__code__.co_filename)
        elif callable(value) or isinstance(value, ModuleType):
            value = getattr(value, "_fields", None)
        stamp = zlib.crc32(repr(value).encode(), stamp)
    return stamp


@functools.cache
def _file_stamp(path: str) -> int:
    try:
        return zlib.crc32(Path(path).read_bytes())
    except OSError:
        return 0


def is_cached(compiled: Any) -> bool:
    try:
        return bool(compiled._cache._cache_file._load_index())
    except Exception:  # there is no cache, or it is damaged
        return False


def cache_folder(kernel: Any) -> str | None:
    """Where a kernel is cached, if anywhere."""
    return getattr(getattr(kernel.compiled, "_cache", None), "cache_path", None)


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A cache that is damaged, or cannot be written, costs time and nothing else."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            with _locked(self.cache_path):
                found = super().load_overload(signature, context)
        except Exception:
            found = None
            self._forget()
        if found is None:
            _announce()
        return found

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            with _locked(self.cache_path):
                super().save_overload(signature, result)
        except Exception:
            self._forget()  # the index is written first, and may now point to older code

    def _forget(self) -> None:
        with suppress(OSError):
            Path(self._cache_file._index_path).unlink()


@contextmanager
def _locked(folder: str) -> Iterator[None]:
    """Processes that fill numba's cache at once could give two signatures one file."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError):  # Windows, or a file system without locks
            import fcntl

            handle = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, handle)
            fcntl.flock(handle, fcntl.LOCK_EX)
            stack.callback(fcntl.flock, handle, fcntl.LOCK_UN)  # a fork may hold a copy
        yield


@functools.cache
def _announce() -> None:
    if on_terminal():
        note = "compiling for large jobs, which takes a while once (see `coordsim compile`)"
        print(f"\rcoordsim: {note}", file=sys.stderr)


@functools.cache
def _load(size: int) -> Any:
    def define(_context: Any, data: Any, offset: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            array = context.make_array(signature.args[0])(context, builder, arguments[0])
            address = builder.gep(array.data, [arguments[1]])
            pointer = builder.bitcast(address, ir.IntType(8 * size).as_pointer())
            return builder.zext(builder.load(pointer, align=1), ir.IntType(64))

        return numba.uint64(data, numba.int64), generate

    return intrinsic(define)
