"""Local search: take a few adjacent key paths out of the tree, and join its pieces again.

A key path runs between terminals and branch points. One path makes the classic key-path exchange,
and all at a branch point its elimination. Pieces are joined by shortest paths under slightly random
weights, and at first a worse tree is sometimes accepted, as in simulated annealing.
"""

import math
from typing import NamedTuple

import numpy as np

from emgraph.engine.chains import EdgeList, other_end
from emgraph.engine.links import LinkLists
from emgraph.engine.search.dijkstra import Dijkstra, clear, improves, new_dijkstra, reach, settle
from emgraph.engine.search.heap import thread_state
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.randomness import random_below, random_word, stream_key
from emgraph.runtime.run import Run
from emgraph.store.adjacency import arcs_of

_MOST_PATHS = 8
_MOST_ENDS = 2 * _MOST_PATHS + 1
_NOISES = (0.001, 0.03, 0.3)
_FIRST_TEMPERATURE = 0.3  # times the median weight of the tree's edges
_STAGES, _COLD_STAGES = 32, 4
_VISIT_COST = 4  # in arcs
_WORK, _REMOVED, _ADDED, _MARKED, _MOVES = range(5)


class _Search(NamedTuple):
    edges: EdgeList
    lists: LinkLists
    is_terminal: Array
    in_tree: Array  # by edge
    degree: Array  # in the tree
    dijkstra: Dijkstra
    piece: Array  # by vertex, from 1; 0 in the part of the largest piece that is not explored
    # Lists:
    marked: Array  # the vertices that have a piece
    removed: Array
    added: Array
    ends: Array  # where removed paths ended
    # By piece:
    group: Array  # the piece that it has been joined to; for 0, the largest
    unexplored: Array
    counts: Array


def anneal(
    edges: EdgeList, is_terminal: Array, tree: Array, work: int, bound: float, run: Run
) -> Array:
    """`tree` and the result mark edges. `work` counts arcs. It stops if the `bound` is reached."""
    n = edges.vertices
    degree = np.bincount(np.append(edges.tails[tree], edges.heads[tree]), minlength=n)
    piece, marked, removed, added = np.zeros((4, n), np.uint32)
    dijkstra, key = new_dijkstra(run, n, np.float64, parents=True), stream_key(run.seed, "steiner")
    ends, group, unexplored = np.zeros((3, _MOST_ENDS + 1), np.int64)
    fixed = edges, edges.edge_lists(), is_terminal, tree.copy(), degree, dijkstra
    search = _Search(*fixed, piece, marked, removed, added, ends, group, unexplored, thread_state())
    first = _FIRST_TEMPERATURE * float(np.median(edges.weights[tree]))
    with run.progress.task("Improving the tree", _STAGES) as task:
        for stage in range(_STAGES):
            if edges.weights[tree].sum() <= bound:
                break
            search.counts[_WORK] = work // _STAGES
            _try_moves(search, first * max(1 - stage / (_STAGES - _COLD_STAGES), 0), key)
            if edges.weights[search.in_tree].sum() < edges.weights[tree].sum():
                tree = search.in_tree.copy()
            task.advance(1)
    return tree


@step
def _uniform(key: int, counter: int) -> float:
    return ((random_word(key, counter) >> u64(11)) + 1) / 2.0**53


@step
def _is_on_tree(search: _Search, vertex: int) -> bool:
    return search.degree[vertex] > 0 or search.is_terminal[vertex]


@step
def _switch(search: _Search, edge: int, on: bool) -> None:
    search.in_tree[edge] = on
    search.degree[search.edges.tails[edge]] += 1 if on else -1
    search.degree[search.edges.heads[edge]] += 1 if on else -1


@step
def _remove(search: _Search, vertex: int, skipped: int) -> int:
    """One of its edges in the tree. Returns the other end."""
    lists, counts, at = search.lists, search.counts, arcs_of(search.lists.spans, vertex)[0]
    while not search.in_tree[lists.links[at]] or skipped:
        skipped, at, counts[_WORK] = (
            skipped - search.in_tree[lists.links[at]],
            at + 1,
            counts[_WORK] - 1,
        )
    _switch(search, lists.links[at], False)
    search.removed[counts[_REMOVED]] = lists.links[at]
    counts[_REMOVED] += 1
    return i64(lists.ends[at])


@step
def _take_out(search: _Search, start: int, key: int) -> int:
    """Returns how many `ends` there are, some of which have left the tree."""
    ends, count = search.ends, 1
    ends[0] = start
    for path in range(1 + random_below(key, 0, _MOST_PATHS)):
        near = ends[random_below(key, 2 * path + 1, count)]
        if search.degree[near]:
            far = _remove(search, near, random_below(key, 2 * path + 2, search.degree[near]))
            for end in near, far:
                while search.degree[end] == 1 and not search.is_terminal[end]:
                    end = _remove(search, end, 0)
                ends[count] = end
                count += end not in ends[:count]
    return count


