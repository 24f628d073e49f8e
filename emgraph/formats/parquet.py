"""A user's Parquet file."""

from collections.abc import Callable, Iterator, Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from emgraph.formats.sources import Source
from emgraph.formats.streams import local_file, open_seekable
from emgraph.formats.table import Out, Rows, Table, typed_rows
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run
from emgraph.store.parquet import read_parquet


def is_parquet(start: bytes) -> bool:
    """Text may start with the same four letters."""
    return start.startswith(b"PAR1") and b"\0" in start


class ParquetTable(Table):
    format = "parquet"

    def __init__(self, source: Source, run: Run) -> None:
        self.name = source.name
        self._source = source
        with open_seekable(source, run) as file:
            try:
                parquet = pq.ParquetFile(file)
                self.names, self.estimated_rows = (
                    parquet.schema_arrow.names,
                    parquet.metadata.num_rows,
                )
            except (OSError, pa.ArrowException, UnicodeError) as error:
                raise EmgraphError(
                    f"cannot read {self.name} as Parquet ({str(error).strip()}). "
                    "It may be damaged or cut short: restore it, or make it again."
                ) from error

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
