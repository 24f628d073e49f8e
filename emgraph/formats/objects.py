"""Python objects as tables: Arrow, pandas, Polars, DuckDB, NumPy, SciPy and NetworkX.

A library is looked at only if the caller has imported it.
"""

import itertools
import numbers
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from emgraph.formats.arrow import index_columns, sliced_rows
from emgraph.formats.table import Declared, Hints, Out, Rows, Table, numbered_names, previewed
from emgraph.runtime.errors import EmgraphError, UsageError
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans

Batches = Callable[[Sequence[int], Run], Iterable[Sequence[pa.Array]]]


class ObjectTable(Table):
    def __init__(self, name: str, format: str, names: Sequence[object], batches: Batches) -> None:
        self.name, self.format, self.names = name, format, [str(name) for name in names]
        self._batches = batches

    def read(
        self, columns: Sequence[int], convert: Callable[[Rows], Out], run: Run
    ) -> Iterator[Out]:
        return run.workers.map(convert, sliced_rows(self.name, self._checked(columns, run), run))

    def preview(self, columns: Sequence[int], run: Run) -> list[list[str]]:
        return previewed(next(self._checked(columns, run), [pa.nulls(0)] * len(columns)))

    def _checked(self, columns: Sequence[int], run: Run) -> Iterator[Sequence[pa.Array]]:
        try:
            yield from self._batches(columns, run) if columns else ()
        except pa.ArrowException as error:
            raise EmgraphError(f"cannot read {self.name} ({error}). Check it.") from error


class _Unsettled(ObjectTable):
    """Data whose reading depends on the options."""

    def __init__(self, settle: Callable[[Hints], Table]) -> None:
        self._settle = settle

    def with_hints(self, hints: Hints) -> Table:
        return self._settle(hints)


def _is(value: object, module: str, kind: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(module), kind, ()))


def table_of(value: Any, vertices: bool = False) -> Table:
    """Read the table that its `with_hints` gives."""
    if _is(value, "networkx", "Graph"):
        return _networkx_table(value)
    if _is(value, "scipy.sparse", "sparray") or _is(value, "scipy.sparse", "spmatrix"):
        return _Unsettled(lambda hints: _sparse_table(value, hints))
    if _is(value, "pandas", "Series"):
        value = value.to_frame("value" if value.name is None else value.name)
    if _is(value, "pandas", "DataFrame"):
        return _Unsettled(lambda hints: _frame_table(value, hints))
    if isinstance(value, np.ndarray):
        return _Unsettled(lambda hints: _array_table(np.asarray(value), hints))
    if isinstance(value, Mapping):
        return columns_table("the dict", "python", list(value), list(value.values()))
    if hasattr(value, "__arrow_c_stream__") or _is(value, "polars", "LazyFrame"):
        return _stream_table(value)
    if isinstance(value, list | tuple | range) and vertices:
        return columns_table("the list", "python", None, [value])
    if isinstance(value, list | tuple) and all(isinstance(row, tuple | list) for row in value):
        if len({len(row) for row in value}) > 1:
            raise UsageError("the edges in the list differ in length. Make them all alike.")
        return columns_table("the list", "python", None, [*zip(*value, strict=True)] or [(), ()])
    raise UsageError(
        f"cannot import a {type(value).__name__}. Give paths, an Arrow table or stream, a "
        "DataFrame, a DuckDB relation, a NumPy array, a SciPy sparse matrix or a NetworkX graph."
    )


def _lazy_frame_stream(frame: Any) -> pa.RecordBatchReader:
    """Its query runs as the rows are read, unless Polars is too old for that."""
    errors = sys.modules["polars"].exceptions.PolarsError

    def failed(error: Exception) -> EmgraphError:
        return EmgraphError(f"the LazyFrame failed: {str(error).splitlines()[0]}. Check its query.")

    def batches() -> Iterator[pa.RecordBatch]:
        try:
            parts = (
                frame.collect_batches() if hasattr(frame, "collect_batches") else [frame.collect()]
            )
            for part in parts:
                yield from part.to_arrow().to_batches()
        except errors as error:
            raise failed(error) from error

    try:
        return pa.RecordBatchReader.from_batches(
            frame.clear().collect().to_arrow().schema, batches()
        )
    except errors as error:
        raise failed(error) from error


def arrow_stream(value: Any) -> pa.RecordBatchReader:
    """The columns of a DataFrame, a Result or the like, as they are."""
    if _is(value, "polars", "LazyFrame"):
        return _lazy_frame_stream(value)
    if _is(value, "pandas", "DataFrame"):
        levels = [name for name in value.index.names if name is not None and name not in value]
        value = value.reset_index(levels) if levels else value
        columns = [column_of(value.iloc[:, at]) for at in range(value.shape[1])]
        return pa.table(columns, names=list(map(str, value.columns))).to_reader()
    try:
        return pa.RecordBatchReader.from_stream(value)
    except (pa.ArrowException, TypeError) as error:
        raise UsageError(f"the {type(value).__name__} is not a table ({error}).") from error


