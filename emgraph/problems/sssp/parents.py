"""The one shortest-path tree that a set of distances defines.

A vertex's parent is the smallest nearer vertex with an arc that ends a shortest path to it. Where
all such arcs are flat, having no length, it is the smallest that is one flat arc nearer to a vertex
of the first kind. So parents never form a cycle.

I/O: a scan for each memory's worth of distances. Flat arcs add a sort, and 4.31 bytes a vertex.
"""

import itertools

import numpy as np

from emgraph.engine.arcs import weighted_neighbours
from emgraph.engine.derived import ArcCollector
from emgraph.engine.edge_scan import Ends, scan_arcs
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import NOTHING, Need
from emgraph.engine.search.distance_keys import is_tight, lengths_of, unreached
from emgraph.engine.search.lengths import TIE_TOLERANCE
from emgraph.engine.search.levels import find_levels, levels_memory
from emgraph.engine.sources import Sources, VertexSet, batches_of, count_of
from emgraph.engine.vertex_columns import scan_in_windows
from emgraph.external.records import NONE
from emgraph.external.vector import Vector
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel, u64
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency


def parents_need(graph: Graph) -> Need:
    """Arcs of no length need a search. Among floats, so does one that is lost in rounding."""
    weights, searching = graph.weights, levels_memory(graph.vertices)
    if weights is None or (weights.type == "int64" and weights.least > 0):
        return NOTHING
    return Need(searching if weights.least == 0 else 0, searching)


def find_parents(graph: Graph, sources: Sources, keys: Vector, run: Run) -> Vector:
    """Each vertex's parent. The sources and unreached vertices have NONE."""
    parents = _nearer_parents(graph, keys, run)
    orphans = sum(
        np.count_nonzero((found == NONE) & (piece != unreached(piece)))
        for (_, found), (_, piece) in zip(parents.pieces(), keys.pieces(), strict=True)
    )
    if orphans > count_of(sources):
        _cross_flats(graph, sources, keys, parents, run)
    return parents


def _nearer_parents(graph: Graph, keys: Vector, run: Run) -> Vector:
    into = graph.adjacency(run, reverse=True)
    parents = Vector(run, keys.count, np.uint32, run.budget.available // 2)

    def look(lists: Adjacency, span: tuple[int, int], first: int, window: Array) -> Array:
        found = parents.read(*span) if first else np.full(span[1] - span[0], NONE, np.uint32)
        own = keys.read(*span)
        _look_in_window(lists, span[0], own, u64(unreached(own)), first, window, found)
        return found

    for pieces in scan_in_windows(into, graph.weighted, keys, look, run):
        parents.rewrite(pieces)
    return parents


@kernel
def _look_in_window(
    into: Adjacency, base: int, own: Array, missing: int, first: int, window: Array, found: Array
) -> None:
    for row in range(len(own)):
        far = u64(own[row])
        if far == missing or found[row] != NONE:
            continue
        for tail, weight in weighted_neighbours(into, base + row):
            place = u64(tail - first)
            near = u64(window[place]) if place < u64(len(window)) else far
            if (near < far) & is_tight(near, weight, far):
                found[row] = tail
                break


def _cross_flats(graph: Graph, sources: Sources, keys: Vector, parents: Vector, run: Run) -> None:
    flats, kind = ArcCollector(graph, run), graph.length_type

    def pick(tails: Ends, heads: Ends, weights: Array) -> None:
        flat = (tails.state == heads.state) & (tails.state != unreached(tails.state))
        length = lengths_of(tails.state, kind)
        flat &= (length + weights) - length <= (TIE_TOLERANCE * length if kind.kind == "f" else 0)
        flats.add(tails.vertices[flat], heads.vertices[flat])

    parents.spill()
    with np.errstate(over="ignore", invalid="ignore"):
        scan_arcs(graph, keys, pick, run, "Finding flat arcs", weights=True)
    keys.spill()
    anchored = (start + np.flatnonzero(found != NONE) for start, found in parents.pieces())
    roots = VertexSet(itertools.chain(batches_of(sources), anchored), run)
    flat_graph = flats.graph()
    levels = find_levels(flat_graph, roots, run)
    levels -= 1
    across = _nearer_parents(flat_graph, Vector.holding(levels, run), run)
    parents.rewrite(
        np.where(levels[slice(*span)] == 0, parents.read(*span), across.read(*span))
        for span in parents.spans()
    )
