"""Each vertex's most similar others, without ever holding the pairs.

A window of candidates is turned into an index in memory: for each vertex, the candidates that have
it as a neighbour. All lists then pass by, and each counts what it shares with the candidates. A
neighbour of degree d costs d * d steps in all, which is why hubs may have to be left out.

Memory: 4.2 bytes a vertex. I/O: a scan for each memory's worth of the arcs that avoid hubs, and
with several such windows a sort of their rows.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from emgraph.engine.arcs import head_blocks, neighbours
from emgraph.engine.graphs import Graph
from emgraph.engine.neighbourhoods import by_spans
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.threads import work_a_call
from emgraph.external.pool import Access
from emgraph.external.records import Records, Stream, sort, with_changes
from emgraph.external.vector import Vector
from emgraph.runtime.bits import has_bit, words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import bits_of_float, prefetch
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import clamp
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency, arcs_of

_LEAST_WORK, _WORK_AN_ARC = 1 << 30, 32  # that the default bound on hubs allows
_MOST_COUNTED = 1 << 16  # a degree; one vertex of more costs more than the least work
_MOST_ARCS = 2**32 - 1
_AHEAD = 8


class Asked(NamedTuple):
    top: int
    cosine: bool
    max_degree: int  # of a neighbour that counts as shared


class _Window(NamedTuple):
    first: int
    degrees: Array  # of the candidates
    starts: Array  # by vertex of the graph
    candidates: Array


def affordable_degree(degrees: Vector) -> int:
    """The greatest bound on a shared neighbour's degree that keeps the work near that of a sort."""
    counts, arcs = np.zeros(_MOST_COUNTED + 1, np.int64), 0
    for _, piece in degrees.pieces():
        np.add.at(counts, piece[piece <= _MOST_COUNTED], 1)
        arcs += int(piece.sum(dtype=np.int64))
    work = np.cumsum(counts * np.arange(len(counts), dtype=float) ** 2)
    return int(np.searchsorted(work, max(_LEAST_WORK, _WORK_AN_ARC * arcs), "right")) - 1


