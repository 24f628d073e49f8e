"""Import: spool the rows, number the ids, sort the arcs, and write the tables and the index.

I/O: O(sort(m)). Nothing is held in memory for each vertex, except a bitmap where one fits.
"""

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from emgraph.external.columns import batch_of, to_arrow, to_numpy
from emgraph.external.spool import Spool
from emgraph.formats.inputs import open_table, unpack
from emgraph.formats.sources import Source
from emgraph.formats.table import Table
from emgraph.ingest.choices import ImportChoices as ImportChoices
from emgraph.ingest.earlier import LEDGER, LEDGER_VERSION, Earlier, UnmergedWriter, needs_unmerged
from emgraph.ingest.numbering import Numbering, number_ids
from emgraph.ingest.reading import (
    Input,
    check_vertex_count,
    read_input,
    vertex_sources,
    vertex_tables,
)
from emgraph.ingest.rejects import Rejects
from emgraph.ingest.rows import SpooledRows, settled_attributes
from emgraph.ingest.values import IdRange, join_weights
from emgraph.ingest.vertices import vertex_rows
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.arcs import Arcs, ArcSorter
from emgraph.store.ids import id_type
from emgraph.store.manifest import Manifest, Weights
from emgraph.store.store import Store
from emgraph.store.writer import BAD_ROWS, StoreWriter, sorting_memory


class NothingNew(Exception):
    """Every file of an append is in the store already."""

    def __init__(self, warnings: list[str]) -> None:
        self.warnings = warnings


def import_files(
    inputs: Sequence[Source] | Table,
    folder: Path,
    choices: ImportChoices,
    run: Run,
    onto: Store | None = None,
) -> Manifest:
    """Write a store into the empty `folder`, with the graph `onto` if there is one."""
    earlier = Earlier(onto, run) if onto else None
    choices = earlier.continued(choices) if earlier else choices
    before = earlier.origin if earlier else {}
    known: dict[str, str] = dict(earlier.ledger.get("files", {})) if earlier else {}
    files = [] if isinstance(inputs, Table) else unpack(inputs, choices.edge_hints(), run)
    files, repeats = _new_files(files, known, bool(earlier))
    if not files and not isinstance(inputs, Table) and choices.vertices is None:
        raise NothingNew(repeats)

    rejects = Rejects(folder, run)
    if earlier:
        rejects.carry_over(earlier.store.path / BAD_ROWS, before.get("bad_rows", 0))
    tables = [open_table(file, choices.edge_hints(), run) for file in files]
    listed = vertex_tables(vertex_sources(choices, run), choices, run)
    read = read_input(
        [inputs] if isinstance(inputs, Table) else tables, listed, choices, rejects, run
    )
    rejects.close()
    for pipe in (file for file in files if file.size is None):
        if not _new_files([pipe], known, bool(earlier))[0]:
            raise EmgraphError(f"what {pipe.name} gave is in the store already. Leave it out.")

    rows = read.edges.keys.rows
    origin = {
        "rows_read": before.get("rows_read", 0) + rows,
        **({"rows_appended": rows} if earlier else {}),
        "bad_rows": rejects.count,
        "duplicates": choices.duplicates or "min",
        **read.detected,
    }
    read.warnings += repeats
    options = {**vars(choices.columns), "decimal": choices.decimal, "text_ids": choices.text_ids}
    writer, facts = _build(read, earlier, folder, choices, run)
    for warning in read.warnings:
        run.progress.note(f"Warning: {warning}.")
    ledger = {"version": LEDGER_VERSION, "files": known, "options": options, **facts}
    return writer.finish(origin | {"warnings": read.warnings, LEDGER: ledger})


def _new_files(
    files: Sequence[Source], known: dict[str, str], appending: bool
) -> tuple[list[Source], list[str]]:
    """Add the files to `known`. An append leaves out those that were there."""
    new, repeats = [], []
    for file in files:
        mark = file.fingerprint() if file.size != 0 else None
        mark = mark and "/".join([mark, *map("=".join, file.partition)])
        if mark and mark in known and appending:
            repeats.append(f"{file.name} was left out: it was imported before, as {known[mark]}")
            continue
        new.append(file)
        if mark:
            known.setdefault(mark, file.name)
    return new, repeats


def _settle_ids(read: Input, earlier: Earlier | None, choices: ImportChoices) -> IdRange:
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