@step
def _mark(search: _Search, vertex: int, piece: int) -> None:
    search.piece[vertex], search.marked[search.counts[_MARKED]] = piece, vertex
    search.counts[_MARKED] += 1
    search.unexplored[piece] += 1


@step
def _find_pieces(search: _Search, ends: int) -> int:
    """All are explored together until one is left, so the largest costs no more than the next."""
    lists, pieces, done = search.lists, 0, 0
    for end in search.ends[:ends]:
        if _is_on_tree(search, end):
            pieces += 1
            search.group[pieces], search.unexplored[pieces] = pieces, 0
            _mark(search, end, pieces)
    unfinished = pieces
    while unfinished > 1:
        vertex, done = search.marked[done], done + 1
        piece, (start, stop) = search.piece[vertex], arcs_of(lists.spans, vertex)
        for at in range(start, stop):
            if search.in_tree[lists.links[u64(at)]] and not search.piece[lists.ends[u64(at)]]:
                _mark(search, lists.ends[u64(at)], piece)
        search.counts[_WORK] -= stop - start
        search.unexplored[piece] -= 1
        unfinished -= search.unexplored[piece] == 0
    search.group[0] = search.piece[search.marked[done]]
    return pieces


@step
def _relax(search: _Search, vertex: int, distance: float, own: int, limit: float, key: int) -> None:
    lists, noise = search.lists, _NOISES[random_below(key, 0, len(_NOISES))]
    start, stop = arcs_of(lists.spans, vertex)
    for at in range(start, stop):
        edge, head = i64(lists.links[u64(at)]), i64(lists.ends[u64(at)])
        if search.group[search.piece[head]] != own:
            length = distance + search.edges.weights[edge] * (1 - noise * _uniform(key, edge + 1))
            if length <= limit and improves(search.dijkstra, head, length):
                reach(search.dijkstra, head, head, length, edge, length)
    search.counts[_WORK] -= stop - start


@step
def _join(search: _Search, own: int, limit: float, key: int) -> float:
    """Join a group to the nearest other. Returns the path's weight; infinite beyond the `limit`."""
    dijkstra, counts, group = search.dijkstra, search.counts, search.group
    clear(dijkstra)
    for seed in search.marked[: counts[_MARKED]]:
        if group[search.piece[seed]] == own:
            _relax(search, seed, 0.0, own, limit, key)
    while dijkstra.heap.size[0]:
        vertex, counts[_WORK] = settle(dijkstra), counts[_WORK] - _VISIT_COST
        if not _is_on_tree(search, vertex):
            _relax(search, vertex, dijkstra.distance[vertex], own, limit, key)
            continue
        other, weight = group[search.piece[vertex]], 0.0
        while True:
            edge = dijkstra.parent[vertex]
            _switch(search, edge, True)
            search.added[counts[_ADDED]], counts[_ADDED] = edge, counts[_ADDED] + 1
            vertex, weight = (
                other_end(search.edges, edge, vertex),
                weight + search.edges.weights[edge],
            )
            if search.piece[vertex]:
                break
            _mark(search, vertex, own)
        for piece in range(1, len(group)):
            group[piece] = other if group[piece] == own else group[piece]
        return weight
    return np.inf


@kernel
def _try_moves(search: _Search, temperature: float, stream: int) -> None:
    counts, group = search.counts, search.group
    while counts[_WORK] > 0:
        key = random_word(stream, counts[_MOVES])
        counts[_MOVES], counts[_WORK] = counts[_MOVES] + 1, counts[_WORK] - 1
        start = random_below(key, 0, len(search.degree))
        if not search.degree[start]:
            continue
        counts[_REMOVED] = counts[_ADDED] = counts[_MARKED] = 0
        pieces = _find_pieces(search, _take_out(search, start, random_word(key, 1)))
        allowed = -temperature * math.log(_uniform(key, 2))
        for edge in search.removed[: counts[_REMOVED]]:
            allowed += search.edges.weights[edge]
        for path in range(pieces - 1):
            own = random_below(key, 4 + path, pieces) + 1
            while group[own] != own or own == group[0]:
                own = own % pieces + 1
            if allowed >= 0:
                allowed -= _join(search, own, allowed, random_word(key, 3))
        if allowed < 0:
            for edge in search.added[: counts[_ADDED]]:
                _switch(search, edge, False)
            for edge in search.removed[: counts[_REMOVED]]:
                _switch(search, edge, True)
        for vertex in search.marked[: counts[_MARKED]]:
            search.piece[vertex] = 0
        counts[_WORK] -= 16 * _VISIT_COST
