"""The textbook breadth-first search, left to page: a FIFO queue and an array of levels.

The lists and the levels are read through emgraph's block pool, in the order that the queue asks for
them. A new level is written through to its file. I/O: up to n for the lists, and m for the levels.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from numba import types

from bench.experiments.measuring import Measured, checksums, cpu_timed, figures
from emgraph.external.blockfile import BlockFile, BlockWriter
from emgraph.external.pool import Access, Pool, open_pools, read
from emgraph.external.ports import advance, drive, more, put, word
from emgraph.external.tape import clear, rewind
from emgraph.problems.bfs.frontier import tapes
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency, arcs_of
from emgraph.store.store import Store

_UNSEEN = -1
_pwrite = types.ExternalFunction(
    "pwrite", types.int64(types.intc, types.uint64, types.int64, types.int64)
)


def queue_bfs(graph: Path, source: int, options: dict[str, int]) -> Measured:
    """Like `measure(eg.bfs, ...)`, on a store whose ids are its indices."""
    path = graph.with_suffix(".levels")
    seconds, (vertices, summary, cost) = cpu_timed(lambda: _run(graph, source, path, options))
    answer = checksums(_rows(path, vertices))
    path.unlink()
    return Measured(answer, summary, figures(seconds, cost))


def _run(graph: Path, source: int, path: Path, options: dict[str, int]) -> tuple[int, dict, dict]:
    with Run(options) as run:
        index = Store(graph).adjacency(run)
        file, queue = _unseen(path, index.vertices, run), tapes(2, run)
        # Less than the file: a pool maps a file that fits, and its blocks are then read-only.
        memory = min(run.budget.available // 3, file.nbytes - 1)
        with (
            path.open("r+b") as writable,
            open_pools(file, run, memory, Access.SCATTERED, 1) as (levels,),
            index.open(run, run.budget.available, Access.SCATTERED, readers=1) as (lists,),
        ):
            reached, depth = drive(_search, lists, levels, writable.fileno(), source, *queue)
        run.disk.block_writes += reached
        return index.vertices, {"reached": reached, "depth": depth}, run.cost()


def _unseen(path: Path, vertices: int, run: Run) -> BlockFile:
    path.unlink(missing_ok=True)
    writer = BlockWriter(path, np.int32, run)
    for start, stop in spans(vertices, run.batch_rows(4)):
        writer.append(np.full(stop - start, _UNSEEN, np.int32))
    writer.close()
    return BlockFile(path, np.int32, vertices)


def _rows(path: Path, vertices: int) -> Iterator[pa.RecordBatch]:
    for start, stop in spans(vertices, 2**20):
        levels = np.fromfile(path, np.int32, stop - start, offset=4 * start)
        reached = np.flatnonzero(levels != _UNSEEN)
        yield pa.record_batch({"vertex": start + reached, "level": levels[reached]})


@step
def _discover(levels: Pool, fd: int, vertex: int, level: int, queue: Array) -> None:
    # The pool checks a page only at its first read, which comes before any change to it.
    cell = read(levels, vertex, vertex + 1)
    if cell[0] == _UNSEEN:
        cell[0] = level
        if _pwrite(np.intc(fd), cell.ctypes.data, 4, 4 * vertex) != 4:
            raise OSError("cannot write a level")
        put(queue, vertex)


@kernel
def _search(
    lists: Adjacency, levels: Pool, fd: int, source: int, front: Array, back: Array
) -> tuple[int, int]:
    """The queue is two tapes, which change places when the front one runs out."""
    _discover(levels, fd, source, 0, back)
    reached = level = 0
    while True:
        front, back = back, front
        clear(back)
        rewind(front)
        if not more(front):
            return reached, level - 1
        level += 1
        while more(front):
            start, stop = arcs_of(lists, i64(word(front, 0)))
            advance(front)
            reached += 1
            while start < stop:
                heads = read(lists.heads, start, stop)
                start += len(heads)
                for head in heads:
                    _discover(levels, fd, i64(head), level, back)
