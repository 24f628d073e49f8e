"""Distances between many sources and many targets.

Searches start from the smaller side. On hop counts in a shallow graph, 64 of them share each scan.
Otherwise each thread runs Dijkstra's search if the graph is small, and all threads share one search
if it is large.

Memory: that of one search, and 4 bytes for each listed vertex. Scratch: 1 to 8 bytes a pair.
"""

import collections
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import Answer
from emgraph.engine.degrees import busy_vertex
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need, fits
from emgraph.engine.search import dijkstra
from emgraph.engine.search.delta_stepping import find_distances
from emgraph.engine.search.lengths import LONGEST, overflow_error
from emgraph.engine.search.levels import find_levels
from emgraph.engine.search.multi_source_bfs import LANES, lanes_need, search_lanes
from emgraph.engine.tasks import checkpointed_as, search_batches
from emgraph.engine.threads import Footprint, open_crew
from emgraph.external.columns import batch_of, to_numpy
from emgraph.external.spool import Spool
from emgraph.problems.distances.table import DistanceTable, checked_tile, tile_of
from emgraph.results.output import STANDARD_OUTPUT
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import trailing_zeros
from emgraph.runtime.kernels import i64, kernel, u64
from emgraph.runtime.options import PathLike
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import clamp
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency
from emgraph.store.ids import id_type, with_ids

_SHALLOW = 100  # levels; beyond, a pass for each level costs more than separate searches
_LEAST_LANES = 8
_NO_LEVEL = 255


@checkpointed_as("emgraph.algorithms.paths.distances.Chosen")
class Chosen(NamedTuple):
    """Some vertices, in ascending order."""

    size: int
    listed: Array | None = None  # None for all

    def between(self, start: int, stop: int) -> Array:
        if self.listed is None:
            return np.arange(start, min(stop, self.size), dtype=np.uint32)
        return self.listed[start:stop]

    def pick(self, first: int, values: Array) -> tuple[int, Array]:
        """Of the values of vertices from `first` on: those of the chosen, and the first's place."""
        if self.listed is None:
            return first, values
        start, stop = np.searchsorted(self.listed, np.array([first, first + len(values)], "u4"))
        return int(start), values[self.listed[start:stop] - first]


@checkpointed_as("emgraph.algorithms.paths.distances._Task")
class _Task(NamedTuple):
    place: int  # of the first origin among all
    origins: Array
    ends: Chosen
    hops: bool  # as the graph says; here so that checkpoints tell the two apart
    backward: bool
    shared: bool


