"""Adjacency lists as kernels see them, and the files behind them.

Kernels loop over them with engine/arcs.py.

Each list is in ascending order. An undirected edge is an arc each way; a self-loop is one arc.
"""

import contextlib
import itertools
import json
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from emgraph.external import pool
from emgraph.external.blockfile import BlockFile, BlockWriter, DamagedBlock
from emgraph.external.pool import Access, Pool, read, read_one
from emgraph.runtime.budget import Array
from emgraph.runtime.files import create_file
from emgraph.runtime.kernels import kernel, step
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import KIB, ceil_div, clamp
from emgraph.store.arcs import Arcs
from emgraph.store.manifest import Weights

_VERSION = 1
_DESCRIPTION = "adjacency.json"
_MOST_MARKS = 4096
_TINY_BYTES = 64 * KIB  # lists that an open store keeps a copy of, outside the budget
_LEAST_RANGE = 1 << 16  # vertices and arcs


class Adjacency(NamedTuple):
    """One thread's view of the lists. Without weights, every arc weighs 1."""

    offsets: Pool
    heads: Pool
    weights: Pool


@step
def arcs_of(graph: Adjacency, vertex: int) -> tuple[int, int]:
    bounds = read(graph.offsets, vertex, vertex + 2)
    start = bounds[0]
    return start, bounds[1] if len(bounds) == 2 else read_one(graph.offsets, vertex + 1)


@step
def weighted_arcs(graph: Adjacency, start: int, stop: int) -> tuple[Array, Array]:
    """Like `read`, for heads and weights side by side."""
    weights = read(graph.weights, start, stop)
    heads = read(graph.heads, start, start + len(weights))
    return heads, weights[: len(heads)]


def _mark_stride(vertices: int) -> int:
    """Marks fall on whole words of a bitmap, so that threads never share one."""
    return 64 * ceil_div(vertices + 1, 64 * _MOST_MARKS)


@kernel
def _fill_offsets(tails: Array, first_arc: int, first_vertex: int, offsets: Array) -> int:
    """The offsets of vertices from `first_vertex` on. Returns how many arcs lie before the last."""
    arc = 0
    for i in range(len(offsets)):
        while arc < len(tails) and tails[arc] < first_vertex + i:
            arc += 1
        offsets[i] = first_arc + arc
    return arc


def stored_weight_type(weights: Weights | None) -> np.dtype:
    narrow = not weights or (weights.type == "int64" and 0 <= weights.least <= weights.most < 2**32)
    return np.dtype(weights.type if weights and not narrow else np.uint32)


class AdjacencyWriter:
    """Writes a new folder from arcs sorted by (tail, head)."""

    def __init__(self, folder: Path, vertices: int, weights: Weights | None, run: Run) -> None:
        folder.mkdir(parents=True)
        self._folder = folder
        self._vertices = vertices
        self._run = run
        self._weight_type = weights and stored_weight_type(weights).name
        self._offsets = BlockWriter(folder / "offsets", np.int64, run)
        self._heads = BlockWriter(folder / "heads", np.uint32, run)
        self._weights = None
        if self._weight_type:
            self._weights = BlockWriter(folder / "weights", self._weight_type, run)
        self._marks: list[int] = []
        self._lane = run.workers.lane()

    def append(self, arcs: Arcs) -> None:
        """The arrays must stay unchanged: they are written in the background."""
        if len(arcs.tails):
            self._lane.submit(self._write, arcs)

    def _write(self, arcs: Arcs) -> None:
        self._write_offsets(arcs.tails, int(arcs.tails[-1]) + 1)
        self._heads.append(arcs.heads)
        if self._weights and arcs.weights is not None:
            self._weights.append(arcs.weights)

    def _write_offsets(self, tails: Array, stop: int) -> None:
        passed, stride = 0, _mark_stride(self._vertices)
        while (first := self._offsets.count) < stop:
            offsets = np.empty(min(stop - first, self._run.batch_rows(8)), np.int64)
            passed += _fill_offsets(tails[passed:], self._heads.count + passed, first, offsets)
            self._marks += offsets[-first % stride :: stride].tolist()
            self._offsets.append(offsets)

    def close(self, fingerprint: str) -> None:
        self._lane.wait()
        self._write_offsets(np.empty(0, np.uint32), self._vertices + 1)
        for writer in filter(None, (self._offsets, self._heads, self._weights)):
            writer.close()
        facts = [fingerprint, self._heads.count, self._weight_type, self._marks]
        description = dict(zip(_FACTS, facts, strict=True), version=_VERSION, crc32=_crc32(facts))
        file = create_file(self._folder / _DESCRIPTION, self._run.disk)
        file.append(json.dumps(description).encode())
        file.seal()


_FACTS = ("graph", "arcs", "weight_type", "marks")


def _crc32(facts: list[object]) -> int:
    return zlib.crc32(json.dumps(facts).encode())


