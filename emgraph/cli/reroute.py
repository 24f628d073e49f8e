"""The command that steers one flow through a link or a vertex."""

from typing import Annotated

from emgraph.cli.app import GraphArgument, Hops, Source, command, option


@command()
def reroute(
    graph: GraphArgument,
    source: Source,
    target: Annotated[str, option("The id of the vertex where the flow ends.", "V")],
    via_edge: Annotated[tuple[str, str] | None, option("The link to use.", "P Q")] = None,
    via: Annotated[str | None, option("The vertex to pass through.", "V")] = None,
    cut: Annotated[bool, option("Cut links rather than raise weights.", None, "--cut")] = False,
    max_weight: Annotated[
        float | None, option("Raise no weight above this; OSPF allows 65535.", "W")
    ] = None,
    samples: Annotated[
        int | None, option("Sources for estimating the share of routes disturbed.", "K")
    ] = None,
    hops: Hops = False,
) -> None:
    """Find weight changes that steer a flow through a link or a vertex."""
