"""Breadth-first search of any graph, with a bit for each vertex in blocks that move to scratch.

An arc of a directed graph may lead back to any level, so the visited must be remembered. Each
level's neighbours are sorted, and so need each block of bits and of lists at most once.

Memory: nothing for each vertex. I/O: O(sort(m) + min(m, depth * scan(n + m))), where the second
term is at most n if the bits fit.
"""

from emgraph.external.marks import Marks, mark
from emgraph.external.pool import Access
from emgraph.external.ports import advance, drive, more, put, word
from emgraph.external.records import Stream, high
from emgraph.external.tape import clear, rewind
from emgraph.problems.bfs.frontier import (
    Sink,
    offer_neighbours,
    searching,
    tapes,
)
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, AdjacencyIndex


def paged_search(
    index: AdjacencyIndex, sources: Stream, sink: Sink, run: Run, most_levels: int
) -> int:
    """Returns the number of levels. A visit's tag is its parent."""
    with searching(index.vertices, sink, run) as (offers, visits, sort_memory):
        (current,) = tapes(1, run)
        seen = Marks(run, index.vertices, (run.budget.available - sort_memory) * 3 // 4)
        memory = run.budget.available - sort_memory
        offers.extend(sources)
        with index.open(run, memory, Access.SCATTERED, readers=1) as (graph,):
            return drive(_search, graph, seen, offers, current, visits, most_levels)


@kernel
def _search(
    graph: Adjacency, seen: Array, offers: Array, current: Array, visits: Array, most_levels: int
) -> int:
    level = 0
    while True:
        rewind(offers)
        clear(current)
        while more(offers):
            if mark(seen, high(word(offers, 0))):
                put(current, word(offers, 0))
            advance(offers)
        clear(offers)
        rewind(current)
        if level == most_levels or not more(current):
            return level
        while more(current):
            visit = word(current, 0)
            advance(current)
            put(visits, visit, level)
            offer_neighbours(graph, high(visit), high(visit), offers)
        level += 1
