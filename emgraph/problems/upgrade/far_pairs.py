"""Pairs whose searches touch much of the graph, by whole searches that keep one key a vertex.

This needs whole delays. Their sums are exact, so it finds just what the two-way search would.

Memory: 5.7 bytes a vertex for delays below 256 and sums of 32 bits; at most 12.7. I/O: two searches
for each pair, in the layout by locality if there is one.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from emgraph.engine.graphs import Graph
from emgraph.engine.layout import layout_of
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.search.delta_stepping import KeySearch, key_search_need
from emgraph.engine.search.distance_keys import unreached
from emgraph.external.records import NONE
from emgraph.external.vector import Vector
from emgraph.problems.upgrade.delays import Delays
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, u64
from emgraph.runtime.policies import policy
from emgraph.runtime.run import Run

_GREATEST_DELAY = 1 << 20  # so that a float holds every sum


@policy
class _Delayed(NamedTuple):
    delays: Array

    def offered(self, tail: int, key: int, head: int, weight: Any, most: int) -> tuple[int, int]:
        return i64(head), min(key + u64(self.delays[u64(tail)]), most)


def suits(delays: Delays) -> bool:
    return delays.range.whole and delays.range.greatest < _GREATEST_DELAY


def _delay_type(delays: Delays) -> np.dtype:
    return np.dtype(np.uint8 if delays.range.greatest < 256 else np.uint32)


def far_pairs_need(graph: Graph, delays: Delays, run: Run) -> Need:
    widths = [4] if delays.range.greatest * graph.vertices < 2**32 - 2 else [4, 8]
    return key_search_need(graph, widths, run).beside(_delay_type(delays).itemsize * graph.vertices)


class FarPairs:
    def __init__(self, graph: Graph, delays: Delays, run: Run) -> None:
        job = "a pair whose search touches much of the graph"
        require_memory(job, far_pairs_need(graph, delays, run), run)
        self._graph, self._run = layout_of(graph) or graph, run
        self._delays, done = run.budget.zeros(graph.vertices, _delay_type(delays), job), 0
        with delays.reading() as delays_at:
            for vertices in self._graph.every_vertex(run):
                self._delays[done : done + len(vertices)] = delays_at(vertices)
                done += len(vertices)

    def _keys(self, start: int, goal: int, limit: int | None) -> Array:
        """Forward until the goal is settled; or with a limit, backward up to that."""

        def attempt(width: int) -> Array | None:
            search = KeySearch(self._graph, width, self._run, reverse=limit is not None)
            search.restart(start, limit)
            search.spread(_Delayed(self._delays), goal)
            return None if width == 4 and search.has_overflowed() else search.keys

        return next(keys for keys in map(attempt, (4, 8)) if keys is not None)

    def _forward(self, pair: Array) -> tuple[Array, int, float]:
        source, target = self._graph.places_of(pair, self._run).tolist()
        keys = self._keys(source, target, None)
        return keys, target, np.inf if keys[target] == unreached(keys) else float(keys[target])

    def delay(self, pair: Array) -> float:
        return self._forward(pair)[2]

    def detours(self, pair: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Vertices that lie on a path of at most the pair's delay, if their own is left out.

        With them come their own delays, and by how much each such path is the shorter.
        """
        keys, target, delay = self._forward(pair)
        if delay == np.inf:
            return
        before = Vector.holding(keys, self._run)
        del keys
        before.spill()
        own, self._delays[target] = self._delays[target], 0
        after = self._keys(target, NONE, int(delay))
        self._delays[target] = own
        for vertices, (start, ahead) in zip(
            self._graph.every_vertex(self._run), before.pieces(), strict=True
        ):
            span = slice(start, start + len(ahead))
            spare = delay - ahead.astype(np.float64) - after[span]
            some = (spare >= 0) & (vertices != pair[1])
            yield vertices[some], self._delays[span][some], spare[some]
