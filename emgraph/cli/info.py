"""The command that describes a graph."""

from emgraph.cli.app import GraphArgument, command


@command()
def info(graph: GraphArgument) -> None:
    """Show a graph's sizes, kind and attributes."""
