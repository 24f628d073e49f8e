"""The methods that choose vertices. Each takes the best by some score; ties go to the smallest.

The greedy ones score again after every choice. A vertex without delay is never chosen.
"""

import math
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from emgraph.engine.arcs import degree
from emgraph.engine.draws import fill_random
from emgraph.engine.graphs import Graph
from emgraph.engine.search.lengths import TIE_TOLERANCE
from emgraph.external.columns import to_numpy
from emgraph.external.records import NONE
from emgraph.problems.upgrade.all_pairs import all_pair_gains, long_enough
from emgraph.problems.upgrade.delays import Scenario, finer_scale, gain_scale
from emgraph.problems.upgrade.pairs import (
    PATH_COUNTS,
    SAVINGS,
    draw_pairs,
    pair_delays,
    search_pairs,
)
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.kernels import kernel
from emgraph.runtime.randomness import stream_key
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import clamp
from emgraph.store.adjacency import Adjacency

SAMPLING = ("sampled", "path-count")
ALL_PAIRS = ("greedy", "path-centrality", "iterated-path-centrality")

_STEPWISE = ("greedy", "iterated-path-centrality", *SAMPLING)

_GREEDY_WORK = 1 << 25  # vertices x (vertices + edges), up to which `auto` is exact
_MOST_DRAWS = 64  # for each long pair that is wanted


def likely_method(graph: Graph, method: str, samples: int | None) -> str:
    """Before the delays are read. If they are equal, `auto` goes on to prefer `path-count`."""
    if method != "auto":
        return method
    small = graph.vertices * (graph.vertices + graph.edge_count) <= _GREEDY_WORK
    return "greedy" if small and samples is None else "sampled"


def method_for(graph: Graph, method: str, delays: Array, samples: int | None) -> str:
    greatest = delays.max(initial=0)
    uniform = greatest == delays.min(initial=greatest, where=delays > 0)
    if method == "path-count" and not uniform:
        raise EmgraphError(
            "path-count needs equal delays, and these differ. Give --method sampled."
        )
    likely = likely_method(graph, method, samples)
    return "path-count" if (method, likely) == ("auto", "sampled") and uniform else likely


def default_samples(graph: Graph) -> int:
    """The paper's 10 log n, and more where searches are cheap."""
    size = graph.vertices + graph.edge_count + 1
    return clamp((1 << 28) // size, math.ceil(10 * math.log2(graph.vertices + 1)), 10_000)


def _sample(graph: Graph, scenario: Scenario, purpose: str, samples: int, run: Run) -> Array:
    if graph.vertices < 2:
        return np.empty((0, 2), np.uint32)
    if not scenario.long_paths:
        return draw_pairs(graph, purpose, range(samples), run)
    kept: list[Array] = []
    for first in range(0, _MOST_DRAWS * samples, samples):
        pairs = draw_pairs(graph, purpose, range(first, first + samples), run)
        kept.append(pairs[long_enough(pair_delays(graph, scenario.after(0), pairs, run), scenario)])
        if sum(map(len, kept)) >= samples:
            break
    if not sum(map(len, kept)):
        raise EmgraphError(
            f"none of {_MOST_DRAWS * samples:,} sampled pairs has a delay of "
            f"{scenario.long_paths:g} or more. Lower --long-paths, or raise --samples."
        )
    return np.concatenate(kept)[:samples]


@kernel
def _add_degrees(graph: Adjacency, first: int, end: int, scores: Array) -> None:
    for vertex in range(first, end):
        scores[vertex] += degree(graph, vertex)


@kernel
def _greatest(scores: Array, delays: Array) -> int:
    """Among the vertices with a delay."""
    greatest = 0
    for vertex in range(len(scores)):
        if delays[vertex] > 0:
            greatest = max(greatest, scores[vertex])
    return greatest


@kernel
def _best(scores: Array, delays: Array, tolerance: float) -> int:
    """The first vertex with a delay whose score ties with the greatest; NONE if there is none."""
    greatest = _greatest(scores, delays)
    for vertex in range(len(scores)):
        if delays[vertex] > 0 and greatest - scores[vertex] <= tolerance * greatest:
            return vertex
    return NONE


def choose(
    graph: Graph,
    scenario: Scenario,
    delays: Array,
    method: str,
    budget: int,
    samples: int,
    run: Run,
) -> Scenario:
    """`delays` are the scenario's, and are kept up to date."""
    n, first_scenario, scale = graph.vertices, scenario, 1.0
    scores = run.budget.zeros(n, np.int64, "scores")
    pairs = np.empty((0, 2), np.uint32)

    def gains(title: str) -> Iterator[pa.RecordBatch]:
        if method in SAMPLING:
            wanted = SAVINGS if method == "sampled" else PATH_COUNTS
            return search_pairs(graph, scenario, pairs, wanted, scale, title, run)
        scored = scenario if method in _STEPWISE else first_scenario
        return all_pair_gains(graph, scored, scale, method != "greedy", title, run)

    def score(title: str) -> None:
        scores.fill(0)
        for batch in gains(title):
            scores[to_numpy(batch["vertex"])] += to_numpy(batch["gain"])

    for step in range(min(budget, int(np.count_nonzero(delays)))):
        title = f"Choosing vertex {step + 1} of {budget}"
        if step and method not in _STEPWISE:
            pass
        elif method in ALL_PAIRS:
            scale = gain_scale(delays, n * n)
            score(title)
        elif method == "sampled":
            pairs = pairs if step else _sample(graph, scenario, "upgrade", samples, run)
            scale = gain_scale(delays, samples)
            score(title)
        elif method == "path-count":
            pairs = _sample(graph, scenario, f"upgrade step {step}", samples, run)
            score(title)
        elif method == "degree":
            for index in graph.both_ways(run):
                index.scan(run, "Counting degrees", _add_degrees, scores)
        elif method == "highest-delay":
            scores.view(np.float64)[:] = delays  # positive floats sort as their bits do
        else:
            fill_random(stream_key(run.seed, "random upgrades"), 0, 1 << 62, scores)
        terms = n if method in ALL_PAIRS else len(pairs)
        while method in (*ALL_PAIRS, "sampled") and (
            finer := finer_scale(scale, _greatest(scores, delays), terms, delays)
        ):
            scale = finer
            score(title)
        vertex = _best(scores, delays, 0.0 if method == "highest-delay" else TIE_TOLERANCE)
        delays[vertex] = 0
        scenario = scenario._replace(upgraded=(*scenario.upgraded, vertex))
    return scenario
