"""How a search reads the lists: in ascending passes on all threads, or a vertex at a time."""

import contextlib

from emgraph.external.pool import Access
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import KIB, MIB
from emgraph.store.adjacency import Adjacency, AdjacencyIndex

SEEK_BYTES = 128 * KIB  # what a device could stream in the time of one scattered read
_DENSE = 12  # arcs for each vertex


def is_dense(index: AdjacencyIndex) -> bool:
    """Searches of dense graphs have few rounds, and read nearly all their lists in passes."""
    return index.arcs > _DENSE * index.vertices


def scattered_bytes(index: AdjacencyIndex, weights: bool = False) -> int:
    """The lists that a search by rounds should have in memory to be fast."""
    return 0 if is_dense(index) or index.is_local else index.nbytes(weights)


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
