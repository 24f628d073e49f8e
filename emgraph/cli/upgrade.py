"""The command that chooses which vertices to speed up."""

from typing import Annotated

from emgraph.cli.app import GraphArgument, command, option

_METHODS = (
    "auto, greedy, sampled or path-count; or a baseline: path-centrality, "
    "iterated-path-centrality, degree, highest-delay or random."
)


@command()
def upgrade(
    graph: GraphArgument,
    budget: Annotated[int | None, option("How many vertices to upgrade.", "K")] = None,
    delay: Annotated[
        str | None, option("The vertex column of delays. Default: all 1.", "COLUMN")
    ] = None,
    method: Annotated[str, option(_METHODS, "NAME")] = "auto",
    samples: Annotated[
        int | None, option("Pairs on which sampled and path-count choose.", "P")
    ] = None,
    evaluate: Annotated[
        str | None, option("Score these vertices instead of choosing.", "V,...")
    ] = None,
    long_paths: Annotated[
        float | None, option("Count only pairs with at least this delay now.", "DELAY")
    ] = None,
    evaluation_samples: Annotated[
        int | None, option("Estimate the reduction on this many fresh pairs.", "P")
    ] = None,
) -> None:
    """Choose the vertices whose upgrade most reduces end-to-end delay."""
