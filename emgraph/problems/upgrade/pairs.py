"""Sampled pairs: their delays, and what upgrading each vertex would save them.

A search holds only what it touches, unless there is room for every vertex. A pair that outgrows its
room is searched again with more, and at last by whole searches.

Memory: about 43 bytes for each vertex touched, however many the pairs; or see far_pairs.py.
"""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.draws import fill_random
from emgraph.engine.graphs import Graph
from emgraph.engine.layout import layout_of
from emgraph.engine.plan import Need
from emgraph.engine.search.dijkstra import new_dijkstra, slot_bytes
from emgraph.engine.search.heap import thread_state
from emgraph.engine.tasks import checkpointed_as, search_batches
from emgraph.engine.threads import Footprint, list_bytes, open_crew, work_a_call
from emgraph.external.columns import batch_of, to_numpy
from emgraph.problems.upgrade import far_pairs
from emgraph.problems.upgrade.delays import Delays, Scenario
from emgraph.problems.upgrade.tally import Tally
from emgraph.problems.upgrade.two_way import (
    DELAYS,
    LOGGED,
    PATH_COUNTS,
    SAVINGS,
    Batch,
    Searcher,
    search_both_ways,
)
from emgraph.runtime.bits import words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.randomness import stream_key
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import clamp
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency

_FIRST_SLOTS, _GROWTH = 1 << 16, 16
_LEAST_SLOTS = 64
_WORTH_HASHING = 16  # beyond this share of a layout's vertices, whole searches are faster


@checkpointed_as("emgraph.network.upgrade.pairs._Task")
class _Task(NamedTuple):
    scenario: Scenario
    pairs: Array  # a (source, target) in each row
    wanted: int
    scale: float


def draw_pairs(graph: Graph, purpose: str, numbers: range, run: Run) -> Array:
    """Ordered pairs of distinct vertices. Each purpose has a stream of its own."""
    n, drawn = graph.vertices, np.empty(len(numbers), np.int64)
    fill_random(stream_key(run.seed, purpose), numbers.start, n * (n - 1), drawn)
    sources, others = np.divmod(drawn, n - 1)
    return np.column_stack([sources, others + (others >= sources)]).astype(np.uint32)


def _search_bytes(slots: int, vertices: int) -> int:
    return 2 * slots * slot_bytes(hashed=slots < vertices)


def pairs_need(graph: Graph, delays: Delays, run: Run) -> Need:
    n = graph.vertices
    farthest = Need(_search_bytes(n, n), lists=list_bytes(graph.both_ways(run), graph))
    if far_pairs.suits(delays):
        farthest = far_pairs.far_pairs_need(graph, delays, run)
    # The tally takes a sixteenth.
    return Need(0, farthest.sure * 8 // 7, farthest.lists).beside(8 * words_for(n))


def _rooms(graph: Graph, delays: Delays, memory: int, run: Run) -> Iterator[tuple[int, int]]:
    """Threads, and ever more slots for each side. One for each vertex means no hashing."""
    n, indexes = graph.vertices, graph.both_ways(run)
    dense, lists = _search_bytes(n, n), list_bytes(indexes, graph) + delays.nbytes
    if run.threads * dense + lists <= memory:
        yield run.threads, n
        return
    most = memory // (2 * slot_bytes(hashed=True))
    if far_pairs.suits(delays) and layout_of(graph):
        most = min(most, n // _WORTH_HASHING)
    slots, shared = _FIRST_SLOTS, min(most * 3 // 4 // run.threads, n // 2)
    while slots < shared // 2:
        yield run.threads, slots
        slots *= _GROWTH
    yield run.threads, max(shared, min(_LEAST_SLOTS, n))
    if dense <= memory:
        yield Footprint(dense, run.budget.available - memory).threads(indexes, graph, run), n
    elif most > shared:
        yield 1, min(most, n - 1)


def _search_in_room(
    graph: Graph, delays: Delays, batch: Batch, room: tuple[int, int], tally: Tally, run: Run
) -> None:
    (threads, slots), n = room, graph.vertices
    footprint = Footprint(_search_bytes(slots, n))

    def new_searcher(out: Adjacency, into: Adjacency) -> Searcher:
        forward, backward = (new_dijkstra(run, slots, np.float64, hashed=slots < n) for _ in "fb")
        log = np.empty((2, run.batch_rows(16)), np.int64)
        return Searcher((out, into), (forward, backward), views.pop(), log, thread_state())

    def shift(searcher: Searcher) -> Iterator[Array | None]:
        going = True
        while going:
            going = search_both_ways(searcher, batch, work_a_call(run))
            logged, searcher.state[LOGGED] = searcher.state[LOGGED], 0
            yield searcher.log[:, :logged] if logged else None

    with contextlib.ExitStack() as held:
        free = run.budget.state_room - threads * footprint.each - n // 8
        views = held.enter_context(delays.views(free // 2, threads))
        crew = held.enter_context(
            open_crew(graph, graph.both_ways(run), footprint, new_searcher, run, threads)
        )
        for logs in crew.take_turns(map(shift, crew.states)):
            for vertices, gains in logs:
                tally.add(vertices, gains)


@checkpointed_as("emgraph.network.upgrade.pairs._search")
def _search(graph: Graph, run: Run, task: _Task) -> Iterator[pa.RecordBatch]:
    n, delays = graph.vertices, Delays(graph, task.scenario, run)
    found, margin = (
        np.full(len(task.pairs), np.nan),
        delays.range.greatest * (task.wanted == SAVINGS),
    )
    tally = Tally(0 if task.wanted == DELAYS else n, run)
    memory = max(run.budget.state_room - 8 * words_for(n), 0)
    for room in _rooms(graph, delays, memory, run):
        if len(left := np.flatnonzero(np.isnan(found))):
            cursor = np.zeros(1, np.int64)
            batch = Batch(task.pairs[left], task.wanted, task.scale, margin, found[left], cursor)
            _search_in_room(graph, delays, batch, room, tally, run)
            found[left] = batch.found
    if len(left := np.flatnonzero(np.isnan(found))):
        found[left] = _search_far(graph, delays, task._replace(pairs=task.pairs[left]), tally, run)
    yield from [batch_of(delay=found)] if task.wanted == DELAYS else tally.batches()


def _search_far(graph: Graph, delays: Delays, task: _Task, tally: Tally, run: Run) -> Array:
    """The pairs' delays, if those are wanted."""
    if not far_pairs.suits(delays):
        need = pairs_need(graph, delays, run)
        run.budget.declare(need.sure, need.fast)
        raise run.budget.refusal("a pair whose search touches much of the graph")
    searches = far_pairs.FarPairs(graph, delays, run)
    if task.wanted == DELAYS:
        return np.array([searches.delay(pair) for pair in task.pairs])
    for pair in task.pairs:
        for vertices, own, spare in searches.detours(pair):
            gains = spare == own if task.wanted == PATH_COUNTS else np.rint(spare * task.scale)
            tally.add(vertices[gains > 0], gains[gains > 0].astype(np.int64))
    return np.zeros(len(task.pairs))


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
