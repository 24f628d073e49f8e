"""What a sequence of upgrades saves: exactly, or estimated on pairs that played no part in it."""

import math
from typing import NamedTuple

import numpy as np

from emgraph.engine.graphs import Graph
from emgraph.problems.upgrade.all_pairs import long_enough, total_delays
from emgraph.problems.upgrade.delays import Scenario
from emgraph.problems.upgrade.pairs import draw_pairs, pair_delays
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import clamp

SAMPLE_BYTES = 96

_EXACT_WORK = 1 << 27  # vertices x (vertices + edges)
_NORMAL_95 = 1.96
_UNSEEN = 3  # an event that no sample shows is expected in up to three, with 95% confidence


class Evaluation(NamedTuple):
    totals: Array  # before any upgrade, and after each
    low: float  # these two bound the relative reduction
    high: float
    samples: int | None = None  # drawn, if this is an estimate
    pairs: Array | None = None  # those that count
    before: Array | None = None  # its delays
    after: Array | None = None


def relative_reduction(totals: Array) -> float:
    return float((totals[0] - totals[-1]) / totals[0]) if totals[0] else 0.0


def default_evaluation_samples(graph: Graph) -> int | None:
    """None if the graph is small enough to measure exactly."""
    size = graph.vertices + graph.edge_count
    return None if graph.vertices * size <= _EXACT_WORK else clamp((1 << 31) // size, 1000, 10_000)


def measure(graph: Graph, scenario: Scenario, run: Run) -> Evaluation:
    totals = total_delays(graph, scenario, run)
    return Evaluation(totals, relative_reduction(totals), relative_reduction(totals))


def _savings(
    graph: Graph, scenario: Scenario, pairs: Array, before: Array, after: Array, run: Run
) -> Array:
    """What each step saves the pairs. Delays only fall, so bisection finds the steps that do."""
    savings = np.zeros(len(scenario.upgraded))
    waiting = [(0, len(savings), pairs, before, after)]
    while waiting:
        first, last, pairs, before, after = waiting.pop()
        fell = after < before
        if last - first == 1:
            savings[first] = (before - after)[fell].sum()
        elif fell.any():
            middle, pairs = (first + last) // 2, pairs[fell]
            between = pair_delays(graph, scenario.after(middle), pairs, run)
            waiting.append((first, middle, pairs, before[fell], between))
            waiting.append((middle, last, pairs, between, after[fell]))
    return savings


def estimate(graph: Graph, scenario: Scenario, most: float, samples: int, run: Run) -> Evaluation:
    """`most` is the sum of the upgraded delays, which no pair's saving exceeds."""
    n = graph.vertices
    pairs = draw_pairs(graph, "evaluation", range(samples), run)
    before = pair_delays(graph, scenario.after(0), pairs, run)
    counted = long_enough(before, scenario)
    pairs, before = pairs[counted], before[counted]
    after = pair_delays(graph, scenario, pairs, run)
    savings = _savings(graph, scenario, pairs, before, after, run)
    total = float(before.sum())
    totals = np.maximum(total - np.cumsum(np.pad(savings, (1, 0))), 0) * (n * (n - 1) / samples)
    low, high = 0.0, 1.0
    if total and len(pairs) > 1:
        # The normal interval of a ratio, widened upward for savings too rare to have been sampled.
        share = relative_reduction(totals)
        spread = np.std((before - after - share * before) / total, ddof=1) * math.sqrt(len(pairs))
        low = max(share - _NORMAL_95 * float(spread), 0.0)
        high = min(share + _NORMAL_95 * float(spread) + _UNSEEN * most / total, 1.0)
    return Evaluation(totals, low, high, samples, pairs, before, after)
