"""Values that SQL can make but Python, CSV or Parquet cannot hold: they are given as text.

Those are intervals, nanoseconds, infinite dates, years beyond 9999, and the time 24:00.
"""

from collections.abc import Callable
from typing import Any

import pyarrow as pa

from emgraph.external.columns import is_valid, to_arrow, to_numpy

_EXACT_IN_FLOAT = 2**53
_TICKS_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_DAY_SECONDS = 24 * 3600
_MOST_DAYS = 10_000_000  # from 1970; Arrow prints no year beyond 32,767


def _holds(kind: pa.DataType, test: Callable[[pa.DataType], bool]) -> bool:
    return test(kind) or any(_holds(kind.field(i).type, test) for i in range(kind.num_fields))


def _sql_text(column: pa.Array) -> pa.Array:
    """As DuckDB prints it, which is also how it reads it."""
    import duckdb

    config: dict[str, Any] = {"threads": 1, "autoinstall_known_extensions": False}
    with duckdb.connect(config=config) as database:
        texts = database.from_arrow(pa.table([column], ["value"])).select("value::VARCHAR")
        return pa.table(texts)[0].combine_chunks()


def _has_no_file_type(kind: pa.DataType) -> bool:
    return _holds(kind, lambda part: pa.types.is_interval(part) or pa.types.is_union(part))


def file_schema(schema: pa.Schema) -> pa.Schema:
    for number, field in enumerate(schema):
        if _has_no_file_type(field.type):
            schema = schema.set(number, field.with_type(pa.string()))
    return schema


def for_file(batch: pa.RecordBatch) -> pa.RecordBatch:
    """The batch in the types of `file_schema`."""
    columns = [_sql_text(c) if _has_no_file_type(c.type) else c for c in batch.columns]
    return pa.RecordBatch.from_arrays(columns, names=batch.schema.names)


def for_csv(column: pa.Array) -> pa.Array:
    """The column itself, unless it has dates or times that Arrow would print wrongly."""
    kind = column.type
    if pa.types.is_date32(kind):
        most = _MOST_DAYS
    elif pa.types.is_timestamp(kind):
        most = min(_MOST_DAYS * _DAY_SECONDS * _TICKS_A_SECOND[kind.unit], 2**63 - 2)
    elif pa.types.is_time64(kind):
        most = _DAY_SECONDS * _TICKS_A_SECOND[kind.unit] - 1
    else:
        return column
    ticks = to_numpy(column.view(pa.int32() if kind.bit_width == 32 else pa.int64()))
    beyond = ((ticks > most) | (ticks < -most)) & is_valid(column)
    if not beyond.any():
        return column
    import pyarrow.compute as pc

    chosen = to_arrow(beyond.view("u1")).cast(pa.bool_())
    return pc.if_else(chosen, _sql_text(column), column.cast(pa.string()))


def shown_values(column: pa.ChunkedArray) -> list[Any]:
    """A few values for a person to read."""
    if _holds(column.type, pa.types.is_temporal):
        return _sql_text(column.combine_chunks()).to_pylist()
    return column.to_pylist()


def to_pandas(table: pa.Table) -> Any:
    """Arrow's conversion, except where that would round a whole number or fail."""
    import pandas as pd
    import pyarrow.compute as pc

    def series(column: pa.ChunkedArray) -> Any:
        if pa.types.is_integer(column.type) and column.null_count:
            ends = pc.min_max(column).as_py().values()
            if any(abs(end or 0) > _EXACT_IN_FLOAT for end in ends):
                exact = pd.Int64Dtype() if column.type == pa.int64() else pd.UInt64Dtype()
                return column.to_pandas(types_mapper=lambda _: exact)
        try:
            return column.to_pandas()
        except (ValueError, OverflowError, NotImplementedError):
            return _sql_text(column.combine_chunks()).to_pandas()

    frame = pd.DataFrame(dict(enumerate(map(series, table.columns))), copy=False)
    return frame.set_axis(table.column_names, axis="columns")
