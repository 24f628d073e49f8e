"""Import: spool the rows, number the ids, sort the arcs, and write the tables and the index.

I/O: O(sort(m)). Nothing is held in memory for each vertex, except a bitmap where one fits.
A checkpoint holds either the rows that have been read, or the sorted runs of all the arcs.
"""

import contextlib
import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from emgraph.external.checkpoint import Checkpoint, checkpointing
from emgraph.formats.finding import with_folder_columns
from emgraph.formats.inputs import companions, open_table, unpack
from emgraph.formats.sources import Source
from emgraph.formats.table import Declared, Table
from emgraph.ingest.choices import ImportChoices as ImportChoices
from emgraph.ingest.doubts import warn
from emgraph.ingest.earlier import LEDGER, LEDGER_VERSION, Earlier, end_columns
from emgraph.ingest.merging import Merged
from emgraph.ingest.reading import SAVED_ROWS, Reader, vertex_sources, vertex_tables
from emgraph.ingest.rejects import Rejects
from emgraph.ingest.repeats import KnownFiles
from emgraph.ingest.sorting import Sorted, sort_input
from emgraph.runtime.run import Run
from emgraph.store.manifest import Manifest
from emgraph.store.store import Store
from emgraph.store.writer import require_room


def import_files(
    inputs: Sequence[Source] | Table,
    folder: Path,
    choices: ImportChoices,
    run: Run,
    onto: Store | None = None,
    destination: Path | None = None,
    announced: bool = True,
) -> Manifest:
    """Write a store into the empty `folder`, with the graph `onto` if there is one.

    An import whose store will be moved to a `destination` can be resumed. Unless it is
    `announced`, the user is not told how the files were read.
    """
    earlier = Earlier(onto, run) if onto else None
    choices = _continued(choices, earlier) if earlier else choices
    known = KnownFiles(earlier.ledger if earlier else {}, run)
    named = choices.columns.named()
    files = [] if isinstance(inputs, Table) else unpack(with_folder_columns(inputs, named), run)
    files = known.new_among(files) if earlier else files
    vertex_files = None if choices.vertices is None else vertex_sources(choices, run)
    vertices = known.new_vertex_files(vertex_files or [])
    if vertex_files and not vertices:
        choices = dataclasses.replace(choices, vertices=None)
    if not files and not isinstance(inputs, Table) and choices.vertices is None:
        raise known.nothing_new()
    tables = [open_table(file, choices.edge_hints(), run) for file in files]
    tables = [inputs.with_hints(choices.edge_hints())] if isinstance(inputs, Table) else tables
    choices = _as_declared(choices, tables[0].declared) if tables and not earlier else choices
    listed = vertex_tables(vertices, choices, run)
    reader = Reader(tables, listed, choices, run, end_columns(onto) if onto else [])
    old_rows, old_vertices = (earlier.rows, earlier.store.vertices) if earlier else (0, 0)

    def require_disk(rows: int, spooled: int = 0) -> None:
        vertices = max(len(reader.declared), old_vertices)
        require_room(folder, rows + old_rows, vertices, run, spooled)

    with _checkpoint(destination, files, vertices, choices, onto, run) as checkpoint:
        resumed = bool(checkpoint.state)
        if "sorted" in checkpoint.state:
            origin = checkpoint.state["origin"]
            rejects = Rejects(checkpoint.spool("rejects"), checkpoint.state["bad_rows"])
            arcs: Sorted | Merged = Sorted.restored(checkpoint, folder, run)
        else:
            require_disk(0 if resumed else reader.estimated_rows)
            read = reader.read(checkpoint)
            if earlier:
                known.check_pipes(files)
            for file in files:
                known.add(file)
            rows, rejects = read.edges.keys.rows, read.rejects
            require_disk(rows, 0 if checkpoint.state else read.edges.keys.nbytes)
            origin = _counts(rows, rejects.count, earlier)
            origin |= {"duplicates": choices.duplicates or "min", **read.detected}
            arcs, facts = sort_input(read, earlier, folder, choices, checkpoint, run)
            ledger = {
                "version": LEDGER_VERSION,
                **known.facts(vertex_files),
                "options": _inherited(choices),
            }
            origin |= known.summary | {"warnings": read.warnings + known.warnings}
            origin |= {LEDGER: ledger | facts}
            del read  # its scratch space goes to the merge
            saving = "unmerged" not in facts and (checkpoint.due or checkpoint.state)
            if saving and isinstance(arcs, Sorted):
                for name in SAVED_ROWS:
                    checkpoint.drop(name)
                state = {"sorted": arcs.describe(checkpoint), "origin": origin}
                checkpoint.save(state | {"bad_rows": rejects.count})
        if announced and destination is None and "columns" in origin:
            run.progress.note(_assumed(tables[0].name, origin, reader.directed))
        for warning in origin["warnings"] if announced else ():
            if warning == known.remark:  # routine, for a job that appends every day
                run.progress.note(f"Warning: {warning}.")
            else:
                warn(warning)
        rejects.save(folder, onto.path if onto else None, run)
        arcs.write(origin["duplicates"])
        return arcs.writer.finish(origin | ({"resumed": True} if resumed else {}))


