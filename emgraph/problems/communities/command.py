"""The command `communities`."""

from typing import Annotated, Any, Literal

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer, vertex_rows
from emgraph.engine.command import command
from emgraph.engine.graphs import Graph
from emgraph.engine.options import Hops, checked_number
from emgraph.engine.plan import require_memory
from emgraph.engine.search.lengths import with_lengths
from emgraph.problems.communities.label_propagation import propagate_labels
from emgraph.problems.communities.levels import first_level, modularity
from emgraph.problems.communities.multilevel import find_communities, multilevel_need
from emgraph.problems.communities.ties import ties_of
from emgraph.problems.communities.verify import verify_communities
from emgraph.runtime.options import Option
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans

_SCHEMA = pa.schema([("vertex", VERTEX), ("community", VERTEX)])
_ITERATIONS = {"leiden": 2, "louvain": 1, "label-propagation": 10}


def _check(resolution: Any) -> None:
    checked_number("--resolution", resolution)


@command("structure", example={"graph": "datasets/islands.csv"}, check=_check)
def communities(
    graph: Graph,
    run: Run,
    *,
    method: Annotated[
        Literal["leiden", "louvain", "label-propagation"], Option("How to find them.", "NAME")
    ] = "leiden",
    resolution: Annotated[float, Option("Above 1 gives smaller communities.", "R")] = 1.0,
    iterations: Annotated[
        int | None,
        Option("Default: 2 for leiden, 1 for louvain, 10 for label-propagation.", "N", least=1),
    ] = None,
    hops: Hops = False,
) -> Answer:
    """Find groups of vertices that have many edges among them.

    Each vertex gets a `community`, named by its smallest id, or in `label-propagation` by its
    last label. `leiden` and `louvain` raise the `modularity`, by the weights unless `hops`; each of
    Leiden's communities is connected. Direction and self-loops are ignored, except that in label
    propagation a mutual neighbour votes twice. The same `seed` gives the same rows.
    """
    graph, n = with_lengths(graph, hops, "communities", run), graph.vertices
    edges, rounds = ties_of(graph, run), iterations or _ITERATIONS[method]
    level, job, before = first_level(edges, run), f"communities on {n:,} vertices", None
    if method == "label-propagation":
        found, before = propagate_labels(graph, rounds, run)
    else:
        require_memory(job, multilevel_need(level, method == "leiden"), run)
        found = find_communities(level, method == "leiden", float(resolution), rounds, run)
    quality, rows = (
        modularity(level, found, float(resolution), run),
        vertex_rows(run, community=found),
    )
    is_used = run.budget.zeros(n, np.bool_, "the communities")
    for span in spans(n, run.batch_rows(8)):
        is_used[found[slice(*span)]] = True
    summary = {"communities": int(np.count_nonzero(is_used)), "modularity": quality}
    answer = Answer(method, summary, _SCHEMA, rows, _SCHEMA.names)
    return answer.checked_by(verify_communities, graph, edges, float(resolution), before, run)
