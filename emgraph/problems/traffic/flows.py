"""The traffic to a batch of roots, on all threads and within the budget.

Roots are summed in blocks whose size depends on the graph alone, and blocks are added in order.
A thread keeps a counter for each arc if those fit. If not, it logs each amount and sorts the log.

Memory for each thread: 20 to 60 bytes a vertex, a window of links, and the counters if they fit.
With less, trees to which all vertices send are left to lean_trees.py.
I/O for each root: one to four passes of a block a vertex, and without counters a sort of its links.
"""

import contextlib
import itertools
from collections.abc import Generator, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.arc_columns import column_file, counted_arcs
from emgraph.engine.degrees import greatest_degree
from emgraph.engine.graphs import Graph
from emgraph.engine.layout import layout_of
from emgraph.engine.plan import Need, fits
from emgraph.engine.search.dag import (
    LINK_BYTES,
    Lengths,
    dag_bytes,
    new_dag,
    reached_places,
    window_places,
)
from emgraph.engine.search.dijkstra import EXHAUSTED, OVERFLOW, TIED, VISIT_COST
from emgraph.engine.search.heap import thread_state
from emgraph.engine.search.lengths import overflow_error
from emgraph.engine.sums import Sums, Totals, last_row, notes
from emgraph.engine.tasks import checkpointed_as
from emgraph.engine.threads import Crew, Footprint, least_sorting, open_crew
from emgraph.external import pool
from emgraph.external.blockfile import BlockFile
from emgraph.external.records import NONE, pairs
from emgraph.problems.traffic import brandes
from emgraph.problems.traffic.admission import Guide, admit, open_guides
from emgraph.problems.traffic.brandes import Brandes, Job, Places, accumulate
from emgraph.problems.traffic.counters import Log, counter_bytes, move_counters, new_counters
from emgraph.problems.traffic.lean_trees import flow_by_lean_trees, lean_need
from emgraph.problems.traffic.multi_source import flow_by_multi_source_bfs
from emgraph.problems.traffic.zero_links import dag_lengths, for_routing, has_zero_links, tie_error
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import MIB, clamp
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency

STRANDED_EXAMPLES = 5
_BLOCK_WORK = 1 << 26
_BLOCKS_IN_A_TASK = 32
_MOST_SORTING = 256 * MIB


@checkpointed_as("emgraph.network.flows.Flow")
class Flow(NamedTuple):
    """What is sent and how it is routed; see brandes.py for the rules and senders."""

    rule: int
    senders: int
    weighted: bool  # as the graph says; here so that checkpoints tell weights from hops
    widest: int  # the longest in-list
    by_vertex: bool = False
    squares: bool = False
    outward: bool = False  # also route from the root to every greater vertex
    column: str | None = None


@checkpointed_as("traffic.LinkFlow")
class LinkFlow(Flow):
    """A flow for which each of the lightest parallel links is a next hop of its own."""


@checkpointed_as("emgraph.network.flows.Demands")
class Demands(NamedTuple):
    starts: Array
    sources: Array
    amounts: Array


_UNLISTED = Demands(np.zeros(1, np.int64), np.empty(0, np.uint32), np.empty(0))


@checkpointed_as("emgraph.network.flows.FlowTask")
class FlowTask(NamedTuple):
    flow: Flow
    roots: Array
    demands: Demands = _UNLISTED


@checkpointed_as("traffic.PartTask")
class PartTask(NamedTuple):
    """A task on a part of a graph, or one that asks who crosses a link."""

    task: FlowTask
    block_roots: int  # of the whole graph, so that sums round alike
    link: tuple[int, int] | None


def _lengths(graph: Graph, flow: Flow, run: Run) -> Lengths | None:
    """Only listed demands are ever routed on a part, and `even` adds up whole numbers."""
    return dag_lengths(graph, flow.senders == brandes.LISTED and _rule(flow) != brandes.EVEN, run)


def widest_list(graph: Graph, run: Run, reverse: bool = True) -> int:
    index = graph.adjacency(run, reverse)
    return run.shared(("widest", id(graph), reverse), lambda: greatest_degree(index, run))


def tree_work(graph: Graph) -> int:
    """The cost of one pass over the graph, in arcs."""
    return graph.edge_count * (2 - graph.directed) + VISIT_COST * graph.vertices


