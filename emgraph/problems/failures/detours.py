"""One destination's shortest paths and traffic, and what each failure that they use would change.

Only the vertices that lose all their next hops search again (Ramalingam and Reps, 1996), and only
the difference in traffic is passed on. A vertex divides its traffic evenly among its next hops. A
link of length 0 is one only if it leads, in the fewest such links, to where the distance falls.

Memory for each thread: `VERTEX_BYTES` and `LINK_BYTES`.
"""

from typing import NamedTuple

import numpy as np

from emgraph.engine.links import LinkLists
from emgraph.engine.search.dijkstra import Dijkstra, clear, new_dijkstra, offer, settle, slot_bytes
from emgraph.engine.search.heap import HEAP_BYTES, Heap, new_heap, pop, push, thread_state
from emgraph.engine.search.lengths import ties
from emgraph.external.ports import put
from emgraph.external.records import NONE, pair
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import bits_of_float
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.run import Run
from emgraph.store.adjacency import arcs_of

VERTEX_BYTES = slot_bytes() + HEAP_BYTES + 5 * 8 + 6 * 4
LINK_BYTES = 8 + 4 + 2

# In a record, these follow the links' numbers.
CUT_OFF, COST_CHANGE = NONE - 1, NONE

_DUST = 1e-13  # of a vertex's traffic: a difference that has cancelled, but for rounding
_FAR = NONE - 1  # a depth that is not known yet
_TARGET, _FAILURE, _CHANGED, _CUT, _TOUCHED = range(5)


class Ways(NamedTuple):
    """The links, and which failures take them down."""

    leaving: LinkLists
    entering: LinkLists
    lengths: Array
    zones: Array
    # By link: its row in the edge table twice, or its two ends.
    first_failure: Array
    second_failure: Array
    of_vertices: bool
    # By link: its number in the records; empty if no traffic is asked for.
    number: Array


class Tree(NamedTuple):
    search: Dijkstra
    farthest: Heap
    # By vertex:
    distance: Array
    old_distance: Array
    sending: Array
    through: Array  # before any failure
    pending: Array  # traffic, or a difference in it, that it has yet to pass on
    depth: Array  # links of length 0 until the distance falls
    old_depth: Array
    next_hops: Array  # before any failure
    lost: Array  # of those
    # Lists: the vertices that have lost a next hop, and those that have lost all.
    changed: Array
    cut: Array
    # By link:
    was_next_hop: Array
    difference: Array
    is_touched: Array
    touched: Array  # a list
    state: Array


def new_tree(vertices: int, links: int, run: Run) -> Tree:
    kinds: list[type] = [*[np.float64] * 5, *[np.uint32] * 6]
    arrays = [run.budget.zeros(vertices, kind, "the detours") for kind in kinds]
    kinds = [np.bool_, np.float64, np.bool_, np.uint32]
    arrays += [run.budget.zeros(links, kind, "the detours") for kind in kinds]
    search, heap = (
        new_dijkstra(run, vertices, np.float64),
        new_heap(run, vertices, np.int64, "the detours"),
    )
    state = thread_state()
    state[_TARGET] = NONE
    return Tree._make([search, heap, *arrays, state])


def leads_to(tree: Tree, target: int) -> bool:
    """Whether that is what `route_to` was last given. Failures leave the tree as it was."""
    return bool(tree.state[_TARGET] == target)


@step
def _is_usable(ways: Ways, tree: Tree, link: int, head: int) -> bool:
    failure = tree.state[_FAILURE]
    is_up = ways.first_failure[link] != failure and ways.second_failure[link] != failure
    return is_up and (not ways.zones[head] or head == tree.state[_TARGET])


@step
def _is_shortest(ways: Ways, tree: Tree, tail: int, link: int, head: int) -> bool:
    near, far = tree.distance[head], tree.distance[tail]
    shortest = near <= far < np.inf and ties(near + ways.lengths[link], far)
    return shortest and _is_usable(ways, tree, link, head)


@step
def _is_next_hop(ways: Ways, tree: Tree, tail: int, link: int, head: int) -> bool:
    falls = tree.distance[head] < tree.distance[tail] or tree.depth[head] < tree.depth[tail]
    return falls and _is_shortest(ways, tree, tail, link, head)


