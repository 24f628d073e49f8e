"""A document's edges and vertices, spooled as it is parsed, since it names no columns first."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emgraph.external.columns import to_arrow, to_numpy
from emgraph.external.spool import Spool
from emgraph.formats.objects import ObjectTable, column_of, distinct_names
from emgraph.formats.table import MOST_COLUMNS, Declared, Table
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run

_VALUE_BYTES = 40  # a Python value's share of a batch, besides its text
Key = int | str  # a number for a column that the format fixes, or an attribute's name


class Records:
    """Rows of some fixed values, and then of any attributes."""

    def __init__(self, name: str, run: Run, fixed: int = 0) -> None:
        self.name, self.rows = name, 0
        self.filled: dict[Key, int] = dict.fromkeys(range(fixed), 0)  # values in each column
        # One spool for all documents, of which an import may have thousands.
        self._spool = run.shared("records", lambda: Spool(run))
        self._batches: list[tuple[int, list[Key]]] = []
        self._held: list[dict[Key, Any]] = []
        self._text_bytes, self._batch_bytes = 0, run.budget.batch_bytes

    def add(self, fixed: Sequence[Any], attributes: dict[str, Any]) -> None:
        record: dict[Key, Any] = {}
        given: list[tuple[Key, Any]] = [*enumerate(fixed), *attributes.items()]
        for key, value in given:
            if value is not None and (key != "weight" or value == value):  # NaN is none either
                record[key] = value if isinstance(value, str | int | float) else str(value)
                self.filled[key] = self.filled.get(key, 0) + 1
                self._text_bytes += len(record[key]) if isinstance(record[key], str) else 0
        self._held.append(record)
        self.rows += 1
        if self._text_bytes + _VALUE_BYTES * len(self._held) * len(self.filled) > self._batch_bytes:
            self._flush()

    def extend(self, fixed: Sequence[pa.Array]) -> None:
        """Many rows without attributes, as columns."""
        self._flush()
        batch = pa.RecordBatch.from_arrays(list(fixed), names=[""] * len(fixed))
        self._batches.append((self._spool.append(batch), list(range(len(fixed)))))
        self.rows += len(batch)
        for key in range(len(fixed)):
            self.filled[key] += len(batch)

    def _flush(self) -> None:
        if len(self.filled) > MOST_COLUMNS:
            raise EmgraphError(
                f"{self.name} has more than {MOST_COLUMNS:,} attributes. Keep fewer."
            )
        held, self._held, self._text_bytes = self._held, [], 0
        if held and (keys := list(self.filled)):
            columns = [column_of([record.get(key) for record in held]) for key in keys]
            batch = pa.RecordBatch.from_arrays(columns, names=[""] * len(keys))
            self._batches.append((self._spool.append(batch), keys))

    @property
    def attributes(self) -> list[str]:
        return [key for key in self.filled if isinstance(key, str)]

    def columns(self, keys: Sequence[Key]) -> Iterator[list[pa.Array]]:
        for number, present in self._batches:
            batch = self._spool[number]
            yield [batch[present.index(k)] if k in present else pa.nulls(len(batch)) for k in keys]

    def table(self, format: str, keys: Sequence[Key], names: Sequence[str]) -> ObjectTable:
        """Call it after the last `add`."""
        self._flush()
        table = ObjectTable(
            self.name, format, names, lambda chosen, _: self.columns([keys[i] for i in chosen])
        )
        table.textual = True
        return table

    def vertex_table(self, format: str, id: Key = 0) -> Table:
        others = [key for key in self.attributes if key != id]
        table = self.table(format, [id, *others], ["id", *distinct_names(others, ["id", "index"])])
        table.repeats_vertices = True
        return table


def missing_weights(records: Records) -> list[str]:
    """For formats that do not say what an edge without a weight weighs."""
    missing = records.rows - records.filled.get("weight", records.rows)
    note = (
        f"{records.name} lacks the weights of {missing:,} edges; "
        "they weigh 1 unless --default-weight says otherwise"
    )
    return [note] if missing else []


class GraphRecords:
    """A graph in which each edge may be directed or not."""

    def __init__(self, name: str, format: str, run: Run) -> None:
        self.format = format
        self.edges, self.vertices = Records(name, run, 3), Records(name, run, 1)
        self.directed = False  # if it has no edges
        self._directions: set[bool] = set()

    def add_edge(self, src: Any, dst: Any, directed: bool, attributes: dict[str, Any]) -> None:
        self._directions.add(directed)
        self.edges.add((src, dst, int(not directed and src != dst)), attributes)

    def table(self) -> Table:
        """Among directed edges, an undirected one is listed in both directions."""
        attributes = self.edges.attributes
        keys: list[Key] = [0, 1, *attributes]
        names = ["src", "dst", *distinct_names(attributes, ["src", "dst"])]
        table = self.edges.table(self.format, keys, names)

        def both_ways(chosen: Sequence[int], run: Run) -> Iterator[list[pa.Array]]:
            wanted = [keys[column] for column in chosen]
            for src, dst, undirected, *columns in self.edges.columns([0, 1, 2, *wanted]):
                yield columns
                turned = to_arrow(np.flatnonzero(to_numpy(undirected)))
                opposite: dict[Key, pa.Array] = {0: dst, 1: src}
                pairs = zip(wanted, columns, strict=True)
                yield [pc.take(opposite.get(key, column), turned) for key, column in pairs]

        if len(self._directions) > 1:
            table = ObjectTable(table.name, self.format, names, both_ways)
            table.textual = True
        directed = any(self._directions) if self._directions else self.directed
        table.declared = Declared(directed, default_weight=1)
        table.vertex_table = self.vertices.vertex_table(self.format)
        return table
