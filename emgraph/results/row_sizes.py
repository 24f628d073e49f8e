"""How wide the rows of a query's result may be, by the footers of the Parquet files it sees."""

import contextlib
import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from emgraph.results.duck import CHUNK_ROWS, connection
from emgraph.results.sources import files_read
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run
from emgraph.store.parquet import parquet_errors
from emgraph.store.parquet_sizes import footer_parts
from emgraph.store.store import Store

_FILES_OF_A_GLOB = 64


class RowSizes(NamedTuple):
    rows: int = 0
    mean: int = 0  # bytes, before compression
    widest: int = 0  # the mean of the row group whose rows are widest


def row_sizes(store: Store | None, files: Iterable[str], query: str, run: Run) -> RowSizes:
    """The greatest of the edges beside their ends, of `files`, and of those that `query` reads."""
    tables = [RowSizes()]
    if store:
        vertex, edge = (
            _measure(map(store.file_of, partitions), run)
            for partitions in (store.manifest.vertex_partitions, store.manifest.edge_partitions)
        )
        mean, widest = 2 * vertex.mean + edge.mean, 2 * vertex.widest + edge.widest
        tables.append(RowSizes(max(vertex.rows, edge.rows), mean, widest))
    for path in (*files, *_named_files(query, run)):
        with contextlib.suppress(EmgraphError):  # DuckDB says what is wrong, if it reads the file
            tables.append(_measure([Path(path)], run))
    largest_chunk = max(tables, key=lambda table: min(table.rows, CHUNK_ROWS) * table.mean)
    return largest_chunk._replace(widest=max(table.widest for table in tables))


def _named_files(query: str, run: Run) -> list[str]:
    """By DuckDB's own glob: Python's follows links to folders, even in circles."""
    files: list[str] = []
    read = files_read(query) if ".parquet" in query.lower() else ()
    if names := {name for name in read if name and name.lower().endswith(".parquet")}:
        import duckdb

        with connection(run) as database:
            for name in sorted(names):
                with contextlib.suppress(duckdb.Error):  # such as a URL
                    found = database.execute(f"FROM glob(?) LIMIT {_FILES_OF_A_GLOB}", [name])
                    files += [file for (file,) in found.fetchall() if os.path.isfile(file)]
    return files


def _measure(paths: Iterable[Path], run: Run) -> RowSizes:
    rows = size = widest = 0
    for path in paths:
        with parquet_errors(str(path)), open(path, "rb", buffering=0) as file:
            for footer in footer_parts(file, str(path), run.budget):
                for group in map(footer.row_group, range(footer.num_row_groups)):
                    rows, size = rows + group.num_rows, size + group.total_byte_size
                    widest = max(widest, group.total_byte_size // max(group.num_rows, 1))
    return RowSizes(rows, size // max(rows, 1), widest)
