"""The components of the edges of at least each of some weights, for the cost of one forest.

An edge's class is the number of thresholds above its weight. Kruskal's method needs no finer order
than that: the edges are dealt into classes in one scan, and after each class the sets are the
components at its threshold.

Memory: 4 bytes a vertex. Or nothing for each vertex: one contraction then finds a minimum spanning
forest by class, and each threshold takes the trees of a part of it, in O(sort(n)).
"""

import math
import numbers
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from emgraph.engine.derived import DerivedGraph
from emgraph.engine.disjoint_sets import find, flatten, singletons, unite
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Method, Need
from emgraph.external.columns import batch_of, to_numpy
from emgraph.external.records import Records, pairs, records_of
from emgraph.external.spool import Spool
from emgraph.external.vector import Vector
from emgraph.problems.components.connected import from_forest, join_edges
from emgraph.problems.mst.forest import choose_contraction, spanning_forest
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import UsageError
from emgraph.runtime.intrinsics import prefetch
from emgraph.runtime.kernels import kernel, u32
from emgraph.runtime.run import Run
from emgraph.store.arcs import Arcs
from emgraph.store.manifest import Weights

_AHEAD = 32


def thresholds_in(given: Any) -> list[float]:
    """Distinct and descending. Whole numbers stay exact."""
    parts = given.split(",") if isinstance(given, str) else given
    try:
        found = {_number(part) for part in (parts if isinstance(parts, Iterable) else [parts])}
    except (TypeError, ValueError, OverflowError):
        found = set()
    if not found:
        raise UsageError(f"--thresholds takes finite numbers, such as 0.5,0.9, not {given!r}.")
    return sorted(found, reverse=True)


def _number(value: Any) -> float:
    whole = isinstance(value, numbers.Integral) or str(value).strip().lstrip("+-").isdecimal()
    if isinstance(value, bool) or not math.isfinite(float(value)):
        raise ValueError
    return int(value) if whole else float(value)


def reaches(weights: Array, threshold: float) -> Array:
    return weights >= (float(threshold) if weights.dtype.kind == "f" else math.ceil(threshold))


def _classed(edges: Arcs, thresholds: list[float]) -> Arcs:
    """Those that reach the lowest threshold, with their classes for weights."""
    tails, heads, weights, _ = edges
    assert weights is not None
    whole = weights.dtype.kind != "f"
    bounds = [math.ceil(it) if whole else it for it in reversed(thresholds)]
    rising = np.array([max(it, -(2**63)) for it in bounds if it < 2**63] if whole else bounds)
    some = np.flatnonzero(reaches(weights, thresholds[-1]))
    reached = rising.searchsorted(weights.take(some), "right")
    return Arcs(tails.take(some), heads.take(some), len(thresholds) - reached)


def _weighted_links(graph: Graph, run: Run) -> Iterable[Arcs]:
    return graph.links(run, weights=True) if graph.weighted else ()  # else it has no edges


@kernel
def _join_top(root: Array, tails: Array, heads: Array, is_top: Array, open_edges: Array) -> int:
    """Also lists the other edges whose ends are still apart, and counts them."""
    count = 0
    for edge in range(len(tails)):
        prefetch(root, heads[min(edge + _AHEAD, len(tails) - 1)])
        if is_top[edge]:
            unite(root, tails[edge], heads[edge])
        elif find(root, tails[edge], u32(0)) != find(root, heads[edge], u32(0)):
            open_edges[count], count = edge, count + 1
    return count


def methods(
    graph: Graph, thresholds: list[float], asked: str, run: Run
) -> Iterator[Method[Vector]]:
    """Each gives the smallest vertex of every vertex's component, threshold after threshold."""

    def labelled(pieces: Iterable[Array]) -> Vector:
        labels = Vector(run, len(thresholds) * graph.vertices, np.uint32)
        labels.rewrite(pieces)
        return labels

    sets, reason = Need(4 * graph.vertices), "a word for each vertex fits in memory"
    yield Method("semi-external", lambda: labelled(_by_sets(graph, thresholds, run)), sets, reason)
    if asked != "semi-external":
        name, reason = choose_contraction(graph, run) if asked == "auto" else (asked, "")
        yield Method(
            name, lambda: labelled(_by_forest(graph, thresholds, name, run)), reason=reason
        )


def _by_sets(graph: Graph, thresholds: list[float], run: Run) -> Iterator[Array]:
    root, waiting = singletons(graph.vertices, run), Spool(run)
    batches: list[list[int]] = [[] for _ in thresholds]

    def deal(edges: Arcs) -> None:
        assert edges.weights is not None
        is_top, listed = reaches(edges.weights, thresholds[0]), np.empty(len(edges.tails), np.int64)
        rest = edges.select(listed[: _join_top(root, edges.tails, edges.heads, is_top, listed)])
        tails, heads, classes, _ = _classed(rest, thresholds)
        assert classes is not None
        order = np.argsort(classes.astype(np.min_scalar_type(len(thresholds))), kind="stable")
        for number, some in enumerate(np.split(order, np.cumsum(np.bincount(classes))[:-1])):
            if len(some):
                rows = batch_of(tail=tails.take(some), head=heads.take(some))
                batches[number].append(waiting.append(rows))

    def join(number: int) -> None:
        join_edges(root, *map(to_numpy, waiting[number].columns))

    run.workers.each(deal, _weighted_links(graph, run))
    with run.progress.task("Joining components", len(thresholds)) as task:
        for own in batches:
            run.workers.each(join, own)
            flatten(root)
            yield from (piece for _, piece in Vector.holding(root, run).pieces())
            task.advance(1)


def _by_forest(graph: Graph, thresholds: list[float], method: str, run: Run) -> Iterator[Array]:
    bounds = Weights("int64", 0, len(thresholds))
    links = (_classed(edges, thresholds) for edges in _weighted_links(graph, run))
    classed = DerivedGraph(graph, links, bounds, run, directed=False)
    forest = spanning_forest(classed, method, run).rows
    del classed
    for number in range(len(thresholds)):
        edges = (map(to_numpy, batch.columns) for batch in forest)
        part = Records(run, 1, (records_of(pairs(a, b)[c <= number]) for a, b, c in edges))
        for batch in from_forest(part, graph.vertices, run).rows:
            yield to_numpy(batch["component"])
