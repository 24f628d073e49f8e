"""Commands that show a store's tables."""

from typing import Any, Unpack

import pyarrow as pa

from emgraph.algorithms.answer import Answer
from emgraph.commands.execute import GraphLike, execute
from emgraph.commands.graph import Graph
from emgraph.external.spool import Spool
from emgraph.runtime.options import Options, PathLike
from emgraph.runtime.run import Run
from emgraph.store.check import check_store
from emgraph.store.ids import labelled_schema, with_ids
from emgraph.store.output import check_output, write_rows
from emgraph.store.query import run_query
from emgraph.store.result import Result
from emgraph.store.store import Store


def _summary_only(summary: dict[str, Any], run: Run) -> Answer:
    return Answer(None, summary, pa.schema([]), Spool(run))


def info(graph: GraphLike, **options: Unpack[Options]) -> Result:
    """A graph's sizes, kind and attributes. With `verify`, read and check the whole store."""

    def work(store: Store, run: Run) -> Answer:
        if run.verify:
            check_store(store, run)
        manifest = store.manifest
        summary = Graph(store, {}).summary | {
            "id_type": manifest.id_type,
            "weight_type": manifest.weights.type if manifest.weights else None,
            "vertex_attributes": manifest.vertex_attributes,
            "edge_attributes": manifest.edge_attributes,
        }
        return _summary_only(summary, run)

    return execute("info", graph, options, work)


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
        return _summary_only({"edges": store.manifest.edges}, run)

    return execute("export", graph, options, work)
