"""Tables that name a store's vertices, such as demands, sources and pairs.

Ids that are not consecutive integers are sorted and joined with the vertex table: O(sort(rows))
I/Os and one scan of the ids.
"""

import bisect
import contextlib
import dataclasses
import functools
import operator
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emgraph.external.columns import RowReader, batch_of, is_valid, to_arrow, to_numpy
from emgraph.external.dictionary import dictionary_of
from emgraph.external.gather import gather
from emgraph.external.spool import Spool
from emgraph.formats.dialect import DELIMITERS
from emgraph.formats.finding import listed_files
from emgraph.formats.inputs import open_table, unpack
from emgraph.formats.objects import table_of
from emgraph.formats.sources import Source
from emgraph.formats.table import BadRows, Hints, Rows, Table
from emgraph.ingest import decimals, values
from emgraph.ingest.listed_columns import listed_columns
from emgraph.runtime.errors import EmgraphError, NoSuchVertexError, near_matches
from emgraph.runtime.run import Run
from emgraph.store.ids import id_type, index_of
from emgraph.store.store import Store

_TRIED = 16  # each look-up may read a row group


@dataclasses.dataclass
class Unknown:
    """The rows that name a vertex that the graph lacks."""

    count: int = 0
    first: str = ""


def read_listed(
    store: Store,
    source: Any,
    ids: Sequence[str],
    numbers: Sequence[str] = (),
    *,
    run: Run,
    by_name: bool = False,
    unknown: Unknown | None = None,
) -> Spool:
    """The rows in order, with `ids` as uint32 indices and `numbers` as float64.

    `source` is a path or data; for one column of ids, a list holds the ids themselves. Columns go
    by name where the header has them, and otherwise by position; `by_name`, the numbers never do.
    A row with an id that the graph lacks is an error, or is left out and noted in `unknown`. No
    error would then show up a wrong column, so none is guessed.
    """
    result = Spool(run)
    for table in _tables(store, source, ids, numbers, run):
        known = [name.strip().casefold() for name in table.names] if table.named else []
        for name in (name for name in numbers if by_name and name.casefold() not in known):
            raise EmgraphError(
                f"{table.name} has no column {name!r}.{near_matches(name, table.names)} "
                "Name one that is in its header."
            )
        for batch in _read_indexed(store, table, ids, numbers, run, unknown):
            result.append(batch)
    return result


def _read_indexed(
    store: Store,
    table: Table,
    ids: Sequence[str],
    numbers: Sequence[str],
    run: Run,
    unknown: Unknown | None = None,
) -> Iterator[pa.RecordBatch]:
    passed = 0
    rows = _read(store, table, ids, numbers, run, guessing=unknown is None)
    for given, batch in _indexed(store, rows, len(ids), run):
        for at in (at for at in range(len(ids)) if batch[at].null_count):
            row = int(is_valid(batch[at]).argmin())
            place = f"{table.name}, row {passed + row + 1}"
            if unknown is None:
                _unknown(store, place, given[at][row], run)
            unknown.first = unknown.first or f"the vertex {given[at][row].as_py()!r} ({place})"
        if unknown is not None:
            batch = batch.drop_null()
            unknown.count += len(given) - len(batch)
        yield batch
        passed += len(given)


def read_weighted(store: Store, source: Any, run: Run) -> Iterator[pa.RecordBatch]:
    """Rows of `vertex` and `weight`, which is 1 in a table of ids alone."""
    source = _as_rows(source)
    paired = isinstance(source, list | tuple) and any(isinstance(r, list | tuple) for r in source)
    for table in _tables(store, source, ["vertex"], ["weight"] * paired, run):
        columns = [name for name in table.names if name or not table.named]
        for batch in _read_indexed(store, table, ["vertex"], ["weight"] * (len(columns) > 1), run):
            weights = batch[1] if batch.num_columns > 1 else np.ones(len(batch))
            yield batch_of(vertex=batch[0], weight=weights)


def _as_rows(source: Any) -> Any:
    """A mapping of ids to single values is rows; any other is columns."""
    if isinstance(source, Mapping) and all(it is None or np.isscalar(it) for it in source.values()):
        return list(source.items())
    return source


def read_labelled(
    store: Store,
    source: Any,
    label: str,
    optional: str | None,
    run: Run,
    third: bool = False,
    aliases: Sequence[str] = (),
    blanks: bool = False,
) -> tuple[Spool, values.IdRange]:
    """Rows of `vertex`, an `optional` number if there is such a column, and a `label` like an id.

    A vertex that the graph lacks is null. The labels are to be settled by their range. With
    `third`, the last of three columns without a header is the number. The label's column
    may go by one of its `aliases`. With `blanks`, a row without a label is left out.
    """
    result, seen = Spool(run), values.IdRange()
    for table in _tables(store, _as_rows(source), ["vertex"], [label], run):
        if third and optional and not table.named and len(table.names) == 3:
            table.names, table.named = ["vertex", label, optional], True
        known = [name.casefold() for name in table.names] if table.named else []
        numbers = [optional] if optional and optional in known else []
        column = next((name for name in (label, *aliases) if name in known), label)
        ranges: list[values.IdRange] = []
        rows = _read(store, table, ["vertex"], numbers, run, (column, ranges), blanks=blanks)
        for _, batch in _indexed(store, rows, 1, run):
            result.append(batch.rename_columns(["vertex", *numbers, label]))
        seen = functools.reduce(operator.or_, ranges, seen)
    return result, seen


