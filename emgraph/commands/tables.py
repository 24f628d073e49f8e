"""Commands that show a store's tables."""

from typing import Unpack

import pyarrow as pa

from emgraph.algorithms.answer import Answer, summary_only
from emgraph.commands.execute import GraphLike, execute
from emgraph.runtime.options import Options, PathLike
from emgraph.runtime.run import Run
from emgraph.store.check import check_store
from emgraph.store.ids import labelled_schema, with_ids
from emgraph.store.output import check_output, write_rows
from emgraph.store.query import run_query
from emgraph.store.result import Result
from emgraph.store.store import Store


def sql(graph: GraphLike, query: str, **options: Unpack[Options]) -> Result:
    """Query, in DuckDB's SQL, `edges` (src, dst, weight, ...) and `vertices` (id, ...)."""

    def work(store: Store, run: Run) -> Answer:
        if run.verify:
            check_store(store, run)
        schema, rows = run_query(store, query, run)
        return Answer(None, {"rows": rows.rows}, schema, rows)

    return execute("sql", graph, options, work)


def export(graph: GraphLike, file: PathLike, **options: Unpack[Options]) -> Result:
    """Write the edges, sorted, with their weights and attributes, as .parquet, .csv or .tsv."""
    check_output(file)

    def work(store: Store, run: Run) -> Answer:
        if run.verify:
            check_store(store, run)
        stored = store.edge_schema()
        names = ["src", "dst", *stored.names[2:]]
        schema = labelled_schema(store, pa.schema(zip(names, stored.types, strict=True)), names[:2])
        edges = (batch.rename_columns(names) for batch in store.edge_table(stored.names, run))
        write_rows(schema, with_ids(store, edges, names[:2], run), file, run)
        return summary_only({"edges": store.manifest.edges}, run)

    return execute("export", graph, options, work)
