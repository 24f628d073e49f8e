"""NetworkX's searches for communities of high modularity."""

from typing import Any

import emgraph as eg
from emgraph.backend.networks import Network, Node, decline_if

_THRESHOLD = 1e-7


def louvain_communities(
    G: Network,
    weight: Any = "weight",
    resolution: float = 1,
    threshold: float = _THRESHOLD,
    max_level: int | None = None,
    seed: Any = None,
) -> list[set[Node]]:
    decline_if(threshold != _THRESHOLD, "a threshold")
    return _communities(G, "louvain", weight, resolution, max_level, seed)


def leiden_communities(
    G: Network,
    weight: Any = "weight",
    resolution: float = 1,
    max_level: int | None = None,
    seed: Any = None,
) -> list[set[Node]]:
    return _communities(G, "leiden", weight, resolution, max_level, seed)


def _communities(
    G: Network, method: Any, weight: Any, resolution: float, max_level: int | None, seed: Any
) -> list[set[Node]]:
    """NetworkX has turned `seed` into a generator."""
    decline_if(max_level is not None or resolution < 0, "max_level, or a negative resolution")
    # NetworkX's modularity counts both, and ours neither.
    decline_if(G.is_directed() or G.graph.summary["self_loops"], "direction or self-loops")
    given = G.lengths(weight)
    if G.is_multigraph() and given["hops"]:
        given |= {"hops": False, "weight": "1"}  # so that parallel edges add up
    found = eg.communities(
        **given, method=method, resolution=resolution, seed=seed.randrange(2**31)
    )
    return G.groups(found, "community")
