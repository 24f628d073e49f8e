"""The one shortest-path tree that a set of distances defines.

A vertex's parent is the smallest nearer vertex with an arc that ends a shortest path to it. Where
all such arcs are flat, having no length, it is the smallest that is one flat arc nearer to a vertex
of the first kind. So parents never form a cycle.

I/O: a scan for each memory's worth of distances. Flat arcs add a sort, and 4.25 bytes a vertex.
"""

import functools
from typing import Any

import numpy as np

from emgraph.algorithms.subgraph import Subgraph
from emgraph.algorithms.sweep import Ends, sweep_arcs
from emgraph.algorithms.traversal.buckets import lengths_of, unreached
from emgraph.algorithms.traversal.lengths import TIE_TOLERANCE, length_type, ties, uses_weights
from emgraph.algorithms.traversal.levels import find_levels
from emgraph.external.pool import Access
from emgraph.external.vector import Vector
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import float_from_bits
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, AdjacencyIndex, arcs_of, weighted_arcs
from emgraph.store.store import Store

NO_PARENT = 2**32 - 1


def find_parents(store: Store, source: int, keys: Vector, hops: bool, run: Run) -> Vector:
    """Each vertex's parent. The source and unreached vertices have NO_PARENT."""
    parents = _nearer_parents(store.adjacency(run, True), keys, uses_weights(store, hops), run)
    orphans = sum(
        np.count_nonzero((found == NO_PARENT) & (piece != unreached(piece)))
        for (_, found), (_, piece) in zip(parents.pieces(), keys.pieces(), strict=True)
    )
    if orphans > 1:
        _cross_flats(store, source, keys, parents, run)
    return parents


def _nearer_parents(into: AdjacencyIndex, keys: Vector, weights: bool, run: Run) -> Vector:
    parents = Vector(run, keys.count, np.uint32, run.budget.available // 2)
    memory = min(into.scan_memory(run, weights), run.budget.available)

    def look(first: int, window: Array, view: Adjacency, span: tuple[int, int]) -> Array:
        found = parents.read(*span) if first else np.full(span[1] - span[0], NO_PARENT, np.uint32)
        own = keys.read(*span)
        _look_in_window(view, span[0], own, u64(unreached(own)), first, window, found)
        return found

    with into.open(run, memory, Access.ASCENDING, weights) as views:
        for first, window in keys.windows(run.budget.available):
            work = functools.partial(look, first, window)
            parents.rewrite(run.workers.map_with(views, work, keys.spans()))
    return parents


@step
def _is_tight(near: int, weight: Any, far: int) -> bool:
    if isinstance(weight, float):
        return ties(float_from_bits(i64(near)) + weight, float_from_bits(i64(far)))
    return far - near == u64(weight)


@kernel
def _look_in_window(
    into: Adjacency, base: int, own: Array, missing: int, first: int, window: Array, found: Array
) -> None:
    for row in range(len(own)):
        far = u64(own[row])
        if far == missing or found[row] != NO_PARENT:
            continue
        start, stop = arcs_of(into, base + row)
        while start < stop:
            tails, weights = weighted_arcs(into, start, stop)
            start += len(tails)
            for arc in range(len(tails)):
                place = u64(tails[arc] - first)
                near = u64(window[place]) if place < u64(len(window)) else far
                if (near < far) & _is_tight(near, weights[arc], far):
                    found[row], start = tails[arc], stop
                    break


def _cross_flats(store: Store, source: int, keys: Vector, parents: Vector, run: Run) -> None:
    flats, kind = Subgraph(store.vertices, run), length_type(store)

    def pick(tails: Ends, heads: Ends, weights: Array) -> None:
        flat = (tails.state == heads.state) & (tails.state != unreached(tails.state))
        length = lengths_of(tails.state, kind)
        flat &= (length + weights) - length <= (TIE_TOLERANCE * length if kind.kind == "f" else 0)
        flats.add(tails.vertices[flat], heads.vertices[flat])

    parents.spill()
    with np.errstate(over="ignore", invalid="ignore"):
        sweep_arcs(store, keys, pick, run, "Finding flat arcs", weights=True)
    keys.spill()
    flats.link_to_hub(np.array([source]))
    for start, found in parents.pieces():
        flats.link_to_hub(start + np.flatnonzero(found != NO_PARENT))
    into = flats.index(reverse=True)
    levels = find_levels(flats.index(), into, flats.hub, run)
    levels -= 1
    across = _nearer_parents(into, Vector.holding(levels, run), False, run)
    parents.rewrite(
        np.where(levels[slice(*span)] == 1, parents.read(*span), across.read(*span))
        for span in parents.spans()
    )
