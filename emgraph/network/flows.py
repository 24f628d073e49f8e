"""The traffic to a batch of roots, on all threads and within the budget.

Roots are summed in blocks whose size depends on the graph alone, and blocks are added in order.
A thread keeps a counter for each arc if those fit. If not, it logs each amount and sorts the log.

Memory for each thread: 16 to 56 bytes a vertex (see `state_bytes`), and the counters if they fit.
I/O for each root: two or three passes of a block a vertex, and without counters a sort of its arcs.
"""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.algorithms.traversal.dag import DagShape, dag_bytes, new_dag
from emgraph.algorithms.traversal.dijkstra import EXHAUSTED, OVERFLOW, VISIT_COST
from emgraph.algorithms.traversal.lengths import length_type, overflow_error
from emgraph.external import pool
from emgraph.external.pool import Access, read
from emgraph.external.sorter import Sorter
from emgraph.network import sweep
from emgraph.network.arc_values import column_file
from emgraph.network.sweep import Job, Sweeper, Tally, sweep_roots
from emgraph.network.totals import Sums, Totals, arc_key, collapsed, last_row, notes
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import MIB, clamp
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency, arcs_of
from emgraph.store.store import Store

STRANDED_EXAMPLES = 5
_BLOCK_WORK = 1 << 26
_BLOCKS_IN_A_TASK = 32

# Given a vertex, what it carries and its next hops: the amount for each.
Ask = Callable[[int, float, Array], Array]


class Flow(NamedTuple):
    """What is sent and how it is routed; see `sweep` for the rules and senders."""

    rule: int
    senders: int
    weighted: bool
    widest: int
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


def tree_work(store: Store) -> int:
    """The cost of one pass over the graph, in arcs."""
    return store.manifest.edges * (2 - store.directed) + VISIT_COST * store.vertices


