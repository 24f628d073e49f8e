"""What `--append` takes from a store, so that the outcome equals one import of everything.

Merged edges stand for their rows under min, max, sum, count and last. A mean cannot be carried on
from its value, nor can a sum say which row's attributes would win, so such stores keep their rows
unmerged in a file of their own.
"""

import dataclasses
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from emgraph.external.columns import RowReader, to_arrow, to_numpy
from emgraph.external.gather import gather
from emgraph.external.spool import Spool
from emgraph.ingest import values
from emgraph.ingest.choices import ImportChoices
from emgraph.ingest.reading import Input
from emgraph.ingest.roles import NO_WEIGHT, ColumnChoices
from emgraph.ingest.rows import Checked, SpooledRows
from emgraph.ingest.values import IdRange
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.files import FileSink
from emgraph.runtime.run import Run
from emgraph.store.arcs import Arcs
from emgraph.store.ids import id_type, ids_of
from emgraph.store.manifest import LEDGER as LEDGER
from emgraph.store.manifest import LEDGER_VERSION as LEDGER_VERSION
from emgraph.store.manifest import UNMERGED, Partition, known_ledger
from emgraph.store.parquet import parquet_writer
from emgraph.store.store import Store
from emgraph.store.writer import BAD_ROWS

# The figures of a manifest's `origin` that are about its last append or deletion alone.
LAST_CHANGE = (
    "files_skipped",
    "files_changed",
    "edges_deleted",
    "vertices_deleted",
    "not_found",
    "resumed",
)


def needs_unmerged(duplicates: str, attributes: bool) -> bool:
    return duplicates == "mean" or (duplicates == "sum" and attributes)


def end_columns(store: Store) -> list[str]:
    """The names of the ends in the header of the store's last input, or else in its options."""
    origin = store.manifest.origin
    if origin.get("header"):
        columns = origin.get("columns", {})
        return [columns[end] for end in ("src", "dst") if end in columns]
    options = known_ledger(origin).get("options", {})
    names = [options.get(end) or "" for end in ("src", "dst")]
    return names if all(name and not name.isdecimal() for name in names) else []


class UnmergedWriter:
    """The rows of the input, in order, with indices for ids."""

    def __init__(self, folder: Path, schema: pa.Schema, run: Run) -> None:
        self._schema = schema
        self._sink = FileSink(folder / UNMERGED, run.disk)
        self._writer = parquet_writer(self._sink, self._schema, ())
        self._held: list[pa.RecordBatch] = []
        self._rows, self._run = 0, run

    def append(self, columns: list[pa.Array]) -> None:
        self._held.append(pa.RecordBatch.from_arrays(columns, schema=self._schema))
        self._rows += len(columns[0])
        if sum(batch.nbytes for batch in self._held) > 4 * self._run.budget.batch_bytes:
            self._flush()

    def _flush(self) -> None:
        held, self._held = self._held, []
        self._writer.write_table(pa.Table.from_batches(held, self._schema))

    def close(self) -> Partition:
        self._flush()
        self._writer.close()
        self._sink.close()
        return Partition(UNMERGED, self._rows, self._sink.tell(), self._sink.crc32, 0, 0)


