"""A table of each vertex's hubs: four of its in-neighbours that have many neighbours themselves.

Where lists are long, a search or a union-find learns all that it needs of most vertices from these
four, and so reads the table and a few lists instead of all the lists.

A row is padded with its first hub or, if there is none, with the vertex itself. Its last two cells
ascend exactly if the vertex has more in-neighbours than the row shows.

Memory to build it: a byte a vertex. I/O: one scan. Disk: 16 bytes a vertex.
"""

import contextlib
import gc
from collections.abc import Iterator

import numpy as np

from emgraph.engine.arcs import degree, expect_list, heads_in
from emgraph.engine.graphs import Graph, StoredGraph
from emgraph.engine.plan import Need, fits
from emgraph.engine.reading import is_dense
from emgraph.external.blockfile import BlockFile
from emgraph.external.pool import Access, Pool, open_pools, scan_memory
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.intrinsics import bit_length
from emgraph.runtime.kernels import i64, kernel, step, u32, u64
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import MIB
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency, AdjacencyIndex, arcs_of
from emgraph.store.derived import DerivedTable

HUBS = 4
LEAST_LIST_BYTES = 32 * MIB  # smaller lists are read in no time

_CANDIDATES = 24  # at the start of each list; neighbours tend to be well connected anyway
_AHEAD = 16  # vertices


def hubs_of(graph: Graph, run: Run, reverse: bool = False, build: bool = True) -> BlockFile | None:
    """None where it does not pay. With `reverse`, of out-neighbours.

    Ask before reserving memory, and only to `build` before work that would read most of the lists.
    """
    if not isinstance(graph, StoredGraph) or not graph.has_adjacency():
        return None
    into = graph.adjacency(run, not reverse)
    if into.nbytes() < LEAST_LIST_BYTES or not is_dense(into):
        return None
    table = DerivedTable(graph.store, "hubs", reverse and graph.directed, HUBS, np.uint32)
    found = table.find()
    if found or not (build and graph.store.keeps_extras() and fits(Need(graph.vertices), run)):
        return found
    try:
        with run.budget.on_trial():
            run.require_disk("the table of hubs", 0, graph.store.index_folder(run), table.nbytes)
            return table.write(_rows(into, run), run)
    except (EmgraphError, OSError) as error:
        run.progress.note(f"Going on without a table of hubs, which is slower: {error}")
    gc.collect()  # a failed attempt's frames hold memory
    return None


def open_hubs(table: BlockFile, run: Run, held: contextlib.ExitStack) -> list[Pool]:
    """For ascending passes on all threads. The table stays in memory if there is ample room."""
    room = run.budget.available // 3
    memory = room if table.nbytes <= room else min(scan_memory(run, run.threads), room)
    return held.enter_context(open_pools(table, run, memory, Access.ASCENDING, run.threads))


@step
def has_others(cells: Array, row: int) -> bool:
    """Whether a row's vertex has in-neighbours beside its hubs."""
    return cells[u64(HUBS * row + HUBS - 2)] < cells[u64(HUBS * row + HUBS - 1)]


def _rows(into: AdjacencyIndex, run: Run) -> Iterator[Array]:
    n = into.vertices
    grades = run.budget.zeros(n, np.uint8, "the table of hubs")
    into.scan(run, "Counting neighbours", _grade, grades)

    def choose(lists: Adjacency, span: tuple[int, int]) -> Array:
        rows = np.empty((span[1] - span[0], HUBS), np.uint32)
        _choose(lists, span[0], grades, rows)
        return rows

    memory = min(into.scan_memory(run), run.budget.available)
    with (
        into.open(run, memory, Access.ASCENDING) as views,
        run.progress.task("Finding hubs", n) as task,
    ):
        for rows in run.workers.map_with(views, choose, spans(n, run.batch_rows(4 * HUBS))):
            yield rows
            task.advance(len(rows))


@kernel
def _grade(lists: Adjacency, first: int, end: int, grades: Array) -> None:
    """A degree's logarithm, in quarters of a bit."""
    for vertex in range(first, end):
        quadruple = u64(4 * (degree(lists, vertex) + 1))
        exponent = bit_length(quadruple) - 3
        grades[u64(vertex)] = 4 * exponent + i64(quadruple >> u64(exponent) & u64(3))


@kernel
def _choose(lists: Adjacency, first: int, grades: Array, rows: Array) -> None:
    end = first + len(rows)
    for vertex in range(first, end):
        expect_list(lists, min(vertex + _AHEAD, end - 1))
        start, stop = arcs_of(lists, vertex)
        # The four greatest (grade, neighbour), in descending order.
        a = b = c = d = i64(-1)
        for tail in heads_in(lists, (start, min(stop, start + _CANDIDATES))):
            key = i64(grades[tail]) << 32 | i64(tail)
            d, c = max(d, min(c, key)), max(c, min(b, key))
            b, a = max(b, min(a, key)), max(a, key)
        best = u32(a if a >= 0 else vertex)
        third, fourth = u32(c if c >= 0 else best), u32(d if d >= 0 else best)
        low, high = min(third, fourth), max(third, fourth)
        row = rows[u64(vertex - first)]
        row[0], row[1] = best, u32(b if b >= 0 else best)
        row[2], row[3] = (low, high) if stop - start > HUBS else (high, low)
