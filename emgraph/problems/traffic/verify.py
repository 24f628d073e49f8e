"""Checks of traffic, against a search that shares no code with the routing.

Traffic that is conserved at every vertex, and whose total length is that of its demands' shortest
paths, has no detour to spare. The reference search corrects labels in first-in, first-out order:
on hop counts that is breadth-first search, and on weights it is Bellman and Ford's. On a large
graph that is too slow: the engine's search gives the labels, and a scan proves them lower bounds.

Memory: 21 bytes a vertex; on a large graph, 13 or 17. Time: a whole search for each root.
"""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from emgraph.engine.answer import Answer
from emgraph.engine.arc_columns import link_values
from emgraph.engine.arcs import arcs_in, weighted_neighbours
from emgraph.engine.graphs import Graph
from emgraph.engine.layout import layout_of
from emgraph.engine.plan import Need
from emgraph.engine.search.delta_stepping import distances_need, find_distances
from emgraph.engine.search.distance_keys import ceiling, lengths_of, longer, unreached
from emgraph.engine.search.lengths import plus
from emgraph.engine.sums import Sums, Totals, collapsed, joined
from emgraph.engine.threads import open_lists
from emgraph.engine.verify.streams import require
from emgraph.external.columns import RowReader, is_valid, to_numpy
from emgraph.external.records import pairs
from emgraph.external.spool import Spool
from emgraph.problems.traffic import brandes
from emgraph.problems.traffic.flows import STRANDED_EXAMPLES, FlowTask
from emgraph.problems.traffic.rows import Links, busiest_link, named_demands
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel, u64
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency, arcs_of

UNREACHED = -1
_TOLERANCE = 1e-10
_LARGE = 1 << 15  # vertices


class Labels(NamedTuple):
    distance: Array
    ring: Array
    queued: Array


class Delivery(NamedTuple):
    routed: float
    unroutable: float
    examples: list[list[float]]  # the first listed (source, target) without a route


def flow_check_need(graph: Graph, run: Run) -> Need:
    if graph.vertices > _LARGE:
        return distances_need(graph, run).beside(8 * graph.vertices)
    return Need(
        21 * graph.vertices, lists=graph.adjacency(run, reverse=True).nbytes(graph.weighted)
    )


def _new_labels(graph: Graph, run: Run) -> Labels:
    kinds = graph.length_type, np.uint32, np.bool_
    return Labels(*(run.budget.zeros(graph.vertices, kind, "--verify") for kind in kinds))


def _label_distances(into: Adjacency, labels: Labels, root: int) -> None:
    labels.distance[:] = UNREACHED
    labels.distance[root], labels.ring[0] = 0, root
    front, waiting = 0, 1
    while waiting:
        front, waiting = _correct(into, *labels, front, waiting)


@kernel
def _correct(
    graph: Adjacency, distance: Array, ring: Array, queued: Array, front: int, waiting: int
) -> tuple[int, int]:
    work = 1 << 24
    while waiting and work > 0:
        vertex = ring[front]
        front, waiting, queued[vertex] = (front + 1) % len(ring), waiting - 1, False
        start, stop = arcs_of(graph, vertex)
        work -= 16 + stop - start
        for head, weight in arcs_in(graph, (start, stop)):
            length = plus(distance[vertex], weight)
            if distance[head] == UNREACHED or length < distance[head]:
                distance[head] = length
                if not queued[head]:
                    ring[(front + waiting) % len(ring)], queued[head] = head, True
                    waiting += 1
    return front, waiting


# From a root, a function from vertices to their distances; it is valid until the next.
_Distances = Callable[[int], Callable[[Array], Array]]


@contextlib.contextmanager
def reference_search(graph: Graph, run: Run) -> Iterator[_Distances]:
    if graph.vertices > _LARGE:
        yield lambda root: _proved_distances(graph, root, run)
        return
    labels = _new_labels(graph, run)
    with open_lists(graph, run, reverse=True) as into:

        def corrected(root: int) -> Callable[[Array], Array]:
            _label_distances(into, labels, root)
            return labels.distance.take

        yield corrected


def _proved_distances(graph: Graph, root: int, run: Run) -> Callable[[Array], Array]:
    lists, kind = layout_of(graph) or graph, graph.length_type
    keys = find_distances(lists, lists.place(root, run), run, reverse=True)
    missing, into = unreached(keys), lists.adjacency(run, reverse=True)
    bounds = u64(ceiling(keys.dtype, kind)), u64(missing)
    wrong = into.scan(run, "Verifying", _count_short_cuts, keys, bounds, weights=graph.weighted)
    keys = lists.by_vertex(keys, run)
    require(not sum(wrong) and not keys[root], "the reference search is wrong")
    return lambda some: np.where(keys[some] == missing, UNREACHED, lengths_of(keys[some], kind))


@kernel
def _count_short_cuts(
    into: Adjacency, first: int, end: int, keys: Array, bounds: tuple[int, int]
) -> int:
    (most, missing), count = bounds, 0
    for near in range(first, end):
        if keys[near] != missing:
            for far, weight in weighted_neighbours(into, near):
                count += longer(u64(keys[near]), weight, most) < keys[far]
    return count