def _as_declared(choices: ImportChoices, declared: Declared) -> ImportChoices:
    if not declared.kept:
        return choices
    columns = dataclasses.replace(choices.columns, keep=[*declared.kept, *choices.columns.keep])
    return dataclasses.replace(choices, columns=columns, duplicates=choices.duplicates or "keep")


def _assumed(name: str, origin: dict[str, Any], directed: bool) -> str:
    """For a command that was given a file, and so shows no summary of the import."""
    columns = origin["columns"]
    weights = f"weights in column {columns['weight']}" if "weight" in columns else "no weights"
    return (
        f"Read {name} as {origin['format']}: {'' if directed else 'un'}directed, with the ends in "
        f"columns {columns['src']} and {columns['dst']}, and {weights}."
    )


def _checkpoint(
    destination: Path | None,
    files: Sequence[Source],
    vertices: Sequence[Source],
    choices: ImportChoices,
    onto: Store | None,
    run: Run,
) -> contextlib.AbstractContextManager[Checkpoint]:
    """Pipes and data in memory cannot be told to be the same again, so they do not resume."""
    sources = [*files, *(other for file in files for other in companions(file)), *vertices]
    in_memory = not files or (choices.vertices is not None and not vertices)
    if destination is None or in_memory or any(source.version is None for source in sources):
        return contextlib.nullcontext(Checkpoint(run, None, None))
    inputs = [(s.name, s.partition, s.size, s.version, s.fingerprint()) for s in sources]
    job = f"import {destination.resolve()}"
    return checkpointing(run, job, [inputs, choices, onto and onto.manifest])


def _counts(rows: int, bad_rows: int, earlier: Earlier | None) -> dict[str, Any]:
    if earlier is None:
        return {"rows_read": rows, "bad_rows": bad_rows}
    return {
        "rows_read": earlier.origin["rows_read"] + rows,
        "rows_appended": rows,
        "bad_rows": earlier.origin.get("bad_rows", 0) + bad_rows,
    } | {name: count for name, count in earlier.origin.items() if name == "all_edges_deleted"}


def _inherited(choices: ImportChoices) -> dict[str, Any]:
    options = ("decimal", "text_ids", "null", "default_weight")
    return vars(choices.columns) | {name: getattr(choices, name) for name in options}


def _continued(choices: ImportChoices, earlier: Earlier) -> ImportChoices:
    before, weight = earlier.ledger.get("options", {}), choices.default_weight
    return dataclasses.replace(
        earlier.continued(choices),
        null=choices.null or tuple(before.get("null", ())),
        default_weight=before.get("default_weight") if weight is None else weight,
    )
