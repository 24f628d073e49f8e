"""The decorators that compile our inner loops.

Kernels release the GIL and cannot allocate: every array comes from the caller, and so from the
budget. That also spares them reference counting.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba import types

from emgraph.runtime.kernel_cache import KernelCache, stamp_sources
from emgraph.runtime.kernel_cache import compile_listeners as compile_listeners

Function = TypeVar("Function", bound=Callable[..., Any])

# Casts for kernels. numba makes a float of uint64 mixed with int64, and checks signed indices for
# wrap-around, so hot loops index with unsigned numbers.
i64: Callable[[Any], int] = np.int64  # type: ignore[assignment]
u64: Callable[[Any], int] = np.uint64  # type: ignore[assignment]
u32: Callable[[Any], int] = np.uint32  # type: ignore[assignment]

_OPTIONS = {"nogil": True, "_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}
STEP_OPTIONS = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. The machine code is cached on disk.

    It is compiled anew after a change to its file, to what that imports from emgraph, or to the
    file of a function in its closure. Each closure of a factory is cached apart.
    """
    dispatcher = _dispatcher(function, forceinline=False)
    dispatcher._cache = KernelCache(function)
    return dispatcher


def step(function: Function) -> Function:
    """Compile a function that only kernels call, and inline it there."""
    return _dispatcher(function, no_cpython_wrapper=True, forceinline=True)


def _dispatcher(function: Callable[..., Any], **options: bool) -> Any:
    stamp_sources(function)
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    template = dispatcher.get_call_template

    # numba would compile anew for each constant that is passed; LLVM folds them just as well.
    def without_literals(arguments: Any, keywords: Any) -> Any:
        return template([types.unliteral(argument) for argument in arguments], keywords)

    dispatcher.get_call_template = without_literals
    return dispatcher


def macro(function: Function) -> Function:
    """Like `step`, for a one-liner that returns an array view, which a `step` may not."""
    stamp_sources(function)
    return numba.njit(inline="always")(function)
