"""Proofs about routes, by one scan of the edge table and no search.

Labels that differ by no more than the weight across every link are lower bounds on the distances
from a vertex labelled 0. That holds however the labels were made. They are given as keys.
"""

from typing import Any

import numpy as np

from emgraph.engine.arc_keys import link_keys
from emgraph.engine.graphs import Graph
from emgraph.engine.search.distance_keys import lengths_of
from emgraph.engine.search.lengths import TIE_TOLERANCE
from emgraph.engine.verify.streams import require
from emgraph.external.records import pairs
from emgraph.problems.reroute.request import Changes, Request
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run


def find_keys(wanted: Array, keys: Array) -> tuple[Array, Array]:
    """Which of the sorted `wanted` are among the sorted `keys`, and where."""
    which = np.arange(np.searchsorted(wanted, keys[0]), np.searchsorted(wanted, keys[-1], "right"))
    places = np.searchsorted(keys, wanted[which])
    found = keys[places] == wanted[which]
    return which[found], places[found]


def _spanned(a: Array, b: Array, weights: Array) -> Array:
    """Whether the labels of a link's two ends are within its weight of each other."""
    if weights.dtype.kind == "f":
        return np.maximum(a, b) <= np.minimum(a, b) + weights
    return np.abs(a - b) <= weights


def exceeds(longer: float, length: float) -> bool:
    return longer > (length if isinstance(length, int) else length * (1 + TIE_TOLERANCE))


def _route_keys(route: Array, request: Request) -> Array:
    require((route[0], route[-1]) == request[:2], "a route does not join the source to the target")
    require(np.diff(np.sort(route)).all(), "a route visits a vertex twice")
    return np.sort(link_keys(route[:-1], route[1:]))


def check_labels(
    graph: Graph,
    request: Request,
    route: Array,
    changes: Changes,
    labels: Array,
    barred: bool,
    run: Run,
) -> Any:
    """The labels suit the changed graph; if `barred`, less the request's link or vertex.

    Returns the length of the route, which the changes must leave alone.
    """
    p, q, kind = request.p, request.q, graph.length_type
    steps, named = _route_keys(route, request), np.uint64(min(p, q) << 32 | max(p, q))
    require(
        not len(changes.keys) or not len(find_keys(steps, changes.keys)[0]), "a route is changed"
    )
    length, unseen = 0, len(steps) + len(changes.keys)
    for tails, heads, stored, _ in graph.edges(run, weights=True):
        if not len(tails):
            continue
        keys = pairs(tails, heads)
        weights = np.ones(len(keys), kind) if stored is None else stored.copy()
        on_route, (change, changed) = find_keys(steps, keys)[1], find_keys(changes.keys, keys)
        length += weights[on_route].sum().item()
        unseen -= len(on_route) + len(changed)
        require((weights[changed] == changes.weights[change]).all(), "an old weight is wrong")
        exempt = ((tails == p) | (heads == p) if p == q else keys == named) & barred
        if request.cut:
            exempt[changed] = True
        else:
            weights[changed] = changes.new_weights[change]
        a, b = (lengths_of(labels.take(ends), kind) for ends in (tails, heads))
        require(_spanned(a, b, weights) | exempt, "a link offers a shorter way than the search's")
    require(not unseen, "a link of a route or of the changes is not in the graph")
    return length


def uses(route: Array, request: Request) -> bool:
    """Whether the route has the request's link or vertex."""
    p, q = request.p, request.q
    return p in route if p == q else (min(p, q) << 32 | max(p, q)) in _route_keys(route, request)
