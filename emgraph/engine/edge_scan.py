"""A pass over the edge table in which each arc sees, and may update, the state of both its ends.

Edges are sorted by their first end, whose state therefore streams by. The other end's state is held
a window at a time, so the table is read once for each memory's worth of state.
"""

import functools
from collections.abc import Callable, Iterable

import numpy as np

from emgraph.engine.graphs import Graph
from emgraph.external.vector import Vector
from emgraph.runtime.budget import Array
from emgraph.runtime.progress import Task
from emgraph.runtime.run import Run
from emgraph.store.arcs import Arcs


class Ends:
    """The tails, or the heads, of a batch of arcs."""

    def __init__(self, vertices: Array, first: int, window: Array) -> None:
        self.vertices = vertices
        self._first, self._window = first, window

    @functools.cached_property
    def _places(self) -> Array:
        return self.vertices.astype(np.intp) - self._first

    @functools.cached_property
    def state(self) -> Array:
        return self._window.take(self._places)

    def select(self, chosen: Array) -> "Ends":
        return Ends(self.vertices[chosen], self._first, self._window)

    def update(self, combine: np.ufunc, field: str, values: Array) -> None:
        combine.at(self._window[field], self._places, values)

    def mark(self, field: str) -> None:
        self._window[field][self._places] = True


Visit = Callable[[Ends, Ends, Array], None]


def scan_arcs(
    graph: Graph,
    state: Vector,
    visit: Visit,
    run: Run,
    title: str,
    weights: bool = False,
    parallel: bool = False,
) -> None:
    """Call `visit(tails, heads, weights)` on batches of arcs, with all the memory that is free.

    An undirected edge is an arc each way. Without `weights`, every arc weighs 1. With
    `parallel`, each parallel link counts, and not just the lightest.
    """

    def visit_both_ways(tails: Ends, heads: Ends, weighing: Array) -> None:
        visit(tails, heads, weighing)
        if not graph.directed:
            if not (proper := tails.vertices != heads.vertices).all():
                tails, heads = tails.select(proper), heads.select(proper)
                weighing = weighing[proper]
            visit(heads, tails, weighing)

    for first, window in state.windows(run.budget.available):
        with run.progress.task(title, graph.edge_count + parallel * graph.parallel_links) as task:
            edges = (graph.links if parallel else graph.edges)(run, weights)
            _visit_window(edges, state, first, window, visit_both_ways, task)
        if state.held is None:
            state.write(first, window)


def _visit_window(
    edges: Iterable[Arcs], state: Vector, first: int, window: Array, visit: Visit, task: Task
) -> None:
    """Visit the edges whose second end is in the window."""
    edges = iter(edges)
    rest = next(edges, None)
    for start, stop in state.spans():
        if rest is None:
            return
        inside = first <= start < first + len(window)
        passing = window[start - first : stop - first] if inside else state.read(start, stop)
        visited = False
        while rest is not None:
            cut = int(np.searchsorted(rest.tails, np.uint32(stop)))
            arcs = rest.select(slice(cut))
            if len(window) < state.count:
                arcs = arcs.select(np.flatnonzero(arcs.heads - np.uint32(first) < len(window)))
            weights = np.ones(len(arcs.tails), np.int64) if arcs.weights is None else arcs.weights
            visit(Ends(arcs.tails, start, passing), Ends(arcs.heads, first, window), weights)
            visited |= len(weights) > 0
            task.advance(cut)
            if cut < len(rest.tails):
                rest = rest.select(slice(cut, None))
                break
            rest = next(edges, None)
        if visited and not inside:
            state.write(start, passing)
