"""A package's public names, each imported on first use."""

import importlib
import sys
from collections.abc import Callable, Mapping
from typing import Any

# The command line makes these packages look uninstalled, until something has a use for one.
hidden_packages: set[str] = set()


def lazy_names(package: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """The package's `__getattr__`. `homes` gives each name's module, below `emgraph`."""

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        value = getattr(importlib.import_module(f"emgraph.{homes[name]}"), name)
        setattr(sys.modules[package], name, value)
        return value

    return load
