"""How often the routes of a range of sampled pairs cross each edge or vertex.

Pair number i is a function of (seed, i), so any range can be routed anywhere. Pairs with a common
end share that end's search, as in section 4 of Devanur, Lipton and Vishnoi: each pair goes to its
more frequent end, and those ends are a vertex cover of the pairs. The crossings are counted by
sorting them, so there is no counter for each edge.

On a large weighted graph like a road network, a pair's search would touch much of it. Such pairs
are put aside, and routed on the part of the graph that their shortest paths use.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.reading import is_dense
from emgraph.engine.search.bidirectional_bfs import (
    Ball,
    ball_bytes,
    find_route,
    new_ball,
    start_ball,
)
from emgraph.engine.search.bidirectional_dijkstra import (
    Corridor,
    corridor_bytes,
    find_weighted_route,
    new_corridor,
)
from emgraph.engine.search.dijkstra import (
    FOUND,
    NO_ROOM,
    OVERFLOW,
    PAUSED,
    TIED,
    VISIT_COST,
    restart,
)
from emgraph.engine.search.heap import thread_state
from emgraph.engine.search.lengths import overflow_error
from emgraph.engine.sums import Sums, Totals, collapsed, last_row
from emgraph.engine.tasks import checkpointed_as
from emgraph.engine.threads import Footprint, least_sorting, list_bytes, open_crew
from emgraph.external.records import pair, pairs
from emgraph.external.sorter import Sorter
from emgraph.problems.traffic.corridors import corridors, corridors_need
from emgraph.problems.traffic.flows import tree_work
from emgraph.problems.traffic.zero_links import for_routing, has_zero_links, tie_error
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import atomic_add
from emgraph.runtime.kernels import kernel, step, u64
from emgraph.runtime.randomness import random_below, random_word, stream_key
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import KIB, MIB, clamp
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency

Out = TypeVar("Out")

MOST_PAIRS = 1 << 16  # in a task
_LEAST_SEARCH = 16 * KIB
_LARGE = 1 << 22  # vertices
_NEAR = 64  # a search of a large graph has slots for this share of its vertices
_FAR_PAIRS_A_PART = 64
_NEXT, _FIRST, _END, _WRITTEN, _LENGTH, _ROUTED, _WORK = range(7)


@checkpointed_as("emgraph.network.sampled_routes.Routing")
class Routing(NamedTuple):
    weighted: bool  # as the graph says; here so that checkpoints tell weights from hops
    split: bool  # draw one of a pair's shortest paths, rather than take the least
    by_vertex: bool


@checkpointed_as("emgraph.network.sampled_routes.PairTask")
class PairTask(NamedTuple):
    routing: Routing
    numbers: range | Array


class _Groups(NamedTuple):
    """A task's pairs, with those that share a search side by side."""

    sources: Array
    targets: Array
    numbers: Array
    by_target: Array
    starts: Array
    cursor: Array  # the next group that no thread has taken
    key: int
    directed: bool
    by_vertex: bool
    far: Array  # set for a pair that is put aside


class _Router(NamedTuple):
    out: Adjacency
    into: Adjacency
    route: Array
    keys: Array
    state: Array


# One thread's state, with the kind of search that it does not use as None.
_Thread = tuple[_Router, tuple[Ball, Ball] | None, Corridor | None]


def sample_pairs(graph: Graph, numbers: range | Array, run: Run) -> tuple[Array, Array]:
    """Distinct sources and targets; the smaller is the source, unless the graph is directed."""
    sources, targets = ends = np.empty((2, len(numbers)), np.int64)
    _draw_pairs(stream_key(run.seed, "pairs"), as_array(numbers), graph.vertices, ends)
    if graph.directed:
        return sources, targets
    return np.minimum(sources, targets), np.maximum(sources, targets)


def as_array(numbers: range | Array) -> Array:
    return np.arange(numbers.start, numbers.stop) if isinstance(numbers, range) else numbers.copy()


@step
def draw_pair(key: int, number: int, vertices: int) -> tuple[int, int]:
    first = random_below(key, 2 * number, vertices)
    second = first + 1 + random_below(key, 2 * number + 1, vertices - 1)
    return first, second - vertices * (second >= vertices)


@kernel
def _draw_pairs(key: int, numbers: Array, vertices: int, ends: Array) -> None:
    for i in range(len(numbers)):
        ends[0, i], ends[1, i] = draw_pair(key, numbers[i], vertices)


