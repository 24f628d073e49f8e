"""Commands that make a graph."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Unpack

from emgraph.commands.execute import running, write_summary
from emgraph.commands.graph import Graph
from emgraph.formats.finding import find_files
from emgraph.formats.inputs import paths_in
from emgraph.formats.objects import table_of
from emgraph.generators.recipe import Recipe
from emgraph.ingest.earlier import LEDGER
from emgraph.ingest.importer import ImportChoices, import_files
from emgraph.ingest.repeats import NothingNew
from emgraph.ingest.roles import ColumnChoices
from emgraph.ingest.synthetic import generate_file, generate_store
from emgraph.results.output import STANDARD_OUTPUT, SUFFIXES
from emgraph.results.result import Result
from emgraph.runtime.errors import EmgraphError, UsageError, check_whole
from emgraph.runtime.options import Options, PathLike
from emgraph.runtime.run import Run
from emgraph.store import remote
from emgraph.store.check import check_store
from emgraph.store.manifest import is_store
from emgraph.store.store import Store
from emgraph.store.writer import BAD_ROWS, new_store

# A store by one of these names is most likely a forgotten last argument.
_FILE_SUFFIXES = (*SUFFIXES, ".txt", ".gz", ".xz", ".bz2", ".zst", ".mtx", ".gr", ".zip")


def _store_path(destination: PathLike) -> Path:
    if remote.is_url(destination) or os.fspath(destination) == STANDARD_OUTPUT:
        raise UsageError(f"a store is a local folder, not {destination}. Name it like graph.emg.")
    path = Path(destination).expanduser()
    if path.suffix.lower() in _FILE_SUFFIXES and not path.exists():
        raise UsageError(f"{path} names a file, but a store is a folder. Name it like graph.emg.")
    return path


def _make_store(
    path: Path, overwrite: bool, write: Callable[[Path], object], options: Options, run: Run
) -> Graph:
    changes: dict[str, Any] = {}
    try:
        with new_store(path, overwrite) as folder:
            write(folder)
            store = Store(folder)
            if run.verify:
                check_store(store, run)
        store.moved_to(path)
    except NothingNew as nothing:
        store, changes = Store(path), {"rows_appended": 0, "warnings": nothing.warnings}
        if run.verify:
            check_store(store, run)
    graph = Graph(store, options)
    origin = {name: value for name, value in store.manifest.origin.items() if name != LEDGER}
    graph.summary |= {"duplicates_merged": origin["rows_read"] - store.manifest.edges}
    graph.summary |= {"id_type": store.manifest.id_type, **origin, **changes}
    graph.summary |= {"bad_rows_file": str(path / BAD_ROWS)} if origin.get("bad_rows") else {}
    graph.summary |= {"verified": True} if run.verify else {}
    write_summary(graph.summary, options, run)
    graph.cost = run.cost()
    return graph


def import_edges(
    files: PathLike | Sequence[PathLike] | Any,
    graph: PathLike,
    *,
    directed: bool | None = None,
    src: str | None = None,
    dst: str | None = None,
    weight: str | None = None,
    default_weight: float | None = None,
    keep: str | Sequence[str] | None = None,
    vertices: PathLike | Any = None,
    format: str = "auto",
    header: bool | None = None,
    skip_lines: int = 0,
    comments: bool | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    null: str | Sequence[str] | None = None,
    text_ids: bool = False,
    bad_rows: str = "error",
    duplicates: str | None = None,
    append: bool = False,
    overwrite: bool = False,
    **options: Unpack[Options],
) -> Graph:
    """Import edges into the store `graph`, which appears whole or not at all.

    Args:
        files: Files, folders, globs or S3 URLs; `-` is standard input. Or data: an Arrow table or
            stream, a pandas or Polars DataFrame, a DuckDB relation, a NumPy array, a list of
            tuples, a SciPy sparse matrix or a NetworkX graph.
        directed: By default, undirected unless the format declares otherwise.
        src, dst, weight: Columns, by name or by number from 1. `weight="none"` ignores weights.
        default_weight: The weight of an edge whose own is missing, or whose file has none.
        keep: Columns to keep as edge attributes.
        vertices: A file or table with ids in its first column and attributes in the others.
        format, header, skip_lines, comments, encoding, decimal: Detected; an ambiguous file gets
            an error that names the one to give.
        null: Text that marks a missing value, such as `NA`; or several.
        text_ids: Keep every id as it is written, even if all are numbers.
        bad_rows: `error` stops at one; `skip` counts them and saves them in the store.
        duplicates: How parallel edges merge: min (the default), max, sum, mean or error.
        append: Add to the store, if it exists. Files that it has already are left out.
    """
    if append and overwrite:
        raise UsageError("--append keeps the store and --overwrite replaces it. Give one of them.")
    kept = [name.strip() for name in keep.split(",")] if isinstance(keep, str) else keep or ()
    marks = null if isinstance(null, list | tuple) else () if null is None else [null]
    src, dst, weight = (None if name is None else str(name) for name in (src, dst, weight))
    choices = ImportChoices(
        directed=directed,
        columns=ColumnChoices(src, dst, weight, [str(name) for name in kept]),
        vertices=vertices,
        format=format,
        header=header,
        duplicates=duplicates,
        encoding=encoding,
        decimal=decimal,
        comments=comments,
        skip_lines=skip_lines,
        null=tuple(map(str, marks)),
        default_weight=default_weight,
        text_ids=text_ids,
        bad_rows=bad_rows,
    )
    path, patterns = _store_path(graph), paths_in(files)
    if isinstance(files, list | tuple) and not files:
        raise UsageError("the list of files or edges is empty. Check what made it.")
    with running(options) as run:
        inputs = find_files(patterns) if patterns else table_of(files)

        def write(folder: Path) -> None:
            # Opened under the writer's lock, so that no other append is lost.
            onto = Store(path) if append and is_store(path) else None
            import_files(inputs, folder, choices, run, onto, path)

        return _make_store(path, overwrite or append, write, options, run)


def generate(
    kind: str,
    dest: PathLike,
    *,
    scale: int,
    edge_factor: int = 16,
    weights: int | None = None,
    rewire: float | None = None,
    shuffle: bool = False,
    directed: bool = False,
    overwrite: bool = False,
    **options: Unpack[Options],
) -> Graph | Result:
    """Generate a graph on the vertices 0 to 2^scale - 1.

    Args:
        kind: kronecker (with the Graph500 parameters), random, grid, path, geometric,
            barabasi-albert or watts-strogatz.
        dest: A store, which is returned; or a .parquet, .csv or .tsv edge file, which keeps
            parallel edges and cannot show isolated vertices.
        edge_factor: Edges for each vertex; not for grid and path.
        weights: Give each edge a random whole weight from 1 to this.
        rewire: The share of links that watts-strogatz rewires; by default 0.1.
        shuffle: Relabel the vertices at random.
    """
    seed = options.get("seed") or 0
    check_whole("--seed", seed, -(2**63), 2**64 - 1)
    recipe = Recipe(kind, scale, edge_factor, weights, shuffle, seed, rewire)
    with running(options) as run:
        if Path(dest).suffix.lower() not in SUFFIXES and os.fspath(dest) != STANDARD_OUTPUT:
            return _make_store(
                _store_path(dest),
                overwrite,
                lambda at: generate_store(recipe, directed, at, run),
                options,
                run,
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
