"""The command `sql`."""

from typing import Annotated

from emgraph.engine.answer import Answer
from emgraph.engine.command import command
from emgraph.engine.graphs import Graph
from emgraph.results.query import run_query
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
) -> Answer:
    """Query the views `edges` and `vertices`.

    `edges` has src, dst, any weight and the attributes; `vertices` has id and the attributes.
    """
    if run.verify:
        check_store(graph.store, run)
    schema, rows = run_query(graph.store, query, run)
    return Answer(None, {"rows": rows.rows}, schema, rows)
