"""Arcs that an algorithm has picked out, as a graph of their own in scratch."""

from collections.abc import Iterable, Iterator

import numpy as np

from emgraph.external.columns import batch_of, to_numpy
from emgraph.external.pool import Access, read_one
from emgraph.external.spool import Spool
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency, AdjacencyIndex, AdjacencyWriter, weighted_arcs
from emgraph.store.arcs import Arcs, ArcSorter
from emgraph.store.manifest import Weights


def list_arcs(index: AdjacencyIndex, weights: bool, run: Run, title: str) -> Iterator[Arcs]:
    """All the arcs of an index, in order, in fresh arrays."""
    memory, tail = min(index.scan_memory(run, weights), run.budget.available), 0
    with (
        index.open(run, memory, Access.ASCENDING, weights, readers=1) as views,
        run.progress.task(title, index.arcs) as task,
    ):
        for start, stop in spans(index.arcs, run.batch_rows(16)):
            tails, heads = np.empty((2, stop - start), np.uint32)
            weighing = np.empty(stop - start, views[0].weights.like.dtype)
            tail = _copy_arcs(views[0], tail, start, tails, heads, weighing)
            yield Arcs(tails, heads, weighing if weights else None)
            task.advance(stop - start)


@kernel
def _copy_arcs(
    graph: Adjacency, tail: int, first: int, tails: Array, heads: Array, weights: Array
) -> int:
    done = 0
    while done < len(tails):
        stop = min(read_one(graph.offsets, tail + 1), first + len(tails))
        if stop == first + done:
            tail += 1
            continue
        some_heads, some_weights = weighted_arcs(graph, first + done, stop)
        for arc in range(len(some_heads)):
            tails[done], heads[done], weights[done] = tail, some_heads[arc], some_weights[arc]
            done += 1
    return tail


def scratch_index(
    arcs: Iterable[Arcs], vertices: int, weights: Weights | None, run: Run
) -> AdjacencyIndex:
    """The lists of arcs sorted by (tail, head). The files are open, and have no names."""
    folder = run.scratch_folder()
    try:
        writer = AdjacencyWriter(folder.path / "index", vertices, weights, run)
        for batch in arcs:
            writer.append(batch)
        writer.close("scratch")
        return AdjacencyIndex(folder.path / "index", vertices, "scratch")
    finally:
        folder.close()


class Subgraph:
    """Unweighted arcs in any order. One more vertex, `hub`, lets a search start from many."""

    def __init__(self, vertices: int, run: Run) -> None:
        self.hub = vertices
        self._run = run
        self._arcs = Spool(run)

    def add(self, tails: Array, heads: Array) -> None:
        if len(tails):
            self._arcs.append(batch_of(tail=tails.astype(np.uint32), head=heads.astype(np.uint32)))

    def link_to_hub(self, vertices: Array) -> None:
        hub = np.full(len(vertices), self.hub)
        self.add(hub, vertices)
        self.add(vertices, hub)

    def index(self, reverse: bool = False) -> AdjacencyIndex:
        """Sorts with all the memory that is free."""
        sorter = ArcSorter(self._run, self._run.budget.available, self.hub + 1, None)
        for batch in self._arcs:
            arcs = Arcs(*map(to_numpy, batch.columns))
            sorter.add(sorter.pack(arcs.reversed() if reverse else arcs))
        return scratch_index(sorter.sorted(), self.hub + 1, None, self._run)
