"""With a hierarchy, a destination's search enters only the vertices on its demands' paths.

The links of those paths, and the order of the sums, are the same as after a whole search.
"""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from emgraph.engine.graphs import Graph
from emgraph.engine.hierarchy.potentials import (
    PATHS_BYTES,
    Paths,
    aim,
    hierarchy_for_ties,
    new_paths,
    widen,
)
from emgraph.engine.hierarchy.upward import SLOT_BYTES, NoRoom, Searcher, new_searcher
from emgraph.external.pool import Access
from emgraph.external.records import NONE
from emgraph.problems.traffic.brandes import LISTED, Job
from emgraph.runtime.bits import set_bit, words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import MIB
from emgraph.store.adjacency import Adjacency

_LEAST_VERTICES = 1 << 12  # on a smaller graph, a whole search costs less than the call
_FEW = 64  # vertices for each source; the paths of more cover too much
_MOST_SLOTS = 1 << 18


class Guide(NamedTuple):
    """One thread's state."""

    searcher: Searcher
    out: Adjacency
    paths: Paths
    admitted: Array  # for the `Dag`


@contextlib.contextmanager
def open_guides(
    graph: Graph, job: Job, threads: int, memory: int, run: Run
) -> Iterator[list[Guide]]:
    """One for each thread, or none if they would not pay, or there is too little `memory`."""
    few = job.senders == LISTED and _FEW * np.diff(job.starts).min(initial=NONE) <= graph.vertices
    index = hierarchy_for_ties(graph) if few and graph.weighted else None
    memory -= threads * 8 * words_for(graph.vertices)
    if index is None or graph.vertices < _LEAST_VERTICES or memory < threads * MIB // 2:
        yield []
        return
    n, slot, out = graph.vertices, SLOT_BYTES + PATHS_BYTES, graph.adjacency(run)
    slots = min(memory // (3 * threads * slot), _MOST_SLOTS, n)
    memory -= threads * slots * slot
    for_lists = min(memory // 3, out.nbytes(weights=True))

    def bitmap() -> Array:
        return run.budget.zeros(words_for(n), np.uint64, "routing")

    with (
        out.open(run, for_lists, Access.SCATTERED, True, threads) as lists,
        index.open(run, memory - for_lists, threads) as views,
    ):
        guides = [
            Guide(new_searcher(view, slots, n, run), own, new_paths(slots, run), bitmap())
            for view, own in zip(views, lists, strict=True)
        ]
        try:
            yield guides
        finally:
            guides.clear()


def admit(guide: Guide, target: int, sources: Array) -> None:
    """Set the bits of the vertices on the paths from `sources`; or all, if those are many."""
    if _FEW * len(sources) <= 64 * len(guide.admitted):
        guide.admitted.fill(0)
        with contextlib.suppress(NoRoom):
            _mark(guide, target, sources)
            return
    guide.admitted.fill(2**64 - 1)


@kernel
def _mark(guide: Guide, target: int, sources: Array) -> None:
    aim(guide.searcher, target)
    rows = 0
    for source in sources:
        rows = widen(guide.searcher, guide.out, guide.paths, rows, i64(source))
    for vertex in guide.paths.vertices[:rows]:
        set_bit(guide.admitted, vertex)
