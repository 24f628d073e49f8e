"""NetworkX's spanning forests and cycle bases."""

import itertools
import operator
from collections.abc import Iterator
from typing import Any

import networkx as nx
import numpy as np

import emgraph as eg
from emgraph.backend.networks import Converted, Network, Node, Stored, decline_if
from emgraph.results.query import sql_name


def minimum_spanning_edges(
    G: Converted | Stored,
    algorithm: str = "kruskal",
    weight: Any = "weight",
    keys: bool = True,
    data: bool = True,
    ignore_nan: bool = False,
) -> Iterator[tuple[Any, ...]]:
    return iter(_forest(G, 1, algorithm, weight, keys, data))


def maximum_spanning_edges(
    G: Converted | Stored,
    algorithm: str = "kruskal",
    weight: Any = "weight",
    keys: bool = True,
    data: bool = True,
    ignore_nan: bool = False,
) -> Iterator[tuple[Any, ...]]:
    return iter(_forest(G, -1, algorithm, weight, keys, data))


def minimum_spanning_tree(
    G: Converted | Stored,
    weight: Any = "weight",
    algorithm: str = "kruskal",
    ignore_nan: bool = False,
) -> Any:
    return _as_graph(G, 1, algorithm, weight)


def maximum_spanning_tree(
    G: Converted | Stored,
    weight: Any = "weight",
    algorithm: str = "kruskal",
    ignore_nan: bool = False,
) -> Any:
    return _as_graph(G, -1, algorithm, weight)


def _as_graph(G: Converted | Stored, sign: int, algorithm: str, weight: Any) -> Any:
    if G.is_directed():
        raise nx.NetworkXNotImplemented("not implemented for directed type")
    tree = G.without_edges()
    tree.add_edges_from(_forest(G, sign, algorithm, weight, keys=True, data=True))
    return tree


def _forest(
    G: Converted | Stored, sign: int, algorithm: str, weight: Any, keys: bool, data: bool
) -> list[tuple[Any, ...]]:
    """The edges, best first. `sign` is -1 if the heaviest are the best."""
    decline_if(algorithm != "kruskal", "another algorithm than Kruskal's")
    keys &= G.is_multigraph()
    if isinstance(G, Stored):
        return _stored_forest(G, sign, weight, keys, data)
    # With its rank as its weight, each edge wins the ties that it wins in NetworkX.
    decline_if(callable(weight), "a function as the weight")
    order = np.argsort(sign * G.weights(weight), kind="stable")
    forest = eg.mst(G.with_weights(np.argsort(order)))
    edges = list(G.original.edges(data=data, **({"keys": True} if keys else {})))
    return [edges[order[rank]] for [rank] in sorted(G.rows(forest, "weight"))]


def _stored_forest(
    G: Stored, sign: int, weight: Any, keys: bool, data: bool
) -> list[tuple[Any, ...]]:
    decline_if(keys or (data and G.is_multigraph()), "the keys or data of a store's parallel edges")
    graph = G.weighed(weight)
    forest = eg.mst(graph, weight="-weight" if sign < 0 and G.has(weight) else None)
    columns = ["e.src", "e.dst", *(f"e.{sql_name(name)}" for name in G.attributes * data)]
    order = "f.weight, " * ("weight" in forest.columns) + "src, dst"
    joined = "JOIN edges e USING (src, dst)" if data else "JOIN forest e USING (src, dst)"
    query = f"SELECT {', '.join(columns)} FROM forest f {joined} ORDER BY {order}"
    found = eg.sql(G.graph, query, tables={"forest": forest})
    ends = G.rows(found, "src", "dst")
    if not data:
        return list(ends)
    records = found.to_arrow().select(range(2, len(columns))).to_pylist()
    return [
        (*edge, {name: value for name, value in record.items() if value is not None})
        for edge, record in zip(ends, records, strict=True)
    ]


def minimum_cycle_basis(G: Network, weight: Any = None) -> list[list[Node]]:
    decline_if(G.graph.summary["self_loops"], "self-loops")
    rows = G.rows(eg.cycles(**G.lengths(weight), minimum=True), "cycle", "vertex")
    cycles = itertools.groupby(rows, operator.itemgetter(0))
    return [[node for _, node in cycle] for _, cycle in cycles]
