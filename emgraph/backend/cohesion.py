"""NetworkX's functions of how tightly nodes are knit."""

import operator
from collections.abc import Callable, Mapping
from typing import Any

import networkx as nx

import emgraph as eg
from emgraph.backend.networks import Network, Node, decline_if
from emgraph.results.result import Result

Cores = Mapping[Node, int]


def core_number(G: Network) -> dict[Node, int]:
    decline_if(G.is_directed(), "a directed graph, in which NetworkX counts opposite arcs twice")
    if G.graph.summary["self_loops"]:
        raise nx.NetworkXNotImplemented("Input graph has self loops which is not permitted.")
    return G.by_node(eg.cores(G.graph), "core")


def k_core(G: Network, k: int | None = None, core_number: Cores | None = None) -> Any:
    return _by_core(G, operator.ge, k, core_number)


def k_shell(G: Network, k: int | None = None, core_number: Cores | None = None) -> Any:
    return _by_core(G, operator.eq, k, core_number)


def k_crust(G: Network, k: int | None = None, core_number: Cores | None = None) -> Any:
    return _by_core(G, operator.lt if k is None else operator.le, k, core_number)


def _by_core(
    G: Network, keeps: Callable[[int, int], bool], k: int | None, cores: Cores | None
) -> Any:
    cores = core_number(G) if cores is None else cores
    k = max(cores.values()) if k is None else k
    return G.subgraph({node for node, core in cores.items() if keeps(core, k)})


def triangles(G: Network, nodes: Any = None) -> Any:
    if nodes is not None and G.is_multigraph():
        raise nx.NetworkXNotImplemented("not implemented for multigraph type")
    return _of_nodes(G, G.by_node(eg.triangles(G.graph), "triangles"), nodes)


def clustering(G: Network, nodes: Any = None, weight: Any = None) -> Any:
    return _of_nodes(G, G.by_node(_clustering(G, weight), "clustering"), nodes)


def average_clustering(
    G: Network, nodes: Any = None, weight: Any = None, count_zeros: bool = True
) -> float:
    if nodes is None and count_zeros:  # the summary's mean may differ from this in its last bit
        return sum(share for [share] in G.rows(_clustering(G, weight), "clustering")) / len(G)
    shares = [share for share in clustering(G, nodes, weight).values() if share or count_zeros]
    return sum(shares) / len(shares)


def transitivity(G: Network) -> float:
    return _clustering(G, None).summary["global_clustering"]


def _clustering(G: Network, weight: Any) -> Result:
    decline_if(G.is_multigraph(), "a multigraph")
    decline_if(G.is_directed() or G.has(weight), "direction or weights in clustering")
    return eg.triangles(G.graph)


def _of_nodes(G: Network, values: dict[Node, Any], nodes: Any) -> Any:
    return values[nodes] if nodes is not None and nodes in G else G.among(values, nodes)
