"""The command that finds what each link carries."""

from typing import Annotated

from emgraph.cli.app import GraphArgument, Hops, command, option


@command()
def traffic(
    graph: GraphArgument,
    source: Annotated[str | None, option("Send from this vertex.", "V")] = None,
    target: Annotated[str | None, option("Send to this vertex.", "V")] = None,
    amount: Annotated[float | None, option("How much to send. Default: 1.", "X")] = None,
    demands: Annotated[
        str | None, option("Send each row of a table of source, target and amount.", "FILE")
    ] = None,
    all_pairs: Annotated[
        bool, option("Send 1 from every vertex to every other.", None, "--all-pairs")
    ] = False,
    split: Annotated[
        str, option("How to divide among next hops: even, paths, or by an edge column.", "RULE")
    ] = "even",
    capacity: Annotated[
        str | None, option("Add utilization: traffic divided by this edge column.", "COLUMN")
    ] = None,
    hops: Hops = False,
) -> None:
    """Find what each link carries when demands follow shortest paths."""
