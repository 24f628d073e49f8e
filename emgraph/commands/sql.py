"""The command `sql`."""

import contextlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from emgraph.engine.answer import Answer
from emgraph.engine.command import command
from emgraph.engine.graphs import Graph
from emgraph.external.columns import rebatch
from emgraph.results.output import write_rows
from emgraph.results.query import Context, run_query
from emgraph.runtime.errors import UsageError
from emgraph.runtime.options import Option
from emgraph.runtime.run import Run
from emgraph.store.check import check_store


@command(
    "stores",
    example={"graph": "datasets/islands.csv", "query": "SELECT count(*) AS links FROM edges"},
    attributes=True,
)
def sql(
    graph: Graph,
    run: Run,
    query: Annotated[str, Option("A query in DuckDB's SQL.", "QUERY", positional=True)],
    *,
    tables: Annotated[
        Mapping[str, Any] | None,
        Option(
            "In Python: Results, DataFrames or Parquet files, by their names in the query.", "MAP"
        ),
    ] = None,
) -> Answer:
    """Query the views `edges` and `vertices`.

    `edges` has src, dst, any weight and the attributes; `vertices` has id and the attributes.
    In Python, the query also sees the caller's variables that hold Results and DataFrames.
    """
    if run.verify:
        check_store(graph.store, run)
    with contextlib.closing(run.scratch_folder()) as folder:
        files = _files(tables or {}, folder.path, run)
        schema, rows = run_query(graph.store, query, run, Context(files, {}) if files else None)
    return Answer(None, {"rows": rows.rows}, schema, rows)


def _files(tables: Any, folder: Path, run: Run) -> dict[str, str]:
    """As Parquet, whose footers tell how much memory the rows will take."""
    from emgraph.formats.objects import arrow_stream

    if not isinstance(tables, Mapping):
        raise UsageError("--tables is a mapping, for Python. In SQL, name a file in quotes.")
    files: dict[str, str] = {}
    for name, table in tables.items():
        if str(name).casefold() in ("edges", "vertices", *map(str.casefold, files)):
            raise UsageError(f"SQL has another table by the name {name!r}. Choose a new one.")
        if not isinstance(table, str | os.PathLike):
            rows, table = arrow_stream(table), folder / f"{len(files)}.parquet"
            if not rows.schema.names:
                raise UsageError(f"the table {name!r} has no columns. Use its summary instead.")
            write_rows(rows.schema, rebatch(rows, run.budget.batch_bytes), table, run)
        files[str(name)] = os.fspath(table)
    return files
