"""The command that describes a graph."""

from typing import Annotated

from emgraph.cli.app import GraphArgument, command, option


@command()
def info(
    graph: GraphArgument,
    diameter: Annotated[
        bool, option("Bound the largest component's diameter, in hops.", None, "--diameter")
    ] = False,
) -> None:
    """Show a graph's sizes, kind, attributes and degrees."""
