"""The crossings of sampled pairs, as in sampled_routes.py, for a graph that has a hierarchy.

A pair then costs a few thousand arcs, where on roads its search would read much of the graph.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from emgraph.engine.graphs import Graph
from emgraph.engine.hierarchy.keeping import hierarchy_of
from emgraph.engine.hierarchy.potentials import (
    PATHS_BYTES,
    Paths,
    aim,
    distance_from,
    drawn_hop,
    new_paths,
    next_hop,
    widen,
)
from emgraph.engine.hierarchy.upward import NO_LENGTH, NoRoom, Searcher, with_searchers
from emgraph.engine.search.dijkstra import VISIT_COST
from emgraph.engine.sums import Sums, collapsed, last_row
from emgraph.engine.tasks import checkpointed_as
from emgraph.engine.threads import Crew, least_sorting
from emgraph.external.pool import Access
from emgraph.external.records import pair
from emgraph.external.sorter import Sorter
from emgraph.problems.congestion.sampled_routes import PairTask, as_array, sample_pairs
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel, u64
from emgraph.runtime.randomness import random_word, stream_key
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import MIB, clamp
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency

_KEY_BYTES = 8  # for each slot, since a route has no more vertices than there are slots
_PAIRS_A_CALL = 64

_Thread = tuple[Searcher, Adjacency, Paths, Array]


@checkpointed_as("congestion.route_pairs_by_hierarchy")
def route_pairs_by_hierarchy(graph: Graph, run: Run, task: PairTask) -> Iterator[pa.RecordBatch]:
    """Like `route_pairs`. With lexicographic ties, the crossings are the same."""
    index, out, routing = hierarchy_of(graph, run), graph.adjacency(run), task.routing
    pairs = np.column_stack([*sample_pairs(graph, task.numbers, run), as_array(task.numbers)])
    rule = routing.split, routing.by_vertex, graph.directed, stream_key(run.seed, "ties")
    # A route on roads has about as many edges as the root of the number of vertices.
    pairs_a_call = clamp(run.batch_rows(16 * graph.vertices**0.5), 1, _PAIRS_A_CALL)

    def route(thread: _Thread, span: tuple[int, int]) -> tuple[list[Array], int]:
        (done, stop), crossed, work = span, [], 0
        while done < stop:
            routed, count, more = _route(*thread, pairs[done:stop], rule)
            crossed.append(thread[-1][:count].copy())
            done, work = done + routed, work + more
        return crossed, work

    def route_all(crew: Crew[Searcher]) -> tuple[Sorter, int]:
        slots, threads = len(crew.states[0].forward.distance), len(crew.states)
        owned = [
            (new_paths(slots * routing.split, run), run.budget.zeros(slots, np.uint64, "routing"))
            for _ in crew.states
        ]
        sorting = clamp(run.budget.available // 3, least_sorting(run), 256 * MIB)
        crossings, work = Sorter(run, 1, sorting), 0
        memory = run.budget.available
        with out.open(run, memory, Access.SCATTERED, graph.weighted, threads) as views:
            states = [(a, b, *c) for a, b, c in zip(crew.states, views, owned, strict=True)]
            for crossed, more in Crew(states, run).map(route, spans(len(pairs), pairs_a_call)):
                for keys in crossed:
                    crossings.add(keys.reshape(-1, 1))
                work += more
        return crossings, work

    more = _KEY_BYTES + PATHS_BYTES * routing.split
    crossings, work = with_searchers(index, route_all, run, keep_free=1 / 2, more_a_slot=more)
    for part in collapsed(Sums(it[:, 0], *np.ones((2, len(it)))) for it in crossings.sorted()):
        yield part.batch()
    yield last_row(work, len(pairs))


@kernel
def _route(
    searcher: Searcher, out: Adjacency, paths: Paths, keys: Array, pairs: Array, rule: tuple
) -> tuple[int, int, int]:
    """Route (source, target, number) rows while their keys fit. Returns (rows, keys, work)."""
    split, by_vertex, directed, seed = rule
    count = work = 0
    for row in range(len(pairs)):
        vertex, target, before, first = pairs[row, 0], pairs[row, 1], -1, count
        aim(searcher, target)
        if split:
            widen(searcher, out, paths, 0, vertex)
        while vertex != target and distance_from(searcher, vertex) != NO_LENGTH:
            if count == len(keys):
                if not row:
                    raise NoRoom
                return row, first, work
            if split:
                hop = drawn_hop(searcher, out, paths, vertex, random_word(seed, pairs[row, 2]))
            else:
                hop = next_hop(searcher, out, vertex, before)
            if by_vertex:
                keys[count] = u64(hop)
            else:
                keys[count] = pair(vertex, hop) if directed or vertex < hop else pair(hop, vertex)
            count += not by_vertex or hop != target
            before, vertex = vertex, hop
        work += VISIT_COST * (searcher.forward.settled[0] + searcher.backward.settled[0])
    return len(pairs), count, work