class AdjacencyIndex:
    """An open folder of lists. Raises DamagedBlock unless it is whole and of this graph."""

    is_local = False  # whether neighbours' lists mostly share blocks

    def __init__(self, folder: Path, vertices: int, fingerprint: str) -> None:
        try:
            description = json.loads((folder / _DESCRIPTION).read_bytes())
            graph, self.arcs, weight_type, marks = facts = [description[fact] for fact in _FACTS]
            found = graph, description["version"], description["crc32"]
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise DamagedBlock from error
        if found != (fingerprint, _VERSION, _crc32(facts)):
            raise DamagedBlock
        self.vertices = vertices
        self.weight_type = np.dtype(weight_type or np.uint32)
        self._marks = np.array(marks, np.int64)
        self._files = [
            BlockFile(folder / "offsets", np.int64, vertices + 1),
            BlockFile(folder / "heads", np.uint32, self.arcs),
        ]
        if weight_type:
            self._files.append(BlockFile(folder / "weights", weight_type, self.arcs))
        self._nbytes = [sum(file.nbytes for file in self._used(both)) for both in (False, True)]
        self._copies: list[Adjacency] = []

    def _used(self, weights: bool) -> list[BlockFile]:
        return self._files if weights else self._files[:2]

    def nbytes(self, weights: bool = False) -> int:
        return self._nbytes[weights]

    def least_memory(self, run: Run, weights: bool = False) -> int:
        return len(self._used(weights)) * pool.least_memory(run, run.threads)

    def front_memory(self, weights: bool = False) -> int:
        """Enough for the front of a search in a layout by locality."""
        return sum(pool.front_memory(file.nbytes) for file in self._used(weights))

    def scan_memory(self, run: Run, weights: bool = False) -> int:
        """Enough for ascending reads at full speed."""
        streaming = len(self._used(weights)) * pool.scan_memory(run, run.threads)
        return min(streaming, self.nbytes(weights))

    def ranges(self, run: Run) -> list[tuple[int, int]]:
        """Vertex ranges of about equal work, each starting at a multiple of 64."""
        if 0 < self.vertices <= _LEAST_RANGE - self.arcs:
            return [(0, self.vertices)]
        starts = np.arange(len(self._marks)) * _mark_stride(self.vertices)
        share = clamp((self.arcs + self.vertices) // (8 * run.threads), _LEAST_RANGE, 1 << 24)
        _, firsts = np.unique((self._marks + starts) // share, return_index=True)
        return list(itertools.pairwise(sorted({*starts[firsts].tolist(), self.vertices})))

    def open(
        self, run: Run, memory: int, access: Access, weights: bool = False, readers: int = 0
    ) -> contextlib.AbstractContextManager[list[Adjacency]]:
        """A view for each of `readers` threads (default: all), together within `memory`."""
        readers = readers or run.threads
        if self.nbytes(weights=True) > _TINY_BYTES or not run.disk.cached:
            return self._open_pools(run, memory, access, weights, readers)
        if not self._copies:
            self._copies = self._copy()
        run.disk.count_read(self.nbytes(weights), len(self._used(weights)))
        return contextlib.nullcontext([self._copies[weights]] * readers)

    def _copy(self) -> list[Adjacency]:
        """Without weights and with them. Opening pools would take longer than a search here."""
        offsets, heads, *stored = (pool.pool_of(file.read_whole()) for file in self._files)
        ones = pool.pool_of(np.ones(self.arcs, np.uint32))
        return [Adjacency(offsets, heads, weights) for weights in (ones, *(stored or [ones]))]

    @contextlib.contextmanager
    def _open_pools(
        self, run: Run, memory: int, access: Access, weights: bool, readers: int
    ) -> Iterator[list[Adjacency]]:
        files = self._used(weights)
        access = Access.LOCAL if self.is_local and access is Access.SCATTERED else access
        with contextlib.ExitStack() as held:
            pools = []
            for place, file in enumerate(files):
                rest = files[place + 1 :]
                share = max(memory // (len(rest) + 1), memory - sum(f.nbytes for f in rest))
                before = run.budget.available
                pools.append(held.enter_context(pool.open_pools(file, run, share, access, readers)))
                memory -= before - run.budget.available
            if len(pools) == 2:
                pools.append([pool.constant_pool(np.uint32(1)) for _ in range(readers)])
            yield [Adjacency(*view) for view in zip(*pools, strict=True)]

    def scan(
        self, run: Run, title: str, work: Callable[..., Any], *arguments: Any, weights: bool = False
    ) -> list[Any]:
        """One ascending pass on all threads: `work(view, first, end, *arguments)` of each range."""
        memory = min(self.scan_memory(run, weights), run.budget.available)
        ranges, results = self.ranges(run), []
        with (
            self.open(run, memory, Access.ASCENDING, weights) as views,
            run.progress.task(title, len(ranges)) as task,
        ):
            for result in run.workers.map_with(views, lambda v, r: work(v, *r, *arguments), ranges):
                results.append(result)
                task.advance(1)
        return results
