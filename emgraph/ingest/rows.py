"""Input rows, checked and spooled until the types of their columns are known."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emgraph.external.checkpoint import Checkpoint
from emgraph.external.columns import batch_of, to_arrow, to_numpy
from emgraph.external.encoder import Encoder
from emgraph.external.spool import Spool
from emgraph.external.widths import value_widths
from emgraph.formats.table import BadRow, BadRows, Rows, Table
from emgraph.ingest import decimals, missing, values
from emgraph.ingest.decimals import Notation
from emgraph.ingest.rejects import Rejects
from emgraph.ingest.values import IdRange
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import MIB, format_size
from emgraph.store.manifest import Weights

# Ids longer than this outgrow the batches, of which many are held while the ids are sorted.
_LONG_ID, _LONG_ID_COPIES = MIB, 40
_LONG_ATTRIBUTE, _LONG_ATTRIBUTE_COPIES = 4 * MIB, 12


class Checked(NamedTuple):
    keys: pa.RecordBatch
    attributes: list[pa.Array]
    types: list[pa.DataType]
    ids: IdRange
    weights: Weights | None = None
    evidence: decimals.Evidence | None = None


class Reading(NamedTuple):
    """How to read a table."""

    decimal: str | None = None
    rejects: Rejects | None = None  # None stops at a bad row
    both_ways: bool = False
    null: Sequence[str] = ()
    default_weight: float | None = None


@dataclasses.dataclass
class Cursor:
    """How far a table has been read."""

    line: int = 0
    rows: int = 0
    evidence: decimals.Evidence = dataclasses.field(default_factory=dict)


class _Batch(NamedTuple):
    last_line: int | None
    rows: int  # of the input, bad ones included
    checked: Checked | None
    vertices: Checked | None
    rejected: Sequence[BadRow]


class SpooledRows:
    """Rows of `id_columns` ids, then a weight if `weighted`, then the named attributes."""

    def __init__(
        self, run: Run, id_columns: int = 1, weighted: bool = False, names: Sequence[str] = ()
    ) -> None:
        self.keys = Spool(run)
        self.kept = Spool(run)  # the attributes, as they came
        self.ids = IdRange()
        self.weighted = weighted
        self.may_repeat = False  # whether a vertex may be listed twice
        self.weights: Weights | None = None
        self.names = list(names)
        self.types = [pa.null()] * len(names)
        self._run = run
        self._id_columns = id_columns
        self.encoder: Encoder | None = None  # has the ids, if `keys` has nulls for them
        self._encoding: contextlib.ExitStack | None = None

    @property
    def id_count(self) -> int:
        return self._id_columns * self.keys.rows

    @contextlib.contextmanager
    def encoding_names(self) -> Iterator[None]:
        """If the first ids are names, encode all as they come, in most of the free memory.

        Names take several times the room of their codes, and need not wait for their type.
        """
        with contextlib.ExitStack() as self._encoding:
            yield
        self._encoding = None

    def save_in(self, checkpoint: Checkpoint, name: str) -> None:
        """Keep the rows in a checkpoint, starting from what `describe` put in its state."""
        self.keys, self.kept = checkpoint.spool(f"{name}-keys"), checkpoint.spool(f"{name}-kept")
        if saved := checkpoint.state.get(name):
            self.ids, self.types = IdRange(**saved["ids"]), schema_from(saved["types"]).types
            self.weights = saved["weights"] and Weights(**saved["weights"])

    def describe(self) -> dict[str, Any]:
        return {
            "ids": vars(self.ids),
            "weights": self.weights and vars(self.weights),
            "types": schema_text(pa.schema(zip(self.names, self.types, strict=True))),
        }

    def read(
        self,
        table: Table,
        columns: Sequence[int],
        reading: Reading,
        vertices: "SpooledRows | None" = None,
        cursor: Cursor | None = None,
        at_line: Callable[[], None] = lambda: None,
    ) -> int:
        """Add a table's rows and count them. Vertices that it lists among them go to `vertices`.

        Reading starts at `cursor`, and calls `at_line` whenever it could start there again.
        """
        cursor = cursor or Cursor()
        self.may_repeat |= table.repeats_vertices
        table.start_after = cursor.line, cursor.rows
        notation = Notation(reading.decimal, table.delimiter)

        def check(rows: Rows) -> _Batch:
            rows = self._completed(rows, reading)
            count, listed = len(rows.columns[0]) + len(rows.rejected), None
            if vertices is not None and rows.vertices and len(rows.vertices[0]):
                own = list(rows.vertices[: 1 + len(vertices.names)])
                among = Rows(own, rows.file, "vertex", lambda at: [(0, str(own[0][at[0]]))])
                listed = vertices._check(among, table, notation)
            while len(rows.columns[0]):
                try:
                    checked = self._check(rows, table, notation)
                    checked = _both_ways(checked) if reading.both_ways else checked
                    return _Batch(rows.last_line, count, checked, listed, rows.rejected)
                except BadRows as bad:
                    if reading.rejects is None:
                        raise
                    rows = rows.without(bad.bad, bad.problem)
            return _Batch(rows.last_line, count, None, listed, rows.rejected)

        for batch in table.read(columns, check, self._run):
            cursor.rows += batch.rows
            if reading.rejects:
                reading.rejects.add(table.name, batch.rejected)
            if batch.vertices and vertices is not None:
                vertices.add(batch.vertices)
            if batch.checked:
                self.add(batch.checked)
                cursor.evidence = (batch.checked.evidence or {}) | cursor.evidence
            if batch.last_line:
                cursor.line = batch.last_line
                at_line()
        decimals.check(cursor.evidence, notation)
        return cursor.rows

    def add(self, checked: Checked) -> None:
        self.ids |= checked.ids
        if checked.weights:
            self.weights = values.join_weights(self.weights, checked.weights)
        self.types = list(map(values.join_types, self.types, checked.types))
        if self._encoding and self.ids.names and not self.keys.rows:
            self.encoder = Encoder(self._run)
            self._encoding.enter_context(self.encoder.open(self._run.budget.available * 7 // 8))
        keys = checked.keys
        if self.encoder:
            for place in range(self._id_columns):
                self.encoder.add(values.settled_ids(keys[place], pa.string()))
                keys = keys.set_column(place, keys.schema.names[place], pa.nulls(len(keys)))
        self.keys.append(keys)
        if self.names:
            self.kept.append(pa.RecordBatch.from_arrays(checked.attributes, names=self.names))

    def _completed(self, rows: Rows, reading: Reading) -> Rows:
        """With nulls for the marks of missing values, and the default for missing weights."""
        columns = [missing.with_nulls(column, reading.null) for column in rows.columns]
        if self.weighted and reading.default_weight is not None:
            at = self._id_columns
            if len(columns) == at + len(self.names):  # this table has no weights
                columns.insert(at, pa.nulls(len(columns[0]), pa.int64()))
            columns[at] = missing.with_default(columns[at], reading.default_weight)
        return dataclasses.replace(rows, columns=columns)

    def _check(self, rows: Rows, table: Table, notation: Notation) -> Checked:
        keys, seen, weights, evidence = {}, IdRange(), None, None
        for number, column in enumerate(rows.columns[: self._id_columns]):
            column, ids = values.checked_ids(column, rows, table.textual)
            self._require_room_for(column, table)
            declared = range(1, 2**63) if table.declared.bipartite else table.declared.ids
            if declared is not None:
                _check_declared(column, ids, rows, declared)
            if table.declared.bipartite and number:
                column = to_arrow(-to_numpy(values.settled_ids(column, pa.int64())))
                ids = dataclasses.replace(ids, least=-ids.most, most=-ids.least)
            keys[f"id{number}"], seen = column, seen | ids
        if self.weighted:
            column = rows.columns[len(keys)]
            keys["weight"], weights, evidence = values.checked_weights(column, rows, notation)
        kept = [
            values.checked_attribute(column, table.textual, notation.mark)
            for column in rows.columns[len(keys) :]
        ]
        attributes, types = [column for column, _ in kept], [kind for _, kind in kept]
        for name, column in zip(self.names, attributes, strict=False):
            longest = int(value_widths(column).max()) if column.nbytes > _LONG_ATTRIBUTE else 0
            if longest > _LONG_ATTRIBUTE:
                job = f"a value of {format_size(longest)} in the column {name!r} of {table.name}"
                self._run.budget.require(_LONG_ATTRIBUTE_COPIES * longest, job)
        return Checked(batch_of(**keys), attributes, types, seen, weights, evidence)

    def _require_room_for(self, ids: pa.Array, table: Table) -> None:
        if ids.type == pa.string() and ids.nbytes > _LONG_ID:
            longest = pc.max(pc.binary_length(ids)).as_py()
            if longest > _LONG_ID:
                job = f"an id of {format_size(longest)} in {table.name}"
                self._run.budget.require(_LONG_ID_COPIES * longest, job)

    def id_arrays(self) -> Iterator[pa.Array]:
        for batch in self.keys:
            yield from batch.columns[: self._id_columns]


def schema_text(schema: pa.Schema) -> str:
    return schema.serialize().to_pybytes().hex()


def schema_from(text: str) -> pa.Schema:
    return pa.ipc.read_schema(pa.py_buffer(bytes.fromhex(text)))


def settled_attributes(
    rows: SpooledRows, earlier: Iterable[pa.RecordBatch], run: Run
) -> tuple[pa.Schema, Spool]:
    """The attributes in their final types, after the `earlier` ones of a store."""
    names, types, batches = rows.names, rows.types, itertools.chain(earlier, rows.kept)
    schema = pa.schema(
        (name, pa.string() if kind == pa.null() else kind)
        for name, kind in zip(names, types, strict=True)
    )
    return schema, Spool(run, (settled_batch(batch, schema) for batch in batches))


def settled_batch(attributes: pa.RecordBatch, schema: pa.Schema) -> pa.RecordBatch:
    try:
        columns = list(map(values.settled_attribute, attributes.columns, schema.types))
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        raise EmgraphError(
            f"the files disagree on the type of an attribute ({error}). Make them agree."
        ) from error
    return pa.RecordBatch.from_arrays(columns, schema=schema)


def _both_ways(edges: Checked) -> Checked:
    """Each row and its reverse; a self-loop once."""
    kind = edges.ids.type
    tails, heads = (values.settled_ids(edges.keys[end], kind) for end in (0, 1))
    count = len(tails)
    apart = to_numpy(pc.not_equal(tails, heads).cast(pa.uint8()))
    rows = np.repeat(np.arange(count), 1 + apart)
    turned = np.diff(rows, prepend=-1) == 0
    ends = pa.concat_arrays([tails, heads])
    keys = edges.keys.take(to_arrow(rows))
    keys = keys.set_column(0, "id0", ends.take(to_arrow(rows + count * turned)))
    keys = keys.set_column(1, "id1", ends.take(to_arrow(rows + count * ~turned)))
    return edges._replace(keys=keys, attributes=[c.take(to_arrow(rows)) for c in edges.attributes])


def _check_declared(column: pa.Array, ids: IdRange, rows: Rows, declared: range) -> None:
    if not ids.names and ids.least in declared and ids.most in declared:
        return
    if column.type == pa.string():
        bad = ~values.whole_numbers(column)
        if not bad.any():
            numbers = values.settled_ids(column, values.WIDE_INTEGER).to_pylist()
            bad = np.array([int(number) not in declared for number in numbers])
    else:
        bad = (to_numpy(column) < declared.start) | (to_numpy(column) > declared.stop - 1)
    raise BadRows(
        rows,
        bad,
        f"the header declares the vertices {declared.start} to {declared.stop - 1}",
        "Fix the line or the header.",
    )
