"""The public way to write an algorithm: arcs in batches, and a value for each vertex."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, DTypeLike

from emgraph.engine.answer import VERTEX, Answer, vertex_rows
from emgraph.engine.execute import finish
from emgraph.engine.given import graph_of, listed_rows
from emgraph.engine.handle import GraphLike
from emgraph.engine.options import Reading, View
from emgraph.engine.search.depth_first import every_vertex
from emgraph.external.blockfile import DamagedBlock
from emgraph.external.columns import batch_of, to_numpy
from emgraph.external.spool import Spool
from emgraph.external.vector import Vector
from emgraph.results.result import Result
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError, UsageError
from emgraph.runtime.run import Run
from emgraph.store.ids import id_type, with_ids
from emgraph.store.lists import list_arcs


def _checked_indices(given: ArrayLike, vertices: int) -> Array:
    indices = np.asarray(given).reshape(-1)
    if len(indices) and not (
        indices.dtype.kind in "iu" and 0 <= indices.min() <= indices.max() < vertices
    ):
        raise UsageError(f"indices must be whole numbers from 0 to {vertices - 1}.")
    return indices.astype(np.int64, copy=False)


class VertexValues:
    """A number for each vertex, made by `IndexedGraph.values`. It lives in scratch if it is large.

    `values[indices]` reads some, and `values[indices] = numbers` writes them. In scratch, either
    costs a read of the stretch that they lie in, so give indices that are close together.
    """

    def __init__(self, vector: Vector, run: Run) -> None:
        self._vector = vector
        self._step = run.batch_rows(vector.dtype.itemsize)

    def __len__(self) -> int:
        return self._vector.count

    def _stretches(self, indices: Array) -> Iterator[tuple[Array, int, Array]]:
        """Which of `indices` lie in a stretch, where it starts, and its values."""
        order = np.argsort(indices, kind="stable")
        ascending, done = indices[order], 0
        while done < len(order):
            start = int(ascending[done])
            end = int(np.searchsorted(ascending, start + self._step))
            yield order[done:end], start, self._vector.read(start, int(ascending[end - 1]) + 1)
            done = end

    def __getitem__(self, indices: ArrayLike) -> Array:
        wanted = _checked_indices(indices, len(self))
        if self._vector.held is not None:
            return self._vector.held[wanted]
        found = np.empty(len(wanted), self._vector.dtype)
        for rows, start, stretch in self._stretches(wanted):
            found[rows] = stretch[wanted[rows] - start]
        return found

    def __setitem__(self, indices: ArrayLike, values: ArrayLike) -> None:
        wanted = _checked_indices(indices, len(self))
        if np.shape(values) not in ((), wanted.shape):
            raise UsageError(f"give one value, or one for each of the {len(wanted):,} indices.")
        numbers = np.broadcast_to(values, wanted.shape)
        if self._vector.held is not None:
            self._vector.held[wanted] = numbers
            return
        for rows, start, stretch in self._stretches(wanted):
            stretch[wanted[rows] - start] = numbers[rows]
            self._vector.write(start, stretch)


class IndexedGraph:
    """A graph as algorithms see it: its vertices are the indices from 0, in the order of their ids.

    `graph` is a Graph, a view, a store's path or an edge file. Use this inside the run's `with`.

    Attributes:
        vertices: How many there are.
        directed, weighted: Its kind.
    """

    def __init__(self, graph: GraphLike, run: Run) -> None:
        self._graph, self._run = graph_of(graph, View(), Reading(), False, run), run
        self._graph.both_ways(run)  # a missing index is built while the memory is still free
        self.vertices, self.directed = self._graph.vertices, self._graph.directed
        self.weighted = self._graph.weighted

    def all_vertices(self) -> Iterator[Array]:
        """Every index, in ascending batches."""
        return every_vertex(self.vertices, self._run)

    def arcs(self, reverse: bool = False) -> Iterator[tuple[Array, Array, Array]]:
        """Batches of (tails, heads, weights), sorted by tail and then by head. I/O: one scan.

        An undirected edge is an arc each way. Of parallel links, only the lightest is given.
        Without weights, each is 1. With `reverse`, every arc is turned round.
        """
        index = self._graph.adjacency(self._run, bool(reverse))
        try:
            for tails, heads, weights, _ in list_arcs(index, self.weighted, self._run):
                yield tails, heads, np.ones(len(tails), np.int64) if weights is None else weights
        except DamagedBlock:
            path = self._graph.store.path
            raise EmgraphError(
                f"the index of {path} is damaged. `emgraph check` rebuilds it."
            ) from None

    def values(self, dtype: DTypeLike, fill: float = 0) -> VertexValues:
        """A new column of numbers. It is held if it fits in a quarter of the free work memory."""
        dtype = np.dtype(dtype).newbyteorder("=")  # as Arrow reads it
        if dtype.kind not in "iuf" or dtype.itemsize > 8:
            raise UsageError(f"a value is an integer or a float of up to 64 bits, not {dtype}.")
        vector = Vector(self._run, self.vertices, dtype, self._run.budget.available // 4)
        vector.fill(fill)
        return VertexValues(vector, self._run)

    def indices(self, ids: Any) -> Array:
        """The indices of a list or a column of ids, in its order. An unknown id is an error."""
        listed = listed_rows(self._graph, ids, ["id"], self._run)
        return np.concatenate([np.empty(0, np.uint32), *(to_numpy(batch[0]) for batch in listed)])

    def ids(self, indices: ArrayLike) -> pa.ChunkedArray:
        """The ids of some indices, in their order."""
        store, wanted = self._graph.store, _checked_indices(indices, self.vertices)
        found = with_ids(store, [batch_of(id=wanted.astype(np.uint32))], ["id"], self._run)
        return pa.chunked_array([batch[0] for batch in found], id_type(store))

    def result(
        self,
        name: str,
        columns: Mapping[str, VertexValues],
        as_ids: Sequence[str] = (),
        summary: Mapping[str, Any] | None = None,
    ) -> Result:
        """A row for each vertex: its id as `vertex`, and its value in each of `columns`.

        The columns named in `as_ids` hold indices, and show their ids. It outlives the run.
        """
        own = all(isinstance(c, VertexValues) and len(c) == self.vertices for c in columns.values())
        if not columns or not own or "vertex" in columns or not set(as_ids) <= set(columns):
            raise UsageError(
                "a result takes columns from `values`, none named vertex; `as_ids` names some."
            )
        vectors = {title: column._vector for title, column in columns.items()}
        for title in as_ids:
            for _, piece in vectors[title].pieces():
                _checked_indices(piece, self.vertices)
        kinds = {
            t: VERTEX if t in as_ids else pa.from_numpy_dtype(v.dtype) for t, v in vectors.items()
        }
        schema = pa.schema({"vertex": VERTEX} | kinds)
        rows = Spool(self._run, (batch.cast(schema) for batch in vertex_rows(self._run, **vectors)))
        answer = Answer(None, dict(summary or {}), schema, rows, ["vertex", *as_ids])
        return finish(name, answer, self._graph.store, self._run)
