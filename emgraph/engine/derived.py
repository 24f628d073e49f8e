"""Graphs that an algorithm makes from arcs: picked out, reweighted, renamed or contracted.

They live in scratch, and every method that takes a `Graph` takes them. I/O: a sort for each index.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from emgraph.engine.graphs import Graph
from emgraph.external.columns import to_numpy
from emgraph.external.spool import Spool
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.store.adjacency import AdjacencyIndex, AdjacencyWriter
from emgraph.store.arcs import Arcs, ArcSorter
from emgraph.store.manifest import Weights


class DerivedGraph(Graph):
    """Edges in any order, within the bounds `weights`. Parallel ones merge by the rule `merge`.

    By default they join the vertices of `origin`, as it does. It sorts with the free memory.
    """

    def __init__(
        self,
        origin: Graph,
        edges: Iterable[Arcs],
        weights: Weights | None,
        run: Run,
        directed: bool | None = None,
        vertices: int | None = None,
        merge: str = "min",
    ) -> None:
        self.store, self.name, self.weights = origin.store, origin.name, weights
        self.directed = origin.directed if directed is None else directed
        self.vertices = origin.vertices if vertices is None else vertices
        self.self_loops, self._edges = 0, Spool(run)
        arcs = self._keeping_edges(self._sorter(edges, run).sorted(merge))
        self._indexes = {False: scratch_index(arcs, self.vertices, weights, run)}
        self.edge_count = self._edges.rows

    def _sorter(self, edges: Iterable[Arcs], run: Run) -> ArcSorter:
        sorter = ArcSorter(run, run.budget.available, self.vertices, self.weights)
        for batch in edges:
            sorter.add(sorter.pack(batch, both_ways=not self.directed))
        return sorter

    def _keeping_edges(self, batches: Iterable[Arcs]) -> Iterator[Arcs]:
        for arcs in batches:
            edges = arcs if self.directed else arcs.select(arcs.tails <= arcs.heads)
            self.self_loops += int(np.count_nonzero(edges.tails == edges.heads))
            if len(edges.tails):
                self._edges.append(edges.batch())
            yield arcs

    def edges(self, run: Run, weights: bool = False) -> Iterator[Arcs]:
        columns = 3 if weights and self.weighted else 2
        return (Arcs(*map(to_numpy, batch.columns[:columns])) for batch in self._edges)

    def adjacency(self, run: Run, reverse: bool = False) -> AdjacencyIndex:
        reverse &= self.directed
        if reverse not in self._indexes:
            turned = (edges.reversed() for edges in self.edges(run, weights=True))
            arcs = self._sorter(turned, run).sorted()
            self._indexes[reverse] = scratch_index(arcs, self.vertices, self.weights, run)
        return self._indexes[reverse]

    def has_adjacency(self) -> bool:
        return True

    def unweighted(self) -> "DerivedGraph":
        plain = super().unweighted()
        plain._indexes = dict(self._indexes)  # one that it adds would lack the weights
        return plain


def undirected(graph: Graph, run: Run) -> Graph:
    """The graph itself or, if it is directed, one in which opposite arcs make one edge."""
    if not graph.directed:
        return graph
    return DerivedGraph(graph, graph.edges(run, weights=True), graph.weights, run, directed=False)


def simple(graph: Graph, run: Run) -> Graph:
    """The graph, undirected and without self-loops."""
    if not graph.self_loops:
        return undirected(graph, run)
    proper = (edges.select(edges.tails != edges.heads) for edges in graph.edges(run, weights=True))
    return DerivedGraph(graph, proper, graph.weights, run, directed=False)


class ArcCollector:
    """Arcs that are found while the memory is in use, for a directed graph to be made later."""

    def __init__(self, origin: Graph, run: Run) -> None:
        self._origin, self._run = origin, run
        self._arcs = Spool(run)
        self._weights: Weights | None = None

    def add(self, tails: Array, heads: Array, weights: Array | None = None) -> None:
        """From any thread. Any `weights` are the origin's own."""
        if weights is not None:
            self._weights = self._origin.weights
        if len(tails):
            self._arcs.append(Arcs(tails, heads, weights if self._weights else None).batch())

    def graph(self) -> Graph:
        arcs = (Arcs(*map(to_numpy, batch.columns)) for batch in self._arcs.drained())
        return DerivedGraph(self._origin, arcs, self._weights, self._run, directed=True)


def scratch_index(
    arcs: Iterable[Arcs], vertices: int, weights: Weights | None, run: Run
) -> AdjacencyIndex:
    """The lists of arcs sorted by (tail, head). The files are open, and have no names."""
    folder = run.scratch_folder()
    try:
        writer = AdjacencyWriter(folder.path / "index", vertices, weights, run)
        for batch in arcs:
            writer.append(batch)
        writer.close("scratch")
        return AdjacencyIndex(folder.path / "index", vertices, "scratch")
    finally:
        folder.close()
