"""The command `similar`."""

from typing import Annotated, Literal

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer
from emgraph.engine.command import command
from emgraph.engine.derived import undirected
from emgraph.engine.graphs import Graph
from emgraph.engine.neighbourhoods import greatest, neighbour_counts
from emgraph.engine.plan import require_memory
from emgraph.external.columns import batch_of
from emgraph.external.spool import Spool
from emgraph.problems.similar.overlaps import Asked, affordable_degree, most_similar, similar_need
from emgraph.problems.similar.verify import verify_similar
from emgraph.runtime.options import Option
from emgraph.runtime.run import Run

_SCHEMA = pa.schema([("vertex", VERTEX), ("other", VERTEX), ("similarity", pa.float64())])


@command("structure", example={"graph": "datasets/islands.csv", "top": 2})
def similar(
    graph: Graph,
    run: Run,
    *,
    top: Annotated[int, Option("How many others for each vertex.", "K", least=1)] = 10,
    measure: Annotated[
        Literal["jaccard", "cosine"], Option("How to compare neighbourhoods.", "NAME")
    ] = "jaccard",
    max_degree: Annotated[
        int | None,
        Option("Count no shared neighbour of greater degree. Default: by the work.", "D", least=1),
    ] = None,
) -> Answer:
    """Find, for each vertex, the others with the most alike neighbours.

    The rows give up to `top` others that share a neighbour with it, the most similar first.
    Direction, weights and self-loops are ignored. A hub, with more neighbours than `max_degree`,
    does not count as shared. If the summary has any `hubs`, a `similarity` may be too low.
    """
    graph, n = undirected(graph.unweighted(), run), graph.vertices
    degrees = neighbour_counts(graph, run)
    widest = greatest(degrees)
    bound = min(max_degree or affordable_degree(degrees), widest)
    asked = Asked(top, measure == "cosine", bound)
    require_memory(f"similar on {n:,} vertices", similar_need(n, asked, widest), run)
    run.require_disk("similar", 40 * min(n * min(top, n), 2 * graph.edge_count * bound))
    hubs = sum(int(np.count_nonzero(piece > bound)) for _, piece in degrees.pieces())
    if hubs and max_degree is None:
        run.progress.note(
            f"{hubs:,} hubs have over {bound:,} neighbours, and do not count as shared. "
            "A greater --max-degree counts more of them, and takes longer."
        )
    rows = Spool(run)
    for batch in filter(len, most_similar(graph, degrees, asked, run)):
        vertex, other = (batch[:, word].astype(np.uint32) for word in (0, 2))
        rows.append(batch_of(vertex=vertex, other=other, similarity=(~batch[:, 1]).view(float)))
    summary = {"pairs": rows.rows, "hubs": hubs, "max_degree": bound}
    answer = Answer(measure, summary, _SCHEMA, rows, ["vertex", "other"])
    return answer.checked_by(verify_similar, graph, asked, run)