@step
def _search_again(ways: Ways, tree: Tree) -> None:
    """Find the distances of the `cut` vertices, which are infinite at first."""
    search, (leaving, entering) = tree.search, ways[:2]
    clear(search)
    for vertex in tree.cut[: tree.state[_CUT]]:
        least = np.inf
        for at in range(*arcs_of(leaving.spans, vertex)):
            link, head = leaving.links[u64(at)], leaving.ends[u64(at)]
            if _is_usable(ways, tree, link, head):
                least = min(least, tree.distance[head] + ways.lengths[link])
        if least < np.inf:
            offer(search, vertex, least, vertex)
    while search.heap.size[0]:
        head = settle(search)
        tree.distance[head] = distance = search.distance[head]
        for at in range(*arcs_of(entering.spans, head)):
            link, tail = entering.links[u64(at)], entering.ends[u64(at)]
            if tree.distance[tail] == np.inf and tree.depth[tail] == _FAR:  # noqa: SIM102
                if _is_usable(ways, tree, link, head):
                    offer(search, tail, distance + ways.lengths[link], head)


@step
def _find_depths(ways: Ways, tree: Tree) -> None:
    """Of the vertices that the last search settled, by another on the links between equals."""
    search, (leaving, entering), heap, flat = tree.search, ways[:2], tree.farthest, False
    for vertex in search.order[: search.settled[0]]:
        for at in range(*arcs_of(leaving.spans, vertex)):
            link, head = leaving.links[u64(at)], leaving.ends[u64(at)]
            if _is_shortest(ways, tree, vertex, link, head):
                level = tree.distance[head] == tree.distance[vertex]
                tree.depth[vertex] = min(tree.depth[vertex], (i64(tree.depth[head]) + 1) * level)
        flat |= tree.depth[vertex] > 0
    for vertex in search.order[: search.settled[0] if flat else 0]:
        push(heap, vertex, i64(tree.depth[vertex]))
    while heap.size[0]:
        head = pop(heap)
        for at in range(*arcs_of(entering.spans, head)):
            link, tail, depth = (
                entering.links[u64(at)],
                entering.ends[u64(at)],
                tree.depth[head] + 1,
            )
            if depth < tree.depth[tail] and _is_shortest(ways, tree, tail, link, head):
                tree.depth[tail] = depth
                push(heap, tail, i64(depth))


@step
def _hand(tree: Tree, vertex: int, amount: float) -> None:
    tree.pending[vertex] += amount
    if tree.distance[vertex] < np.inf:
        push(tree.farthest, vertex, -i64(bits_of_float(tree.distance[vertex])) - tree.depth[vertex])
    else:
        tree.pending[vertex] = 0.0


@step
def _carry(tree: Tree, link: int, head: int, amount: float) -> None:
    if not tree.is_touched[link]:
        tree.is_touched[link], tree.touched[tree.state[_TOUCHED]] = True, link
        tree.state[_TOUCHED] += 1
    tree.difference[link] += amount
    _hand(tree, head, amount)


@kernel
def _pass_on(ways: Ways, tree: Tree) -> None:
    """All that is pending, from the farthest vertex on."""
    leaving = ways.leaving
    while tree.farthest.size[0]:
        vertex = pop(tree.farthest)
        amount, tree.pending[vertex], count = tree.pending[vertex], 0.0, 0
        if tree.state[_FAILURE] == NONE:
            tree.through[vertex] += amount
        elif abs(amount) <= _DUST * tree.through[vertex]:
            continue
        start, stop = arcs_of(leaving.spans, vertex)
        for at in range(start, stop):
            count += _is_next_hop(ways, tree, vertex, leaving.links[u64(at)], leaving.ends[u64(at)])
        for at in range(start, stop):
            link, head = leaving.links[u64(at)], leaving.ends[u64(at)]
            if _is_next_hop(ways, tree, vertex, link, head):
                _carry(tree, link, head, amount / count)


@kernel
def route_to(
    ways: Ways, tree: Tree, target: int, sources: Array, amounts: Array, loads: Array
) -> tuple[float, float, float]:
    """Before any failure. Adds to any `loads`; returns the cost, the routed and the unroutable."""
    n, leaving, state = len(tree.distance), ways.leaving, tree.state
    tree.distance[:], tree.depth[:], tree.sending[:], tree.through[:] = np.inf, _FAR, 0.0, 0.0
    tree.distance[target], tree.depth[target] = 0.0, 0
    state[_TARGET], state[_FAILURE], state[_CUT] = target, NONE, n - 1
    for vertex in range(n - 1):
        tree.cut[vertex] = vertex + (vertex >= target)
    _repair(ways, tree)
    for vertex in range(n):
        tree.next_hops[vertex] = 0
        for at in range(*arcs_of(leaving.spans, vertex)):
            link, head = leaving.links[u64(at)], leaving.ends[u64(at)]
            tree.was_next_hop[link] = _is_next_hop(ways, tree, vertex, link, head)
            tree.next_hops[vertex] += tree.was_next_hop[link]
    cost = routed = unroutable = 0.0
    for demand in range(len(sources)):
        source, amount = sources[demand], amounts[demand]
        if tree.distance[source] == np.inf:
            unroutable += amount
            continue
        cost, routed = cost + amount * tree.distance[source], routed + amount
        if source != target:
            tree.sending[source] = amount
            _hand(tree, source, amount)
    _pass_on(ways, tree)
    for link in tree.touched[: state[_TOUCHED]]:
        if len(loads):
            loads[link] += tree.difference[link]
        tree.difference[link], tree.is_touched[link] = 0.0, False
    state[_TOUCHED] = 0
    return cost, routed, unroutable


