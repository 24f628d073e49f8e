"""The vertex table of an import: the ids, beside the attributes from a vertices file."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from emgraph.external.columns import RowReader, batch_of, to_arrow
from emgraph.external.gather import gather
from emgraph.external.sorter import Sorter
from emgraph.external.spool import Spool
from emgraph.formats.dialect import TextHints
from emgraph.formats.inputs import find_files, open_table
from emgraph.ingest.numbering import Numbering
from emgraph.ingest.roles import attribute_name, check_attribute_names
from emgraph.ingest.rows import SpooledRows
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.options import PathLike
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans


def read_vertices(pattern: PathLike | None, run: Run) -> SpooledRows:
    listed, names = SpooledRows(run, 1, False, []), None
    for path in find_files([] if pattern is None else [pattern]):
        table = open_table(path, TextHints(vertices=True))
        found = [attribute_name(table, column) for column in range(1, len(table.names))]
        if names is None:
            check_attribute_names(table, found, ("id", "index"))
            listed, names = SpooledRows(run, 1, False, found), found
        elif found != names:
            raise EmgraphError(
                f"{path} has other columns than the first vertices file. Match them."
            )
        listed.read(table, list(range(len(table.names))))
    return listed


def vertex_rows(
    listed: SpooledRows, numbering: Numbering, name: PathLike | None, run: Run
) -> tuple[pa.Schema, Iterable[pa.RecordBatch]]:
    """The schema and rows of the table. The listed ids must be next in turn for lookup."""
    schema = pa.schema([("id", numbering.type)])
    lookups = (numbering.lookup(ids) for ids in listed.id_arrays())
    attributes = listed.attributes()
    if attributes is None or not attributes[1].rows:
        for _ in lookups:
            pass
        return schema, numbering.ids()

    sorter = Sorter(run, 2, run.budget.available * 7 // 8)
    for lookup in lookups:
        indices = lookup()
        rows = np.arange(sorter.rows, sorter.rows + len(indices), dtype=np.uint64)
        sorter.add(np.column_stack([indices, rows]))
    positions = Spool(run, _row_of_each_vertex(sorter.sorted(), numbering, Path(name or ""), run))

    def joined() -> Iterator[pa.RecordBatch]:
        ids = RowReader(numbering.ids())
        wanted = (batch[0] for batch in positions)
        for found in gather(attributes[1], wanted, run, run.budget.available * 7 // 8):
            yield found.add_column(0, "id", ids.take(len(found))[0])

    return pa.schema([*schema, *attributes[0]]), joined()


def _row_of_each_vertex(
    pairs: Iterable[Array], numbering: Numbering, path: Path, run: Run
) -> Iterator[pa.RecordBatch]:
    """From sorted (index, row) pairs; null for a vertex that only the edges mention."""

    def fill(indices: Array, rows: Array, first: int, end: int) -> Iterator[pa.RecordBatch]:
        for start, stop in spans(end - first, run.batch_rows(8)):
            part = slice(*np.searchsorted(indices, [first + start, first + stop]))
            found = np.full(stop - start, -1)
            found[indices[part] - first - start] = rows[part]
            yield batch_of(row=to_arrow(found, found >= 0))

    done = 0
    for batch in pairs:
        indices, rows = batch.view(np.int64).T
        if (again := np.diff(indices, prepend=done - 1) == 0).any():
            raise EmgraphError(
                f"{path}: row {rows[again.argmax()] + 1:,} repeats an earlier row's id. "
                "Keep one row for each vertex."
            )
        yield from fill(indices, rows, done, int(indices[-1]) + 1)
        done = int(indices[-1]) + 1
    yield from fill(np.empty(0, np.int64), np.empty(0, np.int64), done, numbering.count)
