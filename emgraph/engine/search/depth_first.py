"""Depth-first search without recursion, in less than a byte a vertex.

A graph that fits is walked directly, smallest neighbour first. A larger one goes in batches,
after Sibeyn, Abello and Meyer (2002): a scan loads as many still useful arcs as fit, and the search
runs on those. Unlike theirs, the tree is never tentative. A vertex whose loaded arcs run out reads
its own list, and when such reads have cost as much as a scan, the next batch is loaded.

Memory: 0.6 bytes a vertex; the stack spills. I/O: a few scans when a few arcs of each vertex fit,
and at worst two scattered reads for each vertex.
"""

import contextlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from emgraph.engine.arcs import heads_in
from emgraph.engine.search.shortlists import (
    Shortlists,
    new_shortlists,
    refill,
    shortlist_of,
    shortlists_memory,
)
from emgraph.external.pool import Access
from emgraph.external.records import NONE
from emgraph.external.stack import Stack
from emgraph.runtime.bits import has_bit, set_bit, words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency, AdjacencyIndex, arcs_of

# A frame of the stack: the vertex, and how far its shortlist and its whole list have been read.
_VERTEX, _LISTED, _READ = range(3)
_READ_ALL = 2**32 - 1
_DEPTH, _ROOT, _READS = range(3)


class Steps(NamedTuple):
    """A stretch of the walk. The arrays are valid until the next."""

    entered: Array  # in preorder
    parents: Array  # of those; NONE for a root
    left: Array  # in postorder


def walk_memory(vertices: int) -> int:
    """For `walk`, with `visited`."""
    return 8 * words_for(vertices) + shortlists_memory(vertices)


def every_vertex(vertices: int, run: Run) -> Iterator[Array]:
    return (np.arange(*span, dtype=np.uint32) for span in spans(vertices, run.batch_rows(16)))


def walk(
    index: AdjacencyIndex, visited: Array, roots: Iterable[Array], run: Run
) -> Iterator[Steps]:
    """Search from each root in turn, avoiding and extending the bitmap `visited`."""
    with contextlib.ExitStack() as held:
        walker = _Walker(index, visited, run, held)
        task = held.enter_context(run.progress.task("Searching depth first", index.vertices))
        for batch in roots:
            for steps in walker.from_roots(batch):
                yield steps
                task.advance(len(steps.entered))


class _Walker:
    def __init__(
        self, index: AdjacencyIndex, visited: Array, run: Run, held: contextlib.ExitStack
    ) -> None:
        self._index, self._run = index, run
        spare = run.budget.available - shortlists_memory(index.vertices)
        self._views: list[Adjacency] = []
        if index.nbytes() > spare and not index.is_local:
            memory = min(index.scan_memory(run), spare // 8)
            self._views = held.enter_context(index.open(run, memory, Access.ASCENDING))
            spare //= 16
        self._view = held.enter_context(index.open(run, spare, Access.SCATTERED, readers=1))[0]
        spare = run.budget.available - shortlists_memory(index.vertices)
        self._lists = new_shortlists(visited, spare if self._views else 0, run)

        self._stack = Stack(index.vertices, 3, run)
        self._steps = Steps(*np.empty((3, len(self._stack.rows)), np.uint32))
        self._state = np.zeros(3, np.int64)
        # The scattered reads that cost as much as a refill, and what the last refill gained.
        self._patience = index.nbytes() // (4 * run.scattered_block_size) + 16
        self._moves = 0
        self._state[_READS] = self._patience // 4 if self._views else 2**62
        self._work = 1 << 24 if run.disk.cached or not self._views else 1 << 18

    def from_roots(self, roots: Array) -> Iterator[Steps]:
        state, stack = self._state, self._stack.rows
        state[_ROOT] = 0
        while state[_ROOT] < len(roots) or state[_DEPTH]:
            # With frames on disk, an empty stack must not start on the next root.
            allowed = roots[: state[_ROOT]] if self._stack.has_more_below else roots
            entered, left = _walk(
                self._view, self._lists, stack, state, allowed, self._steps, self._work
            )
            steps = self._steps
            yield Steps(steps.entered[:entered], steps.parents[:entered], steps.left[:left])
            self._moves += entered + left
            self._tend_stack()
            if state[_READS] <= 0:
                self._refill()

    def _tend_stack(self) -> None:
        depth, self._state[_DEPTH] = self._state[_DEPTH], self._stack.tend(self._state[_DEPTH])
        if not depth:  # the shortlists may have changed while these frames were away
            self._stack.rows[: self._state[_DEPTH], _LISTED] = 0

    def _refill(self) -> None:
        if self._lists.listed.any() and self._moves < 2 * self._patience:
            self._patience *= 2  # the last batch did not pay for itself
        refill(self._lists, self._index, self._views, self._run)
        self._stack.rows[:, _LISTED] = self._moves = 0
        self._state[_READS] = self._patience


@step
def _next_listed(lists: Shortlists, frame: Array) -> int:
    start, stop = shortlist_of(lists, i64(frame[_VERTEX]))
    for cell in range(start + frame[_LISTED], stop):
        if not has_bit(lists.visited, lists.cells[u64(cell)]):
            frame[_LISTED] = cell + 1 - start
            return i64(lists.cells[u64(cell)])
    return -1


@step
def _next_on_disk(graph: Adjacency, visited: Array, frame: Array) -> tuple[int, int]:
    """An unvisited neighbour or -1, and the arcs read."""
    first, stop = arcs_of(graph, i64(frame[_VERTEX]))
    begin = start = first + frame[_READ]
    for head in heads_in(graph, (begin, stop)):
        start += 1
        if not has_bit(visited, head):
            frame[_READ] = start - first if start < stop else _READ_ALL
            return i64(head), start - begin
    return -1, start - begin


@kernel
def _walk(
    graph: Adjacency,
    lists: Shortlists,
    stack: Array,
    state: Array,
    roots: Array,
    steps: Steps,
    work: int,
) -> tuple[int, int]:
    """Walk until something runs out. Returns how many vertices it entered, and how many it left."""
    depth, root, reads = state[_DEPTH], state[_ROOT], state[_READS]
    entered = left = 0
    while max(entered, left, depth) < len(stack) and work > 0 and reads > 0:
        if depth:
            frame = stack[u64(depth - 1)]
            parent, child = i64(frame[_VERTEX]), _next_listed(lists, frame)
            if child < 0 and frame[_READ] != _READ_ALL and has_bit(lists.partial, parent):
                child, arcs = _next_on_disk(graph, lists.visited, frame)
                work, reads = work - 64 - arcs, reads - 1
            if child < 0:
                set_bit(lists.finished, parent)
                steps.left[u64(left)] = parent
                left, depth = left + 1, depth - 1
                continue
        elif root < len(roots):
            parent, child, root = NONE, i64(roots[u64(root)]), root + 1
            if has_bit(lists.visited, child):
                continue
        else:
            break
        set_bit(lists.visited, child)
        steps.entered[u64(entered)], steps.parents[u64(entered)] = child, parent
        frame = stack[u64(depth)]
        frame[_VERTEX], frame[_LISTED], frame[_READ] = child, 0, 0
        entered, depth = entered + 1, depth + 1
    state[_DEPTH], state[_ROOT], state[_READS] = depth, root, reads
    return entered, left