class Earlier:
    def __init__(self, store: Store, run: Run) -> None:
        self.store, self._run = store, run
        self.origin = store.manifest.origin
        self.ledger: dict[str, Any] = self.origin.get(LEDGER, {})
        if self.ledger.get("version", LEDGER_VERSION) > LEDGER_VERSION:
            raise EmgraphError(f"a newer emgraph imported {store.path}. Upgrade to append to it.")
        store.refuse_link(BAD_ROWS)  # it is copied into the new store
        unmerged = store.unmerged()
        self._unmerged = unmerged[0] if unmerged else None
        weights = unmerged[1] if unmerged else store.manifest.weights
        self.rows = self._unmerged.rows if self._unmerged else store.manifest.edges
        self.weights = weights if self.rows else None
        self.attributes = list(store.manifest.edge_attributes)

    def _refuse(self, problem: str) -> EmgraphError:
        return EmgraphError(
            f"cannot append to {self.store.path}: {problem}. Import everything anew, with "
            "--overwrite."
        )

    def continued(self, choices: ImportChoices) -> ImportChoices:
        """Options that are not given are those of the first import."""
        directed, duplicates = self.store.directed, self.origin.get("duplicates", "min")
        if choices.directed not in (None, directed):
            raise self._refuse(f"it is {'' if directed else 'un'}directed")
        if choices.duplicates not in (None, duplicates):
            raise self._refuse(f"it was imported with --duplicates {duplicates}")
        before = self.ledger.get("options", {})
        if choices.text_ids and self.store.vertices and id_type(self.store) != pa.string():
            self._check_spelling()
        columns = {k: v or before.get(k, v) for k, v in vars(choices.columns).items()}
        return dataclasses.replace(
            choices,
            directed=directed,
            duplicates=duplicates,
            columns=ColumnChoices(**columns),
            decimal=choices.decimal or before.get("decimal"),
            text_ids=choices.text_ids or before.get("text_ids", False),
        )

    def _check_spelling(self) -> None:
        if self.ledger.get("respelled"):
            raise self._refuse("its ids would become text, and spellings such as 1.0 were not kept")

    def ids(self) -> IdRange:
        store = self.store
        if not store.vertices:
            return IdRange()
        if id_type(store) == pa.string():
            return IdRange(names=True, words=True)
        least, most = map(int, ids_of(store, [0, store.vertices - 1], self._run))
        return IdRange(least, most, plain=True, respelled=self.ledger.get("respelled", False))

    def check(self, new: Input, kind: pa.DataType) -> None:
        """Make the new rows' description fit the store's, or refuse."""
        edges, weighted = new.edges, self.store.manifest.weights is not None
        if kind == pa.string() != id_type(self.store):
            self._check_spelling()
        if not edges.keys.rows:
            edges.weighted, edges.names = weighted, self.attributes
            edges.types = [pa.null()] * len(edges.names)
        elif self.rows and edges.weighted != weighted:
            remedy = "COLUMN" if weighted else NO_WEIGHT
            raise EmgraphError(
                f"only one of {self.store.path} and the new edges has weights. "
                f"Give --weight {remedy}."
            )
        elif self.rows and [*map(str.casefold, edges.names)] != [
            *map(str.casefold, self.attributes)
        ]:
            raise self._refuse(f"its edge attributes are {', '.join(self.attributes) or 'none'}")
        if self.rows:
            edges.names = self.attributes
            edges.types = self._joined(self.store.edge_schema(), edges, "edges")

    def _joined(self, schema: pa.Schema, new: SpooledRows, table: str) -> list[pa.DataType]:
        types = []
        for name, kind in zip(new.names, new.types, strict=True):
            untyped = name not in schema.names or name in self.ledger.get("untyped", {}).get(
                table, ()
            )
            before = pa.null() if untyped else schema.field(name).type
            types.append(values.join_types(before, kind))
            if pa.types.is_floating(before) and types[-1] == pa.string():
                raise self._refuse(f"its attribute {name!r} holds numbers, and the new rows text")
        return types

    def vertices(self, listed: SpooledRows) -> SpooledRows:
        """The store's vertices, with the attributes that `listed` is given too."""
        schema = self.store.vertex_schema()
        stored = schema.names[2:]
        if not listed.keys.rows or not listed.names:
            listed.names, listed.types = stored, [pa.null()] * len(stored)
        elif stored and stored != listed.names:
            raise self._refuse(f"its vertex attributes are {', '.join(stored)}")
        listed.types = self._joined(schema, listed, "vertices")
        old = SpooledRows(self._run, names=listed.names)
        for batch in self.store.vertex_table(["id", *stored], self._run):
            attributes = batch.columns[1:] or [pa.nulls(len(batch))] * len(listed.names)
            old.add(Checked(batch.select([0]), attributes, listed.types, IdRange()))
        return old

    def _table(self, columns: list[str]) -> Iterator[pa.RecordBatch]:
        if not self._unmerged:
            return self.store.edge_table(columns, self._run)
        return self.store.read_table([self._unmerged], columns, self._run)

    def takes_a_merge(self, rows: int, kind: pa.DataType, duplicates: str) -> bool:
        """Whether so many rows, with ids of this `kind`, can be merged into the stored order.

        More than the store has cost as much to merge as to sort with it, which can be resumed.
        """
        same_order = (kind == pa.string()) == (id_type(self.store) == pa.string())
        whole = not needs_unmerged(duplicates, bool(self.attributes))
        return same_order and whole and rows <= self.rows > 0

    def edge_attributes(self) -> Iterable[pa.RecordBatch]:
        return self._table(self.attributes) if self.rows else ()

    def edges(self, moved: Spool | None) -> Iterator[Arcs]:
        """`moved` holds each old vertex's new index, unless none has changed."""
        if not self.rows:
            return
        run, names = self._run, ["src_index", "dst_index"]
        found = None
        if moved:
            pairs = (np.column_stack([*map(to_numpy, b.columns)]) for b in self._table(names))
            wanted = (to_arrow(ends.ravel()) for ends in pairs)
            found = RowReader(gather(moved, wanted, run, run.budget.available * 3 // 4))
        for batch in filter(len, self._table(names + ["weight"] * bool(self.weights))):
            arcs = Arcs(*map(to_numpy, batch.columns))
            if found:
                tails, heads = to_numpy(found.take(2 * len(batch))[0]).reshape(-1, 2).T
                arcs = arcs._replace(tails=tails, heads=heads)
            yield arcs
