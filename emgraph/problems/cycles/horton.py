"""A minimum cycle basis by Horton's method (1987): the lightest independent ones among candidates.

A candidate is an edge with the shortest paths from its ends to a root. Roots go by falling degree,
and each searches only among the later vertices, which loses nothing: a cycle is a sum of
candidates, none heavier, of its first vertex or later ones. They come in rounds of growing weight.

Each edge has a vector over GF(2), and a cycle depends on the basis so far exactly if its edges'
vectors add up to 0. A random word for each edge follows the same sums, to pass over those quickly.
"""

from typing import NamedTuple

import numpy as np

from emgraph.engine.chains import EdgeList, other_end
from emgraph.engine.disjoint_sets import singletons
from emgraph.engine.links import LinkLists
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.search.dijkstra import (
    Dijkstra,
    improves,
    is_settled,
    new_dijkstra,
    reach,
    restart,
    settle,
    slot_bytes,
)
from emgraph.engine.search.lengths import LONGEST
from emgraph.external.ports import Reader, Recorder, SortingWriter, advance, drive, more, put, word
from emgraph.external.records import Records, pair
from emgraph.problems.mst.kruskal import joining
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.intrinsics import trailing_zeros
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.run import Run
from emgraph.store.adjacency import arcs_of

MOST_CYCLES = 1 << 16  # in one block
_WORK_A_CALL = 1 << 24


class _Space(NamedTuple):
    """Only the edges outside a spanning forest have a vector: a row of their block's matrix."""

    bits: Array
    row: Array  # by edge: where it starts in `bits`, or -1
    signature: Array  # by edge
    chords: Array  # the edges that have a row, block by block
    # By block:
    first_chord: Array  # and one more
    missing: Array  # cycles
    total: Array  # room for one sum of rows


class _Graph(NamedTuple):
    edges: EdgeList
    lists: LinkLists
    block_of: Array
    roots: Array  # the vertices, in their order
    rank: Array  # in that


