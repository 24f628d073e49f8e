"""The vertex table of an import: the ids, beside the attributes from a vertices file."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from emgraph.external.columns import RowReader, batch_of, to_arrow, to_numpy
from emgraph.external.gather import gather
from emgraph.external.sorter import Sorter
from emgraph.external.spool import Spool
from emgraph.ingest.numbering import Numbering
from emgraph.ingest.rows import SpooledRows, settled_attributes
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.ids import pick_ids


def vertex_rows(
    old: SpooledRows, moved: Spool, listed: SpooledRows, numbering: Numbering, run: Run
) -> tuple[pa.Schema, Iterable[pa.RecordBatch]]:
    """The schema and rows of the table. The listed ids must be next in turn for lookup.

    `old` are the vertices of the store that is appended to, now at the indices `moved`.
    A listed vertex's attributes replace its old ones.
    """
    schema = pa.schema([("id", numbering.type)])
    lookups = (numbering.lookup(ids) for ids in listed.id_arrays())
    indices: Iterable[Array] = (to_numpy(batch[0]) for batch in moved)
    if listed.kept.rows:
        indices = itertools.chain(indices, (lookup() for lookup in lookups))
    else:
        for _ in lookups:
            pass
    if not old.kept.rows + listed.kept.rows:
        return schema, numbering.ids()

    fields, attributes = settled_attributes(listed, old.kept, run)
    sorter = Sorter(run, 2, run.budget.available * 7 // 8)
    for batch in indices:
        rows = np.arange(sorter.rows, sorter.rows + len(batch), dtype=np.uint64)
        sorter.add(np.column_stack([batch, rows]))
    replaceable = sorter.rows if listed.may_repeat else old.keys.rows
    positions = Spool(run, _row_of_each_vertex(sorter.sorted(), replaceable, numbering, run))

    def joined() -> Iterator[pa.RecordBatch]:
        ids = RowReader(numbering.ids())
        wanted = (batch[0] for batch in positions)
        for found in gather(attributes, wanted, run, run.budget.available * 7 // 8):
            yield found.add_column(0, "id", ids.take(len(found))[0])

    return pa.schema([*schema, *fields]), joined()


def _row_of_each_vertex(
    pairs: Iterable[Array], old_rows: int, numbering: Numbering, run: Run
) -> Iterator[pa.RecordBatch]:
    """From sorted (index, row) pairs; null for a vertex that only the edges mention."""
    held, done = np.empty((0, 2), np.int64), 0
    # A batch's last pair waits, since the next may replace it. The end comes as one more vertex.
    for batch in itertools.chain(pairs, [np.array([[numbering.count, 0]])]):
        both = np.concatenate([held, batch.view(np.int64)])
        held, (indices, rows) = both[-1:], both[:-1].T
        replaced = indices == both[1:, 0]
        if (again := replaced & (rows >= old_rows)).any():
            vertex = pick_ids(numbering.ids(), [int(indices[again.argmax()])])[0]
            raise EmgraphError(
                f"row {both[again.argmax() + 1, 1] - old_rows + 1:,} of the vertices repeats the "
                f"id {vertex!r}. Keep one row for each vertex."
            )
        indices, rows, end = indices[~replaced], rows[~replaced], int(held[0, 0])
        for start, stop in spans(end - done, run.batch_rows(8)):
            part = slice(*np.searchsorted(indices, [done + start, done + stop]))
            found = np.full(stop - start, -1)
            found[indices[part] - done - start] = rows[part]
            yield batch_of(row=to_arrow(found, found >= 0))
        done = end
