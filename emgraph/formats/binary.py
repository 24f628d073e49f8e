"""Little-endian (source, target) pairs with no header."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from emgraph.external.columns import to_arrow
from emgraph.formats.sources import Source
from emgraph.formats.streams import open_bytes
from emgraph.formats.table import Out, Rows, Table, numbered_names, typed_rows
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run

BINARY_TYPES: dict[str, np.dtype] = {"binary32": np.dtype("<u4"), "binary64": np.dtype("<i8")}


class BinaryTable(Table):
    named = False

    def __init__(self, source: Source, format: str) -> None:
        self.name, self.format, self.names = source.name, format, numbered_names(2)
        self.estimated_rows = (source.size or 0) // (2 * BINARY_TYPES[format].itemsize)
        self._source = source

    def read(
        self, columns: Sequence[int], convert: Callable[[Rows], Out], run: Run
    ) -> Iterator[Out]:
        kind = BINARY_TYPES[self.format]

        def chunks() -> Iterator[tuple[bytes, int]]:
            passed = 0
            with (
                open_bytes(self._source, run) as stream,
                run.progress.task(f"Reading {self._source.file_name}", self._source.size) as task,
            ):
                while data := stream.read(run.batch_rows(16) * 2 * kind.itemsize):
                    if len(data) % (2 * kind.itemsize):
                        raise EmgraphError(
                            f"{self.name} ends inside a pair of {8 * kind.itemsize}-bit ids. "
                            "It is cut short, or has another --format."
                        )
                    yield data, passed
                    passed += len(data) // (2 * kind.itemsize)
                    stream.report(task, run)

        def parse(chunk: tuple[bytes, int]) -> Out:
            pairs = np.frombuffer(chunk[0], kind).reshape(-1, 2)
            chosen = [to_arrow(pairs[:, column]) for column in columns]
            return convert(typed_rows(self.name, chosen, chunk[1]))

        return run.workers.map(parse, chunks())
