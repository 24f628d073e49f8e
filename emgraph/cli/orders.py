"""Commands that put the vertices in an order."""

from typing import Annotated

from emgraph.cli.app import GraphArgument, command, option


@command()
def dfs(
    graph: GraphArgument,
    source: Annotated[str | None, option("Search from this vertex only.", "V")] = None,
) -> None:
    """Find each vertex's place in a depth-first search."""


@command()
def toposort(graph: GraphArgument) -> None:
    """Order the vertices so that every edge points forward."""
