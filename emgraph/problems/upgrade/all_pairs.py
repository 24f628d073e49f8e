"""Exact totals and gains over all pairs, from whole searches.

Upgrading v saves the pair (s, t) the amount d(s, t) - d(s, v) - d(v, t) + delay(v), if that is
positive. The amount never grows along a shortest path from v, so for each s a walk of v's tree
skips every subtree whose root saves nothing. That is far less than the paper's n^3 steps.

The rows d(s, *) are held for as many sources as fit, at 9 bytes a pair, and every v is searched
once for each such block. Beyond that, 16 bytes a vertex, and 56 for each thread.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.arcs import Span, head_blocks
from emgraph.engine.graphs import Graph
from emgraph.engine.search.dijkstra import (
    Dijkstra,
    advance,
    clear,
    is_reached,
    new_dijkstra,
    reach,
    slot_bytes,
)
from emgraph.engine.search.lengths import LONGEST, TIE_TOLERANCE
from emgraph.engine.tasks import checkpointed_as, search_batches
from emgraph.engine.threads import Footprint, open_crew, work_a_call
from emgraph.external.columns import batch_of, to_numpy
from emgraph.external.records import NONE
from emgraph.problems.upgrade.delays import Delays, Scenario
from emgraph.problems.upgrade.tally import gain_batches
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.policies import policy
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import clamp
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency

_PAIRS_A_TASK = 1 << 24


@checkpointed_as("emgraph.network.upgrade.all_pairs._Task")
class _Task(NamedTuple):
    scenario: Scenario
    sources: range
    scale: float = 1.0
    on_paths: bool = False  # count only the pairs whose shortest paths the vertex is on already


class _Rows(NamedTuple):
    delays: Array  # by source of the block and target; infinite without a route
    counted: Array


class _Tree(NamedTuple):
    """A shortest-path tree in preorder."""

    vertex: Array
    delay: Array  # from the root
    after: Array  # the place after the subtree
    size: Array  # these two by vertex, for numbering it
    free: Array


class _Searcher(NamedTuple):
    graph: Adjacency
    search: Dijkstra
    tree: _Tree


_THREAD_BYTES = slot_bytes(parents=True) + 24


def _new_searcher(graph: Adjacency, n: int, run: Run) -> _Searcher:
    kinds = np.uint32, np.float64, np.uint32, np.uint32, np.uint32
    tree = _Tree(*(run.budget.zeros(n, kind, "a shortest-path tree") for kind in kinds))
    return _Searcher(graph, new_dijkstra(run, n, np.float64, parents=True), tree)


@step
def _arrive(search: Dijkstra, delays: Array, vertex: int, delay: float, parent: int) -> None:
    reach(search, vertex, vertex, delay, parent, delay + delays[u64(vertex)])


@policy
class _ByDelays(NamedTuple):
    delays: Array

    def scan(self, graph: Adjacency, search: Dijkstra, vertex: int, arcs: Span) -> None:
        delay = search.distance[u64(vertex)] + self.delays[u64(vertex)]
        for heads in head_blocks(graph, arcs):
            for head in heads:
                if not is_reached(search, head):
                    _arrive(search, self.delays, i64(head), delay, vertex)


@kernel
def _search_from(graph: Adjacency, search: Dijkstra, delays: Array, source: int) -> None:
    clear(search)
    _arrive(search, delays, source, 0.0, source)
    advance(graph, search, _ByDelays(delays), NONE, LONGEST)


@kernel
def _fill_rows(searcher: _Searcher, delays: Array, first: int, rows: Array) -> None:
    search = searcher.search
    for row in range(len(rows)):
        _search_from(searcher.graph, search, delays, first + row)
        for target in range(len(delays)):
            rows[row, target] = search.distance[target] if is_reached(search, target) else np.inf


@step
def _number_tree(search: Dijkstra, tree: _Tree) -> None:
    order = search.order[: search.settled[0]]
    for vertex in order:
        tree.size[vertex] = 1
    for place in range(len(order) - 1, 0, -1):
        tree.size[search.parent[order[place]]] += tree.size[order[place]]
    tree.free[order[0]] = 1
    for vertex in order[1:]:
        place = i64(tree.free[search.parent[vertex]])
        tree.free[search.parent[vertex]] += tree.size[vertex]
        tree.free[vertex] = place + 1
        tree.vertex[place], tree.delay[place] = vertex, search.distance[vertex]
        tree.after[place] = place + tree.size[vertex]


@kernel
def _add_gains(
    searcher: _Searcher,
    delays: Array,
    rows: _Rows,
    task: tuple[float, bool],
    first: int,
    gains: Array,
) -> None:
    """Add to `gains` what the vertices from `first` on save the pairs of `rows`."""
    tree, (scale, on_paths) = searcher.tree, task
    for vertex in range(first, first + len(gains)):
        own = delays[vertex]
        if own == 0:
            continue
        _search_from(searcher.graph, searcher.search, delays, vertex)
        _number_tree(searcher.search, tree)
        end = u64(searcher.search.settled[0])
        for source in range(len(rows.delays)):
            before, counted = rows.delays[source], rows.counted[source]
            arrival, place, total = before[vertex], u64(1), 0.0
            while place < end and arrival < np.inf:
                target = tree.vertex[place]
                saving = before[target] - arrival - tree.delay[place] + own
                noise = TIE_TOLERANCE * before[target]
                if saving > noise and (saving >= own - noise or not on_paths):
                    total += saving * counted[target]
                    place += u64(1)
                else:
                    place = u64(tree.after[place])
            gains[vertex - first] += round(total * scale)


def _searches_a_call(graph: Graph, run: Run) -> int:
    return clamp(work_a_call(run) // (16 * graph.vertices + graph.edge_count), 1, 64)


def long_enough(delays: Array, scenario: Scenario) -> Array:
    """Which pairs count, by their delays before any upgrade."""
    return (delays >= scenario.long_paths * (1 - TIE_TOLERANCE)) & (delays < np.inf)


@checkpointed_as("emgraph.network.upgrade.all_pairs._gains")
def _gains(graph: Graph, run: Run, task: _Task) -> Iterator[pa.RecordBatch]:
    n, scenario, step = graph.vertices, task.scenario, _searches_a_call(graph, run)
    job, indexes = "upgrade over all pairs", [graph.adjacency(run)]
    spare = run.budget.state_room - sum(gains_footprint(n))
    held = clamp(spare // 2 // (9 * n), 1, len(task.sources))

    def new_state(lists: Adjacency, _: Adjacency) -> _Searcher:
        return _new_searcher(lists, n, run)

    with open_crew(graph, indexes, gains_footprint(n, held), new_state, run) as crew:
        original, delays = (Delays(graph, s, run).load() for s in (scenario.after(0), scenario))
        gains = run.budget.zeros(n, np.int64, job)
        table = _Rows(*(run.budget.zeros((held, n), kind, job) for kind in (np.float64, np.bool_)))

        def add_block(first: int, rows: _Rows) -> None:
            def fill(searcher: _Searcher, span: Span) -> None:
                start, stop = span
                part = rows.delays[start:stop]
                twice = scenario.long_paths and scenario.upgraded
                _fill_rows(searcher, original if twice else delays, first + start, part)
                rows.counted[start:stop] = long_enough(part, scenario)
                if twice:
                    _fill_rows(searcher, delays, first + start, part)

            def add(searcher: _Searcher, span: Span) -> None:
                rule = task.scale, task.on_paths
                _add_gains(searcher, delays, rows, rule, span[0], gains[slice(*span)])

            list(crew.map(fill, spans(len(rows.delays), step)))
            list(crew.map(add, spans(n, step)))

        for start, stop in spans(len(task.sources), held):
            add_block(task.sources[start], _Rows(*(part[: stop - start] for part in table)))
    yield from gain_batches(gains, run)


@checkpointed_as("emgraph.network.upgrade.all_pairs._totals")
def _totals(graph: Graph, run: Run, task: _Task) -> Iterator[pa.RecordBatch]:
    """The total delay from the task's sources, before any upgrade and after each."""
    n, scenario = graph.vertices, task.scenario

    def new_state(lists: Adjacency, _: Adjacency) -> tuple[_Searcher, Array]:
        return _new_searcher(lists, n, run), run.budget.zeros(n, np.float64, "delays")

    with open_crew(graph, [graph.adjacency(run)], totals_footprint(n), new_state, run) as crew:
        original = Delays(graph, scenario.after(0), run).load()
        step = min(_searches_a_call(graph, run), run.batch_rows(10 * n))

        def total(state: tuple[_Searcher, Array], span: tuple[int, int]) -> Array:
            (searcher, delays), first = state, task.sources[span[0]]
            rows = np.empty((span[1] - span[0], n))
            delays[:] = original
            _fill_rows(searcher, delays, first, rows)
            counted = long_enough(rows, scenario)
            totals = [np.where(counted, rows, 0).sum(axis=1)]
            for vertex in scenario.upgraded:
                delays[vertex] = 0
                _fill_rows(searcher, delays, first, rows)
                totals.append(np.where(counted, rows, 0).sum(axis=1))
            return np.column_stack(totals)

        # Source by source, so that the rounding does not depend on the size of a span.
        totals = np.zeros((1, len(scenario.upgraded) + 1))
        for part in crew.map(total, spans(len(task.sources), step)):
            totals = np.vstack([totals, part]).cumsum(axis=0)[-1:]
    yield batch_of(delay=totals[0])


