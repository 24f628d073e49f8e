"""The traffic to a batch of roots, on all threads and within the budget.

Roots are summed in blocks whose size depends on the graph alone, and blocks are added in order.
A thread keeps a counter for each arc if those fit. If not, it logs each amount and sorts the log.

Memory for each thread: 20 to 60 bytes a vertex, a window of links, and the counters if they fit.
I/O for each root: one to four passes of a block a vertex, and without counters a sort of its links.
"""

import contextlib
import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.arc_columns import column_file, counted_arcs
from emgraph.engine.graphs import Graph
from emgraph.engine.search.dag import LINK_BYTES, dag_bytes, new_dag, window_places
from emgraph.engine.search.dijkstra import EXHAUSTED, OVERFLOW, VISIT_COST
from emgraph.engine.search.heap import thread_state
from emgraph.engine.search.lengths import overflow_error
from emgraph.engine.sums import Sums, Totals, collapsed, last_row, notes
from emgraph.external import pool
from emgraph.external.pool import Access
from emgraph.external.records import pairs
from emgraph.external.sorter import Sorter
from emgraph.problems.traffic import brandes
from emgraph.problems.traffic.brandes import Counters, Job, Places, Sweeper, sweep_roots
from emgraph.problems.traffic.multi_source import sweep_lanes
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import MIB, clamp
from emgraph.runtime.workers import spans

STRANDED_EXAMPLES = 5
_BLOCK_WORK = 1 << 26
_BLOCKS_IN_A_TASK = 32


class Flow(NamedTuple):
    """What is sent and how it is routed; see `sweep` for the rules and senders."""

    rule: int
    senders: int
    weighted: bool
    widest: int  # the longest in-list
    by_vertex: bool = False
    squares: bool = False
    outward: bool = False  # also route from the root to every greater vertex
    column: str | None = None


class Demands(NamedTuple):
    starts: Array
    sources: Array
    amounts: Array


_UNLISTED = Demands(np.zeros(1, np.int64), np.empty(0, np.uint32), np.empty(0))


class FlowTask(NamedTuple):
    flow: Flow
    roots: Array
    demands: Demands = _UNLISTED


def tree_work(graph: Graph) -> int:
    """The cost of one pass over the graph, in arcs."""
    return graph.edge_count * (2 - graph.directed) + VISIT_COST * graph.vertices