def _stream_table(value: Any) -> Table:
    library = type(value).__module__.lstrip("_").partition(".")[0]
    reader = arrow_stream(value)
    first: list[pa.RecordBatch] = []

    def batches(columns: Sequence[int], run: Run) -> Iterator[list[pa.Array]]:
        if not first:
            first.extend(itertools.islice(reader, 1))
        yield from ([batch.column(i) for i in columns] for batch in first)  # a preview stops here
        first.clear()
        yield from ([batch.column(i) for i in columns] for batch in reader)

    format = library if library in ("polars", "duckdb") else "arrow"
    table = ObjectTable(f"the {type(value).__name__}", format, reader.schema.names, batches)
    table.index_columns = index_columns(reader.schema)
    return table


def _frame_table(frame: Any, hints: Hints) -> Table:
    """The levels of an index that may hold ids are further columns, as in Parquet."""
    names, index = list(frame.columns), frame.index
    unnamed = names == list(range(len(names)))
    labelled = len(names) == len(index) > 1 and index.is_unique and {*names} == {*index}
    if labelled and not hints.vertices and (hints.format == "matrix" or not unnamed):
        return _dense_table("the DataFrame", "pandas", frame.loc[names].to_numpy(), names, hints)
    if hints.format == "matrix":
        raise UsageError("an adjacency matrix has the same labels in its index and its columns.")
    if unnamed and frame.shape == (3, 3) and _is_adjacency(frame.to_numpy(), hints):
        return _array_table(frame.to_numpy(), hints)
    return _plain_frame(frame)


def _plain_frame(frame: Any) -> Table:
    names, index = list(frame.columns), frame.index
    columns = [frame.iloc[:, i] for i in range(len(names))]
    if names == list(range(len(names))) and index.nlevels == 1:
        return columns_table("the DataFrame", "pandas", None, columns)
    for number, name in enumerate(index.names):
        level = index.get_level_values(number)
        telling = name is not None or index.nlevels > 1 or level.dtype.kind not in "iu"
        if telling and name not in names:
            names.append(f"__index_level_{number}__" if name is None else name)
            columns.append(level.to_series())
    table = columns_table("the DataFrame", "pandas", names, columns)
    table.index_columns = range(frame.shape[1], len(names))
    return table


def column_of(values: Any) -> pa.Array:
    """Values of mixed kinds become text."""
    if isinstance(values, np.ndarray) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    try:
        column = pa.array(values, from_pandas=_is(values, "pandas", "Series"))
        return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    except (pa.ArrowException, OverflowError, TypeError):
        missing = values.isna() if hasattr(values, "isna") else [v is None for v in values]
        present = [v for v, absent in zip(values, missing, strict=True) if not absent]
        whole = all(_is_whole(v) and abs(int(v)) < 10**38 for v in present)
        texts = [None if absent else str(v) for v, absent in zip(values, missing, strict=True)]
        column = pa.array(texts, pa.string())
        return column.cast(pa.decimal128(38, 0)) if whole else column


def _is_whole(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def columns_table(name: str, format: str, names: Any, columns: Sequence[Any]) -> ObjectTable:
    if not all(hasattr(c, "__len__") and len(c) == len(columns[0]) for c in columns):
        raise UsageError(f"the values of {name} must be columns of one length.")

    def batches(chosen: Sequence[int], run: Run) -> Iterator[list[pa.Array]]:
        for start, stop in spans(len(columns[0]), run.batch_rows(8 * len(chosen))):
            yield [column_of(getattr(columns[i], "iloc", columns[i])[start:stop]) for i in chosen]

    table = ObjectTable(
        name, format, numbered_names(len(columns)) if names is None else names, batches
    )
    table.named = names is not None
    return table


def _is_adjacency(array: np.ndarray, hints: Hints) -> bool:
    """Whether three rows of three might be meant as a matrix."""
    if hints.vertices or (hints.columns and not hints.listing):
        return False
    if array.shape != (3, 3) or array.dtype.kind not in "biuf":
        return False
    return bool(
        not array.diagonal().any() or (array == array.T).all() or np.isin(array, (0, 1)).all()
    )


def _dense_table(name: str, format: str, matrix: np.ndarray, labels: Any, hints: Hints) -> Table:
    """Each entry other than zero and NaN is an edge. A symmetric matrix is an undirected graph."""
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1] or matrix.dtype.kind not in "biuf":
        raise UsageError(
            f"an adjacency matrix is square and real, not {matrix.shape} {matrix.dtype}."
        )
    directed = hints.listing or not np.array_equal(matrix, matrix.T, matrix.dtype.kind == "f")
    ids = column_of(labels)

    def batches(columns: Sequence[int], run: Run) -> Iterator[list[pa.Array]]:
        for start, stop in spans(len(matrix), run.batch_rows(24 * len(matrix))):
            rows = matrix[start:stop] if directed else np.triu(matrix[start:stop], start)
            tails, heads = np.nonzero((rows != 0) & (rows == rows))
            found = [pa.DictionaryArray.from_arrays(ends, ids) for ends in (tails + start, heads)]
            found.append(column_of(rows[tails, heads]))
            yield [found[column] for column in columns]

    weighted = hints.listing or matrix.dtype != bool
    table = ObjectTable(name, format, ["src", "dst", "weight"][: 2 + weighted], batches)
    table.declared = Declared(directed)
    table.vertex_table = columns_table(name, format, ["id"], [labels])
    return table


