"""`table.take(positions)` where neither side need fit in memory.

When the table does not fit, positions are exchanged to the parts of the table that they name, and
the rows found are exchanged back: a constant number of scans.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from emgraph.external.columns import (
    batch_of,
    is_valid,
    rebatch,
    side_by_side,
    to_arrow,
    to_numpy,
)
from emgraph.external.exchange import Exchange
from emgraph.external.spool import Spool
from emgraph.external.widths import has_fixed_width, row_widths, spans_within
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import GIB, KIB
from emgraph.runtime.workers import spans

_LEAST_MEMORY = 256 * KIB  # a few batches, which need no reservation
_MOST_BYTES = GIB  # of one batch: Arrow's text has 32-bit offsets
# A request's rows are held three times over, beside its positions and their order.
_COPIES, _POSITION_BYTES = 4, 48


def gather(
    table: Spool, positions: Iterable[pa.Array], run: Run, memory: int
) -> Iterator[pa.RecordBatch]:
    """The rows of a non-empty `table` at `positions`, in order. A null gives a row of nulls.

    It works in any `memory`, and gives batches of about `batch_bytes` however the rows differ.
    """
    memory = min(memory, run.budget.available)
    with run.budget.reserve(memory, "looking up rows"):
        yield from _gather(table, positions, run, max(memory, _LEAST_MEMORY))


def _gather(
    table: Spool, positions: Iterable[pa.Array], run: Run, memory: int
) -> Iterator[pa.RecordBatch]:
    widest, widths = _measure(table, run)
    if 2 * (table.nbytes + (widths.nbytes if widths else 0)) <= min(memory, 2 * _MOST_BYTES):
        return _gather_in_memory(table, positions, widest, widths, run)
    wide = (batch_of(position=wanted.cast(pa.int64())) for wanted in positions)
    request_bytes = min(memory, _COPIES * _MOST_BYTES)
    if widths:
        requests = _requests_by_width(Spool(run, wide), widths, run, request_bytes)
    else:
        rows = request_bytes // (_COPIES * widest + _POSITION_BYTES) + 1
        requests = Spool(run, rebatch(wide, 8 * rows))
    parts = Spool(run, rebatch(table, min(memory // 4, _MOST_BYTES)))
    return _gather_by_exchange(parts, requests, run)


def _measure(table: Spool, run: Run) -> tuple[int, Spool | None]:
    """The bytes of the widest row; and of every row, if most are far narrower than that."""
    mean = table.nbytes // table.rows + 1
    if has_fixed_width(table[0].schema):
        return mean, None
    widest = max(int(row_widths(batch).max(initial=1)) for batch in table)
    if widest <= 4 * mean:
        return widest, None
    return widest, Spool(run, (batch_of(width=row_widths(b).astype(np.uint32)) for b in table))


def _gather_in_memory(
    table: Spool, positions: Iterable[pa.Array], widest: int, widths: Spool | None, run: Run
) -> Iterator[pa.RecordBatch]:
    whole = pa.concat_batches(list(table))
    width_of = to_numpy(pa.concat_batches(list(widths))[0]) if widths else None
    for wanted in positions:
        if width_of is None:
            cuts = spans(len(wanted), run.batch_rows(widest))
        else:
            asked = width_of.take(to_numpy(wanted), mode="clip")
            cuts = spans_within(asked, run.budget.batch_bytes)
        for start, stop in cuts:
            yield whole.take(wanted[start:stop])


def _requests_by_width(positions: Spool, widths: Spool, run: Run, memory: int) -> Spool:
    """The positions in batches whose rows fit in `memory`, which takes a gather of the widths."""
    found = _gather(widths, (batch[0] for batch in positions), run, memory)
    requests, room = Spool(run), memory
    held: list[pa.RecordBatch] = []
    for batch, width in side_by_side(positions, found):
        row_bytes = np.where(is_valid(width[0]), to_numpy(width[0]), 0).astype(np.int64)
        costs = _COPIES * row_bytes + _POSITION_BYTES
        for start, stop in spans_within(costs, memory // 8):
            cost = int(costs[start:stop].sum())
            if held and cost > room:
                requests.append(pa.concat_batches(held))
                held, room = [], memory
            held.append(batch[start:stop])
            room -= cost
    if held:
        requests.append(pa.concat_batches(held))
    return requests


def _gather_by_exchange(parts: Spool, requests: Spool, run: Run) -> Iterator[pa.RecordBatch]:
    # Each step is a function, so that its arrays are freed before the next step makes its own.
    ends = np.cumsum([len(part) for part in parts])
    asked = Exchange(run, len(parts))
    restores = Spool(run)
    for number in range(len(requests)):
        restores.append(_ask(requests[number][0], number, ends, asked))
        requests.discard(number)

    found = Exchange(run, len(requests))
    for number in range(len(parts)):
        _answer(parts[number], number, int(ends[number]), asked, found)
        parts.discard(number)
    del asked

    for number, restore in enumerate(restores):
        yield from _in_order(found.take(number)[0], restore[0], run)


def _ask(request: pa.Array, number: int, ends: Array, asked: Exchange) -> pa.RecordBatch:
    """Send each position to the part that holds it. Gives the places of the answers."""
    valid = is_valid(request) if request.null_count else None
    positions = to_numpy(request) if valid is None else np.where(valid, to_numpy(request), 0)
    owner = np.searchsorted(ends, positions, "right").astype(np.min_scalar_type(len(ends)))
    cuts = np.cumsum(np.bincount(owner, minlength=len(ends)))
    order = np.argsort(owner, kind="stable")
    asked.put(number, batch_of(position=request.take(to_arrow(order))), cuts.tolist())
    restore = np.empty(len(order), np.uint32)
    restore[order] = np.arange(len(order), dtype=np.uint32)
    return batch_of(place=restore)


def _answer(part: pa.RecordBatch, number: int, end: int, asked: Exchange, found: Exchange) -> None:
    # One piece at a time, because every request may want this same part.
    for request_number, piece in asked.pieces(number):
        valid = is_valid(piece[0]) if piece[0].null_count else None
        places = to_arrow(to_numpy(piece[0]) - (end - len(part)), valid)
        found.put_piece(number, request_number, part.take(places))


def _in_order(rows: pa.RecordBatch, places: pa.Array, run: Run) -> Iterator[pa.RecordBatch]:
    """Copied a batch at a time: a slice would keep all the rows alive while its reader holds it."""
    if has_fixed_width(rows.schema):
        cuts = spans(len(rows), run.batch_rows(rows.nbytes / len(rows)))
    else:
        cuts = spans_within(row_widths(rows)[to_numpy(places)], run.budget.batch_bytes)
    for start, stop in cuts:
        yield rows.take(places[start:stop])
