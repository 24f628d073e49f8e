"""External-memory primitives. Each counts its blocks in a `Run`, and obeys its M and B.

The names in `__all__` are public; the modules are private. Nothing in them knows of graphs;
`IndexedGraph` and `VertexValues`, which join them to a store, live in the engine.
"""

from typing import TYPE_CHECKING

from emgraph.runtime.lazy import lazy_names

if TYPE_CHECKING:
    from emgraph.engine.indexed import IndexedGraph as IndexedGraph
    from emgraph.engine.indexed import VertexValues as VertexValues
    from emgraph.external.blocks import BlockPool as BlockPool
    from emgraph.external.forward import time_forward as time_forward
    from emgraph.external.priority import PriorityQueue as PriorityQueue
    from emgraph.external.public import join as join
    from emgraph.external.public import sort as sort
    from emgraph.external.records import Records as Records
    from emgraph.runtime.run import Run as Run

# Imported on first use, because every command imports this package.
_HOMES = {
    "BlockPool": "external.blocks",
    "IndexedGraph": "engine.indexed",
    "PriorityQueue": "external.priority",
    "Records": "external.records",
    "Run": "runtime.run",
    "VertexValues": "engine.indexed",
    "join": "external.public",
    "sort": "external.public",
    "time_forward": "external.forward",
}
__all__ = list(_HOMES)
__getattr__ = lazy_names(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