def similar_need(vertices: int, asked: Asked, widest: int) -> Need:
    return Need(4 * vertices + vertices // 8 + 4 * widest + 16 * min(asked.top, vertices))


def most_similar(graph: Graph, degrees: Vector, asked: Asked, run: Run) -> Stream:
    """Sorted records of (vertex, the similarity's bits inverted, other). It is undirected."""
    n = graph.vertices
    counts = run.budget.zeros(words_for(n), np.uint64, "the hubs")
    for start, stop in spans(n, 64 * run.batch_rows(512)):
        piece = degrees.read(start, stop)
        flags = np.packbits((piece > 1) & (piece <= asked.max_degree), bitorder="little")
        counts.view(np.uint8)[start // 8 : start // 8 + len(flags)] = flags
    found, windows = _by_windows(graph, degrees, counts, asked._replace(top=min(asked.top, n)), run)
    return found if windows <= 1 else _leading(sort(found, run), asked.top)


def _by_windows(
    graph: Graph, degrees: Vector, counts: Array, asked: Asked, run: Run
) -> tuple[Records, int]:
    n, index = graph.vertices, graph.adjacency(run)
    tallied = list(by_spans(index, lambda view, a, b: _count_arcs(view, a, b, counts), run))
    arcs, widest = sum(it for it, _ in tallied), max((it for _, it in tallied), default=0)
    require_memory(f"similar on {n:,} vertices", Need(4 * (n + widest)), run)
    starts = run.budget.zeros(n + 2, np.uint32, "the candidates")
    streaming = min(index.scan_memory(run), run.budget.available // 4)
    whole = 4 * arcs + (4 + 8 * run.threads) * n
    share = clamp((run.budget.available - streaming - 4 * widest - 64) / max(whole, 1), 0, 1)
    width = max(int(share * n), 1)
    candidates = run.budget.zeros(min(int(share * arcs) + widest, _MOST_ARCS), "u4", "candidates")
    own_degrees = run.budget.zeros(width, np.uint32, "the candidates")
    owned = [run.budget.zeros((2, width + 1), np.uint32, "counting") for _ in range(run.threads)]
    found, first, windows = Records(run, 3), 0, 0
    # Few enough that a call is short, and its rows are a batch.
    steps = min(asked.max_degree, n) * arcs // max(n, 1) + 1
    a_call = clamp(16 * work_a_call(run) // steps, 1, run.batch_rows(24 * max(asked.top, 1)))

    def compare(window: _Window, state: tuple[Adjacency, Array], span: tuple[int, int]) -> Array:
        rows = np.empty(((span[1] - span[0]) * asked.top, 3), np.uint64)
        filled = _compare(*state, window, span[0], degrees.read(*span), asked, rows)
        return rows[:filled]

    with (
        index.open(run, run.budget.available, Access.ASCENDING) as views,
        run.progress.task("Comparing neighbourhoods", n) as task,
    ):
        states = list(zip(views, owned, strict=True))
        while first < n:
            size = _invert(views[0], first, min(first + width, n), counts, starts, candidates)
            window = _Window(first, degrees.load(own_degrees[:size], first), starts, candidates)
            jobs = run.workers.map_with(
                states, lambda s, it, w=window: compare(w, s, it), spans(n, a_call)
            )  # type: ignore[misc]
            for rows in jobs:
                found.append(rows)
                task.advance(min(size * a_call / n, n - task.done))
            first, windows = first + size, windows + 1
    return found, windows


def _leading(records: Stream, count: int) -> Iterator[Array]:
    """The first `count` of each vertex."""
    passed = 0  # of the last batch's last vertex
    for changes, batch in with_changes(records, 0):
        rows = np.arange(len(batch))
        places = rows - np.maximum.accumulate(np.where(changes, rows, -passed))
        passed = int(places[-1]) + 1
        yield batch.compress(places < count, axis=0)


@kernel
def _count_arcs(lists: Adjacency, first: int, end: int, counts: Array) -> tuple[int, int]:
    """How many lead to a neighbour that counts: in all, and from one vertex at most."""
    total = most = 0
    for vertex in range(first, end):
        own = _counted(lists, vertex, counts)
        total, most = total + own, max(most, own)
    return total, most


@step
def _counted(lists: Adjacency, vertex: int, counts: Array) -> int:
    own = 0
    for head in neighbours(lists, vertex):
        own += has_bit(counts, head) & (head != vertex)
    return own


@kernel
def _invert(
    lists: Adjacency, first: int, end: int, counts: Array, starts: Array, candidates: Array
) -> int:
    """Index as many of these vertices as fit, by a counting sort. Returns how many."""
    starts[:], stop, room = 0, first, len(candidates)
    while stop < end:
        room -= _counted(lists, stop, counts)
        if room < 0:
            break
        for head in neighbours(lists, stop):
            if has_bit(counts, head) and head != stop:
                starts[head + 2] += 1
        stop += 1
    for vertex in range(2, len(starts)):
        starts[vertex] += starts[vertex - 1]
    for vertex in range(first, stop):
        for head in neighbours(lists, vertex):
            if has_bit(counts, head) and head != vertex:
                candidates[starts[head + 1]] = vertex - first
                starts[head + 1] += 1
    return stop - first


@step
def similarity(shared: int, first: int, second: int, cosine: bool) -> float:
    """From the degrees. One division, so that equal fractions give equal floats."""
    if cosine:
        return math.sqrt(float(shared) * shared / (float(first) * second))
    return shared / (first + second - shared)


@kernel
def _compare(
    lists: Adjacency,
    own: Array,
    window: _Window,
    first: int,
    degrees: Array,
    asked: Asked,
    rows: Array,
) -> int:
    shared, met, starts, filled = own[0], own[1], window.starts, 0
    for vertex in range(first, first + len(degrees)):
        count = u64(0)
        for heads in head_blocks(lists, arcs_of(lists, vertex)):
            for arc in range(len(heads)):
                prefetch(starts, heads[u64(min(arc + 2 * _AHEAD, len(heads) - 1))])
                prefetch(window.candidates, starts[heads[u64(min(arc + _AHEAD, len(heads) - 1))]])
                head = heads[u64(arc)]
                for other in window.candidates[starts[head] : starts[head + (head != vertex)]]:
                    met[count], count = other, count + u64(shared[other] == 0)
                    shared[other] += 1
        best, kept = rows[filled : filled + asked.top], 0
        for place in range(count):
            other = met[place]
            prefetch(window.degrees, met[min(place + u64(2 * _AHEAD), count - u64(1))])
            sizes = i64(degrees[vertex - first]), i64(window.degrees[other])
            score = similarity(i64(shared[other]), sizes[0], sizes[1], asked.cosine)
            shared[other] = 0
            if window.first + other != vertex:
                kept = _keep(best, kept, ~u64(bits_of_float(score)), u64(window.first + other))
        best[:kept, 0] = vertex
        filled += kept
    return filled


@step
def _keep(best: Array, kept: int, key: int, other: int) -> int:
    """Insert a row in order, and drop the last if there is no room."""
    place = kept
    while place and (key, other) < (best[place - 1, 1], best[place - 1, 2]):
        if place < len(best):
            best[place, 1], best[place, 2] = best[place - 1, 1], best[place - 1, 2]
        place -= 1
    if place < len(best):
        best[place, 1], best[place, 2] = key, other
    return min(kept + 1, len(best))
