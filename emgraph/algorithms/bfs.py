"""Breadth-first levels, and for each vertex the smallest parent one level up."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from emgraph.algorithms.answer import VERTEX, Answer
from emgraph.algorithms.traversal.levels import UNSEEN, find_levels, search_memory
from emgraph.external.columns import batch_of, to_arrow
from emgraph.external.pool import Access, read
from emgraph.external.spool import Spool
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency, AdjacencyIndex, arcs_of
from emgraph.store.store import Store

METHODS = ("auto", "semi-external")


def bfs_schema(parents: bool) -> pa.Schema:
    return pa.schema([("vertex", VERTEX), ("level", pa.int64()), ("parent", VERTEX)][: 2 + parents])


def breadth_first(store: Store, source: int, parents: bool, run: Run) -> Answer:
    out, into = store.adjacency(run), store.adjacency(run, reverse=True)
    run.budget.require(search_memory(out, into, run), f"bfs on {store.vertices:,} vertices")
    marks = find_levels(out, into, source, run)
    rows = Spool(run, _rows(marks, into, parents, run))
    summary = {"reached": rows.rows, "depth": int(marks.max()) - 1}
    schema = bfs_schema(parents)
    return Answer("semi-external", summary, schema, rows, schema.names[::2])


def _rows(marks: Array, into: AdjacencyIndex, parents: bool, run: Run) -> Iterator[pa.RecordBatch]:
    def list_reached(view: Adjacency, span: tuple[int, int]) -> pa.RecordBatch:
        vertices, levels = (
            np.empty(span[1] - span[0], np.uint32),
            np.empty(span[1] - span[0], np.int64),
        )
        count = _list_reached(marks, *span, vertices, levels)
        columns = {"vertex": vertices[:count], "level": levels[:count]}
        if parents:
            found = np.zeros(count, np.uint32)
            _find_parents(view, marks, vertices, found)
            columns["parent"] = to_arrow(found, levels[:count] > 0)
        return batch_of(**columns)

    memory = min(into.scan_memory(run), run.budget.available)
    with into.open(run, memory, Access.ASCENDING) as views:
        yield from run.workers.map_with(views, list_reached, spans(len(marks), run.batch_rows(16)))


@kernel
def _list_reached(marks: Array, first: int, end: int, vertices: Array, levels: Array) -> int:
    count = 0
    for vertex in range(first, end):
        vertices[count], levels[count] = vertex, i64(marks[vertex]) - 1
        count += marks[vertex] != UNSEEN
    return count


@kernel
def _find_parents(into: Adjacency, marks: Array, vertices: Array, parents: Array) -> None:
    for row in range(len(parents)):
        wanted = i64(marks[vertices[row]]) - 1
        start, stop = arcs_of(into, vertices[row])
        while start < stop and wanted != UNSEEN:
            tails = read(into.heads, start, stop)
            start += len(tails)
            for tail in tails:
                if marks[tail] == wanted:
                    parents[row], start = tail, stop
                    break
