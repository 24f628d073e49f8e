"""Checking an evaluation with the textbook search: one-way, with each delay on the arcs out.

An exact evaluation is repeated whole. Of an estimate, a few pairs are, those that saved most first.
"""

from collections.abc import Iterator

import numpy as np

from emgraph.engine.graphs import Graph
from emgraph.engine.search.dijkstra import (
    Dijkstra,
    new_dijkstra,
    offer,
    restart,
    settle,
    slot_bytes,
)
from emgraph.engine.search.heap import POPPED
from emgraph.engine.search.lengths import TIE_TOLERANCE
from emgraph.engine.threads import search_views, work_a_call
from emgraph.external.pool import read
from emgraph.problems.upgrade.delays import Scenario, load_delays
from emgraph.problems.upgrade.evaluate import Evaluation
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import VerificationError
from emgraph.runtime.kernels import i64, kernel
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, arcs_of

_CHECKED_PAIRS = 8
_ROUNDING = 1e-9


@kernel
def _advance(graph: Adjacency, search: Dijkstra, delays: Array, work: int) -> None:
    while search.heap.size[0] and work > 0:
        vertex = settle(search)
        start, stop = arcs_of(graph, vertex)
        work -= 16 + stop - start
        while start < stop:
            heads = read(graph.heads, start, stop)
            for head in heads:
                offer(search, i64(head), search.distance[vertex] + delays[vertex], vertex)
            start += len(heads)


def verify_upgrade(graph: Graph, scenario: Scenario, found: Evaluation, run: Run) -> None:
    n, upgraded = graph.vertices, list(scenario.upgraded)
    if len(set(upgraded)) < len(upgraded):
        raise VerificationError("a vertex is upgraded twice")
    with search_views(graph, run, "verifying", (slot_bytes() + 28) * n, 0) as views:
        search = new_dijkstra(run, n, np.float64)
        delays = load_delays(graph, scenario.after(0), run)
        original = delays[upgraded]

        def search_after(source: int, steps: range) -> Iterator[Array]:
            for step in steps:
                delays[upgraded] = np.where(np.arange(len(upgraded)) < step, 0, original)
                restart(search, source)
                while search.heap.size[0]:
                    _advance(views[0][0], search, delays, work_a_call(run))
                yield search.distance

        if found.pairs is None or found.before is None or found.after is None:
            expected, reported = np.zeros(len(upgraded) + 1), found.totals
            with run.progress.task("Verifying", n) as task:
                for source in range(n):
                    for step, row in enumerate(search_after(source, range(len(expected)))):
                        if not step:
                            counted = row >= scenario.long_paths * (1 - TIE_TOLERANCE)
                            counted &= search.heap.places == POPPED
                        expected[step] += row.sum(where=counted)
                    task.advance(1)
        else:
            ranked = np.argsort(found.after - found.before, kind="stable")
            picks = np.unique([*ranked[: _CHECKED_PAIRS // 2], *ranked[-_CHECKED_PAIRS // 2 :]])
            ends = range(0, len(upgraded) + 1, max(len(upgraded), 1))
            reported = np.column_stack([found.before, found.after])[picks.astype(int), : len(ends)]
            expected = np.reshape(
                [
                    row[target] if search.heap.places[target] == POPPED else np.inf
                    for source, target in found.pairs[picks.astype(int)].tolist()
                    for row in search_after(source, ends)
                ],
                reported.shape,
            )
    if not np.allclose(reported, expected, _ROUNDING, 0):
        raise VerificationError("a second search gives other delays")
