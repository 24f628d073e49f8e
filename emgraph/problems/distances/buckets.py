"""A table by buckets (Knopp, Sanders, Schultes, Schulz and Wagner, 2007).

A search up from each target leaves its distance in a bucket at each vertex that it settles. A
search up from each source then reads the buckets of its own vertices. If the buckets outgrow the
memory, the targets are taken a part at a time, and the sources are searched again for each part.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.hierarchy.records import key_sum
from emgraph.engine.hierarchy.upward import NO_LENGTH, Searcher, climb, searches_a_call, start
from emgraph.engine.search.dijkstra import settle, vertex_in
from emgraph.engine.threads import Crew
from emgraph.external.radix import sort_records
from emgraph.external.records import high, low, pair
from emgraph.problems.distances.searches import Chosen
from emgraph.problems.distances.table import cells_in, checked_tile
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, u64
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import MIB, clamp
from emgraph.runtime.workers import spans
from emgraph.store.hierarchy import BACKWARD, FORWARD, HierarchyIndex

ENTRY_BYTES = 16

_MOST_BYTES = 64 * MIB  # of the buckets; more would only miss the processor's cache
_USUAL_SEARCH = 256  # vertices
_MOST_A_CALL = 64


class _Part(NamedTuple):
    first: int  # of its targets, among all
    width: int
    entries: Array  # sorted records of pair(place, column), and the distance


def bucket_tiles(
    index: HierarchyIndex,
    crew: Crew[Searcher],
    sources: Chosen,
    targets: Chosen,
    kind: np.dtype,
    run: Run,
) -> Iterator[pa.RecordBatch]:
    """It takes ENTRY_BYTES twice for each slot of a search, and what else is free."""
    a_call = min(searches_a_call(index, run), _MOST_A_CALL)
    with run.progress.task("Filling the table", sources.size * targets.size) as task:
        for part in _parts(crew, targets, a_call, run):

            def tile(searcher: Searcher, span: tuple[int, int], it: _Part = part) -> pa.RecordBatch:
                keys = np.full((span[1] - span[0], it.width), NO_LENGTH).view(np.uint64)
                _fill_rows(searcher, sources.between(*span), it.entries, keys)
                return checked_tile(keys, span[0], it.first, kind, False)

            height = clamp(run.batch_rows(8 * part.width), 1, a_call)
            for done in crew.map(tile, spans(sources.size, height)):
                task.advance(cells_in(done))
                yield done


def _parts(crew: Crew[Searcher], targets: Chosen, a_call: int, run: Run) -> Iterator[_Part]:
    """Each is valid until the next is taken."""
    slots = len(crew.states[0].backward.distance)
    wanted = min(run.budget.available // 2, _MOST_BYTES) // ENTRY_BYTES
    room = max(min(wanted, 4 * _USUAL_SEARCH * targets.size), slots)
    entries, spare = (run.budget.zeros((room, 2), np.uint64, "buckets") for _ in range(2))
    first = 0
    while first < targets.size:
        some = targets.between(first, first + run.batch_rows(8))
        width, count = _gather(crew, some, a_call, entries, spare)
        sort_records(entries[:count], spare, 1, run.workers)
        yield _Part(first, width, entries[:count])
        first += width


def _gather(
    crew: Crew[Searcher], targets: Array, a_call: int, entries: Array, spare: Array
) -> tuple[int, int]:
    """Returns how many of the targets have room for their entries, and how many those are."""

    def fill(searcher: Searcher, job: tuple[Array, int]) -> tuple[int, int]:
        out, column = job
        return _fill_buckets(searcher, targets[column : column + a_call], column, out)

    width = count = 0
    while width < len(targets):
        # Each thread fills a stretch of the spare records. The first target may need them all.
        shares = np.array_split(spare[: len(spare) - count], len(crew.states) if width else 1)
        jobs = list(zip(shares, range(width, len(targets), a_call), strict=False))
        for (share, _), (done, rows) in zip(jobs, list(crew.map(fill, jobs)), strict=True):
            entries[count : count + rows] = share[:rows]
            width, count = width + done, count + rows
            if done < a_call:
                return width, count
    return width, count


@kernel
def _fill_buckets(searcher: Searcher, targets: Array, column: int, out: Array) -> tuple[int, int]:
    """Returns how many targets' entries fit, and how many entries those are.

    The core is left to the sources' searches.
    """
    hierarchy, search, count = searcher.hierarchy, searcher.backward, 0
    for number in range(len(targets)):
        start(hierarchy, search, i64(targets[number]))
        before = count
        while search.heap.size[0]:
            slot = settle(search)
            place = vertex_in(search, slot)
            if place < hierarchy.core or climb(hierarchy, search, slot, BACKWARD):
                if count == len(out):
                    return number, before
                out[count, 0], out[count, 1] = pair(place, column + number), search.distance[slot]
                count += 1
    return len(targets), count


@kernel
def _fill_rows(searcher: Searcher, sources: Array, entries: Array, keys: Array) -> None:
    hierarchy, search = searcher.hierarchy, searcher.forward
    for number in range(len(sources)):
        start(hierarchy, search, i64(sources[number]))
        row = keys[number]
        while search.heap.size[0]:
            slot = settle(search)
            if not climb(hierarchy, search, slot, FORWARD):
                continue
            place, distance = vertex_in(search, slot), search.distance[slot]
            first, end = 0, len(entries)
            while first < end:
                middle = (first + end) // 2
                first, end = (
                    (middle + 1, end) if high(entries[middle, 0]) < place else (first, middle)
                )
            while first < len(entries) and high(entries[u64(first), 0]) == place:
                column, rest = u64(low(entries[u64(first), 0])), i64(entries[u64(first), 1])
                row[column] = min(row[column], u64(key_sum(distance, rest, hierarchy.floats)))
                first += 1
