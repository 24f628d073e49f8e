"""Breadth-first search from up to 64 sources at once (Then and others, 2014).

Each vertex has a word with a bit, or lane, for each source. A level is one ascending pass in which
each vertex takes the bits of its in-neighbours, so it pays on graphs of few levels.

Memory: 8 bytes a vertex. I/O: for each level, a scan and 24 bytes a vertex.
"""

import functools
from collections.abc import Iterator

import numpy as np

from emgraph.engine.arcs import head_blocks
from emgraph.engine.plan import Need
from emgraph.external.pool import Access
from emgraph.external.vector import Vector
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel, u64
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, AdjacencyIndex, arcs_of

LANES = 64
_STRIDE = 32  # arcs


def lanes_need(vertices: int) -> Need:
    return Need(8 * vertices)


def search_lanes(into: AdjacencyIndex, sources: Array, run: Run) -> Iterator[Vector]:
    """For each level from 0, words in which bit j marks the vertices that far from `sources[j]`.

    `into` lists in-neighbours. Each level overwrites the last.
    """
    seen = run.budget.zeros(into.vertices, np.uint64, "the search")
    fresh = Vector(run, len(seen), np.uint64, run.budget.available - into.scan_memory(run))
    np.bitwise_or.at(seen, sources, np.uint64(1) << np.arange(len(sources), dtype=np.uint64))
    fresh.rewrite([seen])

    def pull(alive: int, view: Adjacency, span: tuple[int, int]) -> Array:
        words = np.empty(span[1] - span[0], np.uint64)
        pull_lanes(view, seen, alive, span[0], words)
        return words

    with into.open(run, run.budget.available, Access.ASCENDING) as views:
        while True:
            alive = u64(0)
            for start, words in fresh.pieces():
                seen[start : start + len(words)] |= words
                alive |= np.bitwise_or.reduce(words)
            if not alive:
                return
            yield fresh
            work = functools.partial(pull, alive)
            fresh.rewrite(run.workers.map_with(views, work, fresh.spans()))


@kernel
def pull_lanes(into: Adjacency, seen: Array, alive: int, first: int, fresh: Array) -> None:
    for row in range(len(fresh)):
        wanted, found = alive & ~seen[u64(first + row)], u64(0)
        if wanted:
            for tails in head_blocks(into, arcs_of(into, first + row)):
                # Stopping early is tested seldom, so that the loads in between overlap.
                for start in range(0, len(tails), _STRIDE):
                    for tail in tails[start : start + _STRIDE]:
                        found |= seen[tail]
                    if found & wanted == wanted:
                        break
                if found & wanted == wanted:
                    break
        fresh[row] = found & wanted
