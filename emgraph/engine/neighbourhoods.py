"""For the commands that look at a graph's neighbourhoods, where a self-loop is no neighbour."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from emgraph.engine.arcs import find_head
from emgraph.engine.derived import scratch_index
from emgraph.engine.graphs import Graph
from emgraph.external.pool import Access, read_one
from emgraph.external.vector import Vector
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency, AdjacencyIndex, arcs_of
from emgraph.store.arcs import Arcs
from emgraph.store.lists import list_arcs

Out = TypeVar("Out")


def by_spans(
    index: AdjacencyIndex,
    work: Callable[[Adjacency, int, int], Out],
    run: Run,
    weights: bool = False,
) -> Iterator[Out]:
    """`work(lists, start, stop)` of each of a `Vector`'s spans: in order, and from all threads."""
    memory = min(index.scan_memory(run, weights), run.budget.available)
    with index.open(run, memory, Access.ASCENDING, weights) as views:
        pieces = spans(index.vertices, run.batch_rows(32))
        yield from run.workers.map_with(views, lambda view, span: work(view, *span), pieces)


def neighbour_counts(graph: Graph, run: Run) -> Vector:
    """In scratch: how many other vertices each has an arc to."""

    def count(lists: Adjacency, start: int, stop: int) -> Array:
        _count(lists, start, graph.self_loops > 0, counts := np.empty(stop - start, np.uint32))
        return counts

    index, counts = graph.adjacency(run), Vector(run, graph.vertices, np.uint32)
    counts.rewrite(by_spans(index, count, run))
    return counts


@kernel
def _count(lists: Adjacency, first: int, has_loops: bool, counts: Array) -> None:
    for row in range(len(counts)):
        start, stop = arcs_of(lists, first + row)
        own = find_head(lists, (start, stop), first + row) if has_loops else stop
        counts[row] = stop - start - (own < stop and read_one(lists.heads, own) == first + row)


def greatest(column: Vector) -> int:
    return max((int(piece.max()) for _, piece in column.pieces()), default=0)


def chosen_arcs(graph: Graph, choose: Callable[[Arcs], Array], run: Run) -> AdjacencyIndex:
    """The lists with only the arcs of which `choose` is true. I/O: a scan, and no sort."""

    def keep(arcs: Arcs) -> Arcs:
        chosen = choose(arcs)
        return Arcs(*(it.compress(chosen) for it in arcs[: 2 + graph.weighted] if it is not None))

    kept = run.workers.map(keep, list_arcs(graph.adjacency(run), graph.weighted, run))
    return scratch_index(kept, graph.vertices, graph.weights, run)
