"""Commands that show a store's tables."""

from typing import Annotated

from emgraph.cli.app import GraphArgument, argument, command, option


@command()
def sql(
    graph: GraphArgument, query: Annotated[str, argument("QUERY", "A query in DuckDB's SQL.")]
) -> None:
    """Query the views `edges` and `vertices`."""


@command()
def export(
    graph: GraphArgument,
    file: Annotated[
        str, argument("FILE", "A .parquet, .csv, .tsv, .mtx, .graph or .gr file; - prints.")
    ],
    format: Annotated[
        str | None, option("parquet, csv, tsv, matrix-market, metis or dimacs.", "F")
    ] = None,
) -> None:
    """Write the edges to a file."""
