"""NetworkX's shortest paths. Of several that tie, these may give another than NetworkX's own."""

import itertools
import math
import operator
from collections.abc import Collection, Hashable, Iterator
from typing import Any

import networkx as nx

import emgraph as eg
from emgraph.backend.networks import Network, Node, decline_if

Distances = dict[Node, Any]
Paths = dict[Node, list[Node]]
Cutoff = float | None


def _require(
    G: Network, nodes: Collection[Node], role: str = "Source", error: Any = nx.NodeNotFound
) -> None:
    known = G.ids_of(nodes)
    for node in (node for node in nodes if not isinstance(node, Hashable) or node not in known):
        raise error(f"{role} {node} is not in G")


def _limit(cutoff: Cutoff) -> float:
    decline_if(cutoff is not None and math.isnan(cutoff), "a cutoff that is NaN")
    return math.inf if cutoff is None else cutoff


def _search(
    G: Network, sources: Collection[Node], weight: Any, cutoff: Cutoff, reverse: bool, parents: bool
) -> list[tuple[Any, ...]]:
    """Rows of a node, its distance and perhaps its parent, nearest first."""
    if not sources:
        raise ValueError("sources must not be empty")
    _require(G, sources, "Target" if reverse else "Source")
    ids = G.ids_of(sources)
    cutoff = _limit(cutoff)
    found = eg.sssp(
        **G.lengths(weight, reverse),
        source=list(ids.values()) if len(ids) > 1 else next(iter(ids.values())),
        parents=parents,
        max_distance=max(cutoff, 0) if cutoff < math.inf else None,
    )
    rows = G.rows(found, "vertex", "distance", *["parent"] * parents)
    within = (
        row for row in rows if row[1] <= cutoff or row[0] in ids
    )  # `sssp` allows for rounding
    return sorted(within, key=operator.itemgetter(1))


def distances_from(
    G: Network,
    sources: Collection[Node],
    weight: Any = None,
    cutoff: Cutoff = None,
    reverse: bool = False,
) -> Distances:
    return dict(_search(G, sources, weight, cutoff, reverse, parents=False))


def _paths_from(
    G: Network, sources: Collection[Node], weight: Any, cutoff: Cutoff, reverse: bool = False
) -> tuple[Distances, Paths]:
    """With `reverse`, the paths lead to the sources."""
    rows = _search(G, sources, weight, cutoff, reverse, parents=True)
    parents = {node: parent for node, _, parent in rows}
    paths = {node: [node] for node, parent in parents.items() if parent is None}
    for node in parents:
        pending = []  # more than one only after edges of no length
        while node not in paths:
            pending.append(node)
            node = parents[node]
        for child in reversed(pending):
            paths[child], node = [child, *paths[node]] if reverse else [*paths[node], child], child
    return {node: distance for node, distance, _ in rows}, paths


def _route(G: Network, source: Node, target: Node, weight: Any) -> tuple[Any, list[Node]]:
    _require(G, [source])
    _require(G, [target], "Target")
    try:
        found = eg.route(**G.lengths(weight), source=G.id_of(source), target=G.id_of(target))
    except eg.NoRouteError:
        raise nx.NetworkXNoPath(f"No path between {source} and {target}.") from None
    return found.summary["distance"], [node for [node] in G.rows(found, "vertex")]


def _all_distances(G: Network, weight: Any, cutoff: Cutoff) -> Iterator[tuple[Node, Distances]]:
    rows = G.rows(eg.distances(**G.lengths(weight)), "source", "target", "distance")
    limit = _limit(cutoff)
    return (
        (source, {target: it for _, target, it in own if it <= limit or target == source})
        for source, own in itertools.groupby(rows, operator.itemgetter(0))
    )


def _levels(cutoff: Cutoff) -> Cutoff:
    """NetworkX's breadth-first searches go on while they are short of the cutoff."""
    return math.ceil(cutoff) if cutoff is not None and math.isfinite(cutoff) else cutoff


def single_source_shortest_path_length(
    G: Network, source: Node, cutoff: Cutoff = None
) -> Distances:
    return distances_from(G, [source], None, _levels(cutoff))


def single_target_shortest_path_length(
    G: Network, target: Node, cutoff: Cutoff = None
) -> Distances:
    return distances_from(G, [target], None, _levels(cutoff), reverse=True)


def single_source_shortest_path(G: Network, source: Node, cutoff: Cutoff = None) -> Paths:
    return _paths_from(G, [source], None, _levels(cutoff))[1]


def single_target_shortest_path(G: Network, target: Node, cutoff: Cutoff = None) -> Paths:
    if target not in G:
        raise nx.NodeNotFound(f"Target {target} not in G")
    return _paths_from(G, [target], None, _levels(cutoff), reverse=True)[1]


def all_pairs_shortest_path_length(
    G: Network, cutoff: Cutoff = None
) -> Iterator[tuple[Node, Distances]]:
    return _all_distances(G, None, _levels(cutoff))


def bidirectional_shortest_path(G: Network, source: Node, target: Node) -> list[Node]:
    return _route(G, source, target, None)[1]


def has_path(G: Network, source: Node, target: Node) -> bool:
    try:
        return bool(_route(G, source, target, None))
    except nx.NetworkXNoPath:
        return False