def _block_roots(store: Store) -> int:
    return clamp(_BLOCK_WORK // max(tree_work(store), 1), 1, 128)


def task_roots(store: Store) -> int:
    return _BLOCKS_IN_A_TASK * _block_roots(store)


def _shape(store: Store, flow: Flow) -> DagShape:
    counted = flow.rule == sweep.PATHS
    return DagShape(store.vertices, flow.widest, flow.weighted, counted, flow.outward)


def state_bytes(store: Store, flow: Flow) -> int:
    inflows = 8 * store.vertices * (1 + flow.outward)
    return dag_bytes(_shape(store, flow)) + inflows + 8 * (flow.widest + 1)


class _Plan(NamedTuple):
    threads: int
    sorting: int  # bytes for each thread; 0 if it has counters


def _log_rows(flow: Flow, run: Run) -> int:
    return flow.widest + 1 + run.batch_rows(24)


def _plan(store: Store, flow: Flow, blocks: int, run: Run) -> _Plan:
    """Reading the lists from memory counts most, then having counters, then threads."""
    indexes, available = store.both_ways(run), run.budget.available
    slots = store.vertices if flow.by_vertex else indexes[0].arcs
    counters, state = 8 * slots * (1 + flow.squares), state_bytes(store, flow)
    lists = sum(index.nbytes(flow.weighted) for index in indexes)
    lists += 8 * indexes[0].arcs * (flow.column is not None)
    least_lists = 9 * pool.least_memory(run, run.threads)
    least_sorting = 8 * run.disk.block_size
    logging = state + 24 * _log_rows(flow, run)
    counting = state + counters * (1 + (blocks > 1))
    least = min(logging + least_sorting, counting) + least_lists
    run.budget.require(least, f"a search of all {store.vertices:,} vertices")
    choices = range(1 if flow.rule == sweep.ASK else min(run.threads, blocks), 0, -1)
    for room in (available - lists - least_lists, available // 2, available - least_lists):
        for threads in choices:
            if counting + (threads - 1) * (state + counters) <= room:
                return _Plan(threads, 0)
        for threads in choices:
            spare = room // threads - logging
            if spare >= least_sorting:
                return _Plan(threads, clamp(spare // 2, least_sorting, 256 * MIB))
    raise AssertionError("the least plan was required above")


def flow_to_roots(
    store: Store, run: Run, task: FlowTask, ask: Ask | None = None
) -> Iterator[pa.RecordBatch]:
    """Sums by arc or vertex; notes of some (source, root) without a route; and a last row.

    That row has the amounts with and without a route if demands are listed. Otherwise it has how
    many vertices reach a root, and the number of roots.
    """
    flow, demands = task.flow, task.demands
    stranded = np.zeros(len(demands.sources), bool)
    job = Job(flow.rule, flow.senders, flow.by_vertex, task.roots, *demands, stranded)
    blocks = list(spans(len(task.roots), _block_roots(store)))
    with contextlib.ExitStack() as held:
        crew = _Crew(store, flow, len(blocks), run, held)
        for part in crew.sums(job, blocks, ask):
            yield part.batch()
        reached = sum(int(sweeper.state[sweep.REACHED]) for sweeper in crew.sweepers)
    if flow.senders == sweep.LISTED:
        examples = np.flatnonzero(stranded)[:STRANDED_EXAMPLES]
        roots = task.roots[np.searchsorted(demands.starts, examples, "right") - 1]
        yield notes(demands.sources[examples], roots)
        yield last_row(demands.amounts[~stranded].sum(), demands.amounts[stranded].sum())
    else:
        yield last_row(reached, len(task.roots))


class _Crew:
    """The threads of one task."""

    def __init__(
        self, store: Store, flow: Flow, blocks: int, run: Run, held: contextlib.ExitStack
    ) -> None:
        self._flow, self._run = flow, run
        column = column_file(store, flow.column, run) if flow.column is not None else None
        threads, self._sorting = _plan(store, flow, blocks, run)
        indexes, n = store.both_ways(run), store.vertices
        slots = 0 if self._sorting else n if flow.by_vertex else indexes[0].arcs

        def zeros(size: int) -> Array:
            return run.budget.zeros(size, np.float64, "the search")

        def tally() -> Tally:
            log = (_log_rows(flow, run) if self._sorting else 0, 3)
            counters = zeros(slots), zeros(slots * flow.squares)
            return Tally(*counters, run.budget.zeros(log, np.uint64, "the search"))

        states: list[tuple[Any, ...]] = [
            (
                new_dag(run, _shape(store, flow), length_type(store, not flow.weighted)),
                *map(zeros, (n, n * flow.outward, flow.widest + 1)),
                tally(),
                np.zeros(32, np.int64)[8:24],
            )
            for _ in range(threads)
        ]
        self._total: Tally = tally() if blocks > 1 and not self._sorting else states[0][-2]

        sizes = [index.nbytes(flow.weighted) for index in indexes]
        sizes += [column.nbytes] if column else []
        least = 3 * pool.least_memory(run, threads)
        spare = run.budget.available - threads * self._sorting - least * len(sizes)
        shares = [least + spare * size // sum(sizes) for size in sizes]
        views = [
            held.enter_context(index.open(run, share, Access.SCATTERED, flow.weighted, threads))
            for index, share in zip(indexes, shares, strict=False)
        ]
        columns = [held.enter_context(pool.constant_pool(np.float64(1)))] * threads
        if column:
            opened = pool.open_pools(column, run, shares[-1], Access.SCATTERED, threads)
            columns = held.enter_context(opened)
        self.sweepers = [
            Sweeper(views[0][thread], views[-1][thread], columns[thread], *state)
            for thread, state in enumerate(states)
        ]
        in_memory = spare >= sum(sizes)
        self._work = 1 << (25 if in_memory else 22 if run.disk.cached else 16)

    def sums(self, job: Job, blocks: list[tuple[int, int]], ask: Ask | None) -> Iterable[Sums]:
        totals = Totals(self._run)
        for first, end in spans(len(blocks), len(self.sweepers)):
            wave = self.sweepers[: end - first]
            for sweeper, block in zip(wave, blocks[first:end], strict=True):
                sweeper.state[sweep.ROOT], sweeper.state[sweep.STOP] = block
            logs = [Sorter(self._run, 3, self._sorting, 2) for _ in wave if self._sorting]
            self._finish(wave, job, logs, ask)
            for log in logs:
                totals = totals.plus(collapsed(map(self._logged, log.sorted())))
            for sweeper in wave:
                if not self._sorting and sweeper.tally is not self._total:
                    _move_counters(sweeper.tally, self._total)
        return totals if self._sorting else self._counted()

    def _finish(self, wave: list[Sweeper], job: Job, logs: list[Sorter], ask: Ask | None) -> None:
        def turn(sweeper: Sweeper) -> int:
            return sweep_roots(sweeper, job, self._work)

        while True:
            statuses = list(self._run.workers.map(turn, wave))
            for sweeper, log in zip(wave, logs, strict=False):
                log.add(sweeper.tally.log[: sweeper.state[sweep.LOGGED]])
                sweeper.state[sweep.LOGGED] = 0
            if OVERFLOW in statuses:
                raise overflow_error()
            if all(status == EXHAUSTED for status in statuses):
                return
            if ask and statuses == [sweep.ASKING]:
                state, shares = wave[0].state, wave[0].shares
                hops = wave[0].dag.hops[: state[sweep.ASKED_HOPS]]
                shares[: len(hops)] = ask(int(state[sweep.ASKED_VERTEX]), float(shares[0]), hops)
                state[sweep.ANSWERED] = True

    def _logged(self, records: Array) -> Sums:
        amounts = records[:, 2].view(np.float64)
        squares = amounts * amounts if self._flow.squares else np.zeros(len(amounts))
        return Sums(records[:, 0], amounts, squares)

    def _counted(self) -> Iterator[Sums]:
        sums, squares, _ = self._total
        tail = 0
        for start, stop in spans(len(sums), self._run.batch_rows(48)):
            keys = np.arange(start, stop, dtype=np.uint64)
            if not self._flow.by_vertex:
                tail = _name_arcs(self.sweepers[0].out, tail, start, keys)
            kept = squares[start:stop] if len(squares) else np.zeros(stop - start)
            yield Sums(keys, sums[start:stop], kept).rows(sums[start:stop] > 0)


@kernel
def _move_counters(tally: Tally, total: Tally) -> None:
    for counters, totals in ((tally.sums, total.sums), (tally.squares, total.squares)):
        for i in range(len(counters)):
            totals[i] += counters[i]
            counters[i] = 0.0


@kernel
def _name_arcs(graph: Adjacency, tail: int, first: int, keys: Array) -> int:
    """The keys of the arcs from position `first` on. Returns the last one's tail."""
    arc, end = first, first + len(keys)
    while arc < end:
        stop = min(arcs_of(graph, tail)[1], end)
        if stop <= arc:
            tail += 1
            continue
        for head in read(graph.heads, arc, stop):
            keys[arc - first] = arc_key(tail, head)
            arc += 1
    return tail
