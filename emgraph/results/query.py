"""SQL over a store, through DuckDB."""

import contextlib
import glob
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import pyarrow as pa

from emgraph.external.spool import Spool
from emgraph.runtime.errors import EmgraphError, UsageError
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import MIB
from emgraph.store.store import Store

# DuckDB compiles nothing, so it may have part of the compiler's share of the cap.
_BORROWED_MEMORY = 64 * MIB
_MEMORY_PER_THREAD = 64 * MIB


def _quoted(text: object, quote: str) -> str:
    return quote + str(text).replace(quote, 2 * quote) + quote


class Context(NamedTuple):
    """More for a query to see, by name: Parquet files as views, and one-row tables in `summary`."""

    files: dict[str, str]
    summaries: dict[str, dict[str, Any]]
    indices: bool = False  # adds `stored_vertices` and `stored_edges`, which need no join


def sql_name(name: str) -> str:
    return _quoted(name, '"')


def sql_literal(value: object) -> str:
    if value is None or isinstance(value, bool):
        return {None: "NULL", True: "true", False: "false"}[value]
    if isinstance(value, int):
        return f"({value})"
    return _quoted(value, "'") + ("::DOUBLE" if isinstance(value, float) else "")


def plain_values(summary: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in summary.items() if not isinstance(value, list | dict)}


def _context_views(context: Context) -> Iterator[str]:
    for name, path in context.files.items():
        yield f"CREATE VIEW {sql_name(name)} AS FROM {_scan([path])}"
    yield "CREATE SCHEMA summary"
    for name, summary in context.summaries.items():
        columns = (f"{sql_literal(v)} AS {sql_name(k)}" for k, v in plain_values(summary).items())
        yield f"CREATE VIEW summary.{sql_name(name)} AS SELECT {', '.join(columns)}"


def check_syntax(query: str) -> None:
    import duckdb

    try:
        with duckdb.connect() as connection:
            connection.extract_statements(query)
    except duckdb.Error as error:
        raise UsageError(f"{str(error).splitlines()[0]}. Fix the SQL.") from error


def _scan(paths: Iterable[object]) -> str:
    files = ", ".join(sql_literal(glob.escape(str(path))) for path in paths)
    return f"read_parquet([{files}], hive_partitioning = false)"


def _views(store: Store, indices: bool) -> list[str]:
    manifest = store.manifest
    vertices = _scan(map(store.file_of, manifest.vertex_partitions))
    edges = _scan(map(store.file_of, manifest.edge_partitions))
    rest = "e.* EXCLUDE (src_index, dst_index)" if len(store.edge_schema()) > 2 else ""
    if manifest.first_id is None:
        ends = "s.id AS src, d.id AS dst"
        joins = (
            f'JOIN {vertices} s ON s."index" = e.src_index '
            f'JOIN {vertices} d ON d."index" = e.dst_index'
        )
    else:
        first = f"({int(manifest.first_id)})::BIGINT"
        ends, joins = f"src_index + {first} AS src, dst_index + {first} AS dst", ""
    stored = {"stored_vertices": vertices, "stored_edges": edges} if indices else {}
    return [
        *(f"CREATE VIEW {name} AS FROM {table}" for name, table in stored.items()),
        f'CREATE VIEW vertices AS SELECT * EXCLUDE ("index") FROM {vertices}',
        f"CREATE VIEW edges AS SELECT {ends}, {rest} FROM {edges} e {joins}",
    ]


@contextlib.contextmanager
def _connection(run: Run) -> Iterator[Any]:
    import duckdb

    memory = run.budget.available
    # The limit covers DuckDB's buffers only; it peaks about a quarter above.
    limit = (memory + _BORROWED_MEMORY) * 7 // 10
    folder = run.scratch_folder()
    config: dict[str, Any] = {
        "memory_limit": f"{limit}B",
        "threads": max(1, min(run.threads, limit // _MEMORY_PER_THREAD)),
        "temp_directory": str(folder.path / "duckdb"),
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
        "python_enable_replacements": False,
    }
    try:
        with run.budget.reserve(memory, "SQL"), duckdb.connect(config=config) as connection:
            connection.execute("SET enable_progress_bar = false")
            yield connection
    except (duckdb.Error, pa.ArrowException, OSError) as error:
        cause = " ".join(str(error).split("\n\n")[0].split())
        remedy = (
            "Raise --memory."
            if "Out of Memory" in cause
            else "The query can use the views `edges` and `vertices`."
        )
        raise EmgraphError(f"the query failed: {cause} {remedy}") from error
    finally:
        folder.close()


def run_query(
    store: Store | None, query: str, run: Run, context: Context | None = None
) -> tuple[pa.Schema, Spool]:
    with _connection(run) as connection:
        views = _views(store, context is not None and context.indices) if store else []
        for view in (*views, *(_context_views(context) if context else ())):
            connection.execute(view)
        relation = connection.sql(query)
        if relation is None:
            raise EmgraphError(
                "that statement returns no rows. Write a SELECT; stores do not change."
            )
        stream = getattr(relation, "to_arrow_reader", None) or relation.fetch_arrow_reader
        reader = stream(max(run.batch_rows(64), 2048))
        # A spool stores batches apart from any dictionaries, so enums become plain values.
        schema = pa.schema(
            (f.name, f.type.value_type if pa.types.is_dictionary(f.type) else f.type)
            for f in reader.schema
        )
        return schema, Spool(run, (b if b.schema == schema else b.cast(schema) for b in reader))
