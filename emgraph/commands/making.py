"""Commands that make a graph."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Unpack

from emgraph.commands.execute import running, write_summary
from emgraph.commands.graph import Graph
from emgraph.formats.inputs import FORMATS, find_files
from emgraph.generators.recipe import Recipe
from emgraph.ingest.importer import ImportChoices, import_files
from emgraph.ingest.roles import ColumnChoices
from emgraph.ingest.synthetic import generate_file, generate_store
from emgraph.runtime.errors import EmgraphError, UsageError, check_choice
from emgraph.runtime.options import Options, PathLike
from emgraph.runtime.run import Run
from emgraph.store.arcs import DUPLICATE_RULES
from emgraph.store.check import check_store
from emgraph.store.output import STANDARD_OUTPUT, SUFFIXES
from emgraph.store.result import Result
from emgraph.store.store import Store
from emgraph.store.writer import new_store

# A store by one of these names is most likely a forgotten last argument.
_FILE_SUFFIXES = (*SUFFIXES, ".txt", ".gz", ".xz", ".bz2", ".zst")


def _make_store(
    destination: PathLike,
    overwrite: bool,
    write: Callable[[Path], object],
    options: Options,
    run: Run,
) -> Graph:
    path = Path(destination).expanduser()
    if path.suffix.lower() in _FILE_SUFFIXES and not path.exists():
        raise UsageError(f"{path} names a file, but a store is a folder. Name it like graph.emg.")
    with new_store(path, overwrite) as folder:
        write(folder)
        store = Store(folder)
        if run.verify:
            check_store(store, run)
    store.moved_to(path)
    graph = Graph(store, options)
    origin = store.manifest.origin
    graph.summary |= {"duplicates_merged": origin["rows_read"] - store.manifest.edges, **origin}
    graph.summary |= {"verified": True} if run.verify else {}
    write_summary(graph.summary, options, run)
    graph.cost = run.cost()
    return graph


def import_edges(
    files: PathLike | Sequence[PathLike],
    graph: PathLike,
    *,
    directed: bool | None = None,
    src: str | None = None,
    dst: str | None = None,
    weight: str | None = None,
    keep: str | Sequence[str] | None = None,
    vertices: PathLike | None = None,
    format: str = "auto",
    header: bool | None = None,
    duplicates: str = "min",
    overwrite: bool = False,
    **options: Unpack[Options],
) -> Graph:
    """Import Parquet or delimited text into the store `graph`, which appears whole or not at all.

    Args:
        files: Files, folders or globs.
        directed: By default, undirected unless the format declares otherwise.
        src, dst, weight: Columns, by name or by number from 1. `weight="none"` ignores weights.
        keep: Columns to keep as edge attributes.
        vertices: A file with ids in its first column and vertex attributes in the others.
        header: Whether text starts with column names. By default, detected.
        duplicates: How parallel edges merge: min, max, sum, mean or error.
    """
    check_choice("--format", format, FORMATS)
    check_choice("--duplicates", duplicates, DUPLICATE_RULES)
    patterns = [files] if isinstance(files, str | os.PathLike) else files
    if (
        not isinstance(patterns, Sequence)
        or not patterns
        or not all(isinstance(p, str | os.PathLike) for p in patterns)
    ):
        raise UsageError("name the edge files by a path, a glob, or a list of them.")
    kept = [name.strip() for name in keep.split(",")] if isinstance(keep, str) else keep or ()
    src, dst, weight = (None if name is None else str(name) for name in (src, dst, weight))
    columns = ColumnChoices(src, dst, weight, [str(name) for name in kept])
    choices = ImportChoices(directed, columns, vertices, format, header, duplicates)
    with running(options) as run:
        found = find_files(patterns)
        return _make_store(
            graph, overwrite, lambda folder: import_files(found, folder, choices, run), options, run
        )


def generate(
    kind: str,
    dest: PathLike,
    *,
    scale: int,
    edge_factor: int = 16,
    weights: int | None = None,
    shuffle: bool = False,
    directed: bool = False,
    overwrite: bool = False,
    **options: Unpack[Options],
) -> Graph | Result:
    """Generate a graph on the vertices 0 to 2^scale - 1.

    Args:
        kind: kronecker (with the Graph500 parameters), random, grid or path.
        dest: A store, which is returned; or a .parquet, .csv or .tsv edge file, which keeps
            parallel edges and cannot show isolated vertices.
        edge_factor: Edges for each vertex, in kronecker and random graphs.
        weights: Give each edge a random whole weight from 1 to this.
        shuffle: Relabel the vertices at random.
    """
    with running(options) as run:
        recipe = Recipe(kind, scale, edge_factor, weights, shuffle, run.seed)
        if Path(dest).suffix.lower() not in SUFFIXES and os.fspath(dest) != STANDARD_OUTPUT:
            return _make_store(
                dest, overwrite, lambda at: generate_store(recipe, directed, at, run), options, run
            )
        if os.path.exists(dest) and not overwrite:
            raise EmgraphError(f"{dest} exists. Give --overwrite to replace it.")
        if run.verify:
            raise UsageError("--verify checks a store. Generate one, or leave --verify out.")
        generate_file(recipe, dest, run)
        result = Result("generate", None, {"vertices": recipe.vertices, "edges": recipe.rows})
        write_summary(result.summary, options, run)
        result.cost = run.cost()
        return result
