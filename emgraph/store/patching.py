"""Writing a store as an earlier one with some changes, without sorting its edges again.

The table and each index are copied in one scan, with the changes spliced in. A file that would come
out the same is linked instead.

Memory: any; 4 bytes a vertex spare the new indices their look-ups on disk.
"""

import shutil
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.external.columns import to_numpy
from emgraph.external.spool import Spool
from emgraph.external.vector import Vector
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.store.adjacency import AdjacencyWriter
from emgraph.store.arcs import Arcs, ArcSorter
from emgraph.store.lists import list_arcs
from emgraph.store.manifest import Partition, Weights
from emgraph.store.splicing import Batches, renumbered, with_rows, without_pairs
from emgraph.store.store import FORWARD, INDEX, REVERSE, Store
from emgraph.store.tables import is_worth_keeping
from emgraph.store.tally import EdgeTally
from emgraph.store.writer import StoreWriter


class Patch(NamedTuple):
    """The changes, in the order in which they are made. Rows are sorted as in the table."""

    old: Store
    removed: Spool  # distinct pairs of ends
    moved: Vector | None  # each vertex's new index or NONE, unless all keep theirs
    added: Spool  # rows of the new table
    duplicates: str


def moved_indices(pieces: Callable[[], Iterable[Array]], count: int, run: Run) -> Vector | None:
    """For a `Patch`."""
    passed = 0
    for piece in pieces():
        if (piece != np.arange(passed, passed + len(piece))).any():
            moved = Vector(run, count, np.uint32, run.budget.state_room // 2)
            moved.rewrite(pieces())
            return moved
        passed += len(piece)
    return None


def _patched(
    rows: Batches, patch: Patch, removed: Spool, added: Spool, weighted: bool, run: Run
) -> Batches:
    if removed.rows:
        rows = without_pairs(rows, removed, run)
    if patch.moved is not None:
        rows = renumbered(rows, patch.moved, run)
    return with_rows(rows, added, weighted, patch.duplicates, run) if added.rows else rows


class PatchWriter(StoreWriter):
    """Call `write_patched_edges` in place of `write_edges`."""

    def write_patched_edges(
        self,
        patch: Patch,
        schema: pa.Schema,
        settle: Callable[[pa.RecordBatch], pa.RecordBatch] = lambda batch: batch,
    ) -> None:
        """`settle` gives old rows the types of the new table's `schema`."""
        with self.naming_clashes(patch.duplicates):
            self._write_table(patch, schema, settle)
        for name in (FORWARD, REVERSE)[: 1 + self.directed]:
            self._indexes.append(patch.old.repairing(lambda it=name: self._write_index(patch, it)))  # type: ignore[misc]

    def _write_table(self, patch: Patch, schema: pa.Schema, settle: Callable[..., Any]) -> None:
        run, old, own = self._run, patch.old, 2 + ("weight" in schema.names)
        most = old.manifest.edges + patch.added.rows
        table = self._table("edges", list(schema), own, most)
        same_types = schema.types == old.edge_schema().types
        kept = _unchanged_partitions(patch) if same_types and patch.moved is None else []
        table.keep_files([(part, old.file_of(part)) for part in kept])
        rows, tally = (
            map(settle, old.edge_table(schema.names, run)),
            EdgeTally(patch.duplicates == "keep"),
        )
        with run.progress.task("Merging edges", most) as task:
            for batch in _patched(rows, patch, patch.removed, patch.added, own == 3, run):
                tally.add(Arcs(*map(to_numpy, batch.columns[:own])))
                table.append(batch.columns)
                task.advance(len(batch))
        self._note_table(table.close(), tally, schema)

    def _write_index(self, patch: Patch, name: str) -> AdjacencyWriter:
        run, weights, folder = self._run, self._facts["weights"], self._folder / INDEX / name
        index = patch.old.adjacency(run, name == REVERSE)
        removed = self._as_arcs(patch.removed, name, patch.old.vertices, None)
        added = self._as_arcs(patch.added, name, self.vertices, _bounds(patch.added, weights))

        def rows() -> Iterator[pa.RecordBatch]:
            for arcs in list_arcs(index, bool(weights), run):
                if arcs.weights is not None:
                    arcs = arcs._replace(weights=arcs.weights.astype(weights.type, copy=False))
                yield arcs.batch()

        # The lists hold the lightest of parallel links.
        patch = patch._replace(duplicates="min") if patch.duplicates == "keep" else patch
        shutil.rmtree(folder, ignore_errors=True)  # of an attempt that met a damaged block
        writer = AdjacencyWriter(folder, self.vertices, weights, run)
        with run.progress.task("Merging the index", index.arcs + added.rows) as task:
            for batch in _patched(rows(), patch, removed, added, bool(weights), run):
                writer.append(Arcs(*map(to_numpy, batch.columns)))
                task.advance(len(batch))
        return writer

    def _as_arcs(self, edges: Spool, name: str, vertices: int, weights: Weights | None) -> Spool:
        """Some rows of the table, as an index would list them."""
        run = self._run
        if not edges.rows:
            return edges
        memory = min(run.budget.available // 2, 64 * edges.rows + 8 * run.disk.block_size)
        sorter = ArcSorter(run, memory, vertices, weights)
        for batch in edges:
            arcs = Arcs(*map(to_numpy, batch.columns[: 2 + bool(weights)]))
            sorter.add(sorter.pack(arcs.reversed() if name == REVERSE else arcs, not self.directed))
        return Spool(run, (arcs.batch() for arcs in sorter.sorted()))


def _bounds(rows: Spool, like: Weights | None) -> Weights | None:
    """Those of a sum's parts, or of the rows that lost, may lie beyond the table's."""
    if like is None:
        return None
    columns = [(it.min(), it.max()) for it in (to_numpy(b[2]) for b in filter(len, rows))]
    ends = [value.item() for pair in columns for value in pair] or [1]
    return Weights(like.type, min(ends), max(ends))


def _unchanged_partitions(patch: Patch) -> list[Partition]:
    parts = [part for part in patch.old.manifest.edge_partitions if part.rows]
    firsts, lasts = np.array([(part.first, part.last) for part in parts]).reshape(-1, 2).T
    touched = np.zeros(len(parts), np.bool_)
    for rows in patch.removed, patch.added:
        for tails in (to_numpy(batch[0]) for batch in rows):
            touched |= tails.searchsorted(firsts) < tails.searchsorted(lasts, "right")
    untouched = [part for part, changed in zip(parts, touched, strict=True) if not changed]
    return list(filter(is_worth_keeping, untouched)) if patch.added.rows else untouched
