"""Distances that do not fit, in ascending passes over the vertices (Bellman, 1958; Ford, 1956).

The distances stay on disk. An offer of a shorter one waits in the bucket of its vertex's range. A
pass takes each range in turn, applies its offers, and relaxes the arcs of the vertices that they
improved. Offers to later ranges are applied in the same pass, which about halves the passes.

A rough copy of each distance, in two bytes, stops nearly all useless offers before they are
written. Vertices for which there is no room go without.

Memory: 2 bytes a vertex, or any less. I/O: at most a scan for each edge of the shortest path that
has the most, so it suits graphs in which those are few.
"""

import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from emgraph.engine.arcs import weighted_neighbours
from emgraph.engine.graphs import Graph
from emgraph.engine.reading import SEEK_BYTES
from emgraph.engine.search.distance_keys import ceiling, longer
from emgraph.engine.sources import Sources, batches_of
from emgraph.external.buckets import Buckets, bucket_shift, put_in
from emgraph.external.pool import Access
from emgraph.external.ports import Writer, drive, put
from emgraph.external.records import records_of
from emgraph.external.vector import Vector
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import array_at, bits_of_float, prefetch, stack_words
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.progress import Task
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import clamp
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency

_UNREACHED = u64(2**64 - 1)
_TRIAL_PASSES, _MOST_PASSES = 24, 256
# A hint is a distance rounded to a float's exponent and ten bits. It is subtracted from _NEAREST,
# so that a nearer offer has the greater hint, and fresh zero pages mean no offer yet.
_HINT_SHIFT, _NEAREST, _EXACT_BELOW = 42, 2**16 - 1, 2**11
_OCTAVES_BELOW = 40  # of the heaviest float weight, before hints merge
_STAGED_WORDS = 256


class _Hints(NamedTuple):
    best: Array  # for each vertex, of the offers so far
    floats: bool
    base: int
    most: int  # the ceiling of keys
    limit: int  # the greatest key that is wanted


class _Reader(NamedTuple):
    """A thread's views of the lists, and its way to the buckets."""

    dense: Adjacency
    sparse: Adjacency
    out: Writer


