"""The command `export`."""

import os
from pathlib import PurePath
from typing import Annotated, Literal

import pyarrow as pa

from emgraph.engine.answer import Answer, summary_only
from emgraph.engine.command import command
from emgraph.engine.graphs import Graph
from emgraph.formats.export import NUMBERED, write_numbered
from emgraph.results.output import STANDARD_OUTPUT, SUFFIXES, check_output, write_rows
from emgraph.runtime.errors import UsageError
from emgraph.runtime.options import Option, PathLike
from emgraph.runtime.run import Run
from emgraph.store.check import check_store
from emgraph.store.ids import labelled_schema, with_ids

_EXPORTS = {suffix: suffix[1:] for suffix in SUFFIXES} | NUMBERED


def _check(file: PathLike, format: str | None) -> None:
    if (
        not format
        and os.fspath(file) != STANDARD_OUTPUT
        and PurePath(file).suffix.lower() not in _EXPORTS
    ):
        raise UsageError(f"cannot tell how to write {file}. End it with {', '.join(_EXPORTS)}.")


@command(
    "stores",
    example={"graph": "datasets/islands.csv", "file": "islands.mtx"},
    check=_check,
    writes=["file"],
    attributes=True,
)
def export(
    graph: Graph,
    run: Run,
    file: Annotated[
        PathLike,
        Option(
            "A .parquet, .csv, .tsv, .mtx, .graph or .gr file; - prints.", "FILE", positional=True
        ),
    ],
    *,
    format: Annotated[
        Literal["parquet", "csv", "tsv", "matrix-market", "metis", "dimacs"] | None,
        Option("Default: as the file's name ends.", "F"),
    ] = None,
) -> Answer:
    """Write the edges to a file, sorted.

    parquet, csv and tsv hold ids, weights and attributes. matrix-market (.mtx), metis (.graph) and
    dimacs (.gr) number the vertices from 1, in the order of their ids, which go to a second file if
    they are other than that.
    """
    store, name = graph.store, os.fspath(file)
    check_output(name, None)
    kind = format or _EXPORTS.get(PurePath(name).suffix.lower(), "csv")
    if run.verify:
        check_store(store, run)
    if kind in NUMBERED.values():
        return summary_only(write_numbered(store, kind, name, run), run)
    stored = store.edge_schema()
    names = ["src", "dst", *stored.names[2:]]
    schema = labelled_schema(store, pa.schema(zip(names, stored.types, strict=True)), names[:2])
    edges = (batch.rename_columns(names) for batch in store.edge_table(stored.names, run))
    write_rows(schema, with_ids(store, edges, names[:2], run), name, run, kind)
    return summary_only({"edges": store.manifest.edges}, run)
