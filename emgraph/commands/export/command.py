"""The command `export`."""

import contextlib
import os
from pathlib import PurePath
from typing import Annotated, Any, Literal

from emgraph.engine.answer import Answer, summary_only
from emgraph.engine.command import command
from emgraph.engine.graphs import Graph
from emgraph.formats.export import NUMBERED, ids_file_of, write_numbered
from emgraph.results.output import (
    STANDARD_OUTPUT,
    SUFFIXES,
    check_output,
    is_streamed,
    open_output,
    write_rows,
)
from emgraph.runtime.errors import UsageError
from emgraph.runtime.options import Option, PathLike
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import MIB
from emgraph.store.check import check_store
from emgraph.store.ids import labelled_edges
from emgraph.store.store import Store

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
    write = _write_verified if run.verify else _write
    return summary_only(write(store, kind, name, run), run)


def _write(store: Store, format: str, file: str, run: Run) -> dict[str, Any]:
    if format in NUMBERED.values():
        return write_numbered(store, format, file, run)
    write_rows(*labelled_edges(store, run), file, run, format)
    return {"edges": store.manifest.edges}


def _write_verified(store: Store, format: str, file: str, run: Run) -> dict[str, Any]:
    """By way of a draft, so that a file which fails the check never appears."""
    from emgraph.commands.export.verify import verify_export  # it loads all the readers

    check_store(store, run)
    with contextlib.closing(run.scratch_folder()) as folder:
        draft = str(folder.path / "draft")
        summary = _write(store, format, draft, run)
        verify_export(summary, store, draft, format, run)
        drafted_ids = summary.pop("ids_file", None)
        if drafted_ids and not is_streamed(file):
            summary["ids_file"] = ids_file_of(file)
            _copy(drafted_ids, summary["ids_file"], run)
        _copy(draft, file, run)
    return summary


def _copy(draft: str, file: str, run: Run) -> None:
    with open(draft, "rb") as source, open_output(file, run) as sink:
        # Whole lines, because a notebook's output takes only complete characters.
        while text := source.read(MIB) + source.readline(MIB):
            sink.write(text)
