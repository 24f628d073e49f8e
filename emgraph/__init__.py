"""Graph algorithms on edge tables far larger than memory.

The names in `__all__` are the public interface. The subpackages are private.
"""

from typing import TYPE_CHECKING

from emgraph.runtime.lazy import lazy_names

__version__ = "0.1.0"

if TYPE_CHECKING:
    from emgraph.commands.check import check as check
    from emgraph.commands.congestion import congestion as congestion
    from emgraph.commands.graph import Graph as Graph
    from emgraph.commands.graph import open as open
    from emgraph.commands.info import info as info
    from emgraph.commands.making import generate as generate
    from emgraph.commands.making import import_edges as import_edges
    from emgraph.commands.orders import dfs as dfs
    from emgraph.commands.orders import toposort as toposort
    from emgraph.commands.pagerank import pagerank as pagerank
    from emgraph.commands.paths import distances as distances
    from emgraph.commands.paths import route as route
    from emgraph.commands.paths import sssp as sssp
    from emgraph.commands.reroute import reroute as reroute
    from emgraph.commands.structure import bfs as bfs
    from emgraph.commands.structure import components as components
    from emgraph.commands.structure import mst as mst
    from emgraph.commands.tables import export as export
    from emgraph.commands.tables import sql as sql
    from emgraph.commands.traffic import traffic as traffic
    from emgraph.commands.trees import bridges as bridges
    from emgraph.commands.trees import cluster as cluster
    from emgraph.commands.trees import rank_list as rank_list
    from emgraph.commands.trees import tree as tree
    from emgraph.commands.upgrade import upgrade as upgrade
    from emgraph.pipeline.runner import run as run
    from emgraph.reporting.report import report as report
    from emgraph.results.result import Result as Result
    from emgraph.runtime.errors import EmgraphError as EmgraphError

# Imported on first use, so that `emgraph --help` need not wait for numba and Arrow.
_HOMES = {
    "EmgraphError": "runtime.errors",
    "Graph": "commands.graph",
    "Result": "results.result",
    "bfs": "commands.structure",
    "bridges": "commands.trees",
    "check": "commands.check",
    "cluster": "commands.trees",
    "components": "commands.structure",
    "congestion": "commands.congestion",
    "dfs": "commands.orders",
    "distances": "commands.paths",
    "export": "commands.tables",
    "generate": "commands.making",
    "import_edges": "commands.making",
    "info": "commands.info",
    "mst": "commands.structure",
    "open": "commands.graph",
    "pagerank": "commands.pagerank",
    "rank_list": "commands.trees",
    "report": "reporting.report",
    "reroute": "commands.reroute",
    "route": "commands.paths",
    "run": "pipeline.runner",
    "sql": "commands.tables",
    "sssp": "commands.paths",
    "toposort": "commands.orders",
    "traffic": "commands.traffic",
    "tree": "commands.trees",
    "upgrade": "commands.upgrade",
}
__all__ = list(_HOMES)
__getattr__ = lazy_names(__name__, _HOMES)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
