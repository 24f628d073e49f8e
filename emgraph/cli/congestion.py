"""The command that finds the busiest links."""

from typing import Annotated

from emgraph.cli.app import GraphArgument, Hops, command, option


@command()
def congestion(
    graph: GraphArgument,
    top: Annotated[int, option("How many links to report.", "T")] = 10,
    samples: Annotated[int, option("How many pairs to route.", "K")] = 10_000,
    hops: Hops = False,
    method: Annotated[str, option("auto or pairs.", "NAME")] = "auto",
) -> None:
    """Find the links that the most routes cross."""
