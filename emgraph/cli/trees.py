"""Commands about lists and trees, and what is built on their tours."""

from typing import Annotated

from emgraph.cli.app import GraphArgument, command, option


@command()
def rank_list(
    graph: GraphArgument,
    method: Annotated[str, option("auto, independent-set or sibeyn.", "NAME")] = "auto",
) -> None:
    """Find each vertex's head and rank in directed lists."""


@command()
def tree(
    graph: GraphArgument,
    root: Annotated[str | None, option("Default: each tree's smallest id.", "V")] = None,
    euler_tour: Annotated[bool, option("List the tour's arcs.", None, "--euler-tour")] = False,
    lca: Annotated[
        str | None, option("Find the lowest common ancestor of each pair in a file.", "PAIRS")
    ] = None,
) -> None:
    """Root a forest: parents, depths, orders and subtree sizes."""


@command()
def bridges(
    graph: GraphArgument,
    ears: Annotated[bool, option("List every edge with its ear.", None, "--ears")] = False,
) -> None:
    """Find the edges that lie on no cycle."""


@command()
def cluster(
    graph: GraphArgument,
    size: Annotated[
        int | None, option("Vertices in a cluster. Default: from the block size.", "MU")
    ] = None,
    method: Annotated[str, option("euler or random.", "NAME")] = "euler",
) -> None:
    """Group nearby vertices, and keep that layout for searches."""