def table_by_searches(
    graph: Graph, sources: Chosen, targets: Chosen, may_share: bool, run: Run
) -> Answer:
    hops, backward = not graph.weighted, targets.size < sources.size
    origins, ends = (targets, sources) if backward else (sources, targets)
    indexes = graph.both_ways(run)
    shared = may_share and hops and origins.size >= _LEAST_LANES
    shared = shared and fits(lanes_need(graph.vertices), run)
    if shared:
        probe = busy_vertex(indexes, run)
        shared = bool(find_levels(graph, probe, run).max() <= _SHALLOW)
    size = LANES if hops else clamp(2**28 // (indexes[0].arcs + graph.vertices + 1), 1, LANES)

    def tasks() -> Iterator[_Task]:
        with run.progress.task("Searching from each vertex", origins.size) as progress:
            for start, stop in spans(origins.size, size):
                yield _Task(start, origins.between(start, stop), ends, hops, backward, shared)
                progress.advance(stop - start)

    tiles = search_batches(_search, tasks(), graph, run)
    return table_answer(
        graph, sources, targets, tiles, "bit-parallel" if shared else "searches", run
    )


def table_answer(
    graph: Graph,
    sources: Chosen,
    targets: Chosen,
    tiles: Iterable[pa.RecordBatch],
    method: str,
    run: Run,
) -> Answer:
    def ids(chosen: Chosen) -> Spool:
        batches = (batch_of(id=chosen.between(*s)) for s in spans(chosen.size, run.batch_rows(16)))
        return Spool(run, with_ids(graph.store, batches, ["id"], run))

    kind = graph.length_type
    rows = DistanceTable(ids(sources), ids(targets), tiles, kind, run)
    few, many = sorted([sources, targets], key=lambda chosen: chosen.size)
    apart = rows.rows - in_both(few, many, run)
    summary = {"pairs": rows.rows, "mean": rows.total / apart if apart else None}
    ends_type = id_type(graph.store)
    schema = pa.schema(
        [("source", ends_type), ("target", ends_type), ("distance", pa.from_numpy_dtype(kind))]
    )
    return Answer(method, summary, schema, rows)


def in_both(few: Chosen, many: Chosen, run: Run) -> int:
    if many.listed is None:
        return few.size
    listed = many.listed
    parts = (few.between(*span) for span in spans(few.size, run.batch_rows(32)))
    return sum(
        int((np.searchsorted(listed, part, "right") - np.searchsorted(listed, part)).sum())
        for part in parts
    )


def check_disk(graph: Graph, pairs: int, out: PathLike | None, run: Run) -> None:
    cell_bytes = 2 if not graph.weighted else 8 if graph.length_type.kind == "f" else 4
    path = None if out is None or os.fspath(out) == STANDARD_OUTPUT else Path(out)
    row_bytes = cell_bytes + 1 if path and path.suffix.lower() == ".parquet" else 16
    job = f"a table of up to {pairs:,} pairs (--sources and --targets make it smaller)"
    run.require_disk(job, pairs * cell_bytes, path, pairs * row_bytes)


@checkpointed_as("emgraph.algorithms.paths.distances._search")
def _search(graph: Graph, run: Run, task: _Task) -> Iterator[pa.RecordBatch]:
    index = graph.adjacency(run, task.backward)
    if task.shared and (levels := _spread(graph, run, task)) is not None:
        return _level_tiles(*levels, task, run)
    state = run.threads * graph.vertices * dijkstra.slot_bytes()
    if (
        index.arcs + graph.vertices <= (1 << 23 if graph.weighted else 1 << 17)
        and task.ends.size <= run.batch_rows(8)
        and fits(Need(state + index.nbytes(graph.weighted)), run)
    ):
        return _search_on_each_thread(graph, run, task)
    return _search_in_turn(graph, run, task)


def _spread(graph: Graph, run: Run, task: _Task) -> tuple[Spool, dict] | None:
    """Each level's words, and by (column, width) which they are; None if the search is too deep."""
    into = graph.adjacency(run, not task.backward)
    if not fits(lanes_need(graph.vertices), run):
        return None
    words, strips = Spool(run), collections.defaultdict(list)
    for level, fresh in enumerate(search_lanes(into, task.origins, run)):
        if level == _NO_LEVEL:
            return None
        for piece in fresh.pieces():
            column, picked = task.ends.pick(*piece)
            if picked.any():
                strips[column, len(picked)].append((level, words.append(batch_of(word=picked))))
    return words, strips


def _level_tiles(words: Spool, strips: dict, task: _Task, run: Run) -> Iterator[pa.RecordBatch]:
    def tile(strip: tuple[int, int]) -> pa.RecordBatch:
        levels = np.full((len(task.origins), strip[1]), _NO_LEVEL, np.uint8)
        for level, number in strips[strip]:
            _write_level(to_numpy(words[number][0]), level, levels)
        return tile_of(levels, task.place, strip[0], np.dtype(np.int64), task.backward)

    return run.workers.map(tile, sorted(strips))


@kernel
def _write_level(words: Array, level: int, levels: Array) -> None:
    for column in range(len(words)):
        bits = words[column]
        while bits:
            levels[u64(trailing_zeros(bits)), u64(column)] = level
            bits &= bits - u64(1)


def _search_in_turn(graph: Graph, run: Run, task: _Task) -> Iterator[pa.RecordBatch]:
    kind = graph.length_type
    for row, origin in enumerate(task.origins.tolist(), task.place):
        keys = find_distances(graph, origin, run, task.backward)
        for start, stop in spans(len(keys), run.batch_rows(16)):
            column, picked = task.ends.pick(start, keys[start:stop].copy())
            if len(picked):
                yield checked_tile(picked[None], row, column, kind, task.backward)
        del keys


def _search_on_each_thread(graph: Graph, run: Run, task: _Task) -> Iterator[pa.RecordBatch]:
    index, kind = graph.adjacency(run, task.backward), graph.length_type
    ends = task.ends.between(0, task.ends.size)

    def new_state(lists: Adjacency, _: Adjacency) -> tuple[Adjacency, dijkstra.Dijkstra]:
        return lists, dijkstra.new_dijkstra(run, graph.vertices, kind)

    def tile(state: tuple[Adjacency, dijkstra.Dijkstra], span: tuple[int, int]) -> pa.RecordBatch:
        keys = np.full((span[1] - span[0], len(ends)), 2**64 - 1, np.uint64)
        if not _fill_rows(*state, task.origins[slice(*span)], ends, keys.view(kind)):
            raise overflow_error()
        return tile_of(keys, task.place + span[0], 0, kind, task.backward)

    height = min(2**21 // (index.arcs + graph.vertices), run.batch_rows(8 * len(ends)))
    footprint = Footprint(graph.vertices * dijkstra.slot_bytes())
    with open_crew(graph, [index], footprint, new_state, run) as crew:
        yield from crew.map(tile, spans(len(task.origins), clamp(height, 1, 32)))


@kernel
def _fill_rows(
    graph: Adjacency, search: dijkstra.Dijkstra, origins: Array, ends: Array, rows: Array
) -> bool:
    """False on overflow. Each search stops at the farthest of `ends`."""
    for row in range(len(origins)):
        dijkstra.restart(search, i64(origins[row]))
        for column in range(len(ends)):
            end = i64(ends[column])
            if search.heap.size[0] and not dijkstra.is_settled(search, end):  # noqa: SIM102
                if dijkstra.advance(graph, search, None, end, i64(LONGEST))[0] == dijkstra.OVERFLOW:
                    return False
            if dijkstra.is_settled(search, end):
                rows[row, column] = search.distance[end]
    return True
