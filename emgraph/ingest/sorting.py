"""The second phase of an import: the vertex table is written, and every arc goes to the sorter."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.external.checkpoint import Checkpoint
from emgraph.external.columns import RowReader, batch_of, to_arrow, to_numpy
from emgraph.external.spool import Spool
from emgraph.ingest.choices import ImportChoices
from emgraph.ingest.earlier import Earlier, UnmergedWriter, needs_unmerged
from emgraph.ingest.merging import Merged
from emgraph.ingest.numbering import Numbering, number_ids
from emgraph.ingest.reading import Input, check_vertex_count
from emgraph.ingest.rows import SpooledRows, schema_from, schema_text, settled_attributes
from emgraph.ingest.values import IdRange, join_weights
from emgraph.ingest.vertices import vertex_rows
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.arcs import Arcs, ArcSorter
from emgraph.store.ids import id_type
from emgraph.store.manifest import Weights
from emgraph.store.patching import PatchWriter, moved_indices
from emgraph.store.writer import StoreWriter, edge_fields, sorting_memory


class _Batch(NamedTuple):
    first_row: int
    arcs: Callable[[], Arcs]  # any thread may call it


class Sorted:
    """A store with its vertices, and its arcs ready to be merged."""

    def __init__(
        self,
        writer: StoreWriter,
        weights: Weights | None,
        attributes: tuple[pa.Schema, Spool] | None,
        numbered: bool,
        checkpoint: Checkpoint,
        run: Run,
    ) -> None:
        """With `numbered`, each arc carries the number of its row in the input."""
        self.writer, self._weights, self._attributes = writer, weights, attributes
        self._numbered = numbered
        memory = sorting_memory(run, writer.directed)
        self.sorter = checkpoint.keep(
            "arcs",
            lambda new_file: ArcSorter(
                run, memory, writer.vertices, weights, numbered, new_file=new_file
            ),
        )

    def describe(self, checkpoint: Checkpoint) -> dict[str, Any]:
        """Put the tables in the checkpoint, beside the arcs."""
        schema, vertices = self.writer.written_vertices()
        attributes = self._attributes[1] if self._attributes else ()
        for name, batches in (("vertices", vertices), ("attributes", attributes)):
            spool = checkpoint.spool(name)
            for batch in batches:
                spool.append(batch)
        return {
            "vertices": self.writer.vertices,
            "directed": self.writer.directed,
            "weights": self._weights and vars(self._weights),
            "vertex_schema": schema_text(schema),
            "attributes": self._attributes and schema_text(self._attributes[0]),
            "numbered": self._numbered,
        }

    @classmethod
    def restored(cls, checkpoint: Checkpoint, folder: Path, run: Run) -> "Sorted":
        saved = checkpoint.state["sorted"]
        writer = StoreWriter(folder, saved["vertices"], saved["directed"], run)
        writer.write_vertices(schema_from(saved["vertex_schema"]), checkpoint.spool("vertices"))
        attributes = None
        if saved["attributes"]:
            attributes = schema_from(saved["attributes"]), checkpoint.spool("attributes")
        weights = saved["weights"] and Weights(**saved["weights"])
        numbered = saved.get("numbered", bool(attributes))
        return cls(writer, weights, attributes, numbered, checkpoint, run)

    def write(self, duplicates: str) -> None:
        self.writer.write_edges(self.sorter, self._weights, duplicates, self._attributes)


def _settled_range(read: Input, earlier: Earlier | None, choices: ImportChoices) -> IdRange:
    seen = read.edges.ids | read.listed.ids | read.mentioned.ids
    if read.declared:
        seen |= IdRange(read.declared[0], read.declared[-1])
    seen |= earlier.ids() if earlier else IdRange()
    if seen.first_decomposed:
        read.warnings.append(
            f"{seen.first_decomposed} has an accent as a separate character; "
            "the same name with an accented letter is another vertex"
        )
    if choices.text_ids:
        return seen | IdRange(names=True)
    if seen.first_grouped and seen.plain and not seen.words:
        raise EmgraphError(
            f"{seen.first_grouped}: an id seems to have a thousands separator. Save the ids "
            "without them, or give --text-ids to keep every id as it is written."
        )
    if seen.first_name and seen.plain:
        read.warnings.append(f"all ids are text, because of {seen.first_name}")
    return seen


def sort_input(
    read: Input,
    earlier: Earlier | None,
    folder: Path,
    choices: ImportChoices,
    checkpoint: Checkpoint,
    run: Run,
) -> tuple[Sorted | Merged, dict[str, Any]]:
    """Also gives what a later append must know."""
    edges, listed, duplicates = read.edges, read.listed, choices.duplicates or "min"
    seen, old = _settled_range(read, earlier, choices), SpooledRows(run)
    if duplicates == "count":
        edges.weighted, edges.weights = True, Weights("int64", 1, 1)
    if earlier:
        earlier.check(read, seen.type)
        old = earlier.vertices(listed)
    if not edges.weighted and duplicates == "sum" and edges.keys.rows:
        raise EmgraphError("--duplicates sum needs weights to add. Name them with --weight.")

    # Ids are looked up in this same order.
    wanted = (old, listed) if edges.encoder else (old, listed, edges)
    numbering = number_ids(
        itertools.chain(*(part.id_arrays() for part in wanted)),
        itertools.chain(read.mentioned.id_arrays(), _counted(read.declared, run)),
        sum(part.id_count for part in (*wanted, read.mentioned)) + len(read.declared),
        seen,
        run,
        edges.encoder,
    )
    check_vertex_count(numbering.count, "the input has")
    writer = PatchWriter(folder, numbering.count, read.directed, run)
    moved = Spool(run, (batch_of(index=numbering.lookup(ids)()) for ids in old.id_arrays()))
    vertices = vertex_rows(old, moved, listed, numbering, run)
    same = bool(earlier and numbering.count == moved.rows and seen.type == id_type(earlier.store))
    if earlier and same and not listed.kept.rows:
        writer.copy_vertices(earlier.store, linked=True)
    else:
        writer.write_vertices(*vertices)
    del vertices

    # The earlier edges are either merged with the new ones at the end, or sorted with them.
    merging = earlier is not None and earlier.takes_a_merge(edges.keys.rows, seen.type, duplicates)
    resorted = None if merging else earlier
    weights, attributes, old_rows = edges.weights, None, resorted.rows if resorted else 0
    if earlier and earlier.weights:
        weights = join_weights(weights, earlier.weights)
    if weights and not -(2**63) <= weights.least <= weights.most < 2**63:
        read.warnings.append("a weight is beyond int64, so all are rounded to about 16 digits")
    weights = weights or (Weights("int64", 1, 1) if edges.weighted else None)
    if edges.names:
        attributes = settled_attributes(edges, resorted.edge_attributes() if resorted else (), run)
    unmerged = None
    if weights and needs_unmerged(duplicates, bool(attributes)):
        extra, beside = (
            (list(attributes[0]), RowReader(attributes[1])) if attributes else ([], None)
        )
        unmerged = UnmergedWriter(folder, pa.schema([*edge_fields(weights), *extra]), run)

    # Rows that a checkpoint holds must stay whole.
    batches = _new_arcs(edges, numbering, old_rows, discard=not checkpoint.state)
    if duplicates == "count":
        batches = map(_weighing_one, batches)
    if resorted:
        batches = itertools.chain(_old_arcs(resorted.edges(None if same else moved)), batches)
    numbered = bool(attributes or (weights and duplicates == "last"))
    result: Sorted | Merged
    if earlier and merging:
        shifted = moved_indices(lambda: (to_numpy(it[0]) for it in moved), moved.rows, run)
        result = Merged(writer, earlier.store, shifted, weights, attributes, numbered, run)
    else:
        result = Sorted(writer, weights, attributes, numbered, checkpoint, run)

    def pack(batch: _Batch) -> tuple[Arcs, Array]:
        arcs = batch.arcs()
        if weights and arcs.weights is not None:
            arcs = arcs._replace(weights=arcs.weights.astype(weights.type))
        if numbered:
            arcs = arcs._replace(rows=batch.first_row + np.arange(len(arcs.tails)))
        if merging:
            return arcs, result.sorter.pack(arcs if read.directed else arcs.upward())
        return arcs, result.sorter.pack(arcs, both_ways=not read.directed)

    with run.progress.task("Sorting edges", old_rows + edges.keys.rows) as task:
        for arcs, records in run.workers.map(pack, batches):
            result.sorter.add(records)
            if unmerged:
                kept = beside.take(len(arcs.tails)).columns if beside else []
                unmerged.append(arcs._replace(rows=None).batch().columns + kept)
            task.advance(len(arcs.tails))
    untyped = {"vertices": _untyped(listed), "edges": _untyped(edges)}
    facts: dict[str, Any] = {"respelled": seen.respelled, "untyped": untyped}
    if unmerged and weights:
        facts |= {"unmerged": vars(unmerged.close()), "weights": dataclasses.asdict(weights)}
    return result, facts


def _untyped(rows: SpooledRows) -> list[str]:
    return [name for name, kind in zip(rows.names, rows.types, strict=True) if kind == pa.null()]


def _counted(ids: range, run: Run) -> Iterator[pa.Array]:
    for start, stop in spans(len(ids), run.batch_rows(8)):
        yield to_arrow(np.arange(ids[start], ids[stop - 1] + 1, dtype=np.uint32))


def _weighing_one(batch: _Batch) -> _Batch:
    def arcs() -> Arcs:
        read = batch.arcs()
        return read._replace(weights=np.ones(len(read.tails), np.int64))

    return _Batch(batch.first_row, arcs)


def _old_arcs(batches: Iterable[Arcs]) -> Iterator[_Batch]:
    passed = 0
    for arcs in batches:
        yield _Batch(passed, functools.partial(Arcs, *arcs))
        passed += len(arcs.tails)


def _new_arcs(
    edges: SpooledRows, numbering: Numbering, passed: int, discard: bool
) -> Iterator[_Batch]:
    def job(batch: pa.RecordBatch) -> Callable[[], Arcs]:
        tails, heads = numbering.lookup(batch[0]), numbering.lookup(batch[1])
        return lambda: Arcs(tails(), heads(), *map(to_numpy, batch.columns[2:]))

    for batch in edges.keys.drained() if discard else edges.keys:
        yield _Batch(passed, job(batch))
        passed += len(batch)
