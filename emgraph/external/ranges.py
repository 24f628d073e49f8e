"""Batched range minima over a stream of values.

The values are cut into chunks that fit in memory. One scan answers the part of each range that lies
in its first chunk, and another the part in its last; the chunks' own minima cover the middle.

I/O: two scans of the values and two sorts of the queries.
"""

import numpy as np

from emgraph.external.ports import Reader, Recorder, advance, drive, more, put, word
from emgraph.external.records import Records, Stream, high, low, pair, records_of, sort
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel, step, u64
from emgraph.runtime.run import Run

_NOTHING = u64(2**64 - 1)


def range_minima(queries: Stream, values: Records, run: Run) -> Records:
    """((first, last), tag) becomes ((first, last), tag, least of those values), in any order."""
    shift = (values.rows.bit_length() + 1) // 2
    chunk, minima = (
        run.budget.zeros(2 * size, np.uint64, "range minima")
        for size in (1 << shift, (values.rows >> shift) + 1)
    )
    found: Stream = (records_of(*batch.T, np.full(len(batch), _NOTHING)) for batch in queries)
    for _ in range(2):
        out = Recorder(3, run)
        drive(_scan, Reader(sort(found, run, 1)), Reader(values), shift, chunk, minima, out)
        found = out.records
    return out.records


@step
def _build(tree: Array) -> None:
    """A segment tree: the leaves are its second half."""
    for node in range(len(tree) // 2 - 1, 0, -1):
        tree[node] = min(tree[2 * node], tree[2 * node + 1])


@step
def _least(tree: Array, start: int, stop: int) -> int:
    least, start, stop = _NOTHING, start + len(tree) // 2, stop + len(tree) // 2
    while start < stop:
        least = min(least, tree[u64(start)], tree[u64(stop - 1)])
        start, stop = (start + 1) >> 1, stop >> 1
    return least


@kernel
def _scan(
    queries: Array, values: Array, shift: int, tree: Array, minima: Array, out: Array
) -> None:
    """Narrow each query by the chunk of its first half, and exchange the halves."""
    size, chunks = 1 << shift, len(minima) // 2
    for chunk in range(chunks):
        for leaf in range(size, 2 * size):
            tree[leaf] = _NOTHING
            if more(values):
                tree[leaf] = word(values, 0)
                advance(values)
        _build(tree)
        minima[chunks + chunk], base = tree[1], chunk << shift
        while more(queries) and high(word(queries, 0)) >> shift == chunk:
            near, far = high(word(queries, 0)), low(word(queries, 0))
            start, stop = max(min(near, far) - base, 0), min(max(near, far) + 1 - base, size)
            middle = _least(minima, (far >> shift) + 1, chunk)  # empty in the first scan
            least = min(word(queries, 2), _least(tree, start, stop), middle)
            put(out, pair(far, near), word(queries, 1), least)
            advance(queries)
    _build(minima)
