"""A lower bound by dual ascent (Wong, 1984), on the tree as directed away from the first terminal.

Take the vertices that reach a terminal over arcs that cost nothing. Unless the root is among them,
every tree has an arc into that set. So the cheapest such arc's cost counts toward the bound, and is
taken off them all. Sets with few entering arcs go first. The bound holds whenever it stops.
"""

from typing import NamedTuple

import numpy as np

from emgraph.engine.links import LinkLists
from emgraph.engine.search.heap import NEVER_PUSHED, Heap, new_heap, pop, push
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.run import Run
from emgraph.store.adjacency import arcs_of

_PATIENCE = 1.25  # a set goes on growing until it has this many times the next one's arcs
_WORK_A_CALL = 1 << 26


class _Ascent(NamedTuple):
    lists: LinkLists  # its links are arcs, here taken as entering their vertex
    reduced: Array  # by arc
    heap: Heap
    is_active: Array  # by vertex: the root, and terminals that no other active one reaches
    is_inside: Array
    members: Array
    cut: Array  # positions in the lists


def dual_ascent(
    lists: LinkLists, vertices: int, costs: Array, terminals: Array, work: int, run: Run
) -> tuple[float, Array]:
    """The bound and, by edge, the lesser of its two arcs' reduced costs. `work` counts arcs."""
    heap, (active, inside) = (
        new_heap(run, vertices, np.float64, "the bound"),
        np.zeros((2, vertices), np.bool_),
    )
    members, cut = np.empty(vertices, np.uint32), np.empty(len(lists.links), np.uint32)
    ascent, bound = _Ascent(lists, np.tile(costs, 2), heap, active, inside, members, cut), 0.0
    _begin(ascent, terminals)
    while work > 0 and ascent.heap.size[0]:
        bound, work = bound + _ascend(ascent, min(work, _WORK_A_CALL)), work - _WORK_A_CALL
    return bound, ascent.reduced.reshape(2, -1).min(axis=0)


@kernel
def _begin(ascent: _Ascent, terminals: Array) -> None:
    for terminal in terminals:
        ascent.is_active[terminal] = True
        if terminal != terminals[0] and ascent.heap.places[terminal] == NEVER_PUSHED:
            push(ascent.heap, terminal, 0.0)


@step
def _take_in(ascent: _Ascent, size: int, vertex: int) -> int:
    if ascent.is_inside[vertex]:
        return size
    ascent.is_inside[vertex], ascent.members[size] = True, vertex
    return size + 1


@kernel
def _ascend(ascent: _Ascent, work: int) -> float:
    (lists, reduced, heap), cut, bound = ascent[:3], ascent.cut, 0.0
    while heap.size[0] and work > 0:
        terminal = pop(heap)
        size, done, arcs, raised, active = _take_in(ascent, 0, terminal), 0, 0, False, True
        while active and work > 0:
            while done < size and active:
                vertex, done = ascent.members[done], done + 1
                active = vertex == terminal or not ascent.is_active[vertex]
                for at in range(*arcs_of(lists.spans, vertex)):
                    if reduced[lists.links[u64(at)]] <= 0:
                        size = _take_in(ascent, size, lists.ends[u64(at)])
                    elif not ascent.is_inside[lists.ends[u64(at)]]:
                        cut[arcs], arcs = at, arcs + 1
            kept, least, work = 0, np.inf, work - arcs
            for at in cut[:arcs]:
                if not ascent.is_inside[lists.ends[at]]:
                    cut[kept], kept, least = at, kept + 1, min(least, reduced[lists.links[at]])
            arcs, active = kept, active and least < np.inf
            if not active or (raised and heap.size[0] and arcs > _PATIENCE * heap.keys[0]):
                break
            bound, raised = bound + least, True
            for at in cut[:arcs]:
                reduced[lists.links[at]] -= least
                if reduced[lists.links[at]] <= 0:
                    size = _take_in(ascent, size, i64(lists.ends[at]))
        for vertex in ascent.members[:size]:
            ascent.is_inside[vertex] = False
        ascent.is_active[terminal], work = active, work - 4 * size
        if active:
            push(heap, terminal, float(arcs))
    return bound
