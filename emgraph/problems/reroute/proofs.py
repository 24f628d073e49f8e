"""Proofs about routes, by one scan of the edge table and no search.

Labels that differ by no more than the weight across every link are lower bounds on the distances
from a vertex labelled 0. That holds however the labels were made.
"""

from collections.abc import Iterator

import numpy as np

from emgraph.engine.arc_keys import link_keys
from emgraph.engine.graphs import Graph
from emgraph.engine.search.lengths import TIE_TOLERANCE
from emgraph.engine.threads import Job
from emgraph.engine.verify.streams import require
from emgraph.external.records import pairs
from emgraph.problems.reroute.searchers import Changes, Request
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run


def _links(graph: Graph, labels: Array, run: Run) -> Iterator[tuple[Array, ...]]:
    for tails, heads, weights, _ in graph.edges(run, weights=True):
        if len(tails):
            weights = np.ones(len(tails), labels.dtype) if weights is None else weights.copy()
            yield tails, heads, weights, pairs(tails, heads)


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


def _exceeds(longer: float, length: float) -> bool:
    return longer > (length if isinstance(length, int) else length * (1 + TIE_TOLERANCE))


def _route_keys(route: Array, request: Request) -> Array:
    require((route[0], route[-1]) == request[:2], "a route does not join the source to the target")
    require(np.diff(np.sort(route)).all(), "a route visits a vertex twice")
    return np.sort(link_keys(route[:-1], route[1:]))


def check_rerouted(
    graph: Graph, request: Request, route: Array, changes: Changes, labels: Array, run: Run
) -> Job[float]:
    """After the changes, `route` is shorter than any path that avoids the wanted link or vertex.

    Returns its length.
    """
    p, q = request.p, request.q
    steps, wanted = _route_keys(route, request), np.uint64(min(p, q) << 32 | max(p, q))
    require(p in route if p == q else wanted in steps, "the new route misses its link or vertex")
    require(
        not len(changes.keys) or not len(find_keys(steps, changes.keys)[0]),
        "the new route is changed",
    )
    length, unseen = 0, len(steps) + len(changes.keys)
    for tails, heads, weights, keys in _links(graph, labels, run):
        on_route, (change, changed) = find_keys(steps, keys)[1], find_keys(changes.keys, keys)
        length += weights[on_route].sum().item()
        unseen -= len(on_route) + len(changed)
        require((weights[changed] == changes.weights[change]).all(), "an old weight is wrong")
        exempt = (tails == p) | (heads == p) if p == q else keys == wanted
        if request.cut:
            exempt[changed] = True
        else:
            weights[changed] = changes.new_weights[change]
        spanned = _spanned(labels.take(tails), labels.take(heads), weights)
        require((spanned | exempt).all(), "a link offers a way around the new route")
        yield
    require(not unseen, "a link of the new route or of the changes is not in the graph")
    gap = abs(labels[request.source].item() - labels[request.target].item())
    require(_exceeds(gap, length), "a shortest route still avoids the link or vertex")
    return length


def check_shortest(graph: Graph, request: Request, route: Array, labels: Array, run: Run) -> None:
    """Before any change, `route` is a shortest one."""
    steps = _route_keys(route, request)
    length, unseen = 0, len(steps)
    for tails, heads, weights, keys in _links(graph, labels, run):
        on_route = find_keys(steps, keys)[1]
        length += weights[on_route].sum().item()
        unseen -= len(on_route)
        spanned = _spanned(labels.take(tails), labels.take(heads), weights)
        require(spanned.all(), "a distance from the source is too long")
    require(not unseen, "a link of the old route is not in the graph")
    gap = labels[request.target].item() - labels[request.source].item()
    require(not _exceeds(length, gap), "the old route is not a shortest one")
