"""The undirected graph whose modularity is meant."""

import math
from collections.abc import Iterator

import numpy as np

from emgraph.engine.derived import DerivedGraph, undirected
from emgraph.engine.graphs import Graph
from emgraph.problems.communities.levels import MOST_UNITS
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.store.arcs import Arcs
from emgraph.store.manifest import Weights

_LEAST_WEIGHT = 1e-250  # for which the units in a weight of 1 are still a float
_LOOP_LEAD = 16  # over the heaviest tie; a heavier self-loop would make the units coarse


def ties_of(graph: Graph, run: Run) -> Graph:
    """The weights of opposite and parallel links add up; without any, they are one edge."""
    if graph.weights is None:
        return undirected(graph, run)
    heaviest, adds_up = graph.weights.most, graph.directed or graph.parallel_links
    if adds_up or graph.self_loops:
        heaviest = _heaviest(_proper_links(graph, run))
    if not adds_up and heaviest >= max(graph.weights.most / _LOOP_LEAD, _LEAST_WEIGHT):
        return graph
    # Whole units, so that no sum overflows or depends on its order.
    room = (MOST_UNITS // (2 * (graph.edge_count + graph.parallel_links) + 1)).bit_length() - 1
    shift = room - math.frexp(heaviest)[1]
    links = (
        Arcs(it.tails, it.heads, np.ldexp(_weights(it).astype(float), shift).astype(np.int64))
        for it in _proper_links(graph, run)
    )
    bounds = Weights("int64", 0, MOST_UNITS)
    ties = DerivedGraph(graph, links, bounds, run, directed=False, merge="sum")
    # The first level takes its units from this bound, so it must be tight.
    ties.weights = Weights("int64", 0, _heaviest(ties.edges(run, weights=True)))
    return ties


def _proper_links(graph: Graph, run: Run) -> Iterator[Arcs]:
    return (links.select(links.tails != links.heads) for links in graph.links(run, weights=True))


def _weights(arcs: Arcs) -> Array:
    assert arcs.weights is not None
    return arcs.weights


def _heaviest(batches: Iterator[Arcs]) -> float:
    return max((_weights(arcs).max(initial=0).item() for arcs in batches), default=0)
