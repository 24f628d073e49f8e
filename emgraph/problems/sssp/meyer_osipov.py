"""Distances in an undirected graph whose distances do not fit (Meyer and Osipov, 2009).

It is Dijkstra's search on an external priority queue that may hold a vertex many times; a bit says
whether it is settled. The first visit to a cluster loads all its lists into hot pools, one for each
class of weight. What fits is kept in memory, lightest first. A pool on disk is scanned only when
the search has advanced by its least weight, so heavy arcs are read seldom.

A pool whose scans cost more than reading each vertex's list, as with zero weights, is given up, and
its clusters' vertices then do read their own.

Memory: 1.5 bits a vertex. I/O: O(sqrt(n m log(W) / B) + sort(m)) for uniform weights up to W, and
O(n log(W) + sort(m)) at worst, once the clustered layout is built.
"""

from collections.abc import Iterator

import numpy as np

from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need
from emgraph.engine.search.distance_keys import ceiling
from emgraph.engine.sources import Sources, batches_of
from emgraph.external.joins import matches
from emgraph.external.pool import Access
from emgraph.external.ports import Recorder, Writer, drive
from emgraph.external.priority import PriorityQueue
from emgraph.external.records import Records, halves, numbered, pairs, records_of, sort
from emgraph.external.vector import Vector
from emgraph.problems.bfs.hot_pool import hot_pool
from emgraph.problems.cluster.layout import clustered, places_of
from emgraph.problems.sssp import hot_pools
from emgraph.problems.sssp.hot_pools import CLASSES, COLD, DONE, NEVER, SETTLED, Scale, Search
from emgraph.runtime.bits import words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.files import DataFile
from emgraph.runtime.kernels import u64
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import KIB
from emgraph.runtime.workers import spans
from emgraph.store.clustered import ClusteredIndex

_LEAST_SHIFT = 6
_SCAN_COST = 32  # of starting a scan, in block reads


def meyer_osipov_need(graph: Graph) -> Need:
    return Need(12 * words_for(graph.vertices) + 384 * KIB)


def meyer_osipov(graph: Graph, sources: Sources, limit: int | None, run: Run) -> Vector:
    """Each vertex's key, as `find_keys` gives it, in scratch."""
    n, index = graph.vertices, clustered(graph, run)
    starts = Records(run, 1, map(records_of, places_of(index, batches_of(sources), run)))
    visits = _Searcher(graph, index, limit, run).run(starts)

    def by_place() -> Iterator[Array]:
        members = (records_of(pairs(*batch)) for batch in numbered(index.vertices_by_place(run)))
        for batch, found, _ in matches(members, sort(visits, run, 1), 2):
            yield records_of(halves(batch)[1], found[:, 1])

    keys = Vector(run, n, np.uint64)
    keys.rewrite(batch[:, 1] for batch in sort(by_place(), run, 1))
    return keys


def _scale(graph: Graph, limit: int | None) -> Scale:
    kind, bounds = graph.length_type, graph.weights
    floats = kind.kind == "f"
    heaviest = int(np.array(abs(bounds.most) if bounds else 1, kind).view(np.uint64))
    magnitude = heaviest >> 52 if floats else heaviest.bit_length()
    base = max(magnitude + 1 - CLASSES, 0)
    floors = [m << 52 if floats else 1 << m - 1 for m in range(base + 1, magnitude + 1)]
    most = u64(ceiling(np.dtype(np.uint64), kind))
    return Scale(
        floats,
        most,
        u64(NEVER if limit is None else limit),
        base,
        np.array([0, *floors], np.uint64),
    )


class _Searcher:
    def __init__(self, graph: Graph, index: ClusteredIndex, limit: int | None, run: Run) -> None:
        n, scale = graph.vertices, _scale(graph, limit)
        shift = max(index.recipe.size.bit_length() - 1, _LEAST_SHIFT)
        settled = run.budget.zeros(words_for(n), np.uint64, "the search")
        flags = run.budget.zeros((n >> shift) + 1, np.uint32, "the search")
        self._eighth = run.budget.available // 8
        due, since = np.full(len(scale.floors), NEVER, np.uint64), np.zeros(CLASSES, np.int64)
        pool, counts = hot_pool(3 * self._eighth, run), np.zeros(2, np.int64)
        self._search = Search(scale, n, shift, settled, flags, pool, due, since, counts)
        self._queue = PriorityQueue(run, 2, 2 * self._eighth)
        self._visits = Recorder(2, run)
        self._pools: dict[int, DataFile] = {}
        self._scanned = np.zeros(CLASSES, np.int64)  # blocks, by class
        self._run, self._index, self._weights = run, index, graph.weighted

    def run(self, starts: Records) -> Records:
        """Records of (pair(place, 0), key), nearest first."""
        run, search, spill = self._run, self._search, Writer(self._spill, 3, self._run)
        for places in starts:
            self._queue.push(records_of(np.zeros(len(places)), places[:, 0]))
        work = 1 << 19 if run.disk.cached else 1 << 14
        with (
            self._index.open(run, self._eighth, Access.SCATTERED, self._weights, 1) as (graph,),
            run.progress.task("Searching", search.places) as task,
        ):
            ports = self._queue, self._visits, spill
            while (kind := drive(hot_pools.settle_some, graph, search, *ports, work)) != DONE:
                if kind >= 0:
                    self._scan(kind)
                task.advance(search.counts[SETTLED] - task.done)
        return self._visits.records

    def _spill(self, arcs: Array) -> None:
        for kind in np.flatnonzero(np.bincount(arcs[:, 2].view(np.int64))).tolist():
            self._keep(kind, arcs[arcs[:, 2] == kind, :2])

    def _keep(self, kind: int, arcs: Array) -> None:
        if len(arcs):
            if kind not in self._pools:
                self._pools[kind] = self._run.scratch_file()
            self._pools[kind].append(np.ascontiguousarray(arcs))

    def _scan(self, kind: int) -> None:
        """Relax the arcs of a pool whose tails have been settled since its last scan."""
        run, search, visits = self._run, self._search, self._visits.records
        search.due[kind] = NEVER
        if (file := self._pools.pop(kind, None)) is None:
            return
        self._scanned[kind] += _SCAN_COST + 2 * file.size // run.disk.block_size
        worthwhile = self._scanned[kind] <= search.counts[SETTLED] // 2 + 64 * _SCAN_COST

        def ripe_arcs() -> Iterator[Array]:
            for start, stop in spans(file.size // 16, run.batch_rows(32)):
                arcs = np.empty((stop - start, 2), np.uint64)
                file.read_into(arcs, 16 * start)
                ripe, waiting = np.empty((2, len(arcs)), np.bool_)
                hot_pools.sift(search, arcs, ripe, waiting)
                if worthwhile:
                    self._keep(kind, arcs.compress(waiting, axis=0))
                else:
                    search.flags[halves(arcs)[0][waiting] >> search.shift] |= np.uint32(COLD)
                if ripe.any():
                    yield arcs.compress(ripe, axis=0)

        arcs = sort(ripe_arcs(), run, 1, self._eighth)
        tails = sort(visits.between(int(search.since[kind]), visits.rows), run, 1, self._eighth)
        for batch, found, matched in matches(arcs, tails, 2):
            hot_pools.relax(search, self._queue.state, batch[matched], found[matched, 1])
