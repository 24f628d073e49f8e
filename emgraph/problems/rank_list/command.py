"""The command `rank-list`."""

from typing import Annotated, Literal

from emgraph.engine.answer import Answer
from emgraph.engine.command import command
from emgraph.engine.graphs import Graph
from emgraph.problems.rank_list.ranking import rank_lists
from emgraph.problems.rank_list.verify import verify_ranks
from emgraph.runtime.errors import UsageError
from emgraph.runtime.options import Option
from emgraph.runtime.run import Run


@command("trees", example={"graph": "datasets/lines.csv", "directed": True})
def rank_list(
    graph: Graph,
    run: Run,
    *,
    method: Annotated[
        Literal["auto", "independent-set", "sibeyn"], Option("How to rank.", "NAME")
    ] = "auto",
) -> Answer:
    """Find each vertex's head and rank in directed lists.

    The graph must consist of disjoint lists. A vertex's `rank` is the sum of the weights from its
    list's `head`, or the number of arcs if there are no weights.
    """
    if not graph.directed:
        raise UsageError(
            "rank-list follows arcs, and this graph is undirected. "
            "Import it with `emgraph import --directed`, or use `emgraph tree`."
        )
    return rank_lists(graph, method, run).checked_by(verify_ranks, graph, run)
