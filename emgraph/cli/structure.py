"""Commands about how a graph hangs together."""

from typing import Annotated

from emgraph.cli.app import GraphArgument, Source, command, option


@command()
def bfs(
    graph: GraphArgument,
    source: Source,
    parents: Annotated[bool, option("Add each vertex's parent.", None, "--parents")] = False,
    method: Annotated[
        str,
        option(
            "auto, semi-external, munagala-ranade, mehlhorn-meyer, mehlhorn-meyer-random or paged.",
            "NAME",
        ),
    ] = "auto",
) -> None:
    """Find each vertex's level in a breadth-first search."""


@command()
def components(
    graph: GraphArgument,
    strong: Annotated[
        bool, option("Follow direction: strongly connected components.", None, "--strong")
    ] = False,
    method: Annotated[str, option("auto, semi-external, boruvka or sweep.", "NAME")] = "auto",
) -> None:
    """Find the connected components."""


@command()
def mst(
    graph: GraphArgument,
    method: Annotated[str, option("auto, boruvka, kruskal, sweep or prim.", "NAME")] = "auto",
) -> None:
    """Find the minimum spanning forest."""
