"""Import: spool the rows, number the ids, sort the arcs, and write the tables and the index.

I/O: O(sort(m)). Nothing is held in memory for each vertex, except a bitmap where one fits.
"""

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from emgraph.external.columns import to_numpy
from emgraph.formats.dialect import TextHints
from emgraph.formats.inputs import open_table
from emgraph.formats.table import Declared, Table
from emgraph.ingest.numbering import Numbering, number_ids
from emgraph.ingest.roles import ColumnChoices, Roles, assign_roles, attribute_name
from emgraph.ingest.rows import SpooledRows
from emgraph.ingest.vertices import read_vertices, vertex_rows
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.options import PathLike
from emgraph.runtime.run import Run
from emgraph.store.arcs import Arcs, ArcSorter
from emgraph.store.manifest import MAX_VERTICES, Manifest
from emgraph.store.writer import StoreWriter, sorting_memory


@dataclasses.dataclass(frozen=True)
class ImportChoices:
    directed: bool | None = None
    columns: ColumnChoices = dataclasses.field(default_factory=ColumnChoices)
    vertices: PathLike | None = None
    format: str = "auto"
    header: bool | None = None
    duplicates: str = "min"


def import_files(files: Sequence[Path], folder: Path, choices: ImportChoices, run: Run) -> Manifest:
    """Write a store into the empty `folder`."""
    edges, declared, detected = _read_edges(files, choices, run)
    directed = bool(declared.directed if choices.directed is None else choices.directed)
    listed = read_vertices(choices.vertices, run)
    numbered = SpooledRows(run, 1, False, [])
    numbered.add_numbered(declared.vertices or 0)

    # Ids are looked up in this same order. The declared ones never are.
    parts = (listed, edges, numbered)
    numbering = number_ids(
        itertools.chain.from_iterable(part.id_arrays() for part in parts),
        listed.keys.rows + 2 * edges.keys.rows + numbered.keys.rows,
        listed.ids | edges.ids | numbered.ids,
        run,
    )
    _check_vertex_count(numbering.count, "the input has")
    writer = StoreWriter(folder, numbering.count, directed, run)
    writer.write_vertices(*vertex_rows(listed, numbering, choices.vertices, run))

    attributes = edges.attributes()
    weights = edges.weights
    if weights is None and choices.duplicates == "sum":
        raise EmgraphError("--duplicates sum needs weights to add. Name them with --weight.")
    memory = sorting_memory(run, directed)
    sorter = ArcSorter(run, memory, numbering.count, weights, keep_rows=attributes is not None)
    with run.progress.task("Sorting edges", edges.keys.rows) as task:

        def pack(job: Callable[[], Arcs]) -> tuple[int, Array]:
            arcs = job()
            return len(arcs.tails), sorter.pack(arcs, both_ways=not directed)

        for rows, records in run.workers.map(pack, _as_arcs(edges, numbering, bool(attributes))):
            sorter.add(records)
            task.advance(rows)
    rows_read = edges.keys.rows
    del edges, listed, numbered, parts, numbering
    writer.write_edges(sorter, weights, choices.duplicates, attributes)
    return writer.finish({"rows_read": rows_read, "duplicates": choices.duplicates, **detected})


def _check_vertex_count(count: int, subject: str) -> None:
    if count > MAX_VERTICES:
        raise EmgraphError(
            f"{subject} {count:,} vertices, and a store holds at most {MAX_VERTICES:,}. "
            "Check the file, or split the graph."
        )


def _read_edges(
    files: Sequence[Path], choices: ImportChoices, run: Run
) -> tuple[SpooledRows, Declared, dict[str, Any]]:
    hints = TextHints(choices.format, choices.header, choices.columns.named())
    # Every file's layout is checked before any is read at length.
    tables = [open_table(path, hints) for path in files]
    filled = [table for table in tables if table.path.stat().st_size] or tables[:1]
    plans = [(table, assign_roles(table, choices.columns)) for table in filled]
    first, roles = plans[0]
    for table, other in plans:
        _check_vertex_count(table.declared.vertices or 0, f"{table.path} declares")
        if (other.weight is None) != (roles.weight is None):
            raise EmgraphError(
                f"only one of {first.path} and {table.path} has weights. "
                "Give --weight COLUMN, or --weight none."
            )
        if choices.directed is None and bool(table.declared.directed) != bool(
            first.declared.directed
        ):
            raise EmgraphError(
                f"only one of {first.path} and {table.path} is directed. "
                "Give --directed or --undirected."
            )

    names = [attribute_name(first, column) for column in roles.keep]
    edges = SpooledRows(run, 2, roles.weight is not None, names)
    for table, other in plans:
        rows = edges.read(table, other.columns())
        if table.declared.rows not in (None, rows):
            raise EmgraphError(
                f"{table.path} has {rows:,} edges, but its header says {table.declared.rows:,}. "
                "It is probably cut short: fetch it again, or correct the header."
            )
    vertices = max(table.declared.vertices or 0 for table in tables)
    detected = {"files": len(files), **_detected(first, roles)}
    return edges, Declared(first.declared.directed, vertices), detected


def _detected(table: Table, roles: Roles) -> dict[str, Any]:
    used = {"src": roles.src, "dst": roles.dst, "weight": roles.weight}
    return {
        "format": table.format,
        "header": table.named,
        "columns": {role: table.names[i] for role, i in used.items() if i is not None},
        "columns_ignored": [n for i, n in enumerate(table.names) if i not in roles.columns()],
    }


def _as_arcs(
    edges: SpooledRows, numbering: Numbering, keep_rows: bool
) -> Iterator[Callable[[], Arcs]]:
    def job(batch: pa.RecordBatch, first_row: int) -> Callable[[], Arcs]:
        tails, heads = numbering.lookup(batch[0]), numbering.lookup(batch[1])
        return lambda: Arcs(
            tails(),
            heads(),
            to_numpy(batch[2]).astype(edges.weights.type) if edges.weights else None,
            np.arange(first_row, first_row + len(batch)) if keep_rows else None,
        )

    passed = 0
    for number, batch in enumerate(edges.keys):
        edges.keys.discard(number)
        yield job(batch, passed)
        passed += len(batch)
