"""The distances of a list of pairs, on all threads.

With a hierarchy, a call of a kernel answers a thousand pairs. Otherwise each thread searches as
`route` does for one pair, and a pair that outgrows a thread's share gets all the memory afterwards.
"""

import contextlib
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer
from emgraph.engine.graphs import Graph
from emgraph.engine.hierarchy.upward import (
    NO_LENGTH,
    Searcher,
    meet_above,
    searches_a_call,
    with_searchers,
)
from emgraph.engine.layout import layout_of
from emgraph.engine.reading import is_dense
from emgraph.engine.search.dijkstra import EXHAUSTED, FOUND, Dijkstra, slot_bytes
from emgraph.engine.search.distance_keys import ceiling
from emgraph.engine.search.lengths import LONGEST, overflow_error
from emgraph.engine.threads import Crew, Job, list_bytes
from emgraph.external.blockfile import BlockFile
from emgraph.external.columns import batch_of, to_arrow, to_numpy
from emgraph.external.spool import Spool
from emgraph.problems.route.search import route_with, search_size
from emgraph.problems.route.seeking import (
    Guide,
    Seeker,
    Trip,
    length_type,
    new_sides,
    open_seekers,
    seek,
)
from emgraph.problems.route.tracing import distance_to
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import clamp
from emgraph.runtime.workers import spans
from emgraph.store.hierarchy import HierarchyIndex

_SEARCHED_TOGETHER = 4096  # pairs
_MANY, _TRIED = 1000, 8  # pairs
_BUILD_COST = 50  # of a hierarchy, in searches of the whole graph

Pairs = Iterable[pa.RecordBatch]
_Thread = tuple[Seeker, list[Dijkstra]]


def pays_for_hierarchy(graph: Graph, pairs: Pairs, run: Run) -> bool:
    """Judged by a few of them: short trips, or any in a social network, are cheap without one."""
    count = sum(map(len, pairs))
    if count < _MANY or is_dense(graph.adjacency(run)):
        return False
    rows, first, settled = np.random.default_rng(0).integers(count, size=_TRIED), 0, 0
    for batch in pairs:
        for row in (rows[(first <= rows) & (rows < first + len(batch))] - first).tolist():
            settled += search_size(graph, Trip(batch[0][row].as_py(), batch[1][row].as_py()), run)
        first += len(batch)
    return settled * count >= _TRIED * _BUILD_COST * graph.vertices


def pairs_by_hierarchy(graph: Graph, index: HierarchyIndex, pairs: Pairs, run: Run) -> Answer:
    def answer(crew: Crew[Searcher]) -> Answer:
        def measure(sources: Array, targets: Array) -> Array:
            keys = np.empty(len(sources), np.int64)

            def some(searcher: Searcher, span: tuple[int, int]) -> int:
                _measure(searcher, *(it[slice(*span)] for it in (sources, targets, keys)))
                return span[1] - span[0]

            size = clamp(len(keys) // (4 * run.threads), 1, searches_a_call(index, run))
            for done in crew.map(some, spans(len(keys), size)):
                task.advance(done)
            return keys

        with run.progress.task("Routing pairs", sum(map(len, pairs))) as task:
            return _answer("hierarchy", pairs, measure, graph.length_type, run)

    return with_searchers(index, answer, run, dense=sum(map(len, pairs)) > graph.vertices // 64)


@kernel
def _measure(searcher: Searcher, sources: Array, targets: Array, keys: Array) -> None:
    for row in range(len(keys)):
        keys[row] = meet_above(searcher, i64(sources[row]), i64(targets[row]))[1]


def pairs_by_searches(graph: Graph, method: str, guide: Guide, pairs: Pairs, run: Run) -> Answer:
    kind = length_type(graph, guide)

    def measure(sources: Array, targets: Array) -> Array:
        lengths = np.empty(len(sources), kind)
        for span in spans(len(sources), _SEARCHED_TOGETHER):
            trips = list(map(Trip, sources[slice(*span)].tolist(), targets[slice(*span)].tolist()))
            found = _on_threads(graph, guide, trips, run)
            for row, (trip, length) in enumerate(zip(trips, found, strict=True), span[0]):
                lengths[row] = _alone(graph, guide, trip, run) if length is None else length
        return np.where(lengths < 0, NO_LENGTH, lengths.view(np.int64))

    return _answer(method, pairs, measure, kind, run)


def _on_threads(graph: Graph, guide: Guide, trips: list[Trip], run: Run) -> list[float | None]:
    """Negative without a route, and None for a pair that is left to a search of its own."""
    lists_fit = 3 * list_bytes(graph.both_ways(run), graph) <= run.budget.available
    if not guide and not lists_fit and layout_of(graph):
        return [None] * len(trips)

    def job(thread: _Thread, trip: Trip) -> Job[float | None]:
        seeker, sides = thread
        if isinstance(guide, BlockFile):
            sides[0].heap.places.fill(0)  # A* may settle a vertex twice, and so lose track of some
        status, meeting = yield from seek(seeker, sides, trip, run)
        if status != FOUND:
            return -1 if status == EXHAUSTED else None
        return sum(distance_to(side, meeting) for side in sides)

    with contextlib.ExitStack() as held:
        seekers = held.enter_context(open_seekers(graph, guide, min(run.threads, len(trips)), run))
        each = len(seekers) * len(seekers[0].views) * slot_bytes(True, True)
        slots = clamp(run.budget.available // each, 1, graph.vertices)
        threads = [(seeker, new_sides(graph, guide, slots, run)) for seeker in seekers]
        held.callback(threads.clear)
        found = Crew(threads, run).finish(job, trips, "Routing pairs")
    return [min(it, LONGEST) if isinstance(it, int) else it for it in found]


def _alone(graph: Graph, guide: Guide, trip: Trip, run: Run) -> float:
    distance = route_with(graph, trip, "", guide, run).summary["distance"]
    return -1 if distance is None else distance


def _answer(
    method: str, pairs: Pairs, measure: Callable[[Array, Array], Array], kind: np.dtype, run: Run
) -> Answer:
    """`measure` gives the pairs' distances as keys."""
    unreachable = 0

    def batches() -> Iterator[pa.RecordBatch]:
        nonlocal unreachable
        for batch in pairs:
            keys = measure(to_numpy(batch[0]), to_numpy(batch[1]))
            if (keys == ceiling(np.dtype(np.uint64), kind)).any():
                raise overflow_error()
            distances = to_arrow(keys.view(kind), keys != NO_LENGTH)
            unreachable += distances.null_count
            yield batch_of(source=batch[0], target=batch[1], distance=distances)

    rows = Spool(run, batches())
    fields = [("source", VERTEX), ("target", VERTEX), ("distance", pa.from_numpy_dtype(kind))]
    summary = {"pairs": rows.rows, "unreachable": unreachable}
    return Answer(method, summary, pa.schema(fields), rows, ["source", "target"])
