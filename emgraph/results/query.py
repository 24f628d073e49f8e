"""SQL over a store, through DuckDB."""

import contextlib
import glob
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from emgraph.external.columns import rebatch
from emgraph.external.spool import Spool
from emgraph.results.duck import CHUNK_ROWS, arrow_reader, be_frugal, connection, memory_limit
from emgraph.results.output import write_rows
from emgraph.results.row_sizes import row_sizes
from emgraph.results.statements import only_reads, run_statements
from emgraph.runtime.errors import BudgetError, EmgraphError, UsageError
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import KIB
from emgraph.store.ids import id_type, labelled_edges
from emgraph.store.store import Store

_JOIN_BYTES_PER_ID = 48
_ROWS_OF_UNKNOWN_WIDTH = 512  # in a batch from DuckDB
_ROWS_OF_UNEVEN_WIDTH = 8  # at least, so that one wide row does not slow all the others much
_WIDE_ROW = 16 * KIB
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


def _joins_fit(store: Store, run: Run) -> bool:
    """Whether DuckDB can hold the ids twice, and still have most of its memory for the query.

    Its joins can spill, but not two of them beneath a sort or an aggregate that spills too.
    """
    room = memory_limit(run.budget.available) // 4
    room -= 2 * _JOIN_BYTES_PER_ID * store.vertices
    if id_type(store) == pa.string():
        for batch in store.vertex_table(["id"], run):
            if (room := room - 2 * batch.nbytes) < 0:
                break
    return room >= 0


def _labelled_edges(store: Store, query: str, folder: Path, run: Run) -> Path | None:
    """The edges with their ids in a scratch file, if the query needs that."""
    if store.manifest.first_id is not None or not re.search(r"\bedges\b", query, re.IGNORECASE):
        return None
    if _joins_fit(store, run):
        return None
    path = folder / "edges.parquet"
    with run.progress.task("Looking up the edges' ids"):
        write_rows(*labelled_edges(store, run), path, run)
    return path


def _views(store: Store, labelled: Path | None, indices: bool) -> list[str]:
    manifest = store.manifest
    vertices = _scan(map(store.file_of, manifest.vertex_partitions))
    stored_edges = _scan(map(store.file_of, manifest.edge_partitions))
    rest = "e.* EXCLUDE (src_index, dst_index)" if len(store.edge_schema()) > 2 else ""
    if labelled:
        edges = f"FROM {_scan([labelled])}"
    elif manifest.first_id is None:
        edges = (
            f"SELECT s.id AS src, d.id AS dst, {rest} FROM {stored_edges} e "
            f'JOIN {vertices} s ON s."index" = e.src_index '
            f'JOIN {vertices} d ON d."index" = e.dst_index'
        )
    else:
        first = f"({int(manifest.first_id)})::BIGINT"
        ends = f"src_index + {first} AS src, dst_index + {first} AS dst"
        edges = f"SELECT {ends}, {rest} FROM {stored_edges} e"
    stored = {"stored_vertices": vertices, "stored_edges": stored_edges} if indices else {}
    return [
        *(f"CREATE VIEW {name} AS FROM {table}" for name, table in stored.items()),
        f'CREATE VIEW vertices AS SELECT * EXCLUDE ("index") FROM {vertices}',
        f"CREATE VIEW edges AS {edges}",
    ]


def run_query(
    store: Store | None, query: str, run: Run, context: Context | None = None
) -> tuple[pa.Schema, Spool]:
    views = list(_context_views(context)) if context else []
    sizes = row_sizes(store, context.files.values() if context else (), query, run)
    # The limit's usual margin covers the chunks of narrower rows.
    chunk_bytes = min(CHUNK_ROWS, sizes.rows) * sizes.mean if sizes.mean > _WIDE_ROW else 0
    text_rows = max(run.batch_rows(sizes.widest), _ROWS_OF_UNEVEN_WIDTH)
    text_rows = min(text_rows, run.batch_rows(sizes.mean), _ROWS_OF_UNKNOWN_WIDTH)
    with contextlib.closing(run.scratch_folder()) as folder:
        if store:
            labelled = _labelled_edges(store, query, folder.path, run)
            views = _views(store, labelled, context is not None and context.indices) + views

        def attempt(frugal: bool) -> tuple[pa.Schema, Spool]:
            with connection(run, remedy=_REMEDY, chunk_bytes=chunk_bytes) as database:
                if frugal:
                    be_frugal(database)
                for view in views:
                    database.execute(view)
                return _spooled(run_statements(database, query), text_rows, run)

        try:
            return attempt(frugal=False)
        except BudgetError:
            if not only_reads(query):
                raise
        run.progress.note("The query ran out of memory; running it again in smaller steps.")
        return attempt(frugal=True)


def _spooled(relation: Any, text_rows: int, run: Run) -> tuple[pa.Schema, Spool]:
    if relation is None:
        raise EmgraphError("that statement returns no rows. Write a SELECT; stores do not change.")
    numbers = all(re.fullmatch(r"\w*INT\w*|FLOAT|DOUBLE", str(kind)) for kind in relation.types)
    rows = run.batch_rows(16 * len(relation.types)) if numbers else text_rows
    reader = arrow_reader(relation, rows)
    # A spool stores batches apart from any dictionaries, so enums become plain values.
    schema = pa.schema(
        (f.name, f.type.value_type if pa.types.is_dictionary(f.type) else f.type)
        for f in reader.schema
    )
    batches = (batch if batch.schema == schema else batch.cast(schema) for batch in reader)
    return schema, Spool(run, rebatch(batches, run.budget.batch_bytes))
