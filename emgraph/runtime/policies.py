"""Loops that are written once, and specialised by the type of an argument.

A policy is a NamedTuple of arrays and numbers. A loop calls `update(policy, ...)`, and the compiler
inlines the method `update` of the policy's class, so there is no cost at run time.
"""

import inspect
from typing import Any, TypeVar

from numba.extending import overload

from emgraph.runtime.kernel_cache import stamp_sources
from emgraph.runtime.kernels import STEP_OPTIONS, Function

Kind = TypeVar("Kind", bound=type)


def hook(default: Function) -> Function:
    """Let kernels call the first argument's method of this name, or `default` if it has none."""

    @overload(default, jit_options=STEP_OPTIONS, strict=False)
    def choose(policy: Any, *arguments: Any) -> Any:
        return getattr(getattr(policy, "instance_class", None), default.__name__, default)

    return default


def policy(kind: Kind) -> Kind:
    """Declare a policy class, so that a kernel is compiled anew when one of its methods changes."""
    kind._methods = [value for value in vars(kind).values() if _is_own_method(value, kind)]  # type: ignore[attr-defined]
    for method in kind._methods:  # type: ignore[attr-defined]
        stamp_sources(method)
    return kind


def _is_own_method(value: Any, kind: type) -> bool:
    return inspect.isfunction(value) and value.__module__ == kind.__module__