def minimum_cycles(edges: EdgeList, block_of: Array, verify: Need, run: Run) -> Records:
    """(cycle, edge), by ascending weight.

    The weights are whole numbers. There is no self-loop, and no vertex is in two blocks.
    """
    lists, n = edges.edge_lists(), edges.vertices
    roots = np.argsort(-np.bincount(lists.ends, minlength=n), kind="stable")
    graph, space = (
        _Graph(edges, lists, block_of, roots, np.argsort(roots)),
        _new_space(edges, block_of, verify, run),
    )
    search = new_dijkstra(run, n, np.int64, parents=True)
    paths = np.zeros((4, max(n, len(edges.tails) // 2)), np.uint64)
    chosen, held, count = Recorder(2, run), np.empty(n + 1, np.int64), int(space.missing.sum())
    limit = 0
    with run.progress.task("Choosing cycles", count) as task:
        while space.missing.any():
            candidates, done, beyond = SortingWriter(3, run, key_words=2), 0, LONGEST
            paths[2:] = 0
            while done < n:
                done, least = drive(
                    _list_candidates, graph, space, search, paths, done, limit, candidates
                )
                beyond = min(beyond, least)
            lightest_first = Reader(candidates.sorted())
            while drive(
                _choose,
                graph,
                space,
                lightest_first,
                held,
                count - int(space.missing.sum()),
                chosen,
            ):
                task.advance(count - int(space.missing.sum()) - task.done)
            del candidates, lightest_first
            assert limit < LONGEST or not space.missing.any(), "the candidates span every cycle"
            limit = min(max(beyond, limit + limit // 3), LONGEST)
    return chosen.records


def _new_space(edges: EdgeList, block_of: Array, verify: Need, run: Run) -> _Space:
    is_chord = np.ones(len(edges.tails), np.bool_)
    is_chord[joining(singletons(edges.vertices, run), edges.tails, edges.heads)] = False
    chords = np.flatnonzero(is_chord)
    chords = chords[np.argsort(block_of[edges.tails[chords]], kind="stable")]
    blocks = block_of[edges.tails[chords]]
    counts = np.bincount(blocks, minlength=int(block_of.max(initial=0)) + 1)
    if counts.max() > MOST_CYCLES:
        raise EmgraphError(
            f"--minimum takes at most {MOST_CYCLES:,} cycles in one biconnected block, and this "
            f"graph has one with {counts.max():,}. Leave it out, or take a part of the graph."
        )
    first, widths = np.pad(counts.cumsum(), (1, 0)), (counts[blocks] + 63) // 64
    need = Need(8 * int(widths.sum()) + slot_bytes(parents=True) * edges.vertices)
    require_memory(f"a minimum basis of {len(chords):,} cycles", need, run, verify)
    bits = run.budget.zeros(int(widths.sum()), np.uint64, "the cycle space")
    row, own = np.full(len(is_chord), -1), np.arange(len(chords)) - first[blocks]
    row[chords] = widths.cumsum() - widths
    bits[row[chords] + own // 64] = np.uint64(1) << (own % 64).astype(np.uint64)
    signature = np.random.default_rng(0).integers(0, 2**64, len(row), np.uint64) * is_chord
    return _Space(
        bits, row, signature, chords, first, counts, np.empty(MOST_CYCLES // 64, np.uint64)
    )


@step
def _write_candidate(
    graph: _Graph, search: Dijkstra, root: int, edge: int, weight: int, out: Array
) -> None:
    put(out, weight, pair(root, edge), edge)
    for end in graph.edges.tails[edge], graph.edges.heads[edge]:
        vertex = i64(end)
        while vertex != root:
            put(out, weight, pair(root, edge), search.parent[vertex])
            vertex = other_end(graph.edges, search.parent[vertex], vertex)


@step
def _is_lightest_yet(paths: Array, signature: int, weight: int) -> bool:
    """Of candidates with one signature, at most one is chosen. A cache remembers the lightest."""
    slot = signature % u64(paths.shape[1])
    if paths[2, slot] == signature and paths[3, slot] <= u64(weight):
        return False
    paths[2, slot], paths[3, slot] = signature, u64(weight)
    return True


@kernel
def _list_candidates(
    graph: _Graph, space: _Space, search: Dijkstra, paths: Array, done: int, limit: int, out: Array
) -> tuple[int, int]:
    """(weight, (root, closing edge), edge) for the independent ones up to a weight.

    Returns the next root's rank, and a weight below which these roots have no others.
    """
    # By vertex: the sum of its path's signatures, and that path's first edge. Then the cache.
    signature, branch, lists, weights = paths[0], paths[1], graph.lists, graph.edges.weights
    beyond, work = LONGEST, _WORK_A_CALL
    while done < len(graph.roots) and work > 0:
        root, done = graph.roots[done], done + 1
        if not space.missing[graph.block_of[root]]:
            continue
        restart(search, root)
        while search.heap.size[0] and search.heap.keys[0] <= limit // 2:
            vertex = settle(search)
            distance, entrance = search.distance[vertex], -1
            if vertex == root:
                signature[root] = 0
            else:
                entrance = i64(search.parent[vertex])
                before = other_end(graph.edges, entrance, vertex)
                signature[vertex] = signature[before] ^ space.signature[entrance]
                branch[vertex] = u64(entrance) if before == root else branch[before]
            start, stop = arcs_of(lists.spans, vertex)
            work -= stop - start + 8
            for at in range(start, stop):
                edge, head = i64(lists.links[u64(at)]), i64(lists.ends[u64(at)])
                length = distance + weights[edge]
                if graph.rank[head] < graph.rank[root] or edge == entrance:
                    continue
                if not is_settled(search, head):
                    if improves(search, head, length):
                        reach(search, head, head, length, edge, length)
                    continue
                simple = head == root or branch[head] != branch[vertex]
                own = signature[vertex] ^ signature[head] ^ space.signature[edge]
                if simple and own:
                    length += search.distance[head]
                    if length > limit:
                        beyond = min(beyond, length)
                    elif _is_lightest_yet(paths, own, length):
                        _write_candidate(graph, search, root, edge, length, out)
        if search.heap.size[0]:
            beyond = min(beyond, 2 * search.heap.keys[0])
    return done, beyond


@step
def _take(graph: _Graph, space: _Space, cycle: Array, signature: int) -> int:
    """Add an independent cycle: its sum goes to each vector that shares its first bit."""
    block, bits = graph.block_of[graph.edges.tails[cycle[0]]], space.bits
    chords = space.chords[space.first_chord[block] : space.first_chord[block + 1]]
    total, first = space.total[: (len(chords) + 63) // 64], 0
    total[:] = 0
    for edge in cycle:
        for at in range(len(total) if space.row[edge] >= 0 else 0):
            total[at] ^= bits[u64(space.row[edge] + at)]
    while not total[first]:
        first += 1
    pivot = u64(1) << u64(trailing_zeros(total[first]))
    for edge in chords:
        if bits[u64(space.row[edge] + first)] & pivot:
            space.signature[edge] ^= signature
            for at in range(first, len(total)):
                bits[u64(space.row[edge] + at)] ^= total[at]
    space.missing[block] -= 1
    return len(chords)


@kernel
def _choose(
    graph: _Graph, space: _Space, candidates: Array, held: Array, number: int, out: Array
) -> bool:
    """`number` is that of the next cycle. Says whether candidates are left."""
    work = _WORK_A_CALL
    while work > 0 and more(candidates):
        name, signature, count = word(candidates, 1), u64(0), 0
        while more(candidates) and word(candidates, 1) == name:
            held[count] = word(candidates, 2)
            signature, count = signature ^ space.signature[held[count]], count + 1
            advance(candidates)
        if signature:
            work -= _take(graph, space, held[:count], signature)
            for edge in held[:count]:
                put(out, number, edge)
            number += 1
    return more(candidates)
