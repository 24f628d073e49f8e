"""The command `mst`."""

from typing import Annotated, Literal

from emgraph.engine.answer import Answer
from emgraph.engine.command import command
from emgraph.engine.graphs import Graph
from emgraph.problems.mst.forest import spanning_forest
from emgraph.problems.mst.verify import verify_forest
from emgraph.runtime.options import Option
from emgraph.runtime.run import Run


@command("trees", example={"graph": "datasets/islands.csv", "weight": "km"})
def mst(
    graph: Graph,
    run: Run,
    *,
    method: Annotated[
        Literal["auto", "boruvka", "kruskal", "sweep", "prim"], Option("How to find it.", "NAME")
    ] = "auto",
) -> Answer:
    """Find the minimum spanning forest.

    It has a tree for each component, and direction is ignored. Ties go by (weight, src, dst), so
    every method gives the same rows.
    """
    return spanning_forest(graph, method, run).checked_by(verify_forest, graph, run)
