"""The one interface through which algorithms see a graph, whether stored or derived.

Vertices are the indices from 0, in the order of their ids. Two vertices have at most one edge each
way: of parallel links, the lightest stands for all, and only `links` shows the others.
"""

import abc
import contextlib
import copy
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Self

import numpy as np

from emgraph.runtime.budget import Array
from emgraph.runtime.errors import UsageError
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import AdjacencyIndex
from emgraph.store.arcs import Arcs
from emgraph.store.ids import VertexId, ids_of, index_of
from emgraph.store.manifest import Weights
from emgraph.store.store import Store


class Graph(abc.ABC):
    store: Store  # has the ids and attributes; a derived graph has its origin's
    name: str  # the path that the user gave, for titles and checkpoints
    vertices: int
    directed: bool
    weights: Weights | None  # their type and bounds
    edge_count: int
    self_loops: int
    parallel_links: int = 0  # beyond `edge_count`

    @abc.abstractmethod
    def edges(self, run: Run, weights: bool = False) -> Iterator[Arcs]:
        """Each edge once, sorted by its ends. If undirected, the smaller end comes first."""

    @abc.abstractmethod
    def adjacency(self, run: Run, reverse: bool = False) -> AdjacencyIndex:
        """Out-neighbours, or in-neighbours if `reverse`. Open it with `weights=graph.weighted`.

        Ask before reserving memory: a missing index is built with all that is free.
        """

    @abc.abstractmethod
    def has_adjacency(self) -> bool:
        """Whether the lists are there. If not, one pass over `edges` is cheaper than they are."""

    def links(self, run: Run, weights: bool = False) -> Iterator[Arcs]:
        """Like `edges`, with every parallel link, lightest first."""
        return self.edges(run, weights)

    def both_ways(self, run: Run) -> list[AdjacencyIndex]:
        """The indexes that together list every neighbour, whatever the direction."""
        out = self.adjacency(run)
        return [out, self.adjacency(run, reverse=True)] if self.directed else [out]

    @property
    def weighted(self) -> bool:
        return self.weights is not None

    @property
    def length_type(self) -> np.dtype:
        return np.dtype(self.weights.type if self.weights else np.int64)

    def unweighted(self) -> Self:
        """The same edges, each of weight 1."""
        plain = copy.copy(self)
        plain.weights = None
        return plain

    def places_of(self, vertices: Array, run: Run) -> Array:
        """The numbers by which the lists know these vertices: their own, except in a layout."""
        return vertices

    def vertices_at(self, places: Array, run: Run) -> Array:
        return places

    def naming(
        self, memory: int, run: Run
    ) -> contextlib.AbstractContextManager[Callable[[Array], Array]]:
        """A `vertices_at` that keeps what it has read in `memory` bytes. NONE stays."""
        return contextlib.nullcontext(lambda places: places)

    def place(self, vertex: int, run: Run) -> int:
        return int(self.places_of(np.array([vertex], np.uint32), run)[0])

    def every_vertex(self, run: Run) -> Iterator[Array]:
        """In the order of the places, and cut as a `Vector`'s spans are."""
        for span in spans(self.vertices, run.batch_rows(32)):
            yield np.arange(*span, dtype=np.uint32)

    def by_vertex(self, by_place: Array, run: Run) -> Array:
        """The same values in the order of the vertices. It may overwrite them."""
        return by_place

    def ids(self, indices: Sequence[int], run: Run) -> list[VertexId]:
        """A few vertices' ids, for a message or a summary."""
        return ids_of(self.store, indices, run)

    def index(self, vertex: VertexId, run: Run) -> int:
        return index_of(self.store, vertex, run)


class StoredGraph(Graph):
    """The graph of a store. Layouts and bounds that are made from it can be kept in its index."""

    def __init__(self, store: Store, name: str | None = None) -> None:
        manifest = store.manifest
        self.store, self.name = store, name or os.path.abspath(store.path)
        self.vertices, self.directed, self.weights = (
            manifest.vertices,
            manifest.directed,
            manifest.weights,
        )
        self.edge_count = manifest.distinct_edges
        self.self_loops = manifest.distinct_self_loops
        self.parallel_links = manifest.parallel_edges

    def links(self, run: Run, weights: bool = False) -> Iterator[Arcs]:
        return self.store.edges(run, weights and self.weighted)

    def edges(self, run: Run, weights: bool = False) -> Iterator[Arcs]:
        return self.store.distinct_edges(run, weights and self.weighted)

    def adjacency(self, run: Run, reverse: bool = False) -> AdjacencyIndex:
        return self.store.adjacency(run, reverse)

    def has_adjacency(self) -> bool:
        return self.store.has_adjacency()


def require_undirected(graph: Graph, method: str) -> None:
    if graph.directed:
        raise UsageError(
            f"--method {method} is for undirected graphs, and this one is directed. "
            "Use --method auto, or import it with --undirected."
        )
