"""The command that steers one flow through a link or a vertex."""

import numbers
from collections.abc import Iterable, Sequence
from typing import Any, Unpack

from emgraph.algorithms.answer import Answer
from emgraph.algorithms.traversal.lengths import check_weights
from emgraph.commands.execute import GraphLike, execute
from emgraph.network.reroute.plan import plan_reroute
from emgraph.network.reroute.searchers import Request
from emgraph.results.result import Result
from emgraph.runtime.errors import EmgraphError, UsageError, check_whole
from emgraph.runtime.options import Options
from emgraph.runtime.run import Run
from emgraph.store.ids import VertexId, index_of
from emgraph.store.store import Store


def reroute(
    graph: GraphLike,
    source: VertexId,
    target: VertexId,
    *,
    via_edge: Sequence[VertexId] | None = None,
    via: VertexId | None = None,
    cut: bool = False,
    max_weight: float | None = None,
    samples: int | None = None,
    hops: bool = False,
    **options: Unpack[Options],
) -> Result:
    """Weight changes after which every shortest route from `source` to `target` goes a given way.

    The changes are those of the sliding shortest path heuristic, so fewer may suffice. A route that
    already complies gets none. The graph must be undirected, and is not modified.

    Args:
        via_edge: The two ends of the link to use, in either order.
        via: The vertex to pass through.
        cut: Remove links rather than raise their weights.
        max_weight: Raise no weight above this; OSPF allows 65535.
        samples: Sources for estimating the share of other routes that are disturbed.
    """
    if (via_edge is None) == (via is None):
        raise UsageError("give either --via-edge P Q or --via V.")
    ends: list[Any] = [via, via]
    if via_edge is not None:
        ends = list(via_edge) if isinstance(via_edge, Iterable) else []
    if len(ends) != 2 or isinstance(via_edge, str):
        raise UsageError(f"--via-edge takes the two ends of a link, not {via_edge!r}.")
    if max_weight is not None:
        if not isinstance(max_weight, numbers.Real) or not float(max_weight) > 0:
            raise UsageError(f"--max-weight must be a number above 0, not {max_weight!r}.")
        max_weight = int(max_weight) if max_weight % 1 == 0 else max_weight
    if samples is not None:
        check_whole("--samples", samples, 1)

    def work(store: Store, run: Run) -> Answer:
        if store.directed:
            raise EmgraphError(
                "reroute needs an undirected graph: on a directed one, even finding a simple route "
                "through a given link is NP-hard. Import the edges with --undirected."
            )
        s, t, p, q = (index_of(store, vertex, run) for vertex in (source, target, *ends))
        if s == t:
            raise UsageError("--source and --target are the same vertex. Name a flow's two ends.")
        if via is None and p == q:
            raise EmgraphError(
                f"the link ({ends[0]!r}, {ends[1]!r}) is a self-loop, which no simple route can "
                "use. To pass through that vertex, give --via."
            )
        if not hops:
            check_weights(store, run, "reroute", allow_zero=False)
        request = Request(s, t, p, q, bool(cut), bool(hops))
        return plan_reroute(store, request, max_weight, samples and int(samples), run)

    return execute("reroute", graph, options, work)