def block_roots(graph: Graph) -> int:
    return clamp(_BLOCK_WORK // max(tree_work(graph), 1), 1, 128)


def task_roots(graph: Graph) -> int:
    return _BLOCKS_IN_A_TASK * block_roots(graph)


def _place_types(graph: Graph, flow: Flow) -> list[tuple[type, bool]]:
    """The type of each of `Places`, and whether it is needed."""
    return [
        (np.float64, True),
        (np.float64, flow.rule != brandes.LEAST),
        (np.int32, flow.rule == brandes.PATHS),
        (np.uint32, flow.rule == brandes.LEAST),
        (np.uint32, flow.outward),
        (np.float64, flow.outward),
        (np.uint32, flow.outward and graph.weighted),
    ]


def _rule(flow: Flow) -> int:
    """With parallel links, `even` and `paths` weigh each arc by the number of its links."""
    if not isinstance(flow, LinkFlow):
        return flow.rule
    return brandes.LINK_PATHS if flow.rule == brandes.PATHS else brandes.COLUMN


def split_column(graph: Graph, flow: Flow, run: Run) -> BlockFile | None:
    """What the rule reads for each arc. Ask before reserving memory: the first call sorts."""
    needed = _rule(flow) in (brandes.COLUMN, brandes.LINK_PATHS)
    return column_file(graph, flow.column, run) if needed else None


def least_span(graph: Graph, run: Run) -> int:
    """Of a window. With a smaller one, the table of windows would be large."""
    size = graph.vertices + graph.adjacency(run, reverse=True).arcs
    return clamp(size, 1, max(512, size >> 16))


def _state_bytes(graph: Graph, flow: Flow, span: int, run: Run) -> int:
    """For one thread, without counters."""
    n, arcs = graph.vertices, graph.adjacency(run, reverse=True).arcs
    by_place = sum(np.dtype(kind).itemsize for kind, needed in _place_types(graph, flow) if needed)
    amounts = 8 * (span + flow.widest)
    return (
        dag_bytes(n, arcs, flow.widest, span, _lengths(graph, flow, run)) + n * by_place + amounts
    )


def _list_bytes(graph: Graph, flow: Flow, run: Run) -> int:
    column = split_column(graph, flow, run)
    lists = graph.adjacency(run, reverse=True).nbytes(graph.weighted)
    return lists + (column.nbytes if column else 0)


def _may_be_lean(graph: Graph, flow: Flow, run: Run) -> bool:
    plain = flow.senders != brandes.LISTED and _rule(flow) in (brandes.LEAST, brandes.PATHS)
    return plain and not has_zero_links(graph, run)


def flow_need(graph: Graph, flow: Flow, run: Run, may_be_lean: bool = False) -> Need:
    usual = _usual_need(graph, flow, run)
    if not (may_be_lean and _may_be_lean(graph, flow, run)):
        return usual
    lean = lean_need(graph, flow.rule, flow.outward, run)
    sure = usual.sure if graph.length_type.kind == "f" else min(lean.sure, usual.sure)
    return Need(min(lean.least, usual.least), sure, usual.fast - sure)


def _is_for_lean_trees(graph: Graph, flow: Flow, run: Run) -> bool:
    """With whole weights, also where the layout would spare it scattered reads."""
    usual = _usual_need(graph, flow, run)
    if fits(Need(usual.fast), run) or not _may_be_lean(graph, flow, run):
        return False
    faster = graph.length_type.kind != "f" and layout_of(graph) is not None
    lean = lean_need(graph, flow.rule, flow.outward, run)
    return not fits(usual, run) or (faster and fits(Need(lean.sure), run))


def _usual_need(graph: Graph, flow: Flow, run: Run) -> Need:
    state = _state_bytes(graph, flow, least_span(graph, run), run)
    # To be fast, it also needs room to sort its log in a pass or two.
    return Need(state, lists=_list_bytes(graph, flow, run) + min(state // 8, _MOST_SORTING))


class _Tied(Exception):
    """With the ends of a link of weight 0."""


class _Plan(NamedTuple):
    threads: int
    span: int  # of a window
    sorting: int  # bytes for each thread; 0 if it has counters
    work: int  # for each call of the kernel
    guides: Sequence[Guide] = ()  # one for each thread, or none


def _plan(graph: Graph, flow: Flow, blocks: int, may_count: bool, run: Run) -> _Plan:
    """Reading the lists from memory counts most, then having counters, then threads."""
    arcs, available = graph.adjacency(run, reverse=True).arcs, run.budget.available
    size, sorter = graph.vertices + arcs, least_sorting(run)
    span = min(max(least_span(graph, run), run.batch_rows(64)), size)
    state = _state_bytes(graph, flow, span, run)
    counters = counter_bytes(graph.vertices if flow.by_vertex else arcs, flow.squares)
    beside_lists = available - _list_bytes(graph, flow, run)

    def plan(threads: int, counting: bool, spare: int, work: int) -> _Plan:
        """`spare` bytes for each thread go to its log and to a larger window."""
        sorting = 0 if counting else clamp(spare // 2, sorter, _MOST_SORTING)
        widest = span + max(spare - sorting, 0) // (LINK_BYTES + 8)
        return _Plan(threads, clamp(min(work // 4, size), span, widest), sorting, work)

    scattered = 1 << (21 if run.disk.cached else 15)
    for lists_fit, room in ((True, beside_lists), (False, available // 2)):
        for counting, threads in itertools.product(
            (may_count, False), range(min(run.threads, blocks), 0, -1)
        ):
            held = threads * state + counting * counters * (threads + (blocks > 1))
            spare = (room - held) // threads
            if spare >= (0 if counting else sorter):
                if lists_fit:
                    return plan(threads, counting, spare, 1 << 24)
                return plan(threads, counting, spare // 4, scattered)
    # The lists get nearly all that one thread leaves.
    return plan(1, False, (available - state) // 8, scattered)


@checkpointed_as("emgraph.network.flows.flow_to_roots")
def flow_to_roots(graph: Graph, run: Run, task: FlowTask) -> Iterator[pa.RecordBatch]:
    """Sums by vertex, or by arc with the end nearer the root first; then `demand_remarks`."""
    return flow_in_part(graph, run, PartTask(task, block_roots(graph), None))


@checkpointed_as("traffic.flow_in_part")
def flow_in_part(graph: Graph, run: Run, given: PartTask) -> Iterator[pa.RecordBatch]:
    """Like `flow_to_roots`. With a link, the sums are by source and root: what crosses it."""
    (task, block, link), graph = given, for_routing(graph, run)
    flow, stranded = task.flow, np.zeros(len(task.demands.sources), bool)
    tail, head = link or (NONE, NONE)
    arcs = (tail, head, tail, head) if graph.directed else (tail, head, head, tail)
    job = Job(_rule(flow), flow.senders, flow.by_vertex, arcs, task.roots, *task.demands, stranded)
    reached = None
    if flow.rule == brandes.LEAST and not (graph.weighted or flow.outward or len(task.roots) < 8):
        reached = yield from flow_by_multi_source_bfs(graph, job, flow.squares, run)
    if reached is None and link is None and _is_for_lean_trees(graph, flow, run):
        heavy = _usual_need(graph, flow, run)
        lean = flow_by_lean_trees(graph, job, flow.outward, flow.squares, block, heavy, run)
        reached = yield from lean
    if reached is None:
        reached = yield from _flow_by_brandes(graph, flow, job, block, run)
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


def _flow_by_brandes(
    graph: Graph, flow: Flow, job: Job, block: int, run: Run
) -> Generator[pa.RecordBatch, None, int]:
    """Yields the sums, and returns how many vertices reach a root."""
    blocks = list(spans(len(job.roots), block))
    threads = clamp(len(blocks), 1, run.threads)
    spare = (run.budget.state_room - _usual_need(graph, flow, run).least) // 2
    with contextlib.ExitStack() as held:
        guides = held.enter_context(open_guides(graph, job, threads, spare, run))
        plan = _plan(graph, flow, len(blocks), job.link[0] == NONE, run)
        plan = plan._replace(guides=guides)
        crew = held.enter_context(_open_crew(graph, flow, plan, len(blocks) > 1, run))
        sums = _logged_sums if plan.sorting else _counted_sums
        try:
            for part in sums(crew, flow, job, blocks, plan, run):
                yield part.batch()
        except _Tied as tied:
            raise tie_error(graph, tied.args[0], run) from None
        return sum(int(thread.state[brandes.REACHED]) for thread in crew.states)


@contextlib.contextmanager
def _open_crew(
    graph: Graph, flow: Flow, plan: _Plan, with_total: bool, run: Run
) -> Iterator[Crew[Brandes]]:
    """`with_total` leaves room for one more set of counters."""
    into, n = graph.adjacency(run, reverse=True), graph.vertices
    slots = 0 if plan.sorting else n if flow.by_vertex else into.arcs
    counters = counter_bytes(slots, flow.squares)
    each = _state_bytes(graph, flow, plan.span, run) + counters + plan.sorting
    footprint, lengths = Footprint(each, counters * with_total), _lengths(graph, flow, run)

    def zeros(size: int, kind: type = np.float64) -> Array:
        return run.budget.zeros(size, kind, "the search")

    def new_thread(lists: Adjacency, _: Adjacency) -> Brandes:
        return Brandes(
            lists,
            columns.pop(),
            new_dag(run, n, into.arcs, flow.widest, plan.span, lengths),
            Places(*(zeros(n * needed, kind) for kind, needed in _place_types(graph, flow))),
            zeros(plan.span + flow.widest),
            new_counters(run, slots, flow.squares),
            thread_state(),
        )

    with contextlib.ExitStack() as held:
        columns = [pool.constant_pool(np.float64(1))] * plan.threads
        if column := split_column(graph, flow, run):
            free = run.budget.available - footprint.shared - plan.threads * each
            share = column.nbytes if _list_bytes(graph, flow, run) <= free else free // 3
            opened = pool.open_pools(column, run, share, pool.Access.SCATTERED, plan.threads)
            columns = list(held.enter_context(opened))
        yield held.enter_context(open_crew(graph, [into], footprint, new_thread, run, plan.threads))


def _shift(
    thread: Brandes, job: Job, block: tuple[int, int], work: int
) -> Iterator[Brandes | None]:
    """Route a block of roots. The thread reports whenever it has amounts to be logged."""
    thread.state[brandes.ROOT], thread.state[brandes.STOP] = block
    while (status := accumulate(thread, job, work)) != EXHAUSTED:
        if status == OVERFLOW:
            raise overflow_error()
        if status == TIED:
            raise _Tied(thread.dag.tied)
        yield thread if status == brandes.MOVED else None


def _guided_shift(
    thread: Brandes, guide: Guide, job: Job, block: tuple[int, int], work: int
) -> Iterator[Brandes | None]:
    """Like `_shift`, but each root's search enters only what the guide admits."""
    guided = thread._replace(dag=thread.dag._replace(admitted=guide.admitted))
    for root in range(*block):
        admit(guide, int(job.roots[root]), job.sources[slice(*job.starts[root : root + 2])])
        for report in _shift(guided, job, (root, root + 1), work):
            yield None if report is None else thread
        yield None


def _waves(
    crew: Crew[Brandes], job: Job, blocks: list[tuple[int, int]], plan: _Plan
) -> Iterator[tuple[list[Brandes], Iterator[Brandes]]]:
    """For each wave of blocks: its threads in order, and their reports, which must be taken."""
    for first, end in spans(len(blocks), len(crew.states)):
        wave = crew.states[: end - first]
        shifts = (
            _guided_shift(thread, plan.guides[i], job, blocks[first + i], plan.work)
            if plan.guides
            else _shift(thread, job, blocks[first + i], plan.work)
            for i, thread in enumerate(wave)
        )
        yield wave, itertools.chain.from_iterable(crew.take_turns(shifts))


def _counted_sums(
    crew: Crew[Brandes], flow: Flow, job: Job, blocks: list[tuple[int, int]], plan: _Plan, run: Run
) -> Iterable[Sums]:
    first, several = crew.states[0], len(blocks) > 1
    total = new_counters(run, len(first.counters.sums), flow.squares) if several else first.counters
    for wave, reports in _waves(crew, job, blocks, plan):
        for _ in reports:
            pass
        for thread in wave if several else ():
            move_counters(thread.counters, total)
    return counted_arcs(first.into, *total, flow.by_vertex, run)


def _logged_sums(
    crew: Crew[Brandes], flow: Flow, job: Job, blocks: list[tuple[int, int]], plan: _Plan, run: Run
) -> Iterable[Sums]:
    totals = Totals(run)
    for wave, reports in _waves(crew, job, blocks, plan):
        logs = {id(thread): Log(run, plan.sorting) for thread in wave}
        for thread in reports:
            moves = _moved(thread, flow, run) if job.link[0] == NONE else _traced(thread, job, run)
            for keys, amounts in moves:
                logs[id(thread)].add(keys, thread.state[brandes.ROOT], amounts)
        for thread in wave:
            totals = totals.plus(logs.pop(id(thread)).sums(flow.squares))
    return totals


def _moved(thread: Brandes, flow: Flow, run: Run) -> Iterator[tuple[Array, Array]]:
    """The keys and amounts of the window at hand."""
    dag, by_place, rows = thread.dag, thread.by_place, run.batch_rows(64)
    if not flow.by_vertex:
        for start, stop in spans(thread.state[brandes.LINKS], rows):
            yield pairs(*dag.order[dag.links[start:stop]].T), thread.amounts[start:stop]
        return
    first, end = window_places(dag)
    for start in range(max(first, 1), end, rows):
        places = slice(start, min(start + rows, end))
        outward = by_place.outward_inflow[places] if flow.outward else 0
        yield dag.order[places].astype(np.uint64), by_place.inflow[places] + outward


def _traced(thread: Brandes, job: Job, run: Run) -> Iterator[tuple[Array, Array]]:
    """The demands of the root that has just been finished, and what of each crosses the link."""
    dag, crossing, number = thread.dag, thread.by_place.inflow, thread.state[brandes.ROOT] - 1
    root, rows = job.roots[number], run.batch_rows(64)
    if job.senders != brandes.LISTED:
        for start, stop in spans(reached_places(dag), rows):
            yield pairs(dag.order[start:stop], root), crossing[start:stop]
        return
    first, end = job.starts[number : number + 2]
    for listed in (slice(start, min(start + rows, end)) for start in range(first, end, rows)):
        sources, routed = job.sources[listed], ~job.stranded[listed]
        parts = crossing[dag.places[sources[routed]]]
        yield pairs(sources[routed], root), job.amounts[listed][routed] * parts
