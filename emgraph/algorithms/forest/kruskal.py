"""Semi-external Kruskal (Ajwani and Meyer, 2009, section 5.1): sort, then join in order.

Memory: 4 bytes a vertex. I/O: sort(m); one scan for an unweighted, undirected graph.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from emgraph.algorithms.disjoint_sets import singletons, unite
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import prefetch
from emgraph.runtime.kernels import kernel
from emgraph.runtime.run import Run
from emgraph.store.arcs import Arcs, ArcSorter
from emgraph.store.store import Store

_AHEAD = 16


def kruskal_memory(store: Store, run: Run) -> int:
    return 4 * store.vertices + 16 * run.disk.block_size


def sort_by_weight(edges: Iterable[Arcs], store: Store, memory: int, run: Run) -> Iterator[Arcs]:
    """In the order (weight, smaller end, larger end)."""
    sorter = ArcSorter(run, memory, store.vertices, store.manifest.weights, weight_first=True)

    def pack(arcs: Arcs) -> Array:
        tails, heads = np.minimum(arcs.tails, arcs.heads), np.maximum(arcs.tails, arcs.heads)
        return sorter.pack(Arcs(tails, heads, arcs.weights))

    with run.progress.task("Sorting edges by weight", store.manifest.edges) as task:
        for records in run.workers.map(pack, edges):
            sorter.add(records)
            task.advance(len(records))
    yield from sorter.sorted()


def edges_by_weight(store: Store, memory: int, run: Run) -> Iterator[Arcs]:
    edges = store.edges(run, weights=True)
    in_order = store.manifest.weights is None and not store.directed
    return edges if in_order else sort_by_weight(edges, store, memory, run)


def kruskal(store: Store, run: Run) -> Iterator[Arcs]:
    parent = singletons(store.vertices, run)
    trees = store.vertices
    with run.progress.task("Joining trees", store.manifest.edges) as task:
        for edges in edges_by_weight(store, run.budget.available, run):
            joined = edges.select(joining(parent, edges.tails, edges.heads))
            yield joined
            task.advance(len(edges.tails))
            trees -= len(joined.tails)
            if trees == 1:
                break


def joining(parent: Array, tails: Array, heads: Array) -> Array:
    """Join the ends of each edge in turn, and list the edges whose ends were apart."""
    chosen = np.empty(len(tails), np.int64)
    return chosen[: _join(parent, tails, heads, chosen)]


@kernel
def _join(parent: Array, tails: Array, heads: Array, chosen: Array) -> int:
    count = 0
    for edge in range(len(tails)):
        ahead = min(edge + _AHEAD, len(tails) - 1)
        prefetch(parent, tails[ahead])
        prefetch(parent, heads[ahead])
        chosen[count] = edge
        count += unite(parent, tails[edge], heads[edge])
    return count