def _demands_of(
    task: FlowTask, number: int, vertices: int, run: Run
) -> Iterable[tuple[Array, Array]]:
    """One root's sources and amounts."""
    if task.flow.senders == brandes.LISTED:
        starts, sources, amounts = task.demands
        listed = slice(starts[number], starts[number + 1])
        yield sources[listed], amounts[listed]
        return
    root = task.roots[number]
    everyone = task.flow.senders == brandes.ALL or task.flow.outward
    for start, stop in spans(vertices if everyone else root, run.batch_rows(48)):
        sources = np.arange(start, stop)
        yield sources, (sources != root).astype(float)


def verify_flows(
    graph: Graph, tasks: Iterable[FlowTask], arcs: Totals, run: Run, passing: Totals | None = None
) -> Delivery:
    """Check the traffic on `arcs`, and return what became of the demands.

    With the traffic `passing` through vertices, conservation takes the form of the identity of
    Devanur, Lipton and Vishnoi: a vertex's arcs carry twice that, and what starts or ends there.
    """
    length, arrival = 0.0, -1 if passing is None else 1
    weights = link_values(graph, "weight" if graph.weighted else None, False, run)
    for part, link in joined(arcs, weights):
        require(~np.isnan(link.sums), "there is traffic on a link that is not in the graph")
        length += float(part.sums @ link.sums)
    graph.adjacency(run, reverse=True)  # a rebuild needs the memory that is still free
    balance = run.budget.zeros(graph.vertices, np.float64, "--verify")
    for part in arcs:
        tails, heads = part.ends()
        np.add.at(balance, tails, part.sums)
        np.add.at(balance, heads, arrival * part.sums)
    for part in passing or ():
        require(part.keys < graph.vertices, "traffic passes a vertex that is not in the graph")
        balance[part.keys] -= 2 * part.sums

    shortest, routed, stranded = 0.0, 0.0, 0.0
    examples: list[list[float]] = []
    tasks = iter(tasks)
    first = list(itertools.islice(tasks, 1))  # it reserves its memory before the lists take all
    with reference_search(graph, run) as search, run.progress.task("Verifying") as progress:
        for task in itertools.chain(first, tasks):
            for number, root in enumerate(task.roots):
                distances_of = search(int(root))
                for sources, amounts in _demands_of(task, number, graph.vertices, run):
                    distances = distances_of(sources)
                    sent = np.where(distances == UNREACHED, 0, amounts)
                    balance[sources] -= sent * (sources != root)
                    balance[root] -= arrival * sent[sources != root].sum()
                    shortest += float(sent @ distances)
                    routed, stranded = routed + sent.sum(), stranded + (amounts - sent).sum()
                    if task.flow.senders == brandes.LISTED:
                        lost = sources[distances == UNREACHED][: STRANDED_EXAMPLES - len(examples)]
                        examples += [[source, root] for source in lost]
                del distances_of
                progress.advance(1)
    imbalance = max(balance.max(initial=0), -balance.min(initial=0))
    require(imbalance <= _TOLERANCE * routed, "traffic appears or vanishes at a vertex")
    direct = math.isclose(length, shortest, rel_tol=10 * _TOLERANCE)
    require(direct, "some traffic does not follow shortest paths")
    return Delivery(routed, stranded, examples)


def verify_traffic(
    answer: Answer, graph: Graph, tasks: Callable[[], Iterable[FlowTask]], links: Links, run: Run
) -> None:
    arcs = Totals(run, collapsed(_carried(answer.rows)))
    routed, unroutable, examples = verify_flows(graph, tasks(), arcs, run)
    _verify_links(answer.rows, Spool(run, links.rows(arcs)))
    summary = dict(answer.summary)
    for name, amount in (("routed", routed), ("unroutable", unroutable)):
        require(math.isclose(summary.pop(name), amount), f"the {name} amount should be {amount}")
    right = summary.pop("unroutable_examples", []) == named_demands(graph, examples, run)
    require(right, "the examples are not the first demands without a route")
    require(summary == busiest_link(graph, answer.rows, run), "another link is the busiest")


def _carried(rows: Spool) -> Iterable[Sums]:
    last = np.zeros(1, np.uint64)
    for batch in filter(len, rows):
        tails, heads, loads = map(to_numpy, batch.columns[:3])
        keys = pairs(tails, heads)
        require(keys >= np.concatenate([last, keys[:-1]]), "the rows are out of order")
        require(loads > 0, "a row has no traffic")
        last = keys[-1:]
        yield Sums(keys, loads, loads)


def _verify_links(rows: Spool, expected: Spool) -> None:
    """`expected` divides the rows' own totals among parallel links, and by their capacities."""
    require(rows.rows == expected.rows, "the rows are not those of the links that carry traffic")
    reader = RowReader(expected)
    for batch in filter(len, rows):
        for given, right in zip(batch.columns, reader.take(len(batch)).columns, strict=True):
            known, tolerance = is_valid(right), _TOLERANCE * (right.type == "double")
            close = np.isclose(to_numpy(given), to_numpy(right), tolerance, 1e-300)
            agree = (is_valid(given) == known) & (close | ~known)
            require(agree, "a link's part of the traffic, or its utilization, is wrong")
