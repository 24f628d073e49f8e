"""Arrow columns to NumPy and back without copies.

Arrow's own conversions import pandas when it is installed, which costs 30 MiB and 0.3 s.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from emgraph.external.widths import has_fixed_width, row_widths, spans_within
from emgraph.runtime.budget import Array
from emgraph.runtime.workers import spans

_SIGN = np.uint64(1 << 63)
# Before pyarrow 26, `to_pandas_dtype` fails without pandas.
_DTYPES = {pa.from_numpy_dtype(dtype): dtype for dtype in map(np.dtype, "bBhHiIlLefd")}


def to_arrow(values: Array, valid: Array | None = None) -> pa.Array:
    """Numbers as a column, null where `valid` is false."""
    mask = None if valid is None else pa.py_buffer(np.packbits(valid, bitorder="little"))
    data = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [mask, data])


def to_numpy(column: pa.Array, writable: bool = True) -> Array:
    """A numeric column's values. Those under a null are arbitrary."""
    dtype = _DTYPES[column.type]
    if not len(column):
        return np.empty(0, dtype)
    values = np.frombuffer(column.buffers()[1], dtype, len(column), column.offset * dtype.itemsize)
    # numba compiles apart for read-only arrays, so a kernel must always get the same kind.
    values = values.copy() if writable and not values.flags.writeable else values
    values.flags.writeable = writable
    return values


def is_valid(column: pa.Array) -> Array:
    return to_numpy(column.is_valid().cast(pa.uint8())).view(bool)


def batch_of(**columns: Array | pa.Array) -> pa.RecordBatch:
    arrays = [to_arrow(c) if isinstance(c, np.ndarray) else c for c in columns.values()]
    return pa.RecordBatch.from_arrays(arrays, names=list(columns))


def split(batch: pa.RecordBatch, size: int) -> Iterator[pa.RecordBatch]:
    """Non-empty slices of at most about `size` bytes, or else of one row."""
    if (nbytes := batch.nbytes) <= size:
        cuts = spans(len(batch), max(len(batch), 1))
    elif has_fixed_width(batch.schema):
        cuts = spans(len(batch), max(1, size * len(batch) // nbytes))
    else:
        cuts = spans_within(row_widths(batch), size)
    return (batch[start:stop] for start, stop in cuts)


def rebatch(batches: Iterable[pa.RecordBatch], size: int) -> Iterator[pa.RecordBatch]:
    """The same rows in batches of at most about `size` bytes, small ones joined."""
    held: list[pa.RecordBatch] = []
    held_bytes = 0
    for batch in batches:
        for piece in split(batch, size):
            nbytes = piece.nbytes
            if held and held_bytes + nbytes > size:
                yield _joined(held)
                held_bytes = 0
            held.append(piece)
            held_bytes += nbytes
    if held:
        yield _joined(held)


def side_by_side(*streams: Iterable[pa.RecordBatch]) -> Iterator[list[pa.RecordBatch]]:
    """Slices with the same rows of each stream. None is larger than the batch that it is from."""
    sources = [filter(len, stream) for stream in streams]
    rests = [next(source, None) for source in sources]
    while len(batches := [rest for rest in rests if rest is not None]) == len(sources):
        count = min(map(len, batches))
        yield [batch[:count] for batch in batches]
        rests = [
            batch[count:] if count < len(batch) else next(source, None)
            for batch, source in zip(batches, sources, strict=True)
        ]
    assert not batches, "the streams differ in length"


def _joined(held: list[pa.RecordBatch]) -> pa.RecordBatch:
    batch = held[0] if len(held) == 1 else pa.concat_batches(held)
    held.clear()
    return batch


class RowReader:
    """Takes any number of rows at a time from a stream of batches.

    A count bounds the bytes only for numbers. For text, use `side_by_side`.
    """

    def __init__(self, batches: Iterable[pa.RecordBatch]) -> None:
        self._batches = iter(batches)
        self._rest: pa.RecordBatch | None = None

    def take(self, count: int) -> pa.RecordBatch:
        """The next `count` rows; there must be at least one."""
        parts = []
        while count:
            batch = self._rest if self._rest else next(self._batches)
            parts.append(batch[:count])
            self._rest = batch[count:]
            count -= len(parts[-1])
        return _joined(parts)


def sort_keys(numbers: Array) -> Array:
    """Integers or float64 as uint64 that sort in the same order."""
    if numbers.dtype.kind != "f":
        return numbers.astype(np.int64, copy=False).view(np.uint64) ^ _SIGN
    bits = (numbers + 0.0).view(np.int64)  # adding zero turns -0.0 into 0.0
    return (bits ^ (bits >> 63)).view(np.uint64) | (~bits.view(np.uint64) & _SIGN)


def from_sort_keys(keys: Array, dtype: np.dtype) -> Array:
    """The int64 or float64 numbers behind `sort_keys`."""
    if dtype.kind != "f":
        return (keys ^ _SIGN).view(np.int64)
    return np.where(keys & _SIGN, keys ^ _SIGN, ~keys).view(np.float64)