@kernel
def _repair(ways: Ways, tree: Tree) -> None:
    _search_again(ways, tree)
    _find_depths(ways, tree)


@step
def _lose(tree: Tree, vertex: int, count: int) -> None:
    state, before = tree.state, tree.lost[vertex]
    tree.lost[vertex] += count
    if not before:
        tree.changed[state[_CHANGED]] = vertex
        state[_CHANGED] += 1
    if tree.lost[vertex] >= tree.next_hops[vertex]:
        tree.cut[state[_CUT]] = vertex
        state[_CUT] += 1


@step
def _record(out: Array, tree: Tree, what: int, amount: float) -> None:
    if amount:
        put(out, pair(tree.state[_FAILURE], what), tree.state[_TARGET], bits_of_float(amount))


@step
def _move_traffic(ways: Ways, tree: Tree, out: Array) -> None:
    """The changed vertices take their traffic off their old next hops, and send it anew."""
    leaving = ways.leaving
    for vertex in tree.changed[: tree.state[_CHANGED]]:
        amount = tree.through[vertex]
        if amount:
            _hand(tree, vertex, amount)
            for at in range(*arcs_of(leaving.spans, vertex)):
                link = leaving.links[u64(at)]
                if tree.was_next_hop[link]:
                    _carry(tree, link, leaving.ends[u64(at)], -amount / tree.next_hops[vertex])
    _pass_on(ways, tree)
    for link in tree.touched[: tree.state[_TOUCHED]]:
        _record(out, tree, ways.number[link], tree.difference[link])
        tree.difference[link], tree.is_touched[link] = 0.0, False
    tree.state[_TOUCHED] = 0


@kernel
def _fail(ways: Ways, tree: Tree, failure: int, first: int, lost: int, out: Array) -> None:
    """The vertex `first` is the one that loses next hops to the failure itself."""
    state, entering, done = tree.state, ways.entering, 0
    state[_FAILURE], state[_CHANGED], state[_CUT] = failure, 0, 0
    _lose(tree, first, lost)
    while done < state[_CUT]:
        vertex, done = tree.cut[done], done + 1
        tree.old_distance[vertex], tree.distance[vertex] = tree.distance[vertex], np.inf
        tree.old_depth[vertex], tree.depth[vertex] = tree.depth[vertex], _FAR
        for at in range(*arcs_of(entering.spans, vertex)):
            if tree.was_next_hop[entering.links[u64(at)]]:
                _lose(tree, entering.ends[u64(at)], 1)
    _repair(ways, tree)
    if len(ways.number):
        _move_traffic(ways, tree, out)
    cut_off = dearer = 0.0
    for vertex in tree.cut[: state[_CUT]]:
        new, old = tree.distance[vertex], tree.old_distance[vertex]
        if new == np.inf:
            cut_off += tree.sending[vertex]
        elif not ties(new, old):
            dearer += tree.sending[vertex] * (new - old)
        tree.distance[vertex], tree.depth[vertex] = old, tree.old_depth[vertex]
    for vertex in tree.changed[: state[_CHANGED]]:
        tree.lost[vertex] = 0
    _record(out, tree, CUT_OFF, cut_off)
    _record(out, tree, COST_CHANGE, dearer)


@kernel
def fail_each(ways: Ways, tree: Tree, first: int, stop: int, out: Array) -> None:
    """After `route_to`: some vertices that carry traffic, or the links on which they send it.

    The records are ((failure, a link's number or what else changes), destination, the change).
    """
    for vertex in range(first, stop):
        if tree.through[vertex] and ways.of_vertices:
            _fail(ways, tree, vertex, vertex, max(i64(tree.next_hops[vertex]), 1), out)
        elif tree.through[vertex]:
            for at in range(*arcs_of(ways.leaving.spans, vertex)):
                link = ways.leaving.links[u64(at)]
                if tree.was_next_hop[link]:
                    _fail(ways, tree, i64(ways.first_failure[link]), vertex, 1, out)
