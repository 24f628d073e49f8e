"""Strong components of a graph that fits, in one depth-first search (Tarjan, 1972).

One number for each vertex serves as its preorder, then its low link, then its component (Pearce,
2016). Preorders count up and are reused, and components count down, so the two never meet.

Memory: the forward index, and 24 bytes a vertex. I/O: one scan.
"""

from typing import NamedTuple

import numpy as np

from emgraph.engine.plan import Need, fits
from emgraph.external.columns import batch_of
from emgraph.external.pool import Access, expect, read_one
from emgraph.external.spool import Spool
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


_ROOT, _DEPTH, _LEFT, _OPEN, _COMPONENTS, _LARGEST = range(6)


def is_possible(index: AdjacencyIndex, run: Run) -> bool:
    return index.arcs < 2**32 and fits(Need(index.nbytes() + 24 * index.vertices), run)


def tarjan(index: AdjacencyIndex, run: Run) -> tuple[Spool, int, int]:
    """The rows, the number of components, and the size of the largest."""
    n = index.vertices
    numbers, path, left = (
        run.budget.zeros(shape, np.uint32, "the components") for shape in (n, (n, 4), n)
    )
    search = _Search(numbers, path, left, np.zeros(6, np.int64))
    with (
        index.open(run, run.budget.available, Access.ASCENDING, readers=1) as (graph,),
        run.progress.task("Searching depth first", n) as task,
    ):
        while search.counts[_ROOT] < n or search.counts[_DEPTH]:
            task.advance(_search_some(graph, search))
    components, largest = search.counts[_COMPONENTS:].tolist()
    rows, names = Spool(run), left[:components]
    names.fill(_FIRST_COMPONENT)
    for start, stop in spans(n, run.batch_rows(16)):
        _name(numbers[start:stop], start, names)
        vertices = np.arange(start, stop, dtype=np.uint32)
        rows.append(batch_of(vertex=vertices, component=numbers[start:stop]))
    return rows, components, largest


@kernel
def _search_some(graph: Adjacency, search: _Search) -> int:
    """Returns how many vertices it entered."""
    numbers, path, left, counts = search
    root, depth, waiting, opened = counts[_ROOT], counts[_DEPTH], counts[_LEFT], counts[_OPEN]
    entered = 0
    for _ in range(_WORK):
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
                    continue
                size = 0
                while waiting and numbers[left[u64(waiting - 1)]] >= low:
                    waiting, size = waiting - 1, size + 1
                    numbers[left[u64(waiting)]] = _FIRST_COMPONENT - counts[_COMPONENTS]
                opened -= size
                counts[_COMPONENTS] += 1
                counts[_LARGEST] = max(counts[_LARGEST], size)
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
    return entered


@kernel
def _name(numbers: Array, first: int, names: Array) -> None:
    """Replace each component's number by its first vertex."""
    for row in range(len(numbers)):
        component = u64(_FIRST_COMPONENT - numbers[row])
        names[component] = min(names[component], first + row)
        numbers[row] = names[component]