def _grouped(graph: Graph, sources: Array, targets: Array, task: PairTask, run: Run) -> _Groups:
    _, place, counts = np.unique([sources, targets], return_inverse=True, return_counts=True)
    source_count, target_count = counts[place.reshape(2, -1)]
    # On weights only a forward search can be kept, so the sources are the cover.
    by_target = (target_count > source_count) & (not graph.weighted)
    shared = 2 * np.where(by_target, targets, sources) + by_target
    order = np.argsort(shared, kind="stable")
    return _Groups(
        sources[order],
        targets[order],
        as_array(task.numbers)[order],
        by_target[order],
        np.flatnonzero(np.diff(shared[order], prepend=-1, append=-1)),
        np.zeros(1, np.int64),
        stream_key(run.seed, "ties"),
        graph.directed,
        task.routing.by_vertex,
        np.zeros(len(order), np.bool_),
    )


def _most_slots(graph: Graph, run: Run) -> int:
    """It depends on the graph alone, as the work that a pair counts for must."""
    n = graph.vertices
    return n // _NEAR if n > _LARGE and graph.weighted and not is_dense(graph.adjacency(run)) else n


def pairs_need(graph: Graph, routing: Routing, run: Run, whole: bool = False) -> Need:
    """A search holds only what it touches, which may be every vertex. If `whole`, it always may."""
    slots = graph.vertices if whole else _most_slots(graph, run)
    near = Need(0, _slot_bytes(graph, routing) * slots, list_bytes(graph.both_ways(run), graph))
    return near if slots == graph.vertices else near.then(corridors_need(graph, run))


@checkpointed_as("emgraph.network.sampled_routes.route_pairs")
def route_pairs(graph: Graph, run: Run, task: PairTask) -> Iterator[pa.RecordBatch]:
    """The crossings by edge or vertex; then a last row with the work and the number of pairs."""
    groups = _grouped(graph, *sample_pairs(graph, task.numbers, run), task, run)
    crossings, work = _crossings(graph, task.routing, groups, False, run)
    if len(far := np.flatnonzero(groups.far)):
        crossings, work = Totals(run, crossings), work + len(far) * tree_work(graph)
        for span in spans(len(far), _FAR_PAIRS_A_PART):
            crossings = crossings.plus(_far_crossings(graph, task, groups, far[slice(*span)], run))
    for part in crossings:
        yield part.batch()
    yield last_row(work, len(task.numbers))


def _crossings(
    graph: Graph, routing: Routing, groups: _Groups, whole: bool, run: Run
) -> tuple[Iterable[Sums], int]:
    """And the work. Unless `whole`, some pairs may be put aside."""
    graph = for_routing(graph, run)
    slots = graph.vertices if whole else _most_slots(graph, run)
    attempt = functools.partial(_route_all, graph, routing, groups, slots, run=run)
    crossings, work = with_enough_room(attempt, pairs_need(graph, routing, run, whole), run)
    ones = (Sums(keys[:, 0], *np.ones((2, len(keys)))) for keys in crossings.sorted())
    return collapsed(ones), work


def _far_crossings(
    graph: Graph, task: PairTask, groups: _Groups, far: Array, run: Run
) -> Iterator[Sums]:
    sources, targets = groups.sources[far], groups.targets[far]
    keys = np.unique(pairs(targets, sources))
    require_memory("a pair whose search touches much of the graph", corridors_need(graph, run), run)
    demands = Totals(run, [Sums(keys, *np.ones((2, len(keys))))])
    part = corridors(graph, demands, (), graph.vertices, run)
    own = task._replace(numbers=groups.numbers[far])
    inside = _grouped(part.graph, part.inward(sources), part.inward(targets), own, run)
    for sums in _crossings(part.graph, task.routing, inside, True, run)[0]:
        tails, heads = map(part.outward, sums.ends())
        yield sums._replace(keys=pairs(0 if task.routing.by_vertex else tails, heads))


