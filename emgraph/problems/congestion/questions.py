"""The questions of Devanur, Lipton and Vishnoi, answered from the sums of some samples."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX
from emgraph.engine.graphs import Graph
from emgraph.engine.sums import Sums, Totals
from emgraph.external.columns import batch_of, to_arrow
from emgraph.external.records import pairs
from emgraph.external.sorter import Sorter
from emgraph.external.spool import Spool
from emgraph.problems.congestion.bounds import greatest_high, interval
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans

_ROUNDING = 1 - 1e-12  # a sum of shares that should equal a threshold still reaches it


class Question(NamedTuple):
    by_vertex: bool
    rows: int  # at most this many, greatest first
    epsilon: float
    delta: float
    only: int | None = None  # the key of the one edge or vertex asked about
    above: float | None = None
    at_least: float | None = None

    @property
    def is_for_the_top(self) -> bool:
        return self.only is None and self.above is None and self.at_least is None

    @property
    def key_columns(self) -> tuple[str, ...]:
        return ("vertex",) if self.by_vertex else ("src", "dst")

    @property
    def schema(self) -> pa.Schema:
        numbers = ((name, pa.float64()) for name in ("congestion", "low", "high"))
        return pa.schema([*((name, VERTEX) for name in self.key_columns), *numbers])


def count_items(graph: Graph, by_vertex: bool) -> int:
    return graph.vertices if by_vertex else graph.edge_count


def count_pairs(graph: Graph) -> int:
    return graph.vertices * (graph.vertices - 1) // (1 if graph.directed else 2)


def greatest_congestion(graph: Graph, by_vertex: bool) -> int:
    """What no edge or vertex of a graph with so many vertices can exceed."""
    n = graph.vertices
    if by_vertex:
        return max(n - 1, 0) * max(n - 2, 0) // (1 if graph.directed else 2)
    # Of a pair that crosses an undirected edge, one end is nearer to each side of it.
    return count_pairs(graph) if graph.directed else n * n // 4


class Evidence:
    """Sums by edge or vertex, and what they say about congestion.

    A sum times `scale` is an estimate, up to what is possible. If `samples` is not None, each of so
    many independent samples added from 0 to `unit` to each sum; otherwise there are no bounds.
    If only some candidates were counted, each has a sum, and `others` bounds the rest.
    """

    def __init__(
        self,
        graph: Graph,
        question: Question,
        totals: Totals,
        run: Run,
        scale: float,
        samples: int | None = None,
        unit: int = 1,
        others: float | None = None,
    ) -> None:
        self.totals, self.scale = totals, scale
        self._graph, self._question, self._run = graph, question, run
        self._samples, self._unit = samples, unit
        self._possible = greatest_congestion(graph, question.by_vertex)
        self._others = others or 0.0
        self._items = count_items(graph, question.by_vertex) if others is None else len(totals)
        # The risk is spread over everything that could be reported, so choosing rows is safe.
        self._risk = question.delta / (max(self._items, 1) if question.only is None else 1)

    def estimates(self, sums: Array) -> Array:
        return np.minimum(sums * self.scale, self._possible)

    def _moments(self, part: Sums) -> tuple[Array, Array]:
        full = (self._samples or 1) * self._unit
        return part.sums / full, part.squares / full / self._unit

    def bounded(self, part: Sums) -> tuple[Array, Array, Array]:
        """Estimates, low and high."""
        estimates, all_pairs = self.estimates(part.sums), count_pairs(self._graph)
        if self._samples is None:
            return estimates, estimates, estimates
        lows, highs = interval(*self._moments(part), self._samples, self._risk)
        return (
            estimates,
            np.minimum(lows * all_pairs, estimates),
            np.maximum(highs * all_pairs, estimates),
        )

    def _zeros(self, count: int) -> Iterator[Sums]:
        """The first `count` keys."""
        graph, run = self._graph, self._run
        if self._question.by_vertex:
            parts = (np.arange(*s, dtype=np.uint64) for s in spans(count, run.batch_rows(24)))
        else:
            parts = (pairs(edges.tails, edges.heads) for edges in graph.edges(run))
        for keys in parts:
            keys = keys[:count]
            yield Sums(keys, *np.zeros((2, len(keys))))
            count -= len(keys)
            if not count:
                return

    def ranked(self) -> Iterator[Sums]:
        """The rows asked for, greatest first and then by key."""
        question, totals, run = self._question, self.totals, self._run
        if question.only is not None:
            row = Sums(np.array([question.only], np.uint64), *np.zeros((2, 1)))
            found = (part.rows(part.keys == row.keys[0]) for part in totals)
            yield from Totals(run, [row]).plus(found)
            return
        if not reaches(self._possible, question.above or 0):
            return
        wanted = min(question.rows, self._items)
        if len(totals) < wanted and question.above is None:
            totals = totals.plus(self._zeros(wanted))
        memory = min(run.budget.available, 48 * len(totals) + 8 * run.disk.block_size)
        ranking, cutoff = Sorter(run, 3, memory, 2), (question.above or 0) * _ROUNDING / self.scale
        for part in totals:
            if wanted <= len(part.sums):
                cutoff = max(cutoff, np.partition(part.sums, -wanted)[-wanted])
            keys, sums, squares = part.rows(part.sums >= cutoff)
            ranking.add(np.column_stack([~sums.view(np.uint64), keys, squares.view(np.uint64)]))
        for records in ranking.sorted():
            ranks, keys, squares = records[:wanted].T.copy()
            yield Sums(keys, (~ranks).view(np.float64), squares.view(np.float64))
            wanted -= len(keys)
            if not wanted:
                return

    def rows(self, bounded: bool = True) -> tuple[Spool, float, float]:
        """The rows, their largest estimate and their widest half-width."""
        rows, largest, widest = Spool(self._run), 0.0, 0.0
        for part in self.ranked():
            estimates, lows, highs = self.bounded(part)
            largest, widest = max(largest, estimates[0]), max(widest, (highs - lows).max() / 2)
            ends = part.ends()[-len(self._question.key_columns) :]
            known = np.full(len(lows), bounded)
            rows.append(
                batch_of(
                    **dict(zip(self._question.key_columns, ends, strict=True)),
                    congestion=estimates,
                    low=to_arrow(lows, known),
                    high=to_arrow(highs, known),
                )
            )
        return rows, float(largest), float(widest)

    def high_beside(self, is_left_out: Callable[[Sums], Array]) -> float:
        """The greatest high bound of all that are not left out, those never seen included."""
        unseen = [Sums(np.zeros(1, np.uint64), *np.zeros((2, 1)))] * (
            len(self.totals) < self._items
        )
        rest = (part.rows(~is_left_out(part)) for part in self.totals)
        high, mean = self._others, 0.0
        for part in itertools.chain(unseen, rest):
            high = max(high, self.estimates(part.sums).max(initial=0))
            if self._samples is not None:
                mean = greatest_high(*self._moments(part), self._samples, self._risk, mean)
        return float(min(max(high, mean * count_pairs(self._graph)), self._possible))

    def unreported_high(self) -> float | None:
        """What no edge or vertex outside the rows exceeds. None if they all have a row."""
        question, every = self._question, count_items(self._graph, self._question.by_vertex)
        if question.above is None and min(question.rows, self._items) == every:
            return None  # known without sorting them all again
        last, count = None, 0
        for last in self.ranked():
            count += len(last.keys)
        if count == every:
            return None
        key, least = (last.keys[-1], last.sums[-1]) if last else (0, np.inf)
        return self.high_beside(
            lambda it: (it.sums > least) | (it.sums == least) & (it.keys <= key)
        )

    def excess(self, largest: float, widest: float) -> float:
        """How many times too wide the bounds still are. At most 1 settles the question."""
        question = self._question
        if question.at_least is not None:
            return self._doubt(question.at_least, reaches(largest, question.at_least))
        excess = widest / (question.epsilon * largest) if largest else np.inf if widest else 0.0
        if question.above is None:
            return excess
        return max(excess, self._doubt(question.above, False))

    def _doubt(self, threshold: float, one_suffices: bool) -> float:
        """How far the bounds reach toward the other side of the gap around a threshold."""
        assert self._samples is not None
        gap, full = self._question.epsilon * threshold, self._samples * self._unit
        floor = min(threshold / 2 / self.scale, full)

        def doubts(part: Sums) -> Array:
            estimates, lows, highs = self.bounded(part)
            spread = np.where(reaches(estimates, threshold), estimates - lows, highs - estimates)
            return spread / (np.abs(estimates - threshold) + gap)

        if one_suffices:
            parts = (
                part.rows(reaches(self.estimates(part.sums), threshold)) for part in self.totals
            )
            return float(min(doubts(part).min(initial=np.inf) for part in parts))
        # One row with the greatest possible variance stands for all that are far below.
        stand_in = Sums(np.zeros(1, np.uint64), np.array([floor]), np.array([floor * self._unit]))
        near = (doubts(part.rows(part.sums > floor)).max(initial=0) for part in self.totals)
        return float(max([doubts(stand_in)[0], *near]))


def reaches(estimate: Array | float, threshold: float) -> Any:
    return estimate >= threshold * _ROUNDING


def summary_of(
    question: Question,
    evidence: Evidence,
    samples: int,
    converged: bool,
    largest: float,
    widest: float,
) -> dict[str, Any]:
    summary: dict[str, Any] = {"samples": samples, "converged": bool(converged)}
    summary["error"] = widest / largest if largest else None
    if question.only is None:
        summary["unreported_high"] = evidence.unreported_high()
    if question.at_least is not None:
        summary["answer"] = bool(reaches(largest, question.at_least))
    return summary


def next_goal(samples: int, excess: float) -> int:
    """Bounds narrow with the square root of the samples, and faster while those are few."""
    return math.ceil(samples * min(1.02 * min(excess, 2) ** 1.6, 2))
