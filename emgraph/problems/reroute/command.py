"""The command that steers one flow through a link or a vertex."""

import numbers
from collections.abc import Iterator, Sequence, Sized
from typing import Annotated, Any

from emgraph.engine.answer import Answer
from emgraph.engine.command import command
from emgraph.engine.graphs import Graph
from emgraph.engine.options import Hops, Source, Target
from emgraph.engine.search.lengths import with_lengths
from emgraph.problems.reroute.plan import plan_reroute
from emgraph.problems.reroute.searchers import Request
from emgraph.runtime.errors import EmgraphError, UsageError
from emgraph.runtime.options import Option
from emgraph.runtime.run import Run
from emgraph.store.ids import VertexId


def _check(via_edge: Any, via: Any, max_weight: Any) -> None:
    if (via_edge is None) == (via is None):
        raise UsageError("give either --via-edge P Q or --via V.")
    pair = isinstance(via_edge, Sized) and not isinstance(via_edge, str) and len(via_edge) == 2
    if via is None and not pair and not isinstance(via_edge, Iterator):
        raise UsageError(f"--via-edge takes the two ends of a link, not {via_edge!r}.")
    if max_weight is not None and not (
        isinstance(max_weight, numbers.Real) and float(max_weight) > 0
    ):
        raise UsageError(f"--max-weight must be a number above 0, not {max_weight!r}.")


@command(
    "network",
    example={"graph": "datasets/islands.csv", "source": "Alder", "target": "Fir", "via": "Cedar"},
    check=_check,
)
def reroute(
    graph: Graph,
    run: Run,
    source: Source,
    target: Target,
    *,
    via_edge: Annotated[
        Sequence[VertexId] | None, Option("The link to use, by its ends.", "P Q", values="two")
    ] = None,
    via: Annotated[VertexId | None, Option("The vertex to pass through.", "V")] = None,
    cut: Annotated[bool, Option("Cut links rather than raise weights.")] = False,
    max_weight: Annotated[
        float | None, Option("Raise no weight above this; OSPF allows 65535.", "W")
    ] = None,
    samples: Annotated[
        int | None, Option("Sources for estimating the share of routes disturbed.", "K", least=1)
    ] = None,
    hops: Hops = False,
) -> Answer:
    """Find weight changes that steer a flow through a link or a vertex.

    After them, every shortest route from `source` to `target` goes that way. The changes are those
    of the sliding shortest path heuristic, so fewer may suffice. A route that already complies gets
    none. Parallel links that would undercut a change get rows too. The graph must be undirected,
    and is not modified.
    """
    if graph.directed:
        raise EmgraphError(
            "reroute needs an undirected graph: on a directed one, even finding a simple route "
            "through a given link is NP-hard. Import the edges with --undirected."
        )
    ends: list[Any] = [via, via] if via_edge is None else list(via_edge)
    _check(ends, None, max_weight)  # an iterator could not be counted before
    s, t, p, q = (graph.index(vertex, run) for vertex in (source, target, *ends))
    if s == t:
        raise UsageError("--source and --target are the same vertex. Name a flow's two ends.")
    if via is None and p == q:
        raise EmgraphError(
            f"the link ({ends[0]!r}, {ends[1]!r}) is a self-loop, which no simple route can "
            "use. To pass through that vertex, give --via."
        )
    if max_weight is not None and max_weight % 1 == 0:
        max_weight = int(max_weight)
    graph = with_lengths(graph, hops, "reroute", run, allow_zero=False)
    return plan_reroute(graph, Request(s, t, p, q, cut), max_weight, samples, run)
