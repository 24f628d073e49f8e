"""The command `bridges`."""

from typing import Annotated, Literal

from emgraph.engine.answer import Answer
from emgraph.engine.command import command
from emgraph.engine.graphs import Graph
from emgraph.problems.bridges.articulation import articulation_rows
from emgraph.problems.bridges.ears import bridge_rows, decompose, ear_rows
from emgraph.problems.bridges.verify import verify_bridges, verify_ears
from emgraph.runtime.errors import UsageError
from emgraph.runtime.options import Option
from emgraph.runtime.run import Run


def _check(ears: bool, of: str) -> None:
    if ears and of == "vertices":
        raise UsageError("--ears lists edges, and --of vertices does not. Give one of them.")


@command("structure", example={"graph": "datasets/islands.csv"}, check=_check)
def bridges(
    graph: Graph,
    run: Run,
    *,
    ears: Annotated[bool, Option("List every edge with its ear.")] = False,
    of: Annotated[Literal["edges", "vertices"], Option("What to find.", "WHAT")] = "edges",
) -> Answer:
    """Find the edges that lie on no cycle.

    Direction is ignored, and a link with a parallel one is no bridge. With `ears`, the rows give
    every edge and its `ear`, which is null for a bridge. An ear is a cycle, or a path between
    vertices of earlier ears; its other vertices are in no earlier ear. Of `vertices`, the rows are
    the articulation points: each `vertex` without which its component falls apart.
    """
    if of == "vertices":
        return articulation_rows(graph, run)
    found = decompose(graph, run)
    if ears:
        return ear_rows(found, run).checked_by(verify_ears, graph, run)
    return bridge_rows(found, run).checked_by(verify_bridges, graph, found, run)
