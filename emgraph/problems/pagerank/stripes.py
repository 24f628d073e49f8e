"""The arcs of a graph whose shares do not fit, sorted into stripes by the range of their tails.

Within a stripe they ascend by head and then by tail, so the heads' sums stream by. One scratch file
holds all the stripes, at 8 bytes an arc, or 16 with weights.
"""

from collections.abc import Iterator

import numpy as np

from emgraph.engine.graphs import Graph
from emgraph.external.records import Records, records_of, sort
from emgraph.external.vector import Vector
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import float_from_bits
from emgraph.runtime.kernels import i64, kernel, u64
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.lists import list_arcs


class Stripes:
    def __init__(self, graph: Graph, width: int, run: Run) -> None:
        n, into = graph.vertices, graph.adjacency(run, reverse=True)
        words = 1 + graph.weighted
        run.require_disk("pagerank", 2 * 8 * words * into.arcs + 32 * n)
        self.tails = list(spans(n, width))
        self._run = run
        sizes = np.zeros(len(self.tails), np.int64)

        def keyed() -> Iterator[Array]:
            # In-lists give each arc turned over.
            for heads, tails, weights, _ in list_arcs(into, graph.weighted, run):
                stripe = tails // np.uint32(width)
                sizes[:] += np.bincount(stripe, minlength=len(sizes))
                # The arc's number, if all n * n possible arcs were listed stripe by stripe.
                first = stripe.astype(np.uint64) * np.uint64(width)
                key = first * np.uint64(n) + heads * np.minimum(n - first, width) + (tails - first)
                yield records_of(
                    key, *([] if weights is None else [weights.astype(np.float64).view(np.uint64)])
                )

        self._arcs = Records(run, words, sort(keyed(), run, 1, run.budget.available * 3 // 4))
        self._starts = np.cumsum([0, *sizes]).tolist()

    def add_shares(self, number: int, shares: Array, sums: Vector) -> None:
        """Add to each vertex's sum the `shares`, times the weights, of its arcs in one stripe."""
        first, end = self.tails[number]
        origin, width, step = first * sums.count, end - first, self._run.batch_rows(32)
        for arcs in self._arcs.between(*self._starts[number : number + 2]):
            while len(arcs):
                start, last = ((int(key) - origin) // width for key in (arcs[0, 0], arcs[-1, 0]))
                piece = sums.read(start, min(last + 1, start + step))
                arcs = arcs[_add(arcs, u64(origin + start * width), u64(width), shares, piece) :]
                sums.write(start, piece)


@kernel
def _add(arcs: Array, origin: int, width: int, shares: Array, sums: Array) -> int:
    """`origin` is the least key of the first head in `sums`. Returns how many arcs lead there."""
    for row in range(len(arcs)):
        head, tail = divmod(arcs[row, 0] - origin, width)
        if head >= u64(len(sums)):
            return row
        weight = float_from_bits(i64(arcs[row, 1])) if arcs.shape[1] > 1 else 1.0
        sums[head] += shares[tail] * weight
    return len(arcs)
