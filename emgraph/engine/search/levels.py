"""Breadth-first levels, on the edge map.

Memory: 4.31 bytes a vertex, or 1.31 for up to 253 levels. I/O: that of the edge map.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from emgraph.engine.edge_map import ALL_ROUNDS, EdgeMap, edge_map_memory
from emgraph.engine.graphs import Graph
from emgraph.engine.hubs import hubs_of
from emgraph.engine.layout import layout_of
from emgraph.engine.plan import Need, fits
from emgraph.engine.reading import scattered_bytes
from emgraph.engine.sources import Sources, batches_of
from emgraph.external.blockfile import BlockFile
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import u32, u64
from emgraph.runtime.policies import policy
from emgraph.runtime.progress import Task
from emgraph.runtime.run import Run
from emgraph.store.adjacency import AdjacencyIndex

UNSEEN = 0  # a vertex at level d is marked d + 1, so that fresh zero pages need no filling
_BYTE_LEVELS = 254


class TooDeep(Exception):
    """The levels have outgrown marks of one byte."""


@policy
class _Visit(NamedTuple):
    marks: Array
    first: int = 1  # the mark of the first round's frontier

    def update(self, round: int, tail: int, head: int, shared: bool) -> bool:
        mark = self.marks[u64(head)]
        # Threads may race to mark a vertex, but they write the same value. Alone, a thread always
        # writes, which costs less than a mispredicted branch.
        if not shared or mark == UNSEEN:
            self.marks[u64(head)] = u32(self.first + round + 1) * (mark == UNSEEN) | mark
        return mark == UNSEEN

    def wants(self, vertex: int) -> bool:
        return self.marks[u64(vertex)] == UNSEEN


def levels_memory(vertices: int, mark_bytes: int = 4) -> int:
    return mark_bytes * vertices + edge_map_memory(vertices)


def levels_need(graph: Graph, run: Run, mark_bytes: int = 4) -> Need:
    out = (layout_of(graph) or graph).both_ways(run)[0]
    return Need(levels_memory(graph.vertices, mark_bytes), lists=scattered_bytes(out))


def find_levels(
    graph: Graph,
    sources: Sources,
    run: Run,
    reverse: bool = False,
    depth: int | None = None,
    mark_bytes: int = 4,
) -> Array:
    """Each vertex's mark: UNSEEN, or its level plus one. With `reverse`, against the arcs.

    Marks of one byte are widened when the levels outgrow them. If there is no room, it is TooDeep.
    """
    if laid_out := layout_of(graph):
        marks = find_levels(
            laid_out, laid_out.places(sources, run), run, reverse, depth, mark_bytes
        )
        return laid_out.by_vertex(marks, run)
    out, into = graph.adjacency(run, reverse), graph.adjacency(run, not reverse)
    rounds = ALL_ROUNDS if depth is None else min(depth, ALL_ROUNDS)
    possible = min(rounds, _BYTE_LEVELS) if mark_bytes == 1 else rounds
    hubs = hubs_of(graph, run, reverse, build=depth is None)
    visit, frontier = _start(out, into, hubs, sources, run, mark_bytes)
    with frontier, run.progress.task("Searching", graph.vertices) as task:
        if frontier.spread(visit, task, possible) or possible == rounds:
            return visit.marks
    del frontier
    if not fits(Need(levels_memory(graph.vertices)), run):
        raise TooDeep
    marks = run.budget.zeros(graph.vertices, np.uint32, "the search")
    marks[:] = visit.marks
    visit = _Visit(marks, first=possible + 1)
    with EdgeMap(out, into, run, hubs) as frontier, run.progress.task("Searching", None) as task:
        frontier.add_equal(marks, visit.first)
        frontier.spread(visit, task, rounds - possible)
    return marks


def find_levels_both_ways(graph: Graph, source: int, run: Run) -> Iterator[Array]:
    """The marks forward, then backward. If memory allows, the two searches run at once."""
    out, into = graph.adjacency(run), graph.adjacency(run, reverse=True)
    if 2 * (levels_memory(graph.vertices) + out.nbytes() + into.nbytes()) > run.budget.state_room:
        yield find_levels(graph, source, run)
        yield find_levels(graph, source, run, reverse=True)
        return
    forward, ahead = _start(out, into, None, source, run)
    with ahead:
        backward, behind = _start(into, out, None, source, run)
        with behind, run.progress.task("Searching", graph.vertices) as task:
            lane = run.workers.lane()
            lane.submit(behind.spread, backward, Task("Searching", None))
            try:
                ahead.spread(forward, task)
            finally:
                lane.wait()
    yield from (forward.marks, backward.marks)


def _start(
    out: AdjacencyIndex,
    into: AdjacencyIndex,
    hubs: BlockFile | None,
    sources: Sources,
    run: Run,
    mark_bytes: int = 4,
) -> tuple[_Visit, EdgeMap]:
    marks = run.budget.zeros(out.vertices, f"u{mark_bytes}", "the search")
    for batch in batches_of(sources):
        marks[batch] = 1
    frontier = EdgeMap(out, into, run, hubs)
    frontier.add(batches_of(sources))
    return _Visit(marks), frontier
