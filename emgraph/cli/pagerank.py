"""The command that ranks vertices."""

from typing import Annotated

from emgraph.cli.app import GraphArgument, Hops, command, option


@command()
def pagerank(
    graph: GraphArgument,
    iterations: Annotated[
        int | None, option("Run this many; with --tolerance, at most this many.", "N")
    ] = None,
    damping: Annotated[float, option("The chance of following an edge.", "D")] = 0.85,
    tolerance: Annotated[
        float | None, option("Stop when the changes add up to this. Default: 1e-9.", "T")
    ] = None,
    hops: Hops = False,
) -> None:
    """Rank the vertices by PageRank."""
