"""`table.take(positions)` where neither side need fit in memory.

When the table does not fit, positions are exchanged to the parts of the table that they name, and
the rows found are exchanged back: a constant number of scans.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from emgraph.external.columns import batch_of, is_valid, rebatch, to_arrow, to_numpy
from emgraph.external.exchange import Exchange
from emgraph.external.spool import Spool
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans


def gather(
    table: Spool, positions: Iterable[pa.Array], run: Run, memory: int
) -> Iterator[pa.RecordBatch]:
    """The rows of a non-empty `table` at `positions`, in order. A null gives a row of nulls."""
    row_bytes = table.nbytes / table.rows
    with run.budget.reserve(memory, "looking up rows"):
        if 2 * table.nbytes <= memory:
            whole = pa.concat_batches(list(table))
            for wanted in positions:
                for start, stop in spans(len(wanted), run.batch_rows(row_bytes)):
                    yield whole.take(wanted[start:stop])
        else:
            # A request's rows are held three times over, beside its positions and their order.
            request_rows = int(memory / (4 * row_bytes + 48)) + 1
            wide = (batch_of(position=wanted.cast(pa.int64())) for wanted in positions)
            requests = Spool(run, rebatch(wide, 8 * request_rows))
            parts = Spool(run, rebatch(table, memory // 4))
            yield from _gather_by_exchange(parts, requests, run)


def _gather_by_exchange(parts: Spool, requests: Spool, run: Run) -> Iterator[pa.RecordBatch]:
    ends = np.cumsum([len(part) for part in parts])
    asked = Exchange(run, len(requests), len(parts))
    restores = Spool(run)
    for number, request in enumerate(requests):
        valid = is_valid(request[0])
        positions = np.where(valid, to_numpy(request[0]), 0)
        owner = np.searchsorted(ends, positions, "right").astype(np.min_scalar_type(len(ends)))
        order = np.argsort(owner, kind="stable")
        cuts = np.cumsum(np.bincount(owner, minlength=len(ends)))
        asked.put(number, batch_of(position=positions[order]), cuts.tolist())
        restore = np.empty_like(order)
        restore[order] = np.arange(len(order))
        restores.append(batch_of(place=to_arrow(restore, valid)))

    found = Exchange(run, len(parts), len(requests))
    for number, part in enumerate(parts):
        first = ends[number] - len(part)
        # One piece at a time, because every request may want this same part.
        for request_number, piece in asked.pieces(number):
            found.put_piece(number, request_number, part.take(to_arrow(to_numpy(piece[0]) - first)))
    del asked

    for number, restore_batch in enumerate(restores):
        rows, _ = found.take(number)
        yield from rebatch([rows.take(restore_batch[0])], run.budget.batch_bytes)
