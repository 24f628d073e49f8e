"""Commands for unattended runs."""

from typing import Annotated

from emgraph.cli.app import GraphArgument, Hops, argument, command, option


@command()
def check(graph: GraphArgument) -> None:
    """Read a whole store, and confirm that it is intact."""


@command()
def report(
    graph: GraphArgument,
    source: Annotated[
        str | None, option("Where levels count from. Default: in the largest component.", "V")
    ] = None,
    top: Annotated[int, option("How many of the busiest links to show.", "T")] = 10,
    samples: Annotated[int | None, option("A fixed number of samples for them.", "K")] = None,
    hops: Hops = False,
) -> None:
    """Write a self-contained HTML report to --out FILE.html."""


@command()
def run(
    pipeline: Annotated[str, argument("PIPELINE", "A pipeline's TOML file.")],
    set: Annotated[list[str] | None, option("Set a parameter.", "NAME=VALUE")] = None,
    dry_run: Annotated[bool, option("Only say what would run.", None, "--dry-run")] = False,
) -> None:
    """Run a pipeline, skipping the steps that are up to date."""