def _indexed(
    store: Store, rows: Spool, ids: int, run: Run
) -> Iterator[tuple[pa.RecordBatch, pa.RecordBatch]]:
    """Each batch as it is, and with indices or nulls in its first columns."""
    found = RowReader(_indices(store, (it for batch in rows for it in batch.columns[:ids]), run))
    for batch in rows:
        columns = [found.take(len(batch))[0] for _ in range(ids)] + batch.columns[ids:]
        yield batch, pa.RecordBatch.from_arrays(columns, names=batch.schema.names)


def _is_vertex(store: Store, name: str, run: Run) -> bool:
    with contextlib.suppress(EmgraphError):
        return index_of(store, name, run) >= 0
    return False


def _unknown(store: Store, place: str, id: pa.Scalar, run: Run) -> NoReturn:
    try:
        index_of(store, id.as_py() if id.type == pa.string() else int(id.as_py()), run)
    except EmgraphError as error:
        raise NoSuchVertexError(f"{place}: {error}") from None
    raise NoSuchVertexError(
        f"{place}: the graph has no vertex {id.as_py()!r}. Write it as a number."
    )


def _tables(
    store: Store, source: Any, ids: Sequence[str], numbers: Sequence[str], run: Run
) -> Iterator[Table]:
    single = len(ids) + len(numbers) == 1
    hints = Hints(vertices=single, columns=[*ids, *numbers], listing=True)
    if (files := listed_files(source)) is None:
        if not isinstance(source, list | tuple) or source:
            yield table_of(source, vertices=single).with_hints(hints)
        return
    for file in unpack(files, run):
        table, own = open_listing(store, file, hints, run)
        if _header_is_a_row(store, table, len(ids), run):
            table = open_table(file, dataclasses.replace(own, header=False), run)
        if not table.empty:
            yield table


def open_listing(store: Store, file: Source, hints: Hints, run: Run) -> tuple[Table, Hints]:
    """Also gives the hints that it took."""
    table = open_table(file, hints, run)
    if hints.vertices and _splits_names(store, table, run):
        hints = dataclasses.replace(hints, format="tsv")
        table = open_table(file, hints, run)
    return table, hints


def _splits_names(store: Store, table: Table, run: Run) -> bool:
    """Whether lines such as `Ann Lee` are ids: the graph's have spaces, and `Ann` is none."""
    spaced = table.format == "whitespace" and len(table.names) > 1 and not table.named
    if not spaced or id_type(store) != pa.string():
        return False
    with contextlib.closing(store.vertex_table(["id"], run)) as batches:
        some = next(batches, None)
    if not some or not pc.match_substring(some[0], " ").true_count:
        return False
    return not any(_is_vertex(store, word, run) for word in table.preview([0], run)[0][:_TRIED])


def _header_is_a_row(store: Store, table: Table, ids: int, run: Run) -> bool:
    """The graph settles what the file alone cannot: whether its first row names vertices."""
    if not table.named or table.format not in DELIMITERS:
        return False
    ends, others = table.names[:ids], table.names[ids:]
    worded = any(name[:1].isalpha() for name in others)
    return not worded and all(_is_vertex(store, name, run) for name in ends)


def _read(
    store: Store,
    table: Table,
    ids: Sequence[str],
    numbers: Sequence[str],
    run: Run,
    label: tuple[str, list[values.IdRange]] | None = None,
    guessing: bool = True,
    blanks: bool = False,
) -> Spool:
    """A `label` names a last column, and collects the ranges of its values."""
    others = [*numbers, *(label[:1] if label else ())]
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
        rows = _with_labels(rows, table.textual) if blanks else rows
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
            if label and columns:
                labels, own = values.checked_ids(rows.columns[-1], rows, table.textual)
                columns.append(labels)
                label[1].append(own)
        except BadRows as bad:
            raise BadRows(rows, bad.bad, bad.problem, "Fix or remove it.") from None
        return columns, evidence

    rows, evidence = Spool(run), decimals.Evidence()
    for columns, seen in table.read(listed_columns(table, ids, others, run, guessing), check, run):
        evidence = seen | evidence
        if columns:
            rows.append(pa.RecordBatch.from_arrays(columns, names=[*ids, *others]))
    decimals.check(
        evidence, notation, "Write the numbers without thousands separators, like 1500 or 1.5."
    )
    return rows


def _with_labels(rows: Rows, textual: bool) -> Rows:
    """Those whose last column is filled. A text file writes a null as an empty field."""
    labels = rows.columns[-1]
    filled = is_valid(labels)
    if textual and labels.type in (pa.string(), pa.binary()):
        filled = filled & (to_numpy(pc.binary_length(labels).fill_null(0)) > 0)
    return rows if filled.all() else rows.taken(np.flatnonzero(filled))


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