def with_enough_room(attempt: Callable[[Footprint, int], Out | None], need: Need, run: Run) -> Out:
    """`attempt(room, threads)` routes a task's pairs, unless a search outgrows its room.

    It then starts again with fewer and larger searches.
    """
    while True:
        most = max(run.budget.state_room, _LEAST_SEARCH)
        sorting = clamp(most // 64, least_sorting(run), 64 * MIB)
        room = most - (sorting - least_sorting(run))
        beside_lists = room - need.lists
        usual = max(beside_lists if beside_lists > room // 16 else room // 4, _LEAST_SEARCH)
        plans = (run.threads, usual, sorting), (1, room * 3 // 4, sorting)
        for threads, memory, for_sorting in dict.fromkeys([*plans, (1, most, least_sorting(run))]):
            if routed := attempt(Footprint(memory // threads, for_sorting), threads):
                return routed
        # If this does not refuse, memory that had not been given back yet is free now.
        job = "a pair whose search touches much of the graph"
        require_memory(job, need._replace(least=need.worst), run)


def _slot_bytes(graph: Graph, routing: Routing) -> int:
    if graph.weighted:
        return corridor_bytes(routing.split) + 4
    return 2 * ball_bytes(routing.split) + 8


def _route_all(
    graph: Graph,
    routing: Routing,
    groups: _Groups,
    most: int,
    room: Footprint,
    threads: int,
    run: Run,
) -> tuple[Sorter, int] | None:
    """Returns the crossings and the work, or None if a search needs more than its `room`.

    A pair that needs more than the `most` slots is put aside.
    """
    crossings, groups.cursor[0] = Sorter(run, 1, room.shared), 0
    slots = clamp(room.each // _slot_bytes(graph, routing), 8, max(most, 8))
    groups = groups if slots == most < graph.vertices else groups._replace(far=groups.far[:0])

    def new_thread(out: Adjacency, into: Adjacency) -> _Thread:
        route = run.budget.zeros(slots * (2 - graph.weighted), np.uint32, "routing")
        router = _Router(out, into, route, np.empty(run.batch_rows(8), np.uint64), thread_state())
        if graph.weighted:
            shape = slots, slots < graph.vertices, graph.length_type
            return (
                router,
                None,
                new_corridor(run, *shape, routing.split, has_zero_links(graph, run)),
            )
        balls = new_ball(run, slots, routing.split), new_ball(run, slots, routing.split)
        return router, balls, None

    def shift(thread: _Thread) -> Iterator[tuple[int, Array]]:
        """After each call of the kernel: its status, and the keys that were crossed."""
        status = PAUSED
        while status == PAUSED:
            status, count = _route(*thread, groups, 1 << (25 if run.disk.cached else 19))
            if status == OVERFLOW:
                raise overflow_error()
            if status == TIED:
                raise tie_error(graph, thread[0].route, run)
            yield status, thread[0].keys[:count]

    footprint = Footprint(slots * _slot_bytes(graph, routing))
    with (
        open_crew(graph, graph.both_ways(run), footprint, new_thread, run, threads) as crew,
        run.progress.task("Routing pairs", len(groups.numbers)) as task,
    ):
        states = [router.state for router, _, _ in crew.states]
        for reports in crew.take_turns(map(shift, crew.states)):
            for status, keys in reports:
                if status == NO_ROOM:
                    return None
                crossings.add(keys.reshape(-1, 1))
            task.advance(sum(int(state[_ROUTED]) for state in states) - task.done)
    return crossings, sum(int(state[_WORK]) for state in states)


@step
def _write_keys(router: _Router, groups: _Groups, count: int) -> int:
    """Add as much of the route to the keys as they have room for."""
    route, state = router.route, router.state
    while state[_WRITTEN] < state[_LENGTH] - 1 and count < len(router.keys):
        tail, head = route[state[_WRITTEN]], route[state[_WRITTEN] + 1]
        if groups.by_vertex:
            router.keys[count] = u64(tail)
        elif groups.directed or tail < head:
            router.keys[count] = pair(tail, head)
        else:
            router.keys[count] = pair(head, tail)
        state[_WRITTEN] += 1
        count += 1
    return count


@kernel
def _route(
    router: _Router,
    balls: tuple[Ball, Ball] | None,
    corridor: Corridor | None,
    groups: _Groups,
    work_left: int,
) -> tuple[int, int]:
    """Route pairs for a while, with whichever kind of search is not None.

    Returns FOUND when none is left, or why it stopped; and the number of keys.
    """
    state, count = router.state, 0
    while True:
        count = _write_keys(router, groups, count)
        if count == len(router.keys) or work_left <= 0:
            return PAUSED, count
        if state[_NEXT] == state[_END]:
            group = atomic_add(groups.cursor, 0, 1)
            if group >= len(groups.starts) - 1:
                return FOUND, count
            state[_FIRST] = state[_NEXT] = groups.starts[group]
            state[_END] = groups.starts[group + 1]
        at = state[_NEXT]
        first, by_target = at == state[_FIRST], groups.by_target[at]
        # A kept search serves all the group's other pairs, so it may cost that many times more.
        favour = 1 / (state[_END] - at) if by_target else float(state[_END] - at)
        key = random_word(groups.key, groups.numbers[at])
        if balls is not None:
            if first or by_target:
                start_ball(balls[0], groups.sources[at])
            if first or not by_target:
                start_ball(balls[1], groups.targets[at])
            found = find_route(router.out, router.into, balls, favour, router.route, key)
        if corridor is not None:
            if first:
                restart(corridor.forward, groups.sources[at])
            restart(corridor.backward, groups.targets[at])
            found = find_weighted_route(
                router.out, router.into, corridor, favour, router.route, key
            )
        status, state[_LENGTH], work = found
        if status == NO_ROOM and len(groups.far):
            groups.far[at], state[_FIRST] = True, at + 1
            work_left -= VISIT_COST * len(router.route)
        elif status in (NO_ROOM, OVERFLOW, TIED):
            return status, count
        state[_WRITTEN], state[_NEXT] = groups.by_vertex, at + 1
        state[_ROUTED] += 1
        state[_WORK] += work
        work_left -= 64 + work
