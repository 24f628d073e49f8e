"""Sampled pairs: each one's delay, and what upgrading each vertex would save it.

With f(v) the delay from the source to v, b(v) the delay between v and the target, and d the pair's
delay, upgrading v saves max(0, d - f(v) - b(v)). The paper searches the whole graph from both ends.
Here the two searches stop early. Neither goes beyond d. And a vertex that saves anything lies on a
path within one greatest delay of d: once the two radii add up to more than that, each such vertex
has been reached from one end, and each search goes on only among those that the other has reached.

Gains are added up as each pair ends, so memory does not grow with the samples: 16 bytes a vertex,
and 56 for each thread. I/O: a block for each vertex that a search settles.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.arcs import Span, head_blocks
from emgraph.engine.draws import fill_random
from emgraph.engine.graphs import Graph
from emgraph.engine.search.dijkstra import (
    VISIT_COST,
    Dijkstra,
    clear,
    expand,
    is_reached,
    new_dijkstra,
    reach,
    settle,
    slot_bytes,
)
from emgraph.engine.search.heap import NEVER_PUSHED, POPPED, push, thread_state
from emgraph.engine.search.lengths import TIE_TOLERANCE, ties
from emgraph.engine.tasks import checkpointed_as, search_batches
from emgraph.engine.threads import Footprint, open_crew, work_a_call
from emgraph.external.columns import batch_of, to_numpy
from emgraph.problems.upgrade.delays import Scenario, arrive, gain_batches, load_delays
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import atomic_add
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.policies import policy
from emgraph.runtime.randomness import stream_key
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import clamp
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency

# What to find: each pair's delay; each vertex's savings; how many pairs' shortest paths it is on.
DELAYS, SAVINGS, PATH_COUNTS = range(3)

_IDLE, _GROWING, _NARROWED = range(3)
_SLACK = 1 + 2 * TIE_TOLERANCE


@checkpointed_as("emgraph.network.upgrade.pairs._Task")
class _Task(NamedTuple):
    scenario: Scenario
    pairs: Array  # a (source, target) in each row
    wanted: int
    scale: float


class _Batch(NamedTuple):
    """What the threads share."""

    pairs: Array
    wanted: int
    scale: float
    margin: float  # how much longer than the shortest a path of interest can be
    delays: Array
    found: Array  # by pair: the least delay so far
    gains: Array
    cursor: Array


class _Searcher(NamedTuple):
    graphs: tuple[Adjacency, Adjacency]  # forward, then backward
    sides: tuple[Dijkstra, Dijkstra]
    state: Array  # the pair in hand, and its phase


def draw_pairs(graph: Graph, purpose: str, numbers: range, run: Run) -> Array:
    """Ordered pairs of distinct vertices. Each purpose has a stream of its own."""
    n, drawn = graph.vertices, np.empty(len(numbers), np.int64)
    fill_random(stream_key(run.seed, purpose), numbers.start, n * (n - 1), drawn)
    sources, others = np.divmod(drawn, n - 1)
    return np.column_stack([sources, others + (others >= sources)]).astype(np.uint32)


@step
def _horizon(batch: _Batch, pair: int, turn: int, least: float) -> float:
    """The greatest key worth settling. Backward keys leave out the source's own delay."""
    return least * _SLACK - (batch.delays[batch.pairs[pair, 0]] if turn else 0.0)


@step
def _radius(side: Dijkstra, horizon: float) -> float:
    """Every vertex nearer than this has been reached."""
    return min(side.heap.keys[0], horizon) if side.heap.size[0] else horizon


@step
def _close(side: Dijkstra, vertex: int) -> None:
    """Keep a vertex's distance, but never leave from it."""
    side.heap.places[u64(vertex)] = POPPED
    side.order[u64(side.settled[0])] = vertex
    side.settled[0] += 1


@step
def _touched(side: Dijkstra) -> int:
    return side.settled[0] + side.heap.size[0]


@step
def _narrow(side: Dijkstra, other: Dijkstra, horizon: float, limit: float) -> None:
    """Close the open vertices that the other side does not put on a path within `limit`."""
    heap, size = side.heap, side.heap.size[0]
    heap.size[0] = 0
    for place in range(size):
        vertex, key = i64(heap.items[place]), heap.keys[place]
        if key <= horizon and is_reached(other, vertex) and key + other.distance[vertex] <= limit:
            heap.places[vertex] = NEVER_PUSHED
            push(heap, vertex, key)
        else:
            _close(side, vertex)


@policy
class _TowardOther(NamedTuple):
    """One side's step from its nearest open vertex, which it leaves with this `delay`."""

    other: Dijkstra
    batch: _Batch
    pair: int
    delay: float
    horizon: float
    limit: float
    narrowed: bool  # to the vertices that the other side puts on a path within `limit`

    def scan(self, graph: Adjacency, side: Dijkstra, vertex: int, arcs: Span) -> None:
        other, batch, pair, delay, horizon, limit, narrowed = self
        target, least = batch.pairs[pair, 1], batch.found[pair]
        for heads in head_blocks(graph, arcs):
            for head in heads:
                if is_reached(side, head):
                    continue
                if is_reached(other, head):
                    own = 0.0 if head == target else batch.delays[head]
                    through = delay + own + other.distance[head]
                    least = min(least, through)
                    if narrowed and through > limit:
                        continue
                elif narrowed:
                    continue
                if delay + batch.delays[head] <= horizon:
                    arrive(side, batch.delays, i64(head), delay, 0)
                else:
                    side.distance[head] = delay
                    _close(side, i64(head))
        if not narrowed and least < batch.found[pair]:
            batch.found[pair] = least


