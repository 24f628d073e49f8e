"""Graph algorithms on edge tables far larger than memory.

The names in `__all__` are the public interface. The subpackages are private.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from emgraph.commands.congestion import congestion as congestion
    from emgraph.commands.graph import Graph as Graph
    from emgraph.commands.graph import open as open
    from emgraph.commands.info import info as info
    from emgraph.commands.making import generate as generate
    from emgraph.commands.making import import_edges as import_edges
    from emgraph.commands.structure import bfs as bfs
    from emgraph.commands.structure import components as components
    from emgraph.commands.structure import mst as mst
    from emgraph.commands.tables import export as export
    from emgraph.commands.tables import sql as sql
    from emgraph.runtime.errors import EmgraphError as EmgraphError
    from emgraph.store.result import Result as Result

# Imported on first use, so that `emgraph --help` need not wait for numba and Arrow.
_HOMES = {
    "EmgraphError": "runtime.errors",
    "Graph": "commands.graph",
    "Result": "store.result",
    "bfs": "commands.structure",
    "components": "commands.structure",
    "congestion": "commands.congestion",
    "export": "commands.tables",
    "generate": "commands.making",
    "import_edges": "commands.making",
    "info": "commands.info",
    "mst": "commands.structure",
    "open": "commands.graph",
    "check": "commands.check",
    "report": "reporting.report",
    "run": "pipeline.runner",
    "sql": "commands.tables",
    "rank_list": "commands.trees",
    "tree": "commands.trees",
    "bridges": "commands.trees",
    "cluster": "commands.trees",
    "sssp": "commands.paths",
    "route": "commands.paths",
    "distances": "commands.paths",
    "dfs": "commands.orders",
    "toposort": "commands.orders",
    "pagerank": "commands.pagerank",
    "traffic": "commands.traffic",
    "reroute": "commands.reroute",
    "upgrade": "commands.upgrade",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'emgraph' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"emgraph.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
