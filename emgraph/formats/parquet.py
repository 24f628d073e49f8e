"""A user's Parquet file."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import pyarrow.parquet as pq

from emgraph.formats.arrow import index_columns
from emgraph.formats.sources import Source
from emgraph.formats.streams import local_file, open_seekable
from emgraph.formats.table import Out, Rows, Table, previewed, typed_rows
from emgraph.runtime.errors import BudgetError, EmgraphError
from emgraph.runtime.run import Run
from emgraph.store.parquet import parquet_errors, read_parquet
from emgraph.store.parquet_sizes import footer_parts


def is_parquet(start: bytes) -> bool:
    """Text may start with the same four letters."""
    return start.startswith(b"PAR1") and b"\0" in start


def _first_values(path: Path, name: str, column: str, run: Run) -> list[str]:
    with contextlib.suppress(BudgetError):  # the column may not be needed at all
        for batch in read_parquet(path, name, [column], run, groups=[0]):
            return previewed(batch.columns)[0]
    return []


class ParquetTable(Table):
    format = "parquet"

    def __init__(self, source: Source, run: Run) -> None:
        self.name = source.name
        self._source = source
        with open_seekable(source, run) as file, parquet_errors(self.name):
            metadata = next(footer_parts(file, self.name, run.budget))
            schema = pq.ParquetFile(file, metadata=metadata).schema_arrow
            self.names, self.estimated_rows = schema.names, metadata.num_rows
        self.index_columns = index_columns(schema)

    def preview(self, columns: Sequence[int], run: Run) -> list[list[str]]:
        """One column at a time, so that the pages of all are not held at once."""
        found = []
        with local_file(self._source, run) as path:
            for name in (self.names[column] for column in columns):
                readable = self.estimated_rows and self.names.count(name) == 1
                found.append(_first_values(path, self.name, name, run) if readable else [])
        return found

    def read(
        self, columns: Sequence[int], convert: Callable[[Rows], Out], run: Run
    ) -> Iterator[Out]:
        names = [self.names[column] for column in columns]
        for name in names:
            if self.names.count(name) > 1:
                raise EmgraphError(f"{self.name} has several columns {name!r}. Rename them.")

        def numbered() -> Iterator[Rows]:
            passed = 0
            with (
                local_file(self._source, run) as path,
                run.progress.task(f"Reading {self._source.file_name}", self.estimated_rows) as task,
            ):
                for batch in read_parquet(path, self.name, [*dict.fromkeys(names)], run):
                    yield typed_rows(self.name, [batch[name] for name in names], passed)
                    passed += len(batch)
                    task.advance(len(batch))

        return run.workers.map(convert, numbered())