def descendants(G: Network, source: Node) -> set[Node]:
    _require(G, [source], error=nx.NetworkXError)
    return distances_from(G, [source]).keys() - {source}


def ancestors(G: Network, source: Node) -> set[Node]:
    _require(G, [source], error=nx.NetworkXError)
    return distances_from(G, [source], reverse=True).keys() - {source}


def descendants_at_distance(G: Network, source: Node, distance: int) -> set[Node]:
    _require(G, [source], error=nx.NetworkXError)
    return {
        node for node, it in distances_from(G, [source], None, distance).items() if it == distance
    }


def bfs_layers(G: Network, sources: Any) -> Iterator[list[Node]]:
    sources = [sources] if sources in G else list(sources)
    _require(G, sources, error=nx.NetworkXError)
    levels = distances_from(G, sources) if sources else {}
    yield from (list(layer) for _, layer in itertools.groupby(levels, levels.get))


def multi_source_dijkstra(
    G: Network,
    sources: Collection[Node],
    target: Node | None = None,
    cutoff: Cutoff = None,
    weight: Any = "weight",
) -> tuple[Any, Any]:
    distances, paths = _paths_from(G, sources, weight, cutoff)
    if target is None:
        return distances, paths
    if target not in distances:
        raise nx.NetworkXNoPath(f"No path to {target}.")
    return distances[target], paths[target]


def multi_source_dijkstra_path(
    G: Network, sources: Collection[Node], cutoff: Cutoff = None, weight: Any = "weight"
) -> Paths:
    return _paths_from(G, sources, weight, cutoff)[1]


def multi_source_dijkstra_path_length(
    G: Network, sources: Collection[Node], cutoff: Cutoff = None, weight: Any = "weight"
) -> Distances:
    return distances_from(G, sources, weight, cutoff)


def single_source_dijkstra(
    G: Network,
    source: Node,
    target: Node | None = None,
    cutoff: Cutoff = None,
    weight: Any = "weight",
) -> tuple[Any, Any]:
    if target is None or cutoff is not None:
        return multi_source_dijkstra(G, [source], target, cutoff, weight)
    if source in G and target not in G:
        raise nx.NetworkXNoPath(f"No path to {target}.")
    return _route(G, source, target, weight)


def single_source_dijkstra_path(
    G: Network, source: Node, cutoff: Cutoff = None, weight: Any = "weight"
) -> Paths:
    return _paths_from(G, [source], weight, cutoff)[1]


def single_source_dijkstra_path_length(
    G: Network, source: Node, cutoff: Cutoff = None, weight: Any = "weight"
) -> Distances:
    return distances_from(G, [source], weight, cutoff)


def dijkstra_path(G: Network, source: Node, target: Node, weight: Any = "weight") -> list[Node]:
    return single_source_dijkstra(G, source, target, None, weight)[1]


def dijkstra_path_length(G: Network, source: Node, target: Node, weight: Any = "weight") -> Any:
    return single_source_dijkstra(G, source, target, None, weight)[0]


def bidirectional_dijkstra(
    G: Network, source: Node, target: Node, weight: Any = "weight"
) -> tuple[Any, list[Node]]:
    return _route(G, source, target, weight)


def all_pairs_dijkstra_path_length(
    G: Network, cutoff: Cutoff = None, weight: Any = "weight"
) -> Iterator[tuple[Node, Distances]]:
    return _all_distances(G, weight, cutoff)


def _check_method(method: str, *others: str) -> None:
    if method not in ("dijkstra", "bellman-ford", *others):
        raise ValueError(f"method not supported: {method}")


def shortest_path(
    G: Network,
    source: Node | None = None,
    target: Node | None = None,
    weight: Any = None,
    method: str = "dijkstra",
) -> Any:
    _check_method(method)
    decline_if(source is None and target is None, "the paths of all pairs")
    if source is not None and target is not None:
        return _route(G, source, target, weight)[1]
    return _paths_from(G, [target if source is None else source], weight, None, source is None)[1]


def shortest_path_length(
    G: Network,
    source: Node | None = None,
    target: Node | None = None,
    weight: Any = None,
    method: str = "dijkstra",
) -> Any:
    _check_method(method)
    if source is None and target is None:
        return _all_distances(G, weight, None)
    if source is None or target is None:
        return distances_from(
            G, [target if source is None else source], weight, None, source is None
        )
    if weight is None:
        return _route(G, source, target, None)[0]
    return dijkstra_path_length(G, source, target, weight)


def average_shortest_path_length(
    G: Network, weight: Any = None, method: str | None = None
) -> float:
    _check_method(method or "dijkstra", "unweighted", "floyd-warshall", "floyd-warshall-numpy")
    if not len(G):
        raise nx.NetworkXPointlessConcept("the null graph has no paths")
    if len(G) == 1:
        return 0
    lengths = G.lengths(None if method == "unweighted" else weight)
    if eg.components(lengths["graph"], strong=G.is_directed()).summary["components"] > 1:
        raise nx.NetworkXError(f"Graph is not {'strongly ' * G.is_directed()}connected.")
    if lengths["hops"]:
        return eg.closeness(lengths["graph"], method="exact").summary["mean_distance"]
    return eg.distances(**lengths).summary["mean"]
