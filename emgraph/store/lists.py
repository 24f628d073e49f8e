"""An index's lists as a stream of arcs. I/O: one scan."""

from collections.abc import Iterator

import numpy as np

from emgraph.external.pool import Access, read, read_one
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel, u64
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency, AdjacencyIndex
from emgraph.store.arcs import Arcs


def list_arcs(index: AdjacencyIndex, weights: bool, run: Run) -> Iterator[Arcs]:
    """All the arcs of an index, in order, in fresh arrays. Weights are int64 or float64."""
    memory, tail = min(index.scan_memory(run, weights), run.budget.available), 0
    kind = np.float64 if index.weight_type.kind == "f" else np.int64
    with index.open(run, memory, Access.ASCENDING, weights, readers=1) as (lists,):
        for start, stop in spans(index.arcs, run.batch_rows(16)):
            tails, heads = np.empty((2, stop - start), np.uint32)
            arc_weights = np.empty((stop - start) * weights, kind)
            tail = _copy_arcs(lists, tail, start, tails, heads, arc_weights)
            yield Arcs(tails, heads, arc_weights if weights else None)


@kernel
def _copy_arcs(
    lists: Adjacency, tail: int, first: int, tails: Array, heads: Array, weights: Array
) -> int:
    """Copy the arcs from position `first` on. Returns the last one's tail."""
    done = 0
    while done < len(heads):
        block = read(lists.heads, first + done, first + len(heads))
        for place in range(len(block)):
            heads[u64(done + place)] = block[u64(place)]
        done += len(block)
    done = 0
    while done < len(weights):
        stored = read(lists.weights, first + done, first + len(weights))
        for place in range(len(stored)):
            weights[u64(done + place)] = stored[u64(place)]
        done += len(stored)
    done = 0
    while True:
        stop = min(read_one(lists.offsets, tail + 1) - first, len(tails))
        for arc in range(done, stop):
            tails[u64(arc)] = tail
        done = max(done, stop)
        if done == len(tails):
            return tail
        tail += 1
