"""NetworkX's functions of components, bridges and acyclic graphs."""

from collections.abc import Iterator
from typing import Any

import networkx as nx

import emgraph as eg
from emgraph.backend.networks import Network, Node
from emgraph.backend.paths import distances_from


def connected_components(G: Network) -> Iterator[set[Node]]:
    yield from G.groups(eg.components(G.graph), "component")


def number_connected_components(G: Network) -> int:
    return eg.components(G.graph).summary["components"]


def is_connected(G: Network) -> bool:
    _require_nodes(G)
    return number_connected_components(G) == 1


weakly_connected_components = connected_components
number_weakly_connected_components = number_connected_components
is_weakly_connected = is_connected


def strongly_connected_components(G: Network) -> Iterator[set[Node]]:
    yield from G.groups(eg.components(G.graph, strong=True), "component")


def number_strongly_connected_components(G: Network) -> int:
    return eg.components(G.graph, strong=True).summary["components"]


def is_strongly_connected(G: Network) -> bool:
    _require_nodes(G)
    return number_strongly_connected_components(G) == 1


def _require_nodes(G: Network) -> None:
    if not len(G):
        raise nx.NetworkXPointlessConcept("G has no nodes. Connectivity is undefined for it.")


def node_connected_component(G: Network, n: Node) -> set[Node]:
    if n not in G:
        raise KeyError(n)
    return set(distances_from(G, [n]))


def is_forest(G: Network) -> bool:
    _require_nodes(G)
    return G.graph.summary["edges"] == len(G) - number_connected_components(G)


def is_tree(G: Network) -> bool:
    _require_nodes(G)
    return G.graph.summary["edges"] == len(G) - 1 and is_connected(G)


def bridges(G: Network, root: Node | None = None) -> Iterator[tuple[Any, ...]]:
    if root is not None and root not in G:
        raise nx.NodeNotFound(f"Root node {root} is not in graph")
    near = None if root is None else node_connected_component(G, root)
    found = G.rows(eg.bridges(G.graph), "src", "dst")
    yield from (edge for edge in found if near is None or edge[0] in near)


def has_bridges(G: Network, root: Node | None = None) -> bool:
    return next(bridges(G, root), None) is not None


def articulation_points(G: Network) -> Iterator[Node]:
    yield from (node for [node] in G.rows(eg.bridges(G.graph, of="vertices"), "vertex"))


def is_biconnected(G: Network) -> bool:
    return len(G) > 1 and is_connected(G) and not len(eg.bridges(G.graph, of="vertices"))


def is_directed_acyclic_graph(G: Network) -> bool:
    if not G.is_directed() or G.graph.summary["self_loops"]:
        return False
    return number_strongly_connected_components(G) == len(G)


def topological_sort(G: Network) -> Iterator[Node]:
    if not G.is_directed():
        raise nx.NetworkXError("Topological sort not defined on undirected graphs.")
    if not is_directed_acyclic_graph(G):
        raise nx.NetworkXUnfeasible("Graph contains a cycle or graph changed during iteration")
    positions = G.by_node(eg.toposort(G.graph), "position")
    yield from sorted(positions, key=positions.__getitem__)