def _block_roots(graph: Graph) -> int:
    return clamp(_BLOCK_WORK // max(tree_work(graph), 1), 1, 128)


def task_roots(graph: Graph) -> int:
    return _BLOCKS_IN_A_TASK * _block_roots(graph)


def _place_types(flow: Flow) -> list[tuple[type, bool]]:
    """The type of each of `Places`, and whether it is needed."""
    return [
        (np.float64, True),
        (np.float64, flow.rule != brandes.LEAST),
        (np.int32, flow.rule == brandes.PATHS),
        (np.uint32, flow.rule == brandes.LEAST),
        (np.uint32, flow.outward),
        (np.float64, flow.outward),
        (np.uint32, flow.outward and flow.weighted),
    ]


class _Plan(NamedTuple):
    threads: int
    span: int  # of a window
    sorting: int  # bytes for each thread; 0 if it has counters
    work: int  # for each call of the kernel


def _plan(graph: Graph, flow: Flow, blocks: int, run: Run) -> _Plan:
    """Reading the lists from memory counts most, then having counters, then threads."""
    into, n, available = graph.adjacency(run, reverse=True), graph.vertices, run.budget.available
    least_span = min(max(run.batch_rows(64), (n + into.arcs) >> 16), n + into.arcs)
    state = dag_bytes(n, into.arcs, flow.widest, least_span, flow.weighted)
    state += n * sum(np.dtype(kind).itemsize for kind, needed in _place_types(flow) if needed)
    state += 8 * (least_span + flow.widest)
    counters = 8 * (n if flow.by_vertex else into.arcs) * (1 + flow.squares)
    shared = counters * (blocks > 1)
    lists = into.nbytes(flow.weighted) + 8 * into.arcs * (flow.column is not None)
    least_lists, least_sorting = 6 * pool.least_memory(run, run.threads), 8 * run.disk.block_size
    least = state + min(least_sorting, counters + shared) + least_lists
    run.budget.require(least, f"a search of all {n:,} vertices")

    scattered = 1 << (21 if run.disk.cached else 15)
    for room, work in (
        (available - lists - least_lists, 1 << 24),
        (available // 2, scattered),
        (available - least_lists, scattered),
    ):
        for counting, threads in itertools.product((1, 0), range(min(run.threads, blocks), 0, -1)):
            spare = (room - shared * counting) // threads - state - counters * counting
            sorting = 0 if counting else clamp(spare // 2, least_sorting, 256 * MIB)
            if spare >= sorting:
                span = least_span + (spare - sorting) // (LINK_BYTES + 8)
                span = clamp(min(work // 4, n + into.arcs), least_span, span)
                return _Plan(threads, span, sorting, work)
    raise AssertionError("the least plan was required above")


def flow_to_roots(graph: Graph, run: Run, task: FlowTask) -> Iterator[pa.RecordBatch]:
    """Sums by vertex, or by arc with the end nearer the root first; then `demand_remarks`."""
    flow, stranded = task.flow, np.zeros(len(task.demands.sources), bool)
    job = Job(flow.rule, flow.senders, flow.by_vertex, task.roots, *task.demands, stranded)
    reached = None
    if flow.rule == brandes.LEAST and not (flow.weighted or flow.outward or len(task.roots) < 8):
        reached = yield from sweep_lanes(graph, job, flow.squares, run)
    if reached is None:
        blocks = list(spans(len(task.roots), _block_roots(graph)))
        with contextlib.ExitStack() as held:
            crew = _Crew(graph, flow, len(blocks), run, held)
            for part in crew.sums(job, blocks):
                yield part.batch()
            reached = sum(int(sweeper.state[brandes.REACHED]) for sweeper in crew.sweepers)
    yield from demand_remarks(task, stranded, reached)


def demand_remarks(task: FlowTask, stranded: Array, reached: int) -> Iterator[pa.RecordBatch]:
    """Notes of some (source, root) without a route, and a last row.

    That row has the amounts with and without a route if demands are listed. Otherwise it has how
    many vertices reach a root, and the number of roots.
    """
    if task.flow.senders != brandes.LISTED:
        yield last_row(reached, len(task.roots))
        return
    starts, sources, amounts = task.demands
    examples = np.flatnonzero(stranded)[:STRANDED_EXAMPLES]
    yield notes(sources[examples], task.roots[np.searchsorted(starts, examples, "right") - 1])
    yield last_row(amounts[~stranded].sum(), amounts[stranded].sum())


def log_rows(keys: Array, number: int, amounts: Array) -> Array:
    """Records that sort by key and then by the root's number."""
    numbers = np.full(len(keys), number, np.uint64)
    return np.column_stack([keys, numbers, amounts.view(np.uint64)])[amounts > 0]


def logged_sums(log: Sorter, squares: bool) -> Iterator[Sums]:
    def parts() -> Iterator[Sums]:
        for records in log.sorted():
            amounts = records[:, 2].view(np.float64)
            yield Sums(records[:, 0], amounts, amounts**2 if squares else np.zeros(len(amounts)))

    return collapsed(parts())


class _Crew:
    """The threads of one task."""

    def __init__(
        self, graph: Graph, flow: Flow, blocks: int, run: Run, held: contextlib.ExitStack
    ) -> None:
        self._flow, self._run = flow, run
        into, n = graph.adjacency(run, reverse=True), graph.vertices
        column = column_file(graph, flow.column, run) if flow.column is not None else None
        self._plan = threads, span, sorting, _ = _plan(graph, flow, blocks, run)
        slots = 0 if sorting else n if flow.by_vertex else into.arcs
        lengths = graph.length_type if flow.weighted else None

        def zeros(size: int, kind: type = np.float64) -> Array:
            return run.budget.zeros(size, kind, "the search")

        def counters() -> Counters:
            return Counters(zeros(slots), zeros(slots * flow.squares))

        states = [
            (
                new_dag(run, n, into.arcs, flow.widest, span, lengths),
                Places(*(zeros(n * needed, kind) for kind, needed in _place_types(flow))),
                zeros(span + flow.widest),
                counters(),
                thread_state(),
            )
            for _ in range(threads)
        ]
        self._total = counters() if blocks > 1 else states[0][3]

        memory = run.budget.available - threads * sorting
        columns = [held.enter_context(pool.constant_pool(np.float64(1)))] * threads
        if column:
            share = column.nbytes
            if share + into.nbytes(flow.weighted) > memory:
                share = memory // 3
            opened = pool.open_pools(column, run, share, Access.SCATTERED, threads)
            columns, memory = held.enter_context(opened), memory - share
        views = held.enter_context(into.open(run, memory, Access.SCATTERED, flow.weighted, threads))
        self.sweepers = [Sweeper(views[i], columns[i], *states[i]) for i in range(threads)]

    def sums(self, job: Job, blocks: list[tuple[int, int]]) -> Iterable[Sums]:
        totals, sorting = Totals(self._run), self._plan.sorting
        for first, end in spans(len(blocks), len(self.sweepers)):
            wave = self.sweepers[: end - first]
            for sweeper, block in zip(wave, blocks[first:end], strict=True):
                sweeper.state[brandes.ROOT], sweeper.state[brandes.STOP] = block
            logs = [Sorter(self._run, 3, sorting, 2) for _ in wave if sorting]
            self._finish(wave, job, logs)
            for log in logs:
                totals = totals.plus(logged_sums(log, self._flow.squares))
            for sweeper in wave if len(blocks) > 1 else ():
                _move_counters(sweeper.counters, self._total)
        if sorting:
            return totals
        return counted_arcs(self.sweepers[0].into, *self._total, self._flow.by_vertex, self._run)

    def _finish(self, wave: list[Sweeper], job: Job, logs: list[Sorter]) -> None:
        def turn(sweeper: Sweeper) -> int:
            return sweep_roots(sweeper, job, self._plan.work)

        statuses: list[int] = []
        while set(statuses) != {EXHAUSTED}:
            statuses = list(self._run.workers.map(turn, wave))
            if OVERFLOW in statuses:
                raise overflow_error()
            for sweeper, status, log in zip(wave, statuses, logs, strict=False):
                for keys, amounts in self._moved(sweeper) if status == brandes.MOVED else ():
                    log.add(log_rows(keys, sweeper.state[brandes.ROOT], amounts))

    def _moved(self, sweeper: Sweeper) -> Iterator[tuple[Array, Array]]:
        """The keys and amounts of the window at hand."""
        dag, by_place, rows = sweeper.dag, sweeper.by_place, self._run.batch_rows(64)
        if not self._flow.by_vertex:
            for start, stop in spans(sweeper.state[brandes.LINKS], rows):
                yield pairs(*dag.order[dag.links[start:stop]].T), sweeper.amounts[start:stop]
            return
        first, end = window_places(dag)
        for start in range(max(first, 1), end, rows):
            places = slice(start, min(start + rows, end))
            outward = by_place.outward_inflow[places] if self._flow.outward else 0
            yield dag.order[places].astype(np.uint64), by_place.inflow[places] + outward


@kernel
def _move_counters(counters: Counters, totals: Counters) -> None:
    for kind in range(2):
        for i in range(len(counters[kind])):
            totals[kind][i] += counters[kind][i]
            counters[kind][i] = 0.0
