"""Tables that name a store's vertices, such as demands, sources and pairs.

Ids that are not consecutive integers are sorted and joined with the vertex table: O(sort(rows))
I/Os and one scan of the ids.
"""

import bisect
import contextlib
import dataclasses
import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emgraph.external.columns import RowReader, batch_of, is_valid, to_arrow, to_numpy
from emgraph.external.dictionary import dictionary_of
from emgraph.external.gather import gather
from emgraph.external.spool import Spool
from emgraph.formats.dialect import DELIMITERS
from emgraph.formats.finding import find_files
from emgraph.formats.inputs import open_table, unpack
from emgraph.formats.objects import table_of
from emgraph.formats.table import BadRows, Hints, Rows, Table
from emgraph.ingest import decimals, values
from emgraph.ingest.listed_columns import listed_columns
from emgraph.runtime.errors import EmgraphError, near_matches
from emgraph.runtime.run import Run
from emgraph.store.ids import id_type, index_of
from emgraph.store.store import Store


def read_listed(
    store: Store,
    source: Any,
    ids: Sequence[str],
    numbers: Sequence[str] = (),
    *,
    run: Run,
    by_name: bool = False,
) -> Spool:
    """The rows in order, with `ids` as uint32 indices and `numbers` as float64.

    `source` is a path or data; for one column of ids, a list holds the ids themselves. Columns go
    by name where the header has them, and otherwise by position; `by_name`, the numbers never do.
    """
    result = Spool(run)
    for table in _tables(store, source, ids, numbers, run):
        known = [name.strip().casefold() for name in table.names] if table.named else []
        for name in (name for name in numbers if by_name and name.casefold() not in known):
            raise EmgraphError(
                f"{table.name} has no column {name!r}.{near_matches(name, table.names)} "
                "Name one that is in its header."
            )
        rows = _read(store, table, ids, numbers, run)
        wanted = (column for batch in rows for column in batch.columns[: len(ids)])
        found, passed = RowReader(_indices(store, wanted, run)), 0
        for batch in rows:
            columns = [found.take(len(batch))[0] for _ in ids]
            for column, given in zip(columns, batch.columns, strict=False):
                if column.null_count:
                    row = int(is_valid(column).argmin())
                    _unknown(store, f"{table.name}, row {passed + row + 1}", given[row], run)
            columns += batch.columns[len(ids) :]
            result.append(pa.RecordBatch.from_arrays(columns, names=[*ids, *numbers]))
            passed += len(batch)
        del found
    return result


def _is_vertex(store: Store, name: str, run: Run) -> bool:
    with contextlib.suppress(EmgraphError):
        return index_of(store, name, run) >= 0
    return False


def _unknown(store: Store, place: str, id: pa.Scalar, run: Run) -> NoReturn:
    try:
        index_of(store, id.as_py() if id.type == pa.string() else int(id.as_py()), run)
    except EmgraphError as error:
        raise EmgraphError(f"{place}: {error}") from None
    raise EmgraphError(f"{place}: the graph has no vertex {id.as_py()!r}. Write it as a number.")


def _tables(
    store: Store, source: Any, ids: Sequence[str], numbers: Sequence[str], run: Run
) -> Iterator[Table]:
    single = len(ids) + len(numbers) == 1
    hints = Hints(vertices=single, columns=[*ids, *numbers], listing=True)
    if not isinstance(source, str | os.PathLike):
        if not isinstance(source, list | tuple) or source:
            yield table_of(source, vertices=single).with_hints(hints)
        return
    for file in unpack(find_files([source]), run):
        table = open_table(file, hints, run)
        if _header_is_a_row(store, table, len(ids), run):
            table = open_table(file, dataclasses.replace(hints, header=False), run)
        if not table.empty:
            yield table


def _header_is_a_row(store: Store, table: Table, ids: int, run: Run) -> bool:
    """The graph settles what the file alone cannot: whether its first row names vertices."""
    if not table.named or table.format not in DELIMITERS:
        return False
    ends, others = table.names[:ids], table.names[ids:]
    worded = any(name[:1].isalpha() for name in others)
    return not worded and all(_is_vertex(store, name, run) for name in ends)


def _read(
    store: Store, table: Table, ids: Sequence[str], numbers: Sequence[str], run: Run
) -> Spool:
    kind, notation = id_type(store), decimals.Notation(None, table.delimiter)

    def settled(column: pa.Array, rows: Rows) -> pa.Array:
        column, seen = values.checked_ids(column, rows, table.textual or kind != pa.string())
        if seen.names and kind != pa.string():
            row = int(values.whole_numbers(column).argmin())
            _unknown(store, rows.place(row), column[row], run)
        try:
            return values.settled_ids(column, kind)
        except pa.ArrowInvalid:
            wide = values.settled_ids(column, values.WIDE_INTEGER)
            extreme = "min" if seen.least < 0 and seen.most < 2**63 else "max"
            _unknown(store, table.name, pc.min_max(wide)[extreme], run)

    def check(rows: Rows) -> tuple[list[pa.Array], decimals.Evidence]:
        columns, evidence = [], decimals.Evidence()
        try:
            for column in rows.columns[: len(ids)] if len(rows.columns[0]) else ():
                columns.append(settled(column, rows))
            for name, column in zip(
                numbers, rows.columns[len(ids) :] * bool(columns), strict=False
            ):
                try:
                    amounts, _, seen = values.checked_weights(column, rows, notation)
                except BadRows as bad:
                    raise BadRows(rows, bad.bad, bad.problem.replace("weight", name)) from None
                columns.append(to_arrow(to_numpy(amounts).astype(np.float64)))
                evidence |= seen
        except BadRows as bad:
            raise BadRows(rows, bad.bad, bad.problem, "Fix or remove it.") from None
        return columns, evidence

    rows, evidence = Spool(run), decimals.Evidence()
    for columns, seen in table.read(listed_columns(table, ids, numbers, run), check, run):
        evidence = seen | evidence
        if columns:
            rows.append(pa.RecordBatch.from_arrays(columns, names=[*ids, *numbers]))
    decimals.check(
        evidence, notation, "Write the numbers without thousands separators, like 1500 or 1.5."
    )
    return rows


def _indices(store: Store, ids: Iterable[pa.Array], run: Run) -> Iterator[pa.RecordBatch]:
    """Null for an id that the graph lacks."""
    first = store.manifest.first_id
    if first is not None:
        for numbers in map(to_numpy, ids):
            known = (numbers >= first) & (numbers <= first + store.vertices - 1)
            yield batch_of(index=to_arrow((numbers - first).astype(np.uint32), known))
        return
    dictionary = dictionary_of(ids, run, run.budget.available)
    indices = Spool(run, _join(dictionary.values, store.vertex_table(["id", "index"], run)))
    ranks = (batch[0] for batch in dictionary.ranks())
    yield from gather(indices, ranks, run, run.budget.available * 3 // 4)


def _join(wanted: Spool, vertices: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Both are sorted by id."""
    known = next(vertices, None)
    for batch in wanted:
        ids = batch[0]
        while len(ids) and known is not None:
            count = bisect.bisect(ids, known[0][-1].as_py(), key=lambda id: id.as_py())
            if count:
                yield batch_of(index=known[1].take(pc.index_in(ids[:count], value_set=known[0])))
            ids = ids[count:]
            known = next(vertices, None) if len(ids) else known
        if len(ids):
            yield batch_of(index=pa.nulls(len(ids), pa.uint32()))
