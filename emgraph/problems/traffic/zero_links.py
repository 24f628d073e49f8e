"""Links of weight 0, which traffic can take as long as the shortest paths form no cycle.

In a directed graph they must have no cycle. Each vertex then has a depth among them, and adding the
change in depth to every arc makes all weights positive, and all paths between two vertices longer
by the same amount. In an undirected graph they must form a forest. A search then leads away from
where it enters a tree, and notices if there are two such places.

Memory: 8.6 bytes a vertex, if there are such links. I/O: two scans, and a sort for each index.
"""

from collections.abc import Iterator

import numpy as np

from emgraph.engine.derived import DerivedGraph
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.search.dag import Lengths
from emgraph.engine.search.depth_first import every_vertex, walk, walk_memory
from emgraph.engine.search.lengths import LONGEST, overflow_error
from emgraph.external.records import halves, pairs, records_of, sort
from emgraph.problems.toposort import cycle_left_by, cycle_through, order_need, place_vertices
from emgraph.runtime.bits import words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.kernels import kernel
from emgraph.runtime.run import Run
from emgraph.store.adjacency import AdjacencyIndex
from emgraph.store.arcs import Arcs
from emgraph.store.manifest import Weights

_REMEDY = "Give one of them a weight above 0, or ignore weights with --hops."


class _Shifted(Graph):
    """A graph whose lists have other weights than its table, and the same shortest paths."""

    def __init__(self, origin: Graph, lists: Graph) -> None:
        vars(self).update(vars(origin))
        self._origin, self._lists = origin, lists

    def edges(self, run: Run, weights: bool = False) -> Iterator[Arcs]:
        return self._origin.edges(run, weights)

    def adjacency(self, run: Run, reverse: bool = False) -> AdjacencyIndex:
        return self._lists.adjacency(run, reverse)

    def has_adjacency(self) -> bool:
        return True


def _zero_links(graph: Graph, run: Run) -> Iterator[Arcs]:
    for tails, heads, weights, _ in graph.edges(run, weights=True):
        yield Arcs(tails, heads).select((weights == 0) & (tails != heads))


def has_zero_links(graph: Graph, run: Run) -> bool:
    """Self-loops aside, which no route uses."""
    if graph.weights is None or graph.weights.least > 0 or isinstance(graph, _Shifted):
        return False

    def look() -> tuple[Graph, bool]:
        return graph, any(len(links.tails) for links in _zero_links(graph, run))

    return run.shared(("zero links", id(graph)), look)[1]


def for_routing(graph: Graph, run: Run) -> Graph:
    """The graph to search. Ask before reserving memory. A cycle of such links is an error."""
    if not has_zero_links(graph, run):
        return graph
    prepare = _shifted if graph.directed else _with_a_forest
    return run.shared(("for routing", id(graph)), lambda: prepare(graph, run))


def dag_lengths(graph: Graph, in_fixed_order: bool, run: Run) -> Lengths | None:
    """With `in_fixed_order`, sums over next hops come out the same on a part of the graph."""
    if graph.weights is None:
        return None
    two_way = has_zero_links(graph, run) and not graph.directed
    return Lengths(graph.length_type, two_way, graph.weights.least if in_fixed_order else 0.0)


def tie_error(graph: Graph, ends: Array, run: Run) -> EmgraphError:
    first, second = map(repr, graph.ids(sorted(ends[:2].tolist()), run))
    return EmgraphError(
        f"shortest routes to one destination form a cycle, {first} -> {second} -> {first}: that "
        "link weighs 0, and the ways on from its two ends tie. Give it a weight above 0, or "
        "ignore weights with --hops."
    )


def _with_a_forest(graph: Graph, run: Run) -> Graph:
    n, zeros = graph.vertices, DerivedGraph(graph, _zero_links(graph, run), None, run)
    require_memory("checking the links of weight 0", Need(8 * n + walk_memory(n)), run)
    parent, rank = run.budget.zeros((2, n), np.uint32, "the links of weight 0")
    visited, done = run.budget.zeros(words_for(n), np.uint64, "the links of weight 0"), 0
    for entered, parents, _ in walk(zeros.adjacency(run), visited, every_vertex(n, run), run):
        parent[entered], rank[entered] = parents, np.arange(done, done + len(entered))
        done += len(entered)
    for tails, heads, _, _ in zeros.edges(run):
        for link in np.flatnonzero((parent[tails] != heads) & (parent[heads] != tails))[:1]:
            # Beside a depth-first forest, an edge joins a vertex to one of its ancestors.
            above, below = sorted((tails[link], heads[link]), key=rank.__getitem__)
            parent[above] = below
            cycle = cycle_through(graph, parent, int(below), run)
            raise EmgraphError(f"links of weight 0 form a cycle: {cycle}. {_REMEDY}")
    return graph


def _shifted(graph: Graph, run: Run) -> Graph:
    assert graph.weights is not None
    depth, kind = _depths(graph, run), graph.length_type
    levels, most = int(depth.max()) + 1, graph.weights.most
    if kind.kind == "f":
        parts = (edges.weights for edges in graph.edges(run, weights=True))
        least = min(w.min(initial=np.inf, where=w > 0) for w in parts if w is not None)
        scale, step = 1, (1.0 if least == np.inf else least) / levels
    elif (most + 1) * levels > LONGEST:
        raise overflow_error()
    else:
        scale, step = levels, 1

    def reweighted() -> Iterator[Arcs]:
        for tails, heads, weights, _ in graph.edges(run, weights=True):
            assert weights is not None
            change = depth[heads].astype(kind) - depth[tails]
            yield Arcs(tails, heads, scale * weights + step * change)

    bounds = Weights(graph.weights.type, kind.type(0).item(), scale * most + step * levels)
    lists = DerivedGraph(graph, reweighted(), bounds, run)
    lists.both_ways(run)
    return _Shifted(graph, lists)


def _depths(graph: Graph, run: Run) -> Array:
    """The most links of weight 0 in a row that lead to each vertex."""
    zeros = DerivedGraph(graph, _zero_links(graph, run), None, run)
    require_memory("ordering the links of weight 0", order_need(zeros.adjacency(run)), run)
    order = place_vertices(zeros.adjacency(run), run)
    if not order.is_complete():
        cycle = cycle_left_by(zeros, order, run)
        raise EmgraphError(f"links of weight 0 form a cycle: {cycle}. {_REMEDY}")
    cells = order.cells
    keyed = (records_of(cells[it.tails], pairs(it.tails, it.heads)) for it in zeros.edges(run))
    in_order = sort(keyed, run, 1)
    cells.fill(0)
    for batch in in_order:
        _deepen(cells, *map(np.ascontiguousarray, halves(batch, 1)))
    return cells


@kernel
def _deepen(depth: Array, tails: Array, heads: Array) -> None:
    for link in range(len(tails)):
        depth[heads[link]] = max(depth[heads[link]], depth[tails[link]] + 1)
