"""Degrees, clustering and distances, beside those of the corresponding random graph.

That is G(n, p) with as many vertices and, expectedly, edges (Kaufmann and Zweig, 2009). Its degrees
and clustering follow from p. Formulas for its distances fail on sparse graphs, so one is drawn.

Memory: 8 bytes a vertex. I/O: that of `triangles`, a sort, and a scan for each level of each 64
searches.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from emgraph.engine.answer import Answer
from emgraph.engine.derived import DerivedGraph, simple
from emgraph.engine.draws import fill_random
from emgraph.engine.edge_scan import Ends, scan_arcs
from emgraph.engine.graphs import Graph
from emgraph.engine.mean_distance import mean_distance, usual_sources
from emgraph.engine.neighbourhoods import neighbour_counts
from emgraph.engine.plan import Need
from emgraph.engine.search.hop_sums import hop_sums, hop_sums_by_passes
from emgraph.engine.search.multi_source_bfs import LANES, lanes_need
from emgraph.engine.verify.streams import require, require_figures
from emgraph.external.vector import Vector
from emgraph.problems.triangles.command import triangle_rows
from emgraph.problems.triangles.verify import verify_triangles
from emgraph.runtime.budget import Array
from emgraph.runtime.randomness import stream_key
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.arcs import Arcs

_MOST_EXACT = 10_000  # vertices
_SOURCES = 4 * LANES  # where not all are searched from


class Profile(NamedTuple):
    figures: dict[str, Any]
    graph: Graph  # undirected, and without self-loops
    triangles: Answer
    sources: Array


def profile_need(graph: Graph) -> Need:
    return lanes_need(graph.vertices)


def profile_of(graph: Graph, run: Run) -> Profile:
    graph, n = simple(graph.unweighted(), run), graph.vertices
    index, density = graph.adjacency(run), graph.edge_count / max(math.comb(n, 2), 1)
    counts = (piece for _, piece in neighbour_counts(graph, run).pieces())
    degrees, triangles = _degree_figures(counts, n), triangle_rows(graph, run)
    affordable = usual_sources(index)
    exact, sample = n <= min(affordable, _MOST_EXACT), min(affordable, _SOURCES)
    distance, sources = mean_distance(index, n if exact else sample, run)
    random = graph if density in (0, 1) else _random_graph(graph, density, run)
    figures = {
        "simple_mean_degree": degrees["simple_mean_degree"],
        "degree_deviation": degrees["degree_deviation"],
        "random_degree_deviation": math.sqrt(max(n - 1, 0) * density * (1 - density)),
        "hub_degree": degrees["hub_degree"],
        "random_hub_degree": _median_of_greatest(n, density),
        "average_clustering": triangles.summary["average_clustering"],
        "global_clustering": triangles.summary["global_clustering"],
        "random_clustering": density,
        "mean_distance": distance,
        "random_mean_distance": mean_distance(random.adjacency(run), sample, run).mean,
        "mean_distance_exact": exact,
    }
    return Profile(figures, graph, triangles, sources)


def _degree_figures(pieces: Iterable[Array], n: int) -> dict[str, Any]:
    """Sums are of Python's integers, which neither round nor overflow."""
    total = squares = greatest = 0
    for piece in pieces:
        degrees, counts = (it.astype(object) for it in np.unique(piece, return_counts=True))
        total, squares = total + degrees @ counts, squares + degrees**2 @ counts
        greatest = max(greatest, degrees[-1])
    return {
        "simple_mean_degree": total / max(n, 1),
        "degree_deviation": math.sqrt(n * squares - total**2) / max(n, 1),
        "hub_degree": greatest,
    }


def _median_of_greatest(n: int, p: float) -> int:
    """Of n binomial degrees, taken as independent."""
    if p in (0, 1):
        return int(p * (n - 1))
    mean, rare = (n - 1) * p, -math.expm1(-math.log(2) / n)
    degree, tail = min(int(mean + 10 * math.sqrt(mean) + 40), n - 1), 0.0
    while degree:
        ways = math.lgamma(n) - math.lgamma(degree + 1) - math.lgamma(n - degree)
        tail += math.exp(ways + degree * math.log(p) + (n - 1 - degree) * math.log1p(-p))
        if tail > rare:
            break
        degree -= 1
    return degree


def _random_graph(like: Graph, p: float, run: Run) -> Graph:
    """Pairs are drawn with repeats, so often that each comes up with the chance p."""
    n = like.vertices
    tail_key, step_key = (stream_key(run.seed, f"random {it}") for it in ("tails", "heads"))

    def edges() -> Iterator[Arcs]:
        for start, stop in spans(round(-math.comb(n, 2) * math.log1p(-p)), run.batch_rows(48)):
            tails, steps = np.empty((2, stop - start), np.int64)
            fill_random(tail_key, start, n, tails)
            fill_random(step_key, start, n - 1, steps)
            yield Arcs(tails.astype(np.uint32), ((tails + 1 + steps) % n).astype(np.uint32))

    return DerivedGraph(like, edges(), None, run)


def verify_profile(answer: Answer, profile: Profile, run: Run) -> None:
    """The degrees in full, and samples of the triangles and of the searches."""
    graph, sources = profile.graph, profile.sources[:LANES]
    require_figures(answer, **profile.figures)
    state = Vector(run, graph.vertices, [("degree", np.int64)])

    def count(tails: Ends, heads: Ends, ones: Array) -> None:
        tails.update(np.add, "degree", ones)

    scan_arcs(graph, state, count, run, "Verifying")
    counted = (piece["degree"] for _, piece in state.pieces())
    require_figures(answer, **_degree_figures(counted, graph.vertices))
    verify_triangles(profile.triangles, graph, run)
    index = graph.adjacency(run)
    sums = hop_sums(index, index, [sources], len(sources), run)
    again = hop_sums_by_passes(index, [sources], len(sources), run, None)
    require(sums == again, "the distances are wrong")
