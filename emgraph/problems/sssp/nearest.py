"""Each vertex's nearest source, given its distance; the smallest, where several are as near.

An arc is tight if it ends a shortest path. A vertex's nearest sources are those that reach it over
tight arcs. So depth-first searches of those arcs, from each source in ascending order, each claim
just their own vertices.

Memory: 0.6 bytes a vertex. I/O: a scan for each memory's worth of distances, a sort of the tight
arcs, and a depth-first search of them.
"""

import collections
from collections.abc import Iterator

import numpy as np

from emgraph.engine.arcs import weighted_neighbours
from emgraph.engine.derived import ArcCollector
from emgraph.engine.edge_scan import Ends, scan_arcs
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need
from emgraph.engine.search.depth_first import walk, walk_memory
from emgraph.engine.search.distance_keys import is_tight, unreached, weight_bits
from emgraph.engine.sources import VertexSet
from emgraph.engine.vertex_columns import scan_in_windows
from emgraph.external.joins import matches
from emgraph.external.ports import Writer, drive, put
from emgraph.external.records import (
    NONE,
    Records,
    every_number,
    halves,
    pair,
    pairs,
    records_of,
    sort,
)
from emgraph.external.vector import Vector
from emgraph.runtime.bits import words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel, u64
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency


def nearest_need(graph: Graph) -> Need:
    return Need(walk_memory(graph.vertices))


def tight_arcs(graph: Graph, keys: Vector, run: Run) -> Graph:
    """`keys` move to scratch, to make room."""
    out, tight = graph.adjacency(run), ArcCollector(graph, run)

    def keep(arcs: Array) -> None:
        tight.add(*halves(arcs), arcs[:, 1].view(graph.length_type))

    def look(lists: Adjacency, span: tuple[int, int], first: int, window: Array) -> None:
        own = keys.read(*span)
        found = Writer(keep, 2, run)
        drive(_find_tight, lists, span[0], own, u64(unreached(own)), first, window, found)

    for looks in scan_in_windows(out, graph.weighted, keys, look, run):
        collections.deque(looks, maxlen=0)
    keys.spill()
    return tight.graph()


@kernel
def _find_tight(
    lists: Adjacency, base: int, own: Array, missing: int, first: int, window: Array, found: Array
) -> None:
    for row in range(len(own)):
        near = u64(own[row])
        if near == missing:
            continue
        for head, weight in weighted_neighbours(lists, base + row):
            place = u64(head - first)
            far = u64(window[place]) if place < u64(len(window)) else missing
            if (near <= far) & (far != missing) & is_tight(near, weight, far):
                put(found, pair(base + row, head), weight_bits(weight))


def nearest_sources(tight: Graph, sources: VertexSet, run: Run) -> Vector:
    """NONE for a vertex that none reaches."""
    n = tight.vertices

    def claimed() -> Iterator[Array]:
        visited, root = run.budget.zeros(words_for(n), np.uint64, "the search"), NONE
        for entered, parents, _ in walk(tight.adjacency(run), visited, sources, run):
            starts = parents == NONE
            roots = np.append(root, entered[starts])
            yield records_of(pairs(entered, roots[np.cumsum(starts)]))
            root = roots[-1]

    by_vertex = matches(every_number(n, run), sort(Records(run, 1, claimed()), run), 1)
    nearest = Vector(run, n, np.uint32)
    nearest.rewrite(halves(found)[1] for _, found, _ in by_vertex)
    return nearest


def regions_of(graph: Graph, nearest: Vector, run: Run) -> tuple[Graph, VertexSet]:
    """The arcs between vertices of the same source, and the sources that are their own nearest."""
    inside = ArcCollector(graph, run)

    def pick(tails: Ends, heads: Ends, weights: Array) -> None:
        same = (tails.state == heads.state) & (tails.state != NONE)
        inside.add(tails.vertices[same], heads.vertices[same], weights[same])

    scan_arcs(graph, nearest, pick, run, "Dividing by source", weights=True)
    own = (piece[piece == np.arange(at, at + len(piece))] for at, piece in nearest.pieces())
    return inside.graph(), VertexSet(own, run)
