"""The command `import`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from emgraph.engine.command import command
from emgraph.engine.edge_files import import_choices
from emgraph.engine.handle import Graph
from emgraph.engine.making import make_store, store_path
from emgraph.engine.options import Listing, Overwrite, Reading
from emgraph.formats.finding import find_files
from emgraph.formats.inputs import paths_in
from emgraph.formats.objects import table_of
from emgraph.ingest.importer import import_files
from emgraph.ingest.repeats import NothingNew
from emgraph.runtime.errors import UsageError
from emgraph.runtime.options import Option, PathLike
from emgraph.runtime.run import Run
from emgraph.store.manifest import is_store
from emgraph.store.store import Store


def _files_and_store(files: Any, graph: Any, delete: Any) -> tuple[Any, Path]:
    if graph is None and delete is not None and isinstance(files, str | os.PathLike):
        files, graph = None, files
    if graph is None or (files is None and delete is None):
        raise UsageError("import needs the files to read, and then the store to write.")
    if isinstance(files, list | tuple) and not files:
        raise UsageError("the list of files or edges is empty. Check what made it.")
    return files, store_path(graph)


def _check(
    files: Any, graph: Any, reading: Reading, append: bool, overwrite: bool, delete: Any
) -> None:
    if append and overwrite:
        raise UsageError("--append keeps the store and --overwrite replaces it. Give one of them.")
    import_choices(reading)
    if _files_and_store(files, graph, delete)[0] is None and (
        overwrite or reading.vertices is not None
    ):
        raise UsageError("--overwrite and --vertices are for files to read. Name some.")


@command(
    "stores",
    example={"files": "datasets/islands.csv", "graph": "islands.emg", "weight": "km"},
    check=_check,
    writes=["graph"],
)
def import_edges(
    run: Run,
    files: Annotated[
        PathLike | Sequence[PathLike] | Any,
        Option(
            "Files, folders, globs or S3 URLs; - is standard input.",
            "FILE",
            values="repeated",
            positional=True,
        ),
    ] = None,
    graph: Annotated[
        PathLike | None, Option("The store to write.", "GRAPH", positional=True)
    ] = None,
    *,
    reading: Reading,
    append: Annotated[
        bool, Option("Add to the store, if it exists. Files that it has are left out.")
    ] = False,
    overwrite: Overwrite = False,
    delete: Annotated[
        Listing, Option("Then remove these vertices (one column) or edges (two).", "FILE")
    ] = None,
) -> Graph:
    """Import edge files into a store.

    The store appears whole or not at all. The format, header, encoding and decimal mark are
    detected; an ambiguous file gets an error that names the option to give. In Python, `files` may
    also be data: an Arrow table or stream, a pandas or Polars DataFrame, a DuckDB relation, a NumPy
    array, a list of tuples, a SciPy sparse matrix or a NetworkX graph. To `delete` from a store,
    the files may be left out.
    """
    files, path = _files_and_store(files, graph, delete)
    patterns, choices = paths_in(files), import_choices(reading)
    inputs = None if files is None else find_files(patterns) if patterns else table_of(files)

    def read_into(folder: Path) -> None:
        if inputs is None:
            raise NothingNew({"rows_appended": 0, "warnings": []})
        # Opened under the writer's lock, so that no other append is lost.
        onto = Store(path) if append and is_store(path) else None
        import_files(inputs, folder, choices, run, onto, path)

    def write(folder: Path) -> None:
        from emgraph.engine.deletion import write_without

        write_without(delete, read_into, path, folder, run)

    if inputs is None:
        Store(path).close()  # it says why, if there is none
    replacing = overwrite or append or inputs is None
    return make_store(path, replacing, read_into if delete is None else write, run)
