"""SQL over a store, through DuckDB."""

import glob
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import pyarrow as pa

from emgraph.external.spool import Spool
from emgraph.results.duck import arrow_reader, connection
from emgraph.results.statements import run_statements
from emgraph.runtime.errors import EmgraphError, UsageError
from emgraph.runtime.run import Run
from emgraph.store.store import Store

_REMEDY = "The query can use the views `edges` and `vertices`."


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
        with duckdb.connect() as database:
            database.extract_statements(query)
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


def run_query(
    store: Store | None, query: str, run: Run, context: Context | None = None
) -> tuple[pa.Schema, Spool]:
    with connection(run, remedy=_REMEDY) as database:
        views = _views(store, context is not None and context.indices) if store else []
        for view in (*views, *(_context_views(context) if context else ())):
            database.execute(view)
        relation = run_statements(database, query)
        if relation is None:
            raise EmgraphError(
                "that statement returns no rows. Write a SELECT; stores do not change."
            )
        reader = arrow_reader(relation, max(run.batch_rows(64), 2048))
        # A spool stores batches apart from any dictionaries, so enums become plain values.
        schema = pa.schema(
            (f.name, f.type.value_type if pa.types.is_dictionary(f.type) else f.type)
            for f in reader.schema
        )
        return schema, Spool(run, (b if b.schema == schema else b.cast(schema) for b in reader))
