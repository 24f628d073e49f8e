"""The methods that choose vertices. Each takes the best by some score; ties go to the smallest.

The greedy ones score again after every choice. A vertex without delay is never chosen.
"""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pyarrow as pa

from emgraph.engine.arcs import degree
from emgraph.engine.draws import fill_random
from emgraph.engine.graphs import Graph
from emgraph.engine.search.lengths import TIE_TOLERANCE
from emgraph.external.columns import to_numpy
from emgraph.external.spool import Spool
from emgraph.problems.upgrade.all_pairs import all_pair_gains, long_enough
from emgraph.problems.upgrade.delays import Delays, Scenario, finer_scale, gain_scale
from emgraph.problems.upgrade.pairs import draw_pairs, pair_delays, search_pairs
from emgraph.problems.upgrade.tally import Tally
from emgraph.problems.upgrade.two_way import PATH_COUNTS, SAVINGS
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

# Each call gives ascending vertices and their scores, in batches. A vertex left out scores 0.
_Scores = Callable[[], Iterable[tuple[Array, Array]]]

_GREEDY_WORK = 1 << 25  # vertices x (vertices + edges), up to which `auto` is exact
_MOST_DRAWS = 64  # for each long pair that is wanted


def likely_method(graph: Graph, method: str, samples: int | None) -> str:
    """Before the delays are read. If they are equal, `auto` goes on to prefer `path-count`."""
    if method != "auto":
        return method
    small = graph.vertices * (graph.vertices + graph.edge_count) <= _GREEDY_WORK
    return "greedy" if small and samples is None else "sampled"


def method_for(graph: Graph, method: str, delays: Delays, samples: int | None) -> str:
    uniform = delays.range.greatest <= delays.range.least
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


def _fixed_scores(graph: Graph, method: str, delays: Delays, run: Run) -> _Scores:
    """Of a baseline that needs no search."""
    degrees = run.budget.zeros(graph.vertices * (method == "degree"), np.uint32, "scores")
    for index in graph.both_ways(run) if method == "degree" else ():
        index.scan(run, "Counting degrees", _add_degrees, degrees)

    def scores() -> Iterator[tuple[Array, Array]]:
        for start, piece in delays.pieces():
            values = piece.view(np.int64)  # positive floats sort as their bits do
            if method == "degree":
                values[:] = degrees[start : start + len(piece)]
            elif method == "random":
                fill_random(stream_key(run.seed, "random upgrades"), start, 1 << 62, values)
            yield np.arange(start, start + len(piece)), values

    return scores


def _summed(gains: Iterable[pa.RecordBatch], vertices: int, run: Run) -> _Scores:
    # The searches that give the gains have all the memory, so those wait in scratch.
    waiting, tally = Spool(run, gains), Tally(vertices, run)
    for batch in waiting.drained():
        tally.add(to_numpy(batch["vertex"]), to_numpy(batch["gain"]))
    sums = Spool(run, tally.batches())
    return lambda: ((to_numpy(batch["vertex"]), to_numpy(batch["gain"])) for batch in sums)


def _of_delayed(scores: _Scores, delays: Delays) -> Iterator[tuple[Array, Array]]:
    with delays.reading() as delays_at:
        for vertices, values in scores():
            delayed = delays_at(vertices) > 0
            yield vertices[delayed], values[delayed]


def _greatest(scores: _Scores, delays: Delays) -> int:
    return max((int(values.max(initial=0)) for _, values in _of_delayed(scores, delays)), default=0)


def _best(scores: _Scores, delays: Delays, tolerance: float) -> int:
    """The first vertex with a delay whose score ties with the greatest."""
    if greatest := _greatest(scores, delays):
        scored = _of_delayed(scores, delays)
        best = (vertices[greatest - values <= tolerance * greatest] for vertices, values in scored)
    else:
        best = (start + np.flatnonzero(piece) for start, piece in delays.pieces())
    return int(next(filter(len, best))[0])


def choose(
    graph: Graph, scenario: Scenario, method: str, budget: int, samples: int, run: Run
) -> Scenario:
    n, first_scenario, scale = graph.vertices, scenario, 1.0
    pairs, delays = np.empty((0, 2), np.uint32), Delays(graph, scenario, run)

    def score(title: str) -> _Scores:
        if method in SAMPLING:
            wanted = SAVINGS if method == "sampled" else PATH_COUNTS
            return _summed(search_pairs(graph, scenario, pairs, wanted, scale, title, run), n, run)
        scored = scenario if method in _STEPWISE else first_scenario
        return _summed(all_pair_gains(graph, scored, scale, method != "greedy", title, run), n, run)

    for step in range(min(budget, delays.range.delayed)):
        title = f"Choosing vertex {step + 1} of {budget}"
        if step and method not in _STEPWISE:
            pass
        elif method in ALL_PAIRS:
            scale = gain_scale(delays, n * n)
            scores = score(title)
        elif method == "sampled":
            pairs = pairs if step else _sample(graph, scenario, "upgrade", samples, run)
            scale = gain_scale(delays, samples)
            scores = score(title)
        elif method == "path-count":
            pairs = _sample(graph, scenario, f"upgrade step {step}", samples, run)
            scores = score(title)
        else:
            scores = _fixed_scores(graph, method, delays, run)
        terms = n if method in ALL_PAIRS else len(pairs)
        while method in (*ALL_PAIRS, "sampled") and (
            finer := finer_scale(scale, _greatest(scores, delays), terms, delays)
        ):
            scale = finer
            scores = score(title)
        vertex = _best(scores, delays, 0.0 if method == "highest-delay" else TIE_TOLERANCE)
        scenario = scenario._replace(upgraded=(*scenario.upgraded, vertex))
        delays = Delays(graph, scenario, run)
    return scenario
