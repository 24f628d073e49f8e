"""The search phase of Mehlhorn and Meyer (2002): Munagala-Ranade, fed from a hot pool.

The first visit to a cluster loads all its lists, and each waits in the pool for its own visit. With
the heuristics of Ajwani and Meyer (2009, section 6.3), the pool is a hash table as far as it fits,
and blocks stay cached for the clusters beside. The rest of the pool is a sorted tape, which every
level scans.

For undirected graphs. Memory: nothing for each vertex. I/O, with clusters of diameter mu:
O(n/mu + mu * scan(n + m) + sort(n + m)); the middle term vanishes while the pool fits.
"""

from collections.abc import Iterable
from typing import NamedTuple

from emgraph.engine.arcs import heads_in
from emgraph.external.pool import Access, Pool, open_pools, read_one
from emgraph.external.ports import advance, drive, more, put, word
from emgraph.external.records import NONE, Records, high, low, pair
from emgraph.external.tape import clear, rewind
from emgraph.problems.bfs.frontier import (
    Sink,
    next_level,
    offer_neighbours,
    searching,
    start_at,
    tapes,
)
from emgraph.problems.bfs.hot_pool import (
    DEGREE,
    HEADS,
    VERTEX,
    HotPool,
    add,
    hot_pool,
    take,
)
from emgraph.problems.cluster.layout import places_of
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, arcs_of
from emgraph.store.clustered import ClusteredIndex


class _Layout(NamedTuple):
    graph: Adjacency  # over places
    members: Pool
    places: int


class _Level(NamedTuple):
    number: int
    places: Array  # tagged with their parents, which are vertices
    offers: Array
    visits: Array


def mehlhorn_meyer(
    index: ClusteredIndex, sources: Iterable[Array], sink: Sink, run: Run, most_levels: int
) -> int:
    """Returns the number of levels. A visit's tag is its parent."""
    starts = Records(run, 1, start_at(places_of(index, sources, run)))
    with searching(index.vertices, sink, run) as (offers, visits, sort_memory):
        lists = tapes(5, run)
        memory = run.budget.available - sort_memory
        pool = hot_pool(memory * 2 // 3, run)
        offers.extend(starts)
        with (
            open_pools(index.members, run, memory // 12, Access.SCATTERED, 1) as (members,),
            index.open(run, memory // 4, Access.SCATTERED, readers=1) as (graph,),
        ):
            layout, states = _Layout(graph, members, index.vertices), tuple(t.state for t in lists)
            return drive(_search, layout, pool, offers, states, visits, most_levels)


@kernel
def _search(
    layout: _Layout, pool: HotPool, offers: Array, lists: tuple, visits: Array, most_levels: int
) -> int:
    previous, current, following, spilled, kept = lists
    number = 0
    while number < most_levels and next_level(offers, previous, current, following):
        rewind(spilled)
        clear(kept)
        _expand(_Level(number, following, offers, visits), layout, pool, spilled, kept)
        previous, current, following = current, following, previous
        spilled, kept = kept, spilled
        number += 1
    return number


@step
def _peek(tape: Array) -> int:
    return high(word(tape, 0)) if more(tape) else NONE


@step
def _visit(level: _Level, vertex: int) -> None:
    put(level.visits, pair(vertex, low(word(level.places, 0))), level.number)
    advance(level.places)


@step
def _expand(level: _Level, layout: _Layout, pool: HotPool, spilled: Array, kept: Array) -> None:
    """A spilled list is the pair (place, vertex), and then (place, head) for each head."""
    while True:
        place = _peek(level.places)
        while _peek(spilled) < place:
            put(kept, word(spilled, 0))
            advance(spilled)
        if place == NONE:
            break
        if _peek(spilled) == place:
            vertex = low(word(spilled, 0))
            _visit(level, vertex)
            advance(spilled)
            while _peek(spilled) == place:
                put(level.offers, pair(low(word(spilled, 0)), vertex))
                advance(spilled)
            continue
        start = take(pool, place)
        if start:
            vertex = i64(pool.lists[start + VERTEX])
            _visit(level, vertex)
            for i in range(pool.lists[start + DEGREE]):
                put(level.offers, pair(pool.lists[u64(start + HEADS + i)], vertex))
        else:
            _load_cluster(place, level, layout, pool, kept)


@kernel
def _load_cluster(place: int, level: _Level, layout: _Layout, pool: HotPool, kept: Array) -> None:
    """Visit the cluster's vertices that are in this level, and pool the others' lists."""
    graph, cluster = layout.graph, high(read_one(layout.members, place))
    while place and high(read_one(layout.members, place - 1)) == cluster:
        place -= 1
    while place < layout.places:
        member = read_one(layout.members, place)
        if high(member) != cluster:
            break
        if _peek(level.places) == place:
            _visit(level, low(member))
            offer_neighbours(graph, place, low(member), level.offers)
        else:
            start, stop = arcs_of(graph, place)
            cell = add(pool, place, low(member), stop - start)
            if not cell:
                put(kept, pair(place, low(member)))
            for head in heads_in(graph, (start, stop)):
                if cell:
                    pool.lists[u64(cell)] = head
                    cell += 1
                else:
                    put(kept, pair(place, head))
        place += 1
