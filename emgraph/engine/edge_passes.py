"""The edge map's policies, and the kernels of its large rounds, each for a range of vertices."""

from typing import Any

from emgraph.engine.arcs import degree, expect_list, head_blocks, heads_in
from emgraph.engine.hubs import HUBS, has_others
from emgraph.engine.leftovers import Leftovers, keep
from emgraph.external.pool import Pool, read
from emgraph.runtime.bits import bit_of, has_bit, members, set_bit
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import (
    atomic_or,
    compare_and_swap,
    count_ones,
    prefetch,
    trailing_zeros,
)
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.policies import hook
from emgraph.store.adjacency import Adjacency, arcs_of

_AHEAD = 48  # vertices
_ARCS_AHEAD = 64


@hook
def update(policy: Any, round: int, tail: int, head: int, shared: bool) -> bool:
    """Apply an arc, and say whether its head joins the next frontier, as it may once a round.

    If `shared`, other threads may be updating the same head, and it may join more than once.
    """
    return False


@hook
def wants(policy: Any, vertex: int) -> bool:
    """Whether an update could still change a vertex. Only a policy that says so is pulled.

    A vertex that still wants more after an update may be given the same arc again.
    """
    return True


@step
def replace(cells: Array, vertex: int, old: int, new: int, shared: bool) -> bool:
    """For an `update`: set a cell that was read as `old`, unless another thread has changed it."""
    if shared:
        return compare_and_swap(cells, vertex, old, new)
    cells[u64(vertex)] = new
    return True


@kernel
def survey(lists: Adjacency, first: int, end: int, frontier: Array) -> tuple[int, int]:
    """Count the frontier's vertices and arcs."""
    size = arcs = 0
    for vertex in members(frontier, (first, end)):
        size, arcs = size + 1, arcs + degree(lists, vertex)
    return size, arcs


@kernel
def push(
    lists: Adjacency,
    first: int,
    end: int,
    frontier: Array,
    found: Array,
    policy: Any,
    round: int,
    only: Array | None,
) -> None:
    """`only` is a bitmap of the heads that matter. It is far quicker to ask than the policy."""
    for tail in members(frontier, (first, end)):
        for heads in head_blocks(lists, arcs_of(lists, tail)):
            for arc in range(len(heads)):
                head = heads[u64(arc)]
                if only is None:
                    prefetch(policy[0], heads[u64(min(arc + _ARCS_AHEAD, len(heads) - 1))])
                elif not has_bit(only, head):
                    continue
                if update(policy, round, tail, i64(head), True):
                    atomic_or(found, head >> 6, bit_of(head))


@step
def _pull_one(policy: Any, round: int, tail: int, head: int, frontier: Array, found: Array) -> bool:
    """Apply an arc if it comes from the frontier. Says whether its head wants no more."""
    if not has_bit(frontier, tail):
        return False
    if update(policy, round, tail, head, False):
        set_bit(found, head)
    return not wants(policy, head)


@kernel
def pull(
    lists: Adjacency,
    first: int,
    end: int,
    frontier: Array,
    found: Array,
    policy: Any,
    round: int,
    leftovers: Leftovers,
) -> None:
    for head in range(first, end):
        if head + _AHEAD < end and wants(policy, head + _AHEAD):
            expect_list(lists, head + _AHEAD)
        if not wants(policy, head):
            continue
        span = arcs_of(lists, head)
        for tail in heads_in(lists, span):
            if _pull_one(policy, round, i64(tail), head, frontier, found):
                break
        if len(leftovers.cells) and wants(policy, head):
            keep(lists, leftovers, head, span)


@kernel
def pull_leftovers(
    leftovers: Leftovers, frontier: Array, found: Array, policy: Any, round: int
) -> None:
    cells, cell = leftovers.cells, 0
    while cell < leftovers.end[0]:
        head, first = i64(cells[cell]), cell + 2
        cell = first + i64(cells[cell + 1])
        for place in range(first, cell if wants(policy, head) else first):
            if _pull_one(policy, round, i64(cells[u64(place)]), head, frontier, found):
                break


@kernel
def pull_from_hubs(
    hubs: Pool,
    first: int,
    end: int,
    frontier: Array,
    found: Array,
    policy: Any,
    round: int,
    unsure: Array,
) -> int:
    """Set and count as `unsure` the vertices that still want an update, and have other arcs.

    It gathers its findings on 64 vertices in words, to spare branches that are coin flips.
    """
    count = 0
    for base in range(first, end, 64):
        wanting = others = u64(0)
        some = min(64, end - base)
        for place in range(some):
            wanting |= u64(wants(policy, base + place)) << u64(place)
        if wanting:
            rows = read(hubs, HUBS * base, HUBS * (base + some))  # within one page
            for column in range(HUBS):
                near, left = u64(0), wanting
                while left:
                    place, left = trailing_zeros(left), left & left - u64(1)
                    near |= u64(has_bit(frontier, rows[u64(HUBS * place + column)])) << u64(place)
                while near:
                    place, near = trailing_zeros(near), near & near - u64(1)
                    tail, head = i64(rows[u64(HUBS * place + column)]), base + place
                    if tail != head and update(policy, round, tail, head, False):
                        set_bit(found, head)
                    wanting &= ~(u64(not wants(policy, head)) << u64(place))
            while wanting:
                place, wanting = trailing_zeros(wanting), wanting & wanting - u64(1)
                others |= u64(has_others(rows, place)) << u64(place)
        unsure[u64(base >> 6)] = others
        count += count_ones(others)
    return count


@kernel
def pull_members(
    lists: Adjacency,
    first: int,
    end: int,
    frontier: Array,
    found: Array,
    policy: Any,
    round: int,
    chosen: Array,
) -> None:
    for head in members(chosen, (first, end)):
        for tail in heads_in(lists, arcs_of(lists, head)):
            if _pull_one(policy, round, i64(tail), head, frontier, found):
                break