def bellman_ford(
    graph: Graph, sources: Sources, limit: int | None, run: Run, patient: bool
) -> Vector | None:
    """Each vertex's key, as `find_keys` gives it, in scratch.

    Unless `patient`, it gives None once the paths turn out to have many edges.
    """
    index, weighted = graph.adjacency(run), graph.weighted
    for_lists = max(2 * index.least_memory(run, weighted), run.budget.available // 32)
    search = _Search(graph, limit, for_lists, run)
    for batch in batches_of(sources):
        search.post(records_of(batch, np.zeros(len(batch))))
    with (
        index.open(run, for_lists // 2, Access.ASCENDING, weighted) as dense,
        index.open(run, for_lists // 2, Access.SCATTERED, weighted) as sparse,
    ):
        states = [
            _Reader(*views, Writer(search.post, 2, run))
            for views in zip(dense, sparse, strict=True)
        ]
        passes = 0
        while search.waiting:
            before, passes = search.reached, passes + 1
            with run.progress.task(f"Searching, pass {passes}", graph.vertices) as task:
                for _ in run.workers.map_with(states, search.relax, search.improved(task)):
                    pass
            spreading = passes == _TRIAL_PASSES and 100 * (search.reached - before) > before
            if search.waiting and (spreading or passes == _MOST_PASSES):
                if not patient:
                    return None
                run.progress.note(
                    "The paths have many edges, so this may take thousands of passes. With memory "
                    "for --method semi-external, it takes about one."
                )
    return search.keys


class _Search:
    def __init__(self, graph: Graph, limit: int | None, for_lists: int, run: Run) -> None:
        n, budget, kind = graph.vertices, run.budget, graph.length_type
        self.waiting = self.reached = 0
        self.keys = Vector(run, n, np.uint64)
        self.keys.fill(_UNREACHED)
        free = budget.available - for_lists
        memory = clamp((free - 2 * n) // 2, free // 12, free // 4)
        self._shift = bucket_shift(n, 9, memory, 2 * run.disk.block_size)
        self._ranges = list(spans(n, 1 << self._shift))
        self._offers = Buckets(run, len(self._ranges), 2, memory)
        self._held = budget.zeros(1 << self._shift, np.uint64, "the search")
        self._fell = budget.zeros(1 << self._shift, np.bool_, "the search")
        hinted = clamp((budget.available - for_lists) // 2, 0, n)
        weights, floats = graph.weights, kind.kind == "f"
        top = int(np.float64(abs(weights.most) if weights and floats else 1).view(np.int64))
        base = (top >> _HINT_SHIFT) - (_OCTAVES_BELOW << 52 - _HINT_SHIFT if floats else 1)
        most = u64(ceiling(np.dtype(np.uint64), kind))
        self._hints = _Hints(
            budget.zeros(hinted, np.uint16, "the search"),
            floats,
            base,
            most,
            u64(_UNREACHED if limit is None else limit),
        )
        # Vertices this far apart are cheaper to fetch singly, with a read in each of three files.
        self._gap = 3 * SEEK_BYTES * n // graph.adjacency(run).nbytes(graph.weighted)
        self._run, self._lock = run, threading.Lock()

    def post(self, offers: Array) -> None:
        """Records of (vertex, key), from any thread."""
        with self._lock:
            drive(_distribute, offers, self._shift, self._offers)
            self.waiting += len(offers)

    def improved(self, task: Task) -> Iterator[tuple[Array, Array]]:
        """One pass: batches of the vertices whose keys have fallen, and those keys."""
        for first, end in self._ranges:
            with self._lock:
                offers = self._offers.take(first >> self._shift)
                self.waiting -= offers.rows
            task.advance(end - first)
            if not offers.rows:
                continue
            keys, fell = self.keys.load(self._held[: end - first], first), self._fell
            fell.fill(False)
            self.reached += sum(_apply(batch, first, keys, fell) for batch in offers)
            for start, stop in spans(end - first, self._run.batch_rows(4)):
                if len(places := start + np.flatnonzero(fell[start:stop])):
                    self.keys.write(first + places[0], keys[places[0] : places[-1] + 1])
                    yield (first + places).astype(np.uint32), keys.take(places)

    def relax(self, reader: _Reader, fallen: tuple[Array, Array]) -> None:
        vertices, keys = fallen
        close = int(vertices[-1] - vertices[0]) < self._gap * (len(vertices) - 2)
        view = reader.dense if close else reader.sparse
        drive(_relax, view, vertices, keys, self._hints, reader.out)


@kernel
def _distribute(offers: Array, shift: int, buckets: Array) -> None:
    for row in range(len(offers)):
        put_in(buckets, i64(offers[row, 0]) >> shift, offers[row, 0], offers[row, 1])


@kernel
def _apply(offers: Array, first: int, keys: Array, fell: Array) -> int:
    """Returns how many vertices are reached for the first time."""
    reached = 0
    for row in range(len(offers)):
        place = offers[row, 0] - u64(first)
        if offers[row, 1] < keys[place]:
            reached += keys[place] == _UNREACHED
            keys[place], fell[place] = offers[row, 1], True
    return reached


@step
def _offer(staged: Array, count: int, hints: _Hints, out: Array) -> None:
    # Threads may race for a hint. Whichever stays is that of an offer on its way, which is safe.
    for cell in range(0, count, 2):
        head, key = staged[u64(cell)], staged[u64(cell + 1)]
        if key > hints.limit:
            continue
        if head < u64(len(hints.best)):
            bits = i64(key) if hints.floats else bits_of_float(np.float64(key))
            hint = _NEAREST - min(max((bits >> _HINT_SHIFT) - hints.base, 0), _NEAREST)
            exact = not hints.floats and key < u64(_EXACT_BELOW)
            if hint < hints.best[head] + exact:
                continue
            hints.best[head] = hint
        put(out, head, key)


@kernel
def _relax(graph: Adjacency, vertices: Array, keys: Array, hints: _Hints, out: Array) -> None:
    # Offers are staged across lists, so that the cache misses on their hints overlap.
    staged, count = array_at(stack_words(_STAGED_WORDS), _STAGED_WORDS, u64(0)), 0
    for row in range(len(vertices)):
        for head, weight in weighted_neighbours(graph, vertices[row]):
            prefetch(hints.best, head)
            staged[u64(count)], staged[u64(count + 1)] = head, longer(keys[row], weight, hints.most)
            count += 2
            if count == _STAGED_WORDS:
                _offer(staged, count, hints, out)
                count = 0
    _offer(staged, count, hints, out)
