"""The rows that `--bad-rows skip` leaves out, saved in the new store."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

from emgraph.formats.table import BadRow
from emgraph.runtime.files import DataFile, create_file
from emgraph.runtime.run import Run
from emgraph.store.output import inert
from emgraph.store.writer import BAD_ROWS


class Rejects:
    def __init__(self, folder: Path, run: Run) -> None:
        self.count = 0
        self._path, self._run = folder / BAD_ROWS, run
        self._file: DataFile | None = None

    def _open(self) -> DataFile:
        self._file = self._file or create_file(self._path, self._run.disk)
        return self._file

    def carry_over(self, earlier: Path, count: int) -> None:
        """Start with the rows that an earlier run saved, if they are still there."""
        self.count += count
        if earlier.exists():
            with open(earlier, "rb") as file:
                while data := file.read(self._run.budget.batch_bytes):
                    self._open().append(data)

    def add(self, file: str, rows: Sequence[BadRow]) -> None:
        if not rows:
            return
        text = io.StringIO("")
        writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        if not self._open().size:
            text.write("file,line,problem,text\n")
        writer.writerows((inert(file), r.number, r.problem, inert(r.text)) for r in sorted(rows))
        self._open().append(text.getvalue().encode(errors="backslashreplace"))
        self.count += len(rows)

    def close(self) -> None:
        if self._file:
            self._file.seal()
