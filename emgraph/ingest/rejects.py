"""The rows that `--bad-rows skip` leaves out, saved in the new store."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from emgraph.external.columns import batch_of, to_numpy
from emgraph.external.spool import Spool
from emgraph.formats.table import BadRow
from emgraph.results.output import inert
from emgraph.runtime.files import create_file
from emgraph.runtime.run import Run
from emgraph.store.writer import BAD_ROWS

_HEADER = b"file,line,problem,text\n"


class Rejects:
    def __init__(self, text: Spool, count: int) -> None:
        self.count = count
        self._text = text

    def add(self, file: str, rows: Sequence[BadRow]) -> None:
        if not rows:
            return
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows((inert(file), r.number, r.problem, inert(r.text)) for r in sorted(rows))
        data = text.getvalue().encode(errors="backslashreplace")
        self._text.append(batch_of(byte=np.frombuffer(data, np.uint8)))
        self.count += len(rows)

    def save(self, folder: Path, earlier: Path | None, run: Run) -> None:
        """After the rows in the store `earlier`, unless the user has taken those away."""
        carried = earlier / BAD_ROWS if earlier and (earlier / BAD_ROWS).is_file() else None
        if not self.count and not carried:
            return
        file = create_file(folder / BAD_ROWS, run.disk)
        with open(carried, "rb") if carried else io.BytesIO(_HEADER) as start:
            while data := start.read(run.budget.batch_bytes):
                file.append(data)
        for batch in self._text:
            file.append(to_numpy(batch[0]))
        file.seal()
