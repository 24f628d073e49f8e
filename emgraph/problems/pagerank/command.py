"""The command `pagerank`."""

import numbers
import sys
from typing import Annotated, Any

import numpy as np

from emgraph.engine.answer import Answer
from emgraph.engine.command import command
from emgraph.engine.derived import DerivedGraph
from emgraph.engine.graphs import Graph
from emgraph.engine.options import Hops, Listing
from emgraph.engine.search.lengths import with_lengths
from emgraph.problems.pagerank.personalization import read_jumps
from emgraph.problems.pagerank.power_iteration import Stopping, page_ranks, too_heavy_error
from emgraph.problems.pagerank.verify import verify_pagerank
from emgraph.runtime.errors import UsageError
from emgraph.runtime.options import Option
from emgraph.runtime.run import Run
from emgraph.store.arcs import Arcs, ParallelArcs
from emgraph.store.manifest import Weights

_TOLERANCE = 1e-9
_MOST_ITERATIONS = 1000


def _check(damping: Any, tolerance: Any) -> None:
    for option, value in ("--damping", damping), ("--tolerance", tolerance or 0):
        if not isinstance(value, numbers.Real) or not 0 <= float(value) <= 1:
            raise UsageError(f"{option} must be a number from 0 to 1, not {value!r}.")


@command("structure", example={"graph": "datasets/islands.csv", "iterations": 20}, check=_check)
def pagerank(
    graph: Graph,
    run: Run,
    *,
    iterations: Annotated[
        int | None, Option("Run this many; with a tolerance, at most this many.", "N", least=1)
    ] = None,
    damping: Annotated[float, Option("The chance of following an edge.", "D")] = 0.85,
    tolerance: Annotated[
        float | None, Option("Stop when the changes add up to this. Default: 1e-9.", "T")
    ] = None,
    hops: Hops = False,
    personalize: Annotated[
        Listing, Option("Jump only to these rows of vertex and perhaps weight.", "FILE")
    ] = None,
) -> Answer:
    """Rank the vertices by PageRank.

    Each vertex gets a `pagerank`. They add up to 1, and follow the weights unless `hops`; each of
    several parallel links counts. It stops when an iteration's changes add up to at most
    `tolerance`, or after 1000 iterations. Given only `iterations`, it runs exactly that many.
    With `personalize`, jumps lead to the listed vertices, in proportion to their weights.
    """
    if iterations is None and tolerance is None:
        tolerance = _TOLERANCE
    stop = Stopping(iterations or _MOST_ITERATIONS, tolerance and float(tolerance))
    graph = with_lengths(graph, hops, "pagerank", run)
    jumps = None if personalize is None else read_jumps(graph, personalize, run)
    answer, history = page_ranks(_with_links_added(graph, run), float(damping), jumps, stop, run)
    if answer.summary.get("converged") is False:
        run.progress.note("The ranks have not converged. Raise --iterations.")
    return answer.checked_by(verify_pagerank, graph, float(damping), jumps, stop, history, run)


def _with_links_added(graph: Graph, run: Run) -> Graph:
    """Each edge weighs as much as all its parallel links."""
    if not graph.parallel_links:
        return graph
    links = (
        Arcs(tails, heads, np.ones(len(tails)) if weights is None else weights.astype(np.float64))
        for tails, heads, weights, _ in graph.links(run, weights=True)
    )
    bounds = Weights("float64", 0.0, sys.float_info.max)
    try:
        return DerivedGraph(graph, links, bounds, run, merge="sum")
    except ParallelArcs:
        raise too_heavy_error() from None
