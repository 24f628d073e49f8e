"""The command that finds the busiest links and vertices."""

from typing import Annotated

from emgraph.cli.app import GraphArgument, Hops, command, option


@command()
def congestion(
    graph: GraphArgument,
    top: Annotated[int | None, option("Report the T busiest. Default: 10.", "T")] = None,
    all: Annotated[bool, option("Report every edge or vertex.", None, "--all")] = False,
    edge: Annotated[tuple[str, str] | None, option("Report this edge.", "U V")] = None,
    vertex: Annotated[str | None, option("Report this vertex.", "V")] = None,
    at_least: Annotated[float | None, option("Ask if any congestion reaches C.", "C")] = None,
    above: Annotated[float | None, option("Report all whose congestion reaches C.", "C")] = None,
    of: Annotated[str | None, option("edges (the default) or vertices.", "WHAT")] = None,
    ties: Annotated[
        str, option("lexicographic: one route for each pair; split: betweenness.", "RULE")
    ] = "lexicographic",
    hops: Hops = False,
    method: Annotated[
        str, option("auto, pairs, trees, exact, or coupon (which has no guarantee).", "NAME")
    ] = "auto",
    epsilon: Annotated[
        float, option("Allowed error, as a share of the largest estimate or of C.", "E")
    ] = 0.1,
    delta: Annotated[float, option("Allowed chance that any bound is wrong.", "D")] = 0.01,
    samples: Annotated[int | None, option("Take exactly K pairs or trees.", "K")] = None,
    max_samples: Annotated[
        int | None, option("Give up after K. Default: 4,000,000 pairs or 250,000 trees.", "K")
    ] = None,
    repeats: Annotated[
        int | None, option("The crossings at which coupon stops. Default: 32.", "N")
    ] = None,
) -> None:
    """Find the links or vertices that the most routes cross."""
