"""Integer columns as the differences between their rows, where each of those fits in a byte.

Most results have a row for each vertex in order, so their ids, and often their values, shrink to a
byte a row. That spares more time in writing than it costs.
"""

import numpy as np
import pyarrow as pa

from emgraph.external.columns import to_arrow, to_numpy
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, u64

_SAMPLE = 1024  # rows that spare most other columns a futile try
_WORDS = {pa.uint32().id: np.uint32, pa.int64().id: np.int64}  # not every type can be hashed

Firsts = tuple[int | None, ...]  # each column's first value if it is packed; empty if none is


def packed(batch: pa.RecordBatch) -> tuple[pa.RecordBatch, Firsts]:
    firsts: list[int | None] = [None] * batch.num_columns
    for number, column in enumerate(batch.columns):
        if column.type.id not in _WORDS or column.null_count or len(column) < _SAMPLE:
            continue
        values, steps = to_numpy(column, writable=False), np.empty(len(column), np.int8)
        if _subtract(values[:_SAMPLE], steps) and _subtract(values, steps):
            firsts[number] = int(values[0])
            batch = batch.set_column(number, batch.schema.names[number], to_arrow(steps))
    return batch, (tuple(firsts) if firsts.count(None) < len(firsts) else ())


def unpacked(batch: pa.RecordBatch, firsts: Firsts, schema: pa.Schema) -> pa.RecordBatch:
    columns = batch.columns
    for number, first in enumerate(firsts):
        if first is not None:
            values = np.empty(len(batch), _WORDS[schema.types[number].id])
            _add_up(first, to_numpy(columns[number], writable=False), values)
            columns[number] = to_arrow(values)
    return pa.RecordBatch.from_arrays(columns, schema=schema)


@kernel
def _subtract(values: Array, steps: Array) -> bool:
    """Says whether all fit. Differences wrap around, and so do the sums that undo them."""
    steps[0], lost = 0, 0
    for row in range(len(values) - 1):
        step = i64(u64(values[u64(row + 1)]) - u64(values[u64(row)]))
        steps[u64(row + 1)] = step
        lost |= step ^ i64(np.int8(step))
    return not lost


@kernel
def _add_up(first: int, steps: Array, values: Array) -> None:
    total = u64(first)
    for row in range(len(steps)):
        total += u64(i64(steps[row]))
        values[row] = total
