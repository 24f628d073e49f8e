"""How a search reads the lists: in ascending passes on all threads, or a vertex at a time."""

import contextlib
from collections.abc import Callable
from typing import Any

from emgraph.external.pool import Access
from emgraph.runtime.bits import words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import KIB, MIB
from emgraph.store.adjacency import Adjacency, AdjacencyIndex

SEEK_BYTES = 128 * KIB  # what a device could stream in the time of one scattered read
_CACHED_SEEK_BYTES = 16 * KIB  # likewise, the page cache
_DENSE = 12  # arcs for each vertex


def is_dense(index: AdjacencyIndex) -> bool:
    """Searches of dense graphs have few rounds, and read nearly all their lists in passes."""
    return index.arcs > _DENSE * index.vertices


def scattered_bytes(index: AdjacencyIndex, weights: bool = False) -> int:
    """The lists that a search by rounds should have in memory to be fast."""
    if index.is_local:
        return min(2 * index.front_memory(weights), index.nbytes(weights))
    return 0 if is_dense(index) else index.nbytes(weights)


def open_for_passes(
    index: AdjacencyIndex, run: Run, held: contextlib.ExitStack, weights: bool = False
) -> list[Adjacency]:
    memory = min(index.scan_memory(run, weights), run.budget.available // 2)
    return held.enter_context(index.open(run, memory, Access.ASCENDING, weights))


def open_for_search(
    index: AdjacencyIndex, run: Run, held: contextlib.ExitStack, weights: bool = False
) -> tuple[list[Adjacency], Adjacency]:
    """Views for ascending passes, and one for scattered reads, in all the memory that is free."""
    if index.nbytes(weights) <= run.budget.available:
        views = held.enter_context(index.open(run, run.budget.available, Access.ASCENDING, weights))
        return views, views[0]
    views = open_for_passes(index, run, held, weights)
    memory = run.budget.available
    if run.disk.cached and is_dense(index):
        memory = min(memory, 16 * MIB)  # long lists share few blocks, and fresh frames are not free
    scattered = index.open(run, memory, Access.SCATTERED, weights, readers=1)
    return views, held.enter_context(scattered)[0]


def worthwhile_queue(
    index: AdjacencyIndex, capacity: int, run: Run, weights: bool = False
) -> tuple[int, int]:
    """How many vertices are cheaper to fetch singly than by a pass, and a kernel call's work."""
    if run.disk.cached or index.is_local or index.nbytes(weights) <= run.budget.work_memory // 2:
        return capacity, 1 << 22
    return min(capacity, index.nbytes(weights) // SEEK_BYTES + 64), 1 << 15


class Passes:
    """Ascending passes over the lists, on all threads. One that needs few reads only those."""

    def __init__(
        self, index: AdjacencyIndex, views: list[Adjacency], few: list[Adjacency], run: Run
    ) -> None:
        """`few` are from `open_for_few`."""
        self._index, self._views, self._few, self._run = index, views, few, run
        self.ranges = index.ranges(run)

    def cost(self, lists: int, arcs: int) -> int:
        """Of reading so many lists with so many arcs, in bytes of a scan."""
        seek = _CACHED_SEEK_BYTES if self._run.disk.cached else SEEK_BYTES
        scan = self._index.nbytes()
        return min(scan, lists * seek + 4 * arcs) if self._few else scan

    def map(
        self,
        work: Callable[..., Any],
        *arguments: Any,
        among: Array | None = None,
        cost: int | None = None,
    ) -> list[Any]:
        """`work(view, first, end, *arguments)` of each range.

        Args:
            among: A bitmap. Ranges with none of its vertices may be left out.
            cost: That of the lists that `work` will read, if it is known.
        """
        ranges = self.ranges
        if among is not None and len(ranges) > 1:  # a lone range wakes no thread
            ranges = [(a, b) for a, b in ranges if among[a >> 6 : words_for(b)].any()]
        views = self._few if cost is not None and cost < self._index.nbytes() else self._views
        return list(self._run.workers.map_with(views, lambda v, r: work(v, *r, *arguments), ranges))


def open_for_few(index: AdjacencyIndex, run: Run, held: contextlib.ExitStack) -> list[Adjacency]:
    """Views with small blocks, for `Passes`. None unless the lists are long, and do not fit."""
    memory = run.threads * 8 * run.disk.block_size
    if not is_dense(index) or not 8 * memory <= run.budget.state_room < index.nbytes():
        return []
    return held.enter_context(index.open(run, memory, Access.SCATTERED))
