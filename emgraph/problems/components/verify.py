"""Components against a plain sequential union-find; strong ones by searches inside them."""

from collections.abc import Iterator

from emgraph.engine.answer import Answer
from emgraph.engine.derived import ArcCollector
from emgraph.engine.edge_scan import Ends, scan_arcs
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need
from emgraph.engine.search.levels import find_levels, levels_need
from emgraph.engine.sources import VertexSet
from emgraph.engine.verify.connectivity import smallest_connected
from emgraph.engine.verify.streams import (
    columns,
    edge_batches,
    require,
    require_each_vertex,
    require_figures,
    same,
)
from emgraph.engine.vertex_columns import NO_VERTEX, state_of
from emgraph.external.columns import batch_of, to_numpy
from emgraph.problems.components.sizes import largest_component_of
from emgraph.problems.components.thresholds import reaches
from emgraph.problems.toposort import order_need, place_vertices
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run


def verify_components(answer: Answer, graph: Graph, run: Run) -> None:
    """Each vertex's component is the smallest vertex that edges connect it to."""
    require_each_vertex(answer.rows, graph.vertices)
    smallest = smallest_connected(edge_batches(graph, run), graph.vertices, run)
    named = (to_numpy(batch["component"]) for batch in answer.rows)
    require(same(named, smallest), "a vertex is in the wrong component")
    _verify_counts(answer, run)


def labels_by_union_find(graph: Graph, thresholds: list[float], run: Run) -> Iterator[Array]:
    """The smallest vertex of every vertex's component, threshold after threshold."""
    for threshold in thresholds:
        links = (it.select(reaches(it.weights, threshold)) for it in graph.links(run, True))  # type: ignore[arg-type]
        batches = (batch_of(src=it.tails, dst=it.heads) for it in links)
        yield from smallest_connected(batches, graph.vertices, run)


def _verify_counts(answer: Answer, run: Run) -> None:
    count, _, size = largest_component_of(answer.rows, run)
    require_figures(answer, components=count, largest=size)


def strong_check_need(graph: Graph, run: Run) -> Need:
    return levels_need(graph, run).then(order_need(graph.adjacency(run)))


def verify_strong(answer: Answer, graph: Graph, run: Run) -> None:
    """Each is connected both ways to its name, and the arcs between them form no cycle."""
    n = graph.vertices
    require_each_vertex(answer.rows, n)

    def names() -> Iterator[Array]:
        for row in map(columns, answer.rows):
            in_order = row["component"] <= row["vertex"]
            require(in_order, "a component is not named by its smallest vertex")
            yield row["vertex"][row["component"] == row["vertex"]]

    roots, inside, between = VertexSet(names(), run), *(ArcCollector(graph, run) for _ in range(2))

    def split(tails: Ends, heads: Ends, _: Array) -> None:
        first, second = tails.state["component"], heads.state["component"]
        same = first == second
        inside.add(tails.vertices[same], heads.vertices[same])
        between.add(first[~same], second[~same])

    scan_arcs(graph, state_of(answer.rows, n, run, component=NO_VERTEX), split, run, "Verifying")
    within = inside.graph()
    for reverse in (False, True) if n else ():
        require(find_levels(within, roots, run, reverse).min(), "a component is not connected")

    condensed = between.graph()
    order = place_vertices(condensed.adjacency(run), run)
    require(order.is_complete(), "two components reach each other")
    for tails, heads, _, _ in condensed.edges(run):
        require(order.cells[tails] < order.cells[heads], "two components reach each other")
    del order
    _verify_counts(answer, run)
