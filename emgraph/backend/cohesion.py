"""NetworkX's functions of how tightly nodes are knit."""

import operator
from collections.abc import Callable, Mapping
from typing import Any

import networkx as nx

import emgraph as eg
from emgraph.backend.networks import Network, Node, decline_if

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
