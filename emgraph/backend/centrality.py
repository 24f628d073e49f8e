"""NetworkX's measures of how central a node or an edge is."""

import math
from collections.abc import Mapping
from typing import Any

import networkx as nx

import emgraph as eg
from emgraph.backend.networks import Network, Node, decline_if, has_floats, least_weight
from emgraph.results.result import Result


def pagerank(
    G: Network,
    alpha: float = 0.85,
    personalization: Mapping[Node, float] | None = None,
    max_iter: int = 100,
    tol: float = 1e-6,
    nstart: Any = None,
    weight: Any = "weight",
    dangling: Any = None,
) -> dict[Node, float]:
    decline_if(nstart is not None or dangling is not None, "nstart or dangling")
    decline_if(not 0 <= alpha <= 1, "an alpha that is no probability")
    if not len(G):
        return {}
    jumps = None
    if personalization is not None:
        jumps = [(id, float(personalization[it])) for it, id in G.ids_of(personalization).items()]
        decline_if(not all(0 <= it < math.inf for _, it in jumps), "a negative personalization")
        if not any(chance for _, chance in jumps):
            raise ZeroDivisionError
    if max_iter > 0 and tol > 0:
        stop: Any = {"iterations": max_iter, "tolerance": min(math.nextafter(len(G) * tol, 0), 1)}
        ranks = eg.pagerank(**G.lengths(weight), damping=alpha, personalize=jumps, **stop)
        if ranks.summary["change"] < len(G) * tol:
            return G.by_node(ranks, "pagerank")
    raise nx.PowerIterationFailedConvergence(max_iter)


def betweenness_centrality(
    G: Network,
    k: int | None = None,
    normalized: bool = True,
    weight: Any = None,
    endpoints: bool = False,
    seed: Any = None,
) -> dict[Node, float]:
    decline_if(endpoints, "endpoints")
    scale = _scale(G, len(G) - 1, normalized)
    counts = G.rows(_congestion(G, "vertices", k, weight), "vertex", "congestion")
    return dict.fromkeys(G.nodes(), 0.0) | {node: count * scale for node, count in counts}


def edge_betweenness_centrality(
    G: Network, k: int | None = None, normalized: bool = True, weight: Any = None, seed: Any = None
) -> dict[tuple[Node, Node], float]:
    decline_if(G.is_multigraph(), "a multigraph")
    scale = _scale(G, len(G), normalized)
    counts = G.rows(_congestion(G, "edges", k, weight), "src", "dst", "congestion")
    return dict.fromkeys(G.edges(), 0.0) | {(u, v): count * scale for u, v, count in counts}


def _congestion(G: Network, of: Any, k: int | None, weight: Any) -> Result:
    decline_if(k not in (None, len(G)), "a sample of k sources")
    lengths = G.lengths(weight)
    if not lengths["hops"]:  # NetworkX's ties depend on its rounding, and on its order at zero
        graph = lengths["graph"]
        decline_if(has_floats(graph) or not least_weight(graph), "weights of 0 or with fractions")
    return eg.congestion(**lengths, all=True, of=of, ties="split", method="exact")


def _scale(G: Network, ends: int, normalized: bool) -> float:
    """`ends` is how many nodes the paths that count can start from."""
    return (1 if G.is_directed() else 2) / (ends * (ends - 1)) if normalized and ends > 1 else 1.0


def harmonic_centrality(
    G: Network, nbunch: Any = None, distance: Any = None, sources: Any = None
) -> dict[Node, float]:
    decline_if(G.has(distance) or sources is not None, "a distance or sources")
    return G.among(G.by_node(eg.closeness(G.graph, method="exact"), "harmonic"), nbunch)