def _build(
    read: Input, earlier: Earlier | None, folder: Path, choices: ImportChoices, run: Run
) -> tuple[StoreWriter, dict[str, Any]]:
    """Write all but the manifest. Gives what a later append must know."""
    edges, listed, duplicates = read.edges, read.listed, choices.duplicates or "min"
    seen = _settle_ids(read, earlier, choices)
    old = SpooledRows(run)
    if earlier:
        earlier.check(read, seen.type)
        old = earlier.vertices(listed)
    if not edges.weighted and duplicates == "sum" and edges.keys.rows:
        raise EmgraphError("--duplicates sum needs weights to add. Name them with --weight.")

    # Ids are looked up in this same order. Those after the edges' never are.
    parts = (old, listed, edges, read.mentioned)
    numbering = number_ids(
        itertools.chain(*(part.id_arrays() for part in parts), _counted(read.declared, run)),
        sum(part.keys.rows for part in parts) + edges.keys.rows + len(read.declared),
        seen,
        run,
    )
    check_vertex_count(numbering.count, "the input has")
    writer = StoreWriter(folder, numbering.count, read.directed, run)
    moved = Spool(run, (batch_of(index=numbering.lookup(ids)()) for ids in old.id_arrays()))
    writer.write_vertices(*vertex_rows(old, moved, listed, numbering, run))

    weights = edges.weights
    if earlier and earlier.weights:
        weights = join_weights(weights, earlier.weights)
    weights = weights or (Weights("int64", 1, 1) if edges.weighted else None)
    attributes = None
    if edges.names:
        kept = itertools.chain(earlier.edge_attributes() if earlier else (), edges.kept)
        attributes = settled_attributes(edges.names, edges.types, kept, run)
    facts: dict[str, Any] = {
        "respelled": seen.respelled,
        "untyped": {"vertices": _untyped(listed), "edges": _untyped(edges)},
    }
    unmerged = None
    if weights and needs_unmerged(duplicates, True, bool(attributes)):
        unmerged = UnmergedWriter(folder, weights, attributes, run)

    jobs, total = _new_arcs(edges, numbering), edges.keys.rows
    if earlier:
        same = numbering.count == moved.rows and numbering.type == id_type(earlier.store)
        jobs = itertools.chain(_ready(earlier.edges(None if same else moved)), jobs)
        total += earlier.rows
    memory = sorting_memory(run, read.directed)
    sorter = ArcSorter(run, memory, numbering.count, weights, keep_rows=bool(attributes))

    def pack(job: "_Job") -> tuple[Arcs, Array]:
        arcs = _finished(job, weights, bool(attributes))
        return arcs, sorter.pack(arcs, both_ways=not read.directed)

    with run.progress.task("Sorting edges", total) as task:
        for arcs, records in run.workers.map(pack, _numbered(jobs)):
            sorter.add(records)
            if unmerged:
                unmerged.append(arcs)
            task.advance(len(arcs.tails))
    if unmerged and weights:
        facts |= {"unmerged": vars(unmerged.close()), "weights": dataclasses.asdict(weights)}
    # Their memory and scratch space go to the merge.
    read.edges = read.listed = read.mentioned = SpooledRows(run)
    del edges, listed, old, parts, numbering, moved, jobs
    writer.write_edges(sorter, weights, duplicates, attributes)
    return writer, facts


def _untyped(rows: SpooledRows) -> list[str]:
    return [name for name, kind in zip(rows.names, rows.types, strict=True) if kind == pa.null()]


def _counted(ids: range, run: Run) -> Iterator[pa.Array]:
    for start, stop in spans(len(ids), run.batch_rows(8)):
        yield to_arrow(np.arange(ids[start], ids[stop - 1] + 1, dtype=np.uint32))


_Arcs = tuple[int, Callable[[], Arcs]]  # how many, and how any thread gets them
_Job = tuple[int, Callable[[], Arcs]]  # their first row, and the same


def _ready(batches: Iterable[Arcs]) -> Iterator[_Arcs]:
    def job(arcs: Arcs) -> _Arcs:
        return len(arcs.tails), lambda: arcs

    return map(job, batches)


def _new_arcs(edges: SpooledRows, numbering: Numbering) -> Iterator[_Arcs]:
    def job(batch: pa.RecordBatch) -> _Arcs:
        tails, heads = numbering.lookup(batch[0]), numbering.lookup(batch[1])
        return len(batch), lambda: Arcs(tails(), heads(), *map(to_numpy, batch.columns[2:]))

    for number, batch in enumerate(edges.keys):
        edges.keys.discard(number)
        yield job(batch)


def _numbered(batches: Iterable[_Arcs]) -> Iterator[_Job]:
    passed = 0
    for count, arcs in batches:
        yield passed, arcs
        passed += count


def _finished(job: _Job, weights: Weights | None, keep_rows: bool) -> Arcs:
    first_row, arcs = job[0], job[1]()
    if weights and arcs.weights is not None:
        arcs = arcs._replace(weights=arcs.weights.astype(weights.type))
    return (
        arcs._replace(rows=np.arange(first_row, first_row + len(arcs.tails))) if keep_rows else arcs
    )
