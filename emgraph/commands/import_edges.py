"""The command `import`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from emgraph.engine.command import command
from emgraph.engine.edge_files import import_choices
from emgraph.engine.handle import Graph
from emgraph.engine.making import make_store, store_path
from emgraph.engine.options import Overwrite, Reading
from emgraph.formats.finding import find_files
from emgraph.formats.inputs import paths_in
from emgraph.formats.objects import table_of
from emgraph.ingest.importer import import_files
from emgraph.runtime.errors import UsageError
from emgraph.runtime.options import Option, PathLike
from emgraph.runtime.run import Run
from emgraph.store.manifest import is_store
from emgraph.store.store import Store


def _check(files: Any, graph: PathLike, reading: Reading, append: bool, overwrite: bool) -> None:
    if append and overwrite:
        raise UsageError("--append keeps the store and --overwrite replaces it. Give one of them.")
    import_choices(reading)
    store_path(graph)
    if isinstance(files, list | tuple) and not files:
        raise UsageError("the list of files or edges is empty. Check what made it.")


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
    ],
    graph: Annotated[PathLike, Option("The store to write.", "GRAPH", positional=True)],
    *,
    reading: Reading,
    append: Annotated[
        bool, Option("Add to the store, if it exists. Files that it has are left out.")
    ] = False,
    overwrite: Overwrite = False,
) -> Graph:
    """Import edge files into a store.

    The store appears whole or not at all. The format, header, encoding and decimal mark are
    detected; an ambiguous file gets an error that names the option to give. In Python, `files` may
    also be data: an Arrow table or stream, a pandas or Polars DataFrame, a DuckDB relation, a NumPy
    array, a list of tuples, a SciPy sparse matrix or a NetworkX graph.
    """
    path, patterns, choices = store_path(graph), paths_in(files), import_choices(reading)
    inputs = find_files(patterns) if patterns else table_of(files)

    def write(folder: Path) -> None:
        # Opened under the writer's lock, so that no other append is lost.
        onto = Store(path) if append and is_store(path) else None
        import_files(inputs, folder, choices, run, onto, path)

    return make_store(path, overwrite or append, write, run)
