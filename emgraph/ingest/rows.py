"""The first phase of an import: every input row, checked and spooled."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.external.columns import batch_of, to_numpy
from emgraph.external.spool import Spool
from emgraph.formats.table import Rows, Table
from emgraph.ingest import values
from emgraph.ingest.values import IdRange
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.manifest import Weights


class _Checked(NamedTuple):
    keys: pa.RecordBatch
    attributes: pa.RecordBatch
    ids: IdRange
    weights: Weights | None
    types: list[pa.DataType]


class SpooledRows:
    """Rows of `id_columns` ids, then a weight if `weighted`, then the named attributes."""

    def __init__(self, run: Run, id_columns: int, weighted: bool, attributes: list[str]) -> None:
        self.keys = Spool(run)
        self.ids = IdRange()
        self.weights = Weights("int64", 1, 1) if weighted else None
        self._run = run
        self._id_columns = id_columns
        self._names = attributes
        self._types = [pa.null()] * len(attributes)
        self._attributes = Spool(run)

    def read(self, table: Table, columns: list[int]) -> int:
        """Add a table's rows, and count them."""
        before = self.keys.rows
        for checked in table.read(columns, lambda rows: self._check(rows, table), self._run):
            if checked is None:
                continue
            self.ids |= checked.ids
            if checked.weights:
                known = self.weights if self.keys.rows else None
                self.weights = values.join_weights(known, checked.weights)
            self._types = list(map(values.join_types, self._types, checked.types))
            self.keys.append(checked.keys)
            if self._names:
                self._attributes.append(checked.attributes)
        return self.keys.rows - before

    def _check(self, rows: Rows, table: Table) -> _Checked | None:
        if not len(rows.columns[0]):
            return None
        keys, seen, weights = {}, IdRange(), None
        for number, column in enumerate(rows.columns[: self._id_columns]):
            keys[f"id{number}"], ids = values.checked_ids(column, rows, table.textual)
            _check_declared(column, ids, rows, table.declared.vertices)
            seen |= ids
        if self.weights:
            keys["weight"], weights = values.checked_weights(rows.columns[len(keys)], rows)
        kept = [values.checked_attribute(c, table.textual) for c in rows.columns[len(keys) :]]
        attributes = pa.RecordBatch.from_arrays([column for column, _ in kept], names=self._names)
        return _Checked(batch_of(**keys), attributes, seen, weights, [kind for _, kind in kept])

    def add_numbered(self, count: int) -> None:
        """Add the ids from 1 to `count`, which a header declared."""
        for start, stop in spans(count, self._run.batch_rows(8)):
            self.keys.append(batch_of(id0=np.arange(start + 1, stop + 1, dtype=np.uint32)))
            self.ids |= IdRange(start + 1, stop)

    def id_arrays(self) -> Iterator[pa.Array]:
        for batch in self.keys:
            yield from batch.columns[: self._id_columns]

    def attributes(self) -> tuple[pa.Schema, Spool] | None:
        """The attributes in their settled types."""
        if not self._names:
            return None
        types = (pa.string() if kind == pa.null() else kind for kind in self._types)
        schema = pa.schema(zip(self._names, types, strict=True))
        try:
            return schema, Spool(self._run, (b.cast(schema, safe=False) for b in self._attributes))
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
            raise EmgraphError(
                f"the files disagree on the type of an attribute ({error}). Make them agree."
            ) from error


def _check_declared(column: pa.Array, ids: IdRange, rows: Rows, vertices: int | None) -> None:
    if vertices is None or not (ids.names or ids.least < 1 or ids.most > vertices):
        return
    texts = column.to_pylist() if column.type == pa.string() else map(str, to_numpy(column))
    row = next(
        (i for i, t in enumerate(texts) if not t.isdecimal() or not 1 <= int(t) <= vertices), 0
    )
    raise EmgraphError(
        f"{rows.place(row)}: the header declares the vertices 1 to {vertices}. "
        "Fix the line or the header."
    )
