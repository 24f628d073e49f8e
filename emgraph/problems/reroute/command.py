"""The command that steers one flow through a link or a vertex, or away from one."""

import numbers
from collections.abc import Iterator, Sequence, Sized
from typing import Annotated, Any

from emgraph.engine.answer import Answer
from emgraph.engine.command import command
from emgraph.engine.graphs import Graph
from emgraph.engine.options import Hops, Source, Target
from emgraph.engine.search.lengths import with_lengths
from emgraph.problems.reroute.plan import plan_reroute
from emgraph.problems.reroute.request import Request
from emgraph.runtime.errors import EmgraphError, UsageError
from emgraph.runtime.options import Option
from emgraph.runtime.run import Run
from emgraph.store.ids import VertexId


def _check_link(option: str, ends: Any) -> None:
    pair = isinstance(ends, Sized) and not isinstance(ends, str) and len(ends) == 2
    if ends is not None and not pair and not isinstance(ends, Iterator):
        raise UsageError(f"{option} takes the two ends of a link, not {ends!r}.")


def _check(via_edge: Any, via: Any, avoid_edge: Any, avoid: Any, max_weight: Any) -> None:
    if sum(wish is not None for wish in (via_edge, via, avoid_edge, avoid)) != 1:
        raise UsageError("give either --via-edge P Q, --via V, --avoid-edge P Q or --avoid V.")
    _check_link("--via-edge", via_edge)
    _check_link("--avoid-edge", avoid_edge)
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
    avoid_edge: Annotated[
        Sequence[VertexId] | None, Option("The link to keep off.", "P Q", values="two")
    ] = None,
    avoid: Annotated[VertexId | None, Option("The vertex to keep off.", "V")] = None,
    cut: Annotated[bool, Option("Cut links rather than raise weights.")] = False,
    max_weight: Annotated[
        float | None, Option("Raise no weight above this; OSPF allows 65535.", "W")
    ] = None,
    samples: Annotated[
        int | None, Option("Sources for estimating the share of routes disturbed.", "K", least=1)
    ] = None,
    hops: Hops = False,
) -> Answer:
    """Find weight changes that steer a flow through a link or a vertex, or away from one.

    After them, every shortest route from `source` to `target` goes that way. The changes are those
    of the sliding shortest path heuristic, so fewer may suffice. A route that already complies gets
    none. Parallel links that would undercut a change get rows too. The graph must be undirected,
    and is not modified.
    """
    away = avoid is not None or avoid_edge is not None
    vertex, link = (avoid, avoid_edge) if away else (via, via_edge)
    if graph.directed:
        why = "on a directed one, even finding a simple route through a given link is NP-hard"
        why = "it changes a link's weight for both directions" if away else why
        raise EmgraphError(
            f"reroute needs an undirected graph: {why}. Import the edges with --undirected."
        )
    ends: list[Any] = [vertex, vertex] if link is None else list(link)
    _check_link("--avoid-edge" if away else "--via-edge", ends)  # an iterator is counted only now
    s, t, p, q = (graph.index(vertex, run) for vertex in (source, target, *ends))
    if s == t:
        raise UsageError("--source and --target are the same vertex. Name a flow's two ends.")
    if link is not None and p == q:
        remedy = (
            "keep off that vertex, give --avoid" if away else "pass through that vertex, give --via"
        )
        raise EmgraphError(
            f"the link ({ends[0]!r}, {ends[1]!r}) is a self-loop, which no simple route can "
            f"use. To {remedy}."
        )
    if avoid is not None and p in (s, t):
        raise UsageError(f"--avoid names {avoid!r}, an end of the flow. Name another vertex.")
    if max_weight is not None and max_weight % 1 == 0:
        max_weight = int(max_weight)
    graph = with_lengths(graph, hops, "reroute", run, allow_zero=False)
    return plan_reroute(graph, Request(s, t, p, q, cut, away), max_weight, samples, run)
