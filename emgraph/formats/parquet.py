"""A user's Parquet file."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import pyarrow as pa

from emgraph.formats.table import Out, Rows, Table
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run
from emgraph.store.parquet import open_parquet, read_parquet

MAGIC = b"PAR1"


class ParquetTable(Table):
    format = "parquet"
    named = True
    textual = False

    def __init__(self, path: Path) -> None:
        self.path = path
        with open_parquet(path, str(path)) as file:
            self.names = file.schema_arrow.names
            self._rows = file.metadata.num_rows

    def read(
        self, columns: Sequence[int], convert: Callable[[Rows], Out], run: Run
    ) -> Iterator[Out]:
        names = [self.names[column] for column in columns]
        for name in names:
            if self.names.count(name) > 1:
                raise EmgraphError(f"{self.path} has several columns {name!r}. Rename them.")

        def numbered() -> Iterator[Rows]:
            passed = 0
            with run.progress.task(f"Reading {self.path.name}", self._rows) as task:
                for batch in read_parquet(self.path, str(self.path), [*dict.fromkeys(names)], run):
                    yield self._rows_of([batch[name] for name in names], passed)
                    passed += len(batch)
                    task.advance(len(batch))

        return run.workers.map(convert, numbered())

    def _rows_of(self, columns: list[pa.Array], passed: int) -> Rows:
        plain = [c.dictionary_decode() if pa.types.is_dictionary(c.type) else c for c in columns]
        return Rows(plain, lambda row: f"{self.path}, row {passed + row + 1:,}")
