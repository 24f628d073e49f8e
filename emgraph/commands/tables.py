"""Commands that show a store's tables."""

import os
from pathlib import PurePath
from typing import Unpack

import pyarrow as pa

from emgraph.algorithms.answer import Answer, summary_only
from emgraph.commands.execute import GraphLike, execute
from emgraph.formats.export import NUMBERED, write_numbered
from emgraph.results.output import SUFFIXES, check_output, write_rows
from emgraph.results.query import run_query
from emgraph.results.result import Result
from emgraph.runtime.errors import check_choice
from emgraph.runtime.options import Options, PathLike
from emgraph.runtime.run import Run
from emgraph.store.check import check_store
from emgraph.store.ids import labelled_schema, with_ids
from emgraph.store.store import Store

_EXPORTS = {suffix: suffix[1:] for suffix in SUFFIXES} | NUMBERED


def sql(graph: GraphLike, query: str, **options: Unpack[Options]) -> Result:
    """Query, in DuckDB's SQL, `edges` (src, dst, weight, ...) and `vertices` (id, ...)."""

    def work(store: Store, run: Run) -> Answer:
        if run.verify:
            check_store(store, run)
        schema, rows = run_query(store, query, run)
        return Answer(None, {"rows": rows.rows}, schema, rows)

    return execute("sql", graph, options, work)


def export(
    graph: GraphLike, file: PathLike, *, format: str | None = None, **options: Unpack[Options]
) -> Result:
    """Write the edges, sorted.

    Args:
        format: By default, as `file` ends. parquet, csv and tsv hold ids, weights and attributes.
            matrix-market (.mtx), metis (.graph) and dimacs (.gr) number the vertices from 1, in
            the order of their ids, which go to a second file if they are other than that.
    """
    name = os.fspath(file)
    check_output(name, None if format else list(_EXPORTS))
    kind = format or _EXPORTS.get(PurePath(name).suffix.lower(), "csv")
    check_choice("--format", kind, [*dict.fromkeys(_EXPORTS.values())])

    def work(store: Store, run: Run) -> Answer:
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

    return execute("export", graph, options, work)
