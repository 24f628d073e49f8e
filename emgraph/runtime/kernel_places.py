"""Where machine code is kept, and for which processors.

A cache fills as kernels are first used. A folder of precompiled kernels is filled by
`emgraph compile` or comes with a wheel. Both are read even where they cannot be written.
"""

import functools
import os
import platform
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core import caching

INSTALLED = Path(__file__).parents[1] / "precompiled"

# For each architecture, LLVM's name for a processor that nearly all others can stand in for, and
# the features that they need for that.
_BASELINES = {
    "x86_64": ("x86-64-v2", ["cx16", "popcnt", "sahf", "sse3", "sse4.1", "sse4.2", "ssse3"])
}
BASELINE, _BASELINE_FEATURES = _BASELINES.get(platform.machine(), ("generic", []))


def can_write(folder: Path) -> bool:
    """Whether files can be made in a folder, once it has itself been made."""
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)


def precompiled_folders() -> list[Path]:
    """`emgraph compile` fills the first."""
    chosen = numba.config.CACHE_DIR
    return [Path(chosen, "emgraph-precompiled").absolute(), INSTALLED] if chosen else [INSTALLED]


def cache_folders(function: Callable[..., Any]) -> list[Path]:
    """numba's, in its order. New code goes to the first that can be written."""

    def folder(locator: Any) -> Path:
        return Path(locator(function, function.__code__.co_filename).get_cache_path()).absolute()

    chosen = [folder(caching.UserProvidedCacheLocator)] if numba.config.CACHE_DIR else []
    if chosen and can_write(chosen[0]):
        return chosen
    return [*chosen, folder(caching.InTreeCacheLocator), folder(caching.UserWideCacheLocator)]


@functools.cache
def _runs_baseline_code() -> bool:
    if numba.config.CPU_NAME is not None:  # the user has asked for one kind of code
        return False
    try:
        features = binding.get_host_cpu_features() if _BASELINE_FEATURES else {}
    except RuntimeError:
        return False
    return all(features.get(name) for name in _BASELINE_FEATURES)


def processors(codegen: Any) -> list[tuple[str, str, str]]:
    """(system, processor, features) of the code that can run here, the fastest first."""
    own = codegen.magic_tuple()
    return [own, (own[0], BASELINE, "")] if _runs_baseline_code() else [own]
