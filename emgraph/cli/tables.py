"""Commands that show a store's tables."""

from typing import Annotated

from emgraph.cli.app import GraphArgument, argument, command


@command()
def sql(
    graph: GraphArgument, query: Annotated[str, argument("QUERY", "A query in DuckDB's SQL.")]
) -> None:
    """Query the views `edges` and `vertices`."""


@command()
def export(
    graph: GraphArgument,
    file: Annotated[str, argument("FILE", "A .parquet, .csv or .tsv file; - prints CSV.")],
) -> None:
    """Write the edges to a file."""