def _array_table(array: np.ndarray, hints: Hints) -> Table:
    vertices, notes = hints.vertices, []
    if hints.format == "matrix":
        return _dense_table("the array", "numpy", array, np.arange(len(array)), hints)
    if _is_adjacency(array, hints):
        remedy = 'give format="matrix" if it is one, or src=1 and dst=2 if its rows are edges'
        remedy = "pass a SciPy sparse array, or a list of rows" if hints.listing else remedy
        if not array.diagonal().any() and (array == array.T).all():
            raise UsageError(f"the 3 x 3 array looks like an adjacency matrix: {remedy}.")
        notes = [f"the 3 x 3 array was read as three rows, but may be a matrix: {remedy}"]
    if array.dtype.names:
        names = array.dtype.names
        return columns_table("the array", "numpy", names, [array[name] for name in names])
    if vertices and array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or not (vertices or array.shape[1] in (2, 3)):
        raise UsageError(
            f"the array has the shape {array.shape}, and edges are rows of (src, dst) or (src, "
            "dst, weight). Transpose it, or for an adjacency matrix give format='matrix'."
        )
    table = columns_table("the array", "numpy", None, list(array.T))
    table.notes = notes
    return table


def _sparse_table(matrix: Any, hints: Hints) -> Table:
    """Each stored entry is an edge. A symmetric matrix is an undirected graph."""
    from scipy import sparse

    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind == "c":
        raise UsageError(
            f"an adjacency matrix is square and real, not {matrix.shape} {matrix.dtype}."
        )
    rows = sparse.csr_array(matrix, copy=True)
    rows.sum_duplicates()
    if matrix.dtype == bool or matrix.format in ("bsr", "dia"):  # these pad with zeros
        rows.eliminate_zeros()
    turned = rows.T.tocsr()
    symmetric = not hints.listing and all(
        np.array_equal(getattr(rows, part), getattr(turned, part))
        for part in ("indptr", "indices", "data")
    )
    del turned
    entries = rows.tocoo()
    columns = [entries.row, entries.col, entries.data][: 2 + (matrix.dtype != bool)]
    if symmetric:
        columns = [column[entries.row <= entries.col] for column in columns]
    table = columns_table("the matrix", "scipy", ["src", "dst", "weight"][: len(columns)], columns)
    table.declared = Declared(not symmetric, range(matrix.shape[0]))
    if (zeros := rows.nnz - np.count_nonzero(rows.data)) and not hints.listing:
        table.notes = [
            f"the matrix stores {zeros:,} zeros, which were read as edges of weight 0; "
            "if they are none, call its eliminate_zeros() first"
        ]
    return table


def distinct_names(keys: Iterable[object], taken: list[str]) -> list[str]:
    """Each key as a column's name, changed where the store could not tell it from another."""
    names, folded = [], set(taken)
    for name in map(str, keys):
        while name.casefold() in folded:
            name += "_"
        names.append(name)
        folded.add(name.casefold())
    return names


def _attribute_columns(records: list[dict], taken: list[str], defaults: dict) -> dict[str, list]:
    keys = dict.fromkeys([*(key for record in records for key in record), *defaults])
    return {
        name: [record.get(key, defaults.get(key)) for record in records]
        for key, name in zip(keys, distinct_names(keys, taken), strict=True)
    }


def _networkx_table(graph: Any) -> Table:
    name, format = "the NetworkX graph", "networkx"
    whole = all(map(_is_whole, graph))
    ids = {node: int(node) if whole else str(node) for node in graph}
    if len(set(ids.values())) < len(ids):
        raise EmgraphError(f"{name} has different nodes that print alike. Relabel them.")
    edges = list(graph.edges(data=True))
    columns = {end: [ids[edge[i]] for edge in edges] for i, end in enumerate(("src", "dst"))}
    defaults = graph.graph.get("edge_default", {}), graph.graph.get("node_default", {})
    columns |= _attribute_columns([edge[2] for edge in edges], ["src", "dst"], defaults[0])
    nodes = {"id": list(ids.values())}
    nodes |= _attribute_columns([graph.nodes[node] for node in graph], ["id", "index"], defaults[1])
    for key, values in nodes.items():  # Parquet cannot hold every Python object
        if not all(v is None or isinstance(v, numbers.Real | str) for v in values):
            nodes[key] = [None if value is None else str(value) for value in values]
    table = columns_table(name, format, list(columns), list(columns.values()))
    table.vertex_table = columns_table(name, format, list(nodes), list(nodes.values()))
    table.declared = Declared(graph.is_directed())
    return table
