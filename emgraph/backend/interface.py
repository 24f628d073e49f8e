"""What NetworkX looks for in a backend: the conversions, and each function by its name."""

import functools
import importlib
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from emgraph.backend import HOMES
from emgraph.backend.networks import Converted, Stored
from emgraph.engine.handle import Graph

_LEAST_EDGES = 10_000


def convert_from_nx(graph: Any, *_: Any, **__: Any) -> Converted:
    """Only a function knows which attribute it needs, and how, so the store is made then."""
    return Converted(graph)


def convert_to_nx(value: Any, *, name: str | None = None) -> Any:
    if isinstance(value, Converted):
        return value.original
    return value.to_networkx() if isinstance(value, Graph) else value


def can_run(name: str, args: Sequence[Any], kwargs: Mapping[str, Any]) -> bool | str:
    """A function that cannot serve some values of its arguments raises NotImplementedError."""
    try:
        inspect.signature(__getattr__(name)).bind(*args, **kwargs)
    except TypeError as error:
        return str(error)
    return True


def should_run(name: str, args: Sequence[Any], kwargs: Mapping[str, Any]) -> bool | str:
    """Asked when emgraph is only a priority in NetworkX's configuration."""
    graph = args[0] if args else kwargs.get("G", kwargs.get("flowG"))
    small = graph is not None and graph.number_of_edges() < _LEAST_EDGES
    return "the graph is too small to be worth a store" if small else True


@functools.cache
def __getattr__(name: str) -> Callable[..., Any]:
    if name not in HOMES:
        raise AttributeError(f"emgraph does not implement {name!r}")
    function = getattr(importlib.import_module(f"emgraph.backend.{HOMES[name]}"), name)

    def network(value: Any) -> Any:
        if isinstance(value, Converted):  # NetworkX caches it, even past changes to the graph
            return Converted(value.original)
        return Stored(value) if isinstance(value, Graph) else value

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        return function(*map(network, args), **{key: network(it) for key, it in kwargs.items()})

    return call