@step
def _grow(searcher: _Searcher, batch: _Batch, turn: int, horizon: float, limit: float) -> int:
    """Settle one vertex of a side. Returns the work."""
    side, other = searcher.sides[turn], searcher.sides[1 - turn]
    pair, narrowed = searcher.state[0], searcher.state[1] == _NARROWED
    toward = _TowardOther(other, batch, pair, side.heap.keys[0], horizon, limit, narrowed)
    return expand(searcher.graphs[turn], side, settle(side), toward)


@step
def _add_gains(sides: tuple[Dijkstra, Dijkstra], batch: _Batch, pair: int) -> None:
    side, other = sides if _touched(sides[0]) < _touched(sides[1]) else (sides[1], sides[0])
    delay = batch.found[pair]
    for vertex in side.order[: side.settled[0]]:
        if is_reached(other, vertex) and vertex != batch.pairs[pair, 1]:
            without = side.distance[vertex] + other.distance[vertex]
            if batch.wanted == PATH_COUNTS:
                if ties(without + batch.delays[vertex], delay):
                    atomic_add(batch.gains, i64(vertex), 1)
            elif without < delay and not ties(without, delay):
                atomic_add(batch.gains, i64(vertex), round((delay - without) * batch.scale))


@kernel
def _search_pairs(searcher: _Searcher, batch: _Batch, work: int) -> bool:
    """Work on the batch for a while. Returns whether there is more to do."""
    (forward, backward), state = searcher.sides, searcher.state
    while work > 0:
        if state[1] == _IDLE:
            pair = atomic_add(batch.cursor, 0, 1)
            if pair >= len(batch.pairs):
                return False
            source, target = i64(batch.pairs[pair, 0]), i64(batch.pairs[pair, 1])
            clear(forward)
            clear(backward)
            arrive(forward, batch.delays, source, 0.0, 0)
            reach(backward, target, target, 0.0, 0, 0.0)
            state[0], state[1], batch.found[pair] = pair, _GROWING, np.inf
        pair, least, turn = state[0], batch.found[state[0]], -1
        limit = (least + batch.margin) * _SLACK
        horizons = _horizon(batch, pair, 0, least), _horizon(batch, pair, 1, least)
        radii = _radius(forward, horizons[0]), _radius(backward, horizons[1])
        can_grow = radii[0] < horizons[0], radii[1] < horizons[1]
        if state[1] == _NARROWED:
            turn = 0 if forward.heap.size[0] else 1 if backward.heap.size[0] else -1
            if turn < 0:
                _add_gains(searcher.sides, batch, pair)
                state[1] = _IDLE
        elif radii[0] + radii[1] >= least and (batch.wanted == DELAYS or least == np.inf):
            state[1] = _IDLE
        elif radii[0] + radii[1] > limit or not (can_grow[0] or can_grow[1]):
            for each in range(2):
                _narrow(searcher.sides[each], searcher.sides[1 - each], horizons[each], limit)
            state[1] = _NARROWED
        else:
            turn = int(can_grow[1] and (_touched(backward) < _touched(forward) or not can_grow[0]))
        work -= _grow(searcher, batch, turn, horizons[turn], limit) if turn >= 0 else VISIT_COST
    return True


def pairs_footprint(vertices: int) -> Footprint:
    return Footprint(2 * slot_bytes() * vertices, 16 * vertices)


@checkpointed_as("emgraph.network.upgrade.pairs._search")
def _search(graph: Graph, run: Run, task: _Task) -> Iterator[pa.RecordBatch]:
    n, found = graph.vertices, np.empty(len(task.pairs))

    def new_searcher(out: Adjacency, into: Adjacency) -> _Searcher:
        sides = new_dijkstra(run, n, np.float64), new_dijkstra(run, n, np.float64)
        return _Searcher((out, into), sides, thread_state())

    def shift(searcher: _Searcher) -> Iterator[None]:
        while _search_pairs(searcher, batch, work_a_call(run)):
            yield

    with open_crew(graph, graph.both_ways(run), pairs_footprint(n), new_searcher, run) as crew:
        delays = load_delays(graph, task.scenario, run)
        gains = run.budget.zeros(0 if task.wanted == DELAYS else n, np.int64, "gains")
        margin = float(delays.max()) if task.wanted == SAVINGS else 0.0
        cursor = np.zeros(1, np.int64)
        batch = _Batch(task.pairs, task.wanted, task.scale, margin, delays, found, gains, cursor)
        for _ in crew.take_turns(map(shift, crew.states)):
            pass
    yield from [batch_of(delay=found)] if task.wanted == DELAYS else gain_batches(gains, run)


def search_pairs(
    graph: Graph, scenario: Scenario, pairs: Array, wanted: int, scale: float, title: str, run: Run
) -> Iterator[pa.RecordBatch]:
    """Batches of `delay`, for each pair in order; or of `vertex` and `gain`, to be added up."""
    size = clamp((1 << 29) // (graph.vertices + graph.edge_count), 16, 1 << 14)
    with run.progress.task(title, len(pairs)) as progress:

        def tasks() -> Iterator[_Task]:
            for start, stop in spans(len(pairs), size):
                yield _Task(scenario, pairs[start:stop], wanted, scale)
                progress.advance(stop - start)

        yield from search_batches(_search, tasks(), graph, run)


def pair_delays(graph: Graph, scenario: Scenario, pairs: Array, run: Run) -> Array:
    """Infinite where there is no route."""
    batches = search_pairs(graph, scenario, pairs, DELAYS, 1.0, "Measuring delays", run)
    return np.concatenate([np.empty(0), *(to_numpy(batch[0]) for batch in batches)])
