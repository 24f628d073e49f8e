"""The decorators that compile our inner loops.

Kernels release the GIL and cannot allocate: every array comes from the caller, and so from the
budget. That also spares them reference counting.
"""

import contextlib
import fcntl
import functools
import os
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba import types
from numba.core.caching import FunctionCache, NullCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Casts for kernels. numba makes a float of uint64 mixed with int64, and checks signed indices for
# wrap-around, so hot loops index with unsigned numbers.
i64: Callable[[Any], int] = np.int64  # type: ignore[assignment]
u64: Callable[[Any], int] = np.uint64  # type: ignore[assignment]
u32: Callable[[Any], int] = np.uint32  # type: ignore[assignment]

# Called before each compilation, so that a run can explain the wait.
compile_listeners: list[Callable[[], None]] = []

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from (emgraph[\w.]*) import (.*)", re.MULTILINE)
_OPTIONS = {"nogil": True, "_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. The machine code is cached on disk."""
    dispatcher = _dispatcher(function, forceinline=False)
    dispatcher._cache = _KernelCache(function)
    return dispatcher


def step(function: Function) -> Function:
    """Compile a function that only kernels call, and inline it there."""
    return _dispatcher(function, no_cpython_wrapper=True, forceinline=True)


def _dispatcher(function: Callable[..., Any], **options: bool) -> Any:
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    template = dispatcher.get_call_template

    # numba would compile anew for each constant that is passed; LLVM folds them just as well.
    def without_literals(arguments: Any, keywords: Any) -> Any:
        return template([types.unliteral(argument) for argument in arguments], keywords)

    dispatcher.get_call_template = without_literals
    return dispatcher


def macro(function: Function) -> Function:
    """Like `step`, for a one-liner that returns an array view, which a `step` may not."""
    return numba.njit(inline="always")(function)


@functools.cache
def _read_source(path: Path) -> tuple[int, list[Path]]:
    """A file's checksum, and the files of ours that it imports."""
    source = path.read_bytes()
    modules: list[str] = []
    for module, names in _IMPORT.findall(source):
        modules += [
            module.decode(),
            *(f"{module.decode()}.{n}" for n in names.decode().split(", ")),
        ]
    paths = [_ROOT / f"{module.replace('.', '/')}.py" for module in modules]
    return zlib.crc32(source), [path for path in paths if os.path.isfile(path)]


@functools.cache
def _stamp(path: Path) -> tuple[int, ...]:
    reached = [path]
    for source in reached:
        reached += [other for other in _read_source(source)[1] if other not in reached]
    return tuple(_read_source(source)[0] for source in reached)


class _KernelCache(NullCache):
    """numba's cache, but it notices edits in imported files and survives unwritable folders."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @functools.cached_property
    def _disk(self) -> Any:
        try:
            cache = FunctionCache(self._function)
            cache._cache_file._source_stamp = _stamp(Path(self._function.__code__.co_filename))
        except (RuntimeError, OSError):
            return NullCache()
        return cache

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            compiled = self._disk.load_overload(signature, context)
        except Exception:  # a damaged cache file only costs a compilation
            compiled = None
            with contextlib.suppress(OSError):
                self._disk.flush()
        if compiled is None:
            for listener in list(compile_listeners):
                listener()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._disk.cache_path is None:
            return
        with contextlib.suppress(OSError), contextlib.ExitStack() as held:
            # Unlocked, two processes could give one file name to different signatures.
            folder = os.open(self._disk.cache_path, os.O_RDONLY)
            held.callback(os.close, folder)
            fcntl.flock(folder, fcntl.LOCK_EX)
            self._disk.save_overload(signature, compiled)
