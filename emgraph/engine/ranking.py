"""The vertices with the greatest values of a column."""

from collections.abc import Iterator

import numpy as np

from emgraph.external.columns import from_sort_keys, sort_keys
from emgraph.external.records import records_of, sort
from emgraph.external.vector import Vector
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run


def greatest_first(column: Vector, count: int, run: Run) -> Iterator[tuple[Array, Array]]:
    """So many vertices with their values; of equals, the smaller first. I/O: at most a sort."""

    def contenders() -> Iterator[Array]:
        worst = np.uint64(2**64 - 1)
        for start, piece in column.pieces():
            keys = ~sort_keys(piece)
            if 0 < count <= len(keys):
                worst = min(worst, np.partition(keys, count - 1)[count - 1])
            rows = np.flatnonzero(keys <= worst)
            yield records_of(keys[rows], start + rows)

    left = count
    for batch in sort(contenders(), run) if count else ():
        keys, vertices = batch[:left].T
        yield vertices.astype(np.uint32), from_sort_keys(~keys, column.dtype)
        if (left := left - len(keys)) == 0:
            return
