"""Munagala and Ranade (1999): sort a level's neighbours, and drop those of the last two levels.

For undirected graphs. Memory: nothing for each vertex. I/O: O(n + sort(m)), and at most a scan of
the lists for each level, which makes it the method for a small diameter.
"""

from emgraph.external.pool import Access
from emgraph.external.ports import advance, drive, more, put, word
from emgraph.external.records import NONE, Stream, high, low
from emgraph.problems.bfs.frontier import (
    Sink,
    next_level,
    offer_neighbours,
    searching,
    tapes,
)
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, AdjacencyIndex


def munagala_ranade(
    index: AdjacencyIndex,
    sources: Stream,
    sink: Sink,
    run: Run,
    inherit: bool = False,
    most_visits: int = NONE,
    most_levels: int = NONE,
) -> tuple[int, int]:
    """Search from (vertex, tag) pairs, and count the levels and the visits.

    A visit's tag is its parent or, with `inherit`, its parent's tag.
    """
    with searching(index.vertices, sink, run) as (offers, visits, sort_memory):
        levels = tapes(3, run)
        memory = run.budget.available - sort_memory
        offers.extend(sources)
        with index.open(run, memory, Access.SCATTERED, readers=1) as (graph,):
            return drive(
                _search, graph, inherit, (most_visits, most_levels), offers, *levels, visits
            )


@kernel
def _search(
    graph: Adjacency,
    inherit: bool,
    limits: tuple[int, int],
    offers: Array,
    previous: Array,
    current: Array,
    following: Array,
    visits: Array,
) -> tuple[int, int]:
    most_visits, most_levels = limits
    level = seen = 0
    while (
        seen < most_visits
        and level < most_levels
        and next_level(offers, previous, current, following)
    ):
        while more(following) and seen < most_visits:
            visit = word(following, 0)
            advance(following)
            put(visits, visit, level)
            offer_neighbours(graph, high(visit), low(visit) if inherit else high(visit), offers)
            seen += 1
        previous, current, following = current, following, previous
        level += 1
    return level, seen