def gains_footprint(vertices: int, rows: int = 1) -> Footprint:
    return Footprint(_THREAD_BYTES * vertices, (24 + 9 * rows) * vertices)


def totals_footprint(vertices: int) -> Footprint:
    return Footprint((_THREAD_BYTES + 8) * vertices, 8 * vertices)


def _tasks(graph: Graph, like: _Task, title: str, run: Run) -> Iterator[_Task]:
    n = graph.vertices
    with run.progress.task(title, n) as progress:
        for start, stop in spans(n, max(_PAIRS_A_TASK // max(n, 1), 16)):
            yield like._replace(sources=range(start, stop))
            progress.advance(stop - start)


def all_pair_gains(
    graph: Graph, scenario: Scenario, scale: float, on_paths: bool, title: str, run: Run
) -> Iterator[pa.RecordBatch]:
    """Batches of `vertex` and `gain`, to be added up."""
    tasks = _tasks(graph, _Task(scenario, range(0), scale, on_paths), title, run)
    return search_batches(_gains, tasks, graph, run)


def total_delays(graph: Graph, scenario: Scenario, run: Run) -> Array:
    """Of the pairs that count, before any upgrade and after each."""
    tasks = _tasks(graph, _Task(scenario, range(0)), "Measuring delays", run)
    parts = (to_numpy(batch[0]) for batch in search_batches(_totals, tasks, graph, run))
    return sum(parts, np.zeros(len(scenario.upgraded) + 1))
