"""Euler tours of a forest: entering v from u, a tour leaves by v's next arc after the one to u.

Memory: nothing for each vertex. I/O: O(sort(n)).
"""

from collections.abc import Iterator

import numpy as np

from emgraph.external.ports import Reader, Recorder, advance, drive, more, put, word
from emgraph.external.records import (
    NONE,
    Records,
    Stream,
    firsts,
    halves,
    high,
    low,
    numbered,
    pair,
    pairs,
    records_of,
    sort,
    swapped,
    with_changes,
)
from emgraph.problems.rank_list.ranking import rank
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.kernels import kernel
from emgraph.runtime.run import Run


def both_ways(edges: Stream) -> Iterator[Array]:
    for batch in edges:
        yield batch
        yield from swapped([batch])


def check_tour_length(length: int) -> None:
    if length >= NONE:
        raise EmgraphError(
            f"an Euler tour can visit at most {NONE // 2:,} vertices. Split the graph."
        )


def euler_tours(edges: Stream, run: Run) -> Iterator[Array]:
    """((tail, head), (tour, position)) for both arcs of each edge, in order.

    A tour starts at its least arc, and tours are numbered in the order of those, with gaps.
    """
    arcs = Records(run, 1, sort(both_ways(edges), run))
    check_tour_length(arcs.rows)
    run.require_disk("an Euler tour", 32 * arcs.rows)
    # Sorted by head, the record at each arc's place holds the place of its reverse.
    reverses = (records_of(pairs(halves(batch)[1], places)) for places, batch in numbered(arcs))
    links = Recorder(2, run)
    drive(_link, Reader(sort(reverses, run)), links)
    ranks = rank(iter(links.records), arcs.rows, run, circular=True)
    del links
    for places, batch in numbered(ranks):
        ends = np.concatenate(list(arcs.between(places[0], places[-1] + 1)))
        yield records_of(ends[:, 0], pairs(halves(batch)[1], batch[:, 1]))


@kernel
def _link(reverses: Array, links: Array) -> None:
    place = first = 0
    while more(reverses):
        vertex, entering = high(word(reverses, 0)), low(word(reverses, 0))
        advance(reverses)
        place += 1
        if more(reverses) and high(word(reverses, 0)) == vertex:
            put(links, pair(entering, place), 1)
        else:
            put(links, pair(entering, first), 1)
            first = place


def trees_of(edges: Stream, run: Run) -> Iterator[tuple[Array, Array]]:
    """The vertices with edges, tree by tree and in order, after a mask of where trees start."""

    def by_tour(first_arcs: Array) -> Array:
        (tails, _), (tours, _) = halves(first_arcs, 0), halves(first_arcs, 1)
        return records_of(pairs(tours, tails))

    members = map(by_tour, firsts(euler_tours(edges, run)))
    for starts, batch in with_changes(sort(members, run)):
        yield starts, halves(batch)[1]
