"""Missing values: the marks that stand for them, and the weight of an edge that has none."""

import contextlib
import decimal
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emgraph.external.columns import is_valid, to_arrow, to_numpy
from emgraph.runtime.budget import Array


def _equal_to(column: pa.Array, mark: str) -> Array:
    if column.type == pa.string():
        sized = pc.equal(pc.binary_length(column), to_arrow(np.array([len(mark.encode())]))[0])
        found = pc.and_(sized, pc.starts_with(column, mark))
        return to_numpy(found.cast(pa.uint8())).astype(bool)
    with contextlib.suppress(ValueError, OverflowError):
        if pa.types.is_integer(column.type) and str(int(mark)) == mark:
            return to_numpy(column) == int(mark)
        if pa.types.is_floating(column.type):
            return to_numpy(column) == float(mark)
    return np.zeros(len(column), bool)


def with_nulls(column: pa.Array, marks: Sequence[str]) -> pa.Array:
    """Null wherever the column holds one of the marks, such as `NA` or `-999`."""
    for mark in marks if len(column) else ():
        if (marked := _equal_to(column, mark) & is_valid(column)).any():
            column = column.take(to_arrow(np.arange(len(column)), ~marked))
    return column


def with_default(column: pa.Array, weight: float) -> pa.Array:
    """`weight` in place of each null, NaN or empty text."""
    if pa.types.is_decimal(column.type):
        column = column.cast(pa.string())
    present = is_valid(column)
    if column.type == pa.string():
        present = present & ~_equal_to(column, "")
    elif pa.types.is_floating(column.type):
        present = present & ~np.isnan(to_numpy(column))
    if present.all():
        return column
    default = to_arrow(np.array([weight]))
    if not present.any():
        return default.take(to_arrow(np.zeros(len(column), np.int64)))
    if column.type == pa.string():
        default = _as_text(weight)
    elif pa.types.is_floating(column.type) or isinstance(weight, float):
        column, default = (
            column.cast(pa.float64(), safe=False),
            default.cast(pa.float64(), safe=False),
        )
    elif pa.types.is_integer(column.type) or pa.types.is_boolean(column.type):
        column = column.cast(pa.int64())
    else:
        return column
    rows = np.where(present, np.arange(len(column)), len(column))
    return pa.concat_arrays([column, default]).take(to_arrow(rows))


def _as_text(weight: float) -> pa.Array:
    """Written without a decimal mark, as `25e-1`, so that it suits a file with either mark."""
    _, digits, exponent = decimal.Decimal(repr(abs(weight))).as_tuple()
    text = "-" * (weight < 0) + "".join(map(str, digits)) + (f"e{exponent}" if exponent else "")
    offsets = np.array([0, len(text)], np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(text.encode())]
    return pa.Array.from_buffers(pa.string(), 1, buffers)
