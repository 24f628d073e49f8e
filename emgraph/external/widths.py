"""The bytes of each row of a batch. An average will not do: a few rows may hold nearly all."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from emgraph.runtime.budget import Array


def has_fixed_width(schema: pa.Schema) -> bool:
    return all(
        pa.types.is_primitive(kind) or pa.types.is_decimal(kind) or pa.types.is_null(kind)
        for kind in schema.types
    )


def _offsets(column: pa.Array, dtype: type) -> Array:
    offsets: Array = np.frombuffer(column.buffers()[1], dtype, column.offset + len(column) + 1)
    return offsets[column.offset :]


def text_buffers(column: pa.Array) -> tuple[Array, Array]:
    """The bytes of a column of text, and where each value starts in them. Both are read-only."""
    data, offsets = np.frombuffer(column.buffers()[2] or b"", np.uint8), _offsets(column, np.int32)
    data.flags.writeable = offsets.flags.writeable = False
    return data, offsets


def value_widths(column: pa.Array) -> Array:
    kind, types = column.type, pa.types
    if not len(column):
        return np.zeros(0, np.int64)
    if types.is_string(kind) or types.is_binary(kind):
        return np.diff(_offsets(column, np.int32)) + np.int64(4)
    if types.is_large_string(kind) or types.is_large_binary(kind):
        return np.diff(_offsets(column, np.int64)) + 8
    if types.is_list(kind) or types.is_map(kind) or types.is_large_list(kind):
        offsets = _offsets(column, np.int64 if types.is_large_list(kind) else np.int32)
        items = value_widths(column.values[int(offsets[0]) : int(offsets[-1])])
        return np.diff(np.append(0, items.cumsum())[offsets - offsets[0]]) + 8
    if types.is_struct(kind) and kind.num_fields:
        return np.sum([value_widths(column.field(i)) for i in range(kind.num_fields)], axis=0)
    return np.full(len(column), max(column.nbytes // len(column), 1))


def row_widths(batch: pa.RecordBatch) -> Array:
    widths = np.zeros(len(batch), np.int64)
    for column in batch.columns:
        widths += value_widths(column)
    return widths


def spans_within(widths: Array, size: int) -> Iterator[tuple[int, int]]:
    """Consecutive (start, stop) pairs of at most `size` bytes each, or else of one row."""
    ends, start = np.cumsum(widths, dtype=np.int64), 0
    while start < len(ends):
        limit = size + (ends[start - 1] if start else 0)
        stop = max(int(np.searchsorted(ends, limit, "right")), start + 1)
        yield start, stop
        start = stop
