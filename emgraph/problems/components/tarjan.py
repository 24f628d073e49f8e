"""Strong components in one depth-first search (Tarjan, 1972).

One number for each vertex serves as its preorder, then its low link, then its component (Pearce,
2016). Preorders count up and are reused, and components count down, so the two never meet.

Memory: 8 bytes a vertex, and the forward index unless it is laid out by locality; the stacks spill.
I/O: about one scan.
"""

from typing import NamedTuple

import numpy as np

from emgraph.engine.plan import Need, fits
from emgraph.engine.reading import scattered_bytes
from emgraph.external.columns import batch_of
from emgraph.external.pool import Access, expect, read_one
from emgraph.external.spool import Spool
from emgraph.external.stack import Stack
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, u32, u64
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency, AdjacencyIndex, arcs_of

_FIRST_COMPONENT = 2**32 - 1
_WORK = 1 << 23


class _Search(NamedTuple):
    numbers: Array  # 0 until the vertex is entered
    path: Array  # frames of (vertex, low link, next arc, end of arcs)
    left: Array  # vertices that the search has left, and whose component is still open
    counts: Array


# While a component is taken off `left`, _CLOSING is its root's number and _SIZE counts it.
_ROOT, _DEPTH, _LEFT, _OPEN, _CLOSING, _SIZE, _COMPONENTS, _LARGEST = range(8)


def is_possible(index: AdjacencyIndex, run: Run) -> bool:
    lists = scattered_bytes(index) if index.is_local else index.nbytes()
    return index.arcs < 2**32 and fits(Need(lists + 8 * index.vertices), run)


def tarjan(index: AdjacencyIndex, run: Run) -> tuple[Spool, int, int]:
    """The rows, the number of components, and the size of the largest."""
    n, path, left = index.vertices, Stack(index.vertices, 4, run), Stack(index.vertices, 1, run)
    numbers, counts = run.budget.zeros(n, np.uint32, "the components"), np.zeros(8, np.int64)
    search = _Search(numbers, path.rows, left.rows.reshape(-1), counts)
    access = Access.ASCENDING if index.nbytes() <= run.budget.available else Access.SCATTERED
    with (
        index.open(run, run.budget.available, access, readers=1) as (graph,),
        run.progress.task("Searching depth first", n) as task,
    ):
        while counts[_ROOT] < n or counts[_DEPTH] or counts[_CLOSING]:
            task.advance(_search_some(graph, search, path.has_more_below, left.has_more_below))
            counts[_DEPTH], counts[_LEFT] = path.tend(counts[_DEPTH]), left.tend(counts[_LEFT])
    components, largest = search.counts[_COMPONENTS:].tolist()
    rows, names = Spool(run), run.budget.zeros(components, np.uint32, "the components")
    names.fill(_FIRST_COMPONENT)
    for start, stop in spans(n, run.batch_rows(16)):
        _name(numbers[start:stop], start, names)
        vertices = np.arange(start, stop, dtype=np.uint32)
        rows.append(batch_of(vertex=vertices, component=numbers[start:stop]))
    return rows, components, largest


@kernel
def _search_some(graph: Adjacency, search: _Search, more_path: bool, more_left: bool) -> int:
    """Returns how many vertices it entered. Either stack may have more below."""
    numbers, path, left, counts = search
    root, depth, waiting, opened = counts[_ROOT], counts[_DEPTH], counts[_LEFT], counts[_OPEN]
    closing, entered = counts[_CLOSING], 0
    for _ in range(_WORK):
        if closing:
            before = waiting
            while waiting and numbers[left[u64(waiting - 1)]] >= closing:
                waiting -= 1
                numbers[left[u64(waiting)]] = _FIRST_COMPONENT - counts[_COMPONENTS]
            counts[_SIZE] += before - waiting
            if more_left and not waiting:
                break
            opened, closing = opened - counts[_SIZE], 0
            counts[_COMPONENTS] += 1
            counts[_LARGEST], counts[_SIZE] = max(counts[_LARGEST], counts[_SIZE]), 0
        if depth == len(path) or waiting == len(left) or (more_path and not depth):
            break
        child = -1
        if depth:
            frame = path[u64(depth - 1)]
            low, arc = frame[1], frame[2]
            while arc < frame[3]:
                head = read_one(graph.heads, arc)
                expect(graph.offsets, head)
                if not numbers[head]:
                    child = i64(head)  # its arc is looked at again on the way back
                    break
                low, arc = min(low, numbers[head]), u32(arc + 1)
            frame[1], frame[2] = low, arc
            if child < 0:
                vertex, depth = frame[0], depth - 1
                left[u64(waiting)], waiting = vertex, waiting + 1
                if low < numbers[vertex]:
                    numbers[vertex] = low
                else:
                    closing = i64(low)
                continue
        elif root < len(numbers):
            child, root = root, root + 1
            if numbers[u64(child)]:
                continue
        else:
            break
        opened, entered = opened + 1, entered + 1
        frame, depth = path[u64(depth)], depth + 1
        numbers[u64(child)], frame[0], frame[1] = opened, child, opened
        frame[2], frame[3] = arcs_of(graph, child)
    counts[_ROOT], counts[_DEPTH], counts[_LEFT], counts[_OPEN] = root, depth, waiting, opened
    counts[_CLOSING] = closing
    return entered


@kernel
def _name(numbers: Array, first: int, names: Array) -> None:
    """Replace each component's number by its first vertex."""
    for row in range(len(numbers)):
        component = u64(_FIRST_COMPONENT - numbers[row])
        names[component] = min(names[component], first + row)
        numbers[row] = names[component]
