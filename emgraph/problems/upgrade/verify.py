"""Checking an evaluation with the textbook search: one-way, with each delay on the arcs out.

An exact evaluation is repeated whole. Of an estimate, a few pairs are, those that saved most first,
and each step's total must be that of its sample. If a heap does not fit, those pairs take the whole
search of far_pairs.py.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import Answer
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need, fits
from emgraph.engine.search.dijkstra import (
    PAUSED,
    Dijkstra,
    advance,
    new_dijkstra,
    offer,
    restart,
    slot_bytes,
)
from emgraph.engine.search.heap import POPPED
from emgraph.engine.search.lengths import TIE_TOLERANCE
from emgraph.engine.threads import Footprint, open_lists, work_a_call
from emgraph.engine.verify.streams import require, require_figures
from emgraph.external.records import NONE
from emgraph.problems.upgrade import far_pairs
from emgraph.problems.upgrade.delays import Delays, Scenario
from emgraph.problems.upgrade.evaluate import SAMPLE_BYTES, Evaluation, relative_reduction
from emgraph.problems.upgrade.pairs import pair_delays
from emgraph.runtime.budget import Array
from emgraph.runtime.policies import policy
from emgraph.runtime.run import Run

_CHECKED_PAIRS = 8
_ROUNDING = 1e-9

# From a source, the search after each of these numbers of upgrades.
_Searches = Callable[[int, range], Iterator[Dijkstra]]


@policy
class _OnArcs(NamedTuple):
    delays: Array

    def relax(self, search: Dijkstra, vertex: int, head: int, weight: Any) -> None:
        offer(search, head, search.distance[vertex] + self.delays[vertex], vertex)


def _footprint(vertices: int, samples: int | None) -> Footprint:
    return Footprint((slot_bytes() + 12) * vertices, SAMPLE_BYTES * (samples or 0))


def check_need(graph: Graph, samples: int | None, delays: Delays, run: Run) -> Need:
    if samples and far_pairs.suits(delays):
        return far_pairs.far_pairs_need(graph, delays, run).beside(SAMPLE_BYTES * samples)
    return _footprint(graph.vertices, samples).need([graph.adjacency(run)], graph)


def verify_upgrade(
    answer: Answer,
    graph: Graph,
    scenario: Scenario,
    found: Evaluation,
    drawn: dict[str, int],
    run: Run,
) -> None:
    upgraded = list(scenario.upgraded)
    require(len(set(upgraded)) == len(upgraded), "a vertex is upgraded twice")
    _verify_delays(graph, scenario, found, run)
    if found.samples:
        _verify_steps(graph, scenario, found, run)
    _verify_report(answer, upgraded, found)
    require_figures(answer, **drawn)


def _verify_delays(graph: Graph, scenario: Scenario, found: Evaluation, run: Run) -> None:
    upgraded, n = list(scenario.upgraded), graph.vertices
    footprint = _footprint(n, found.samples)
    roomy = fits(Need(footprint.need([graph.adjacency(run)], graph).fast), run)
    if found.samples and not roomy and far_pairs.suits(Delays(graph, scenario.after(0), run)):

        def far_delays(pairs: Array, step: int) -> list[float]:
            delays = Delays(graph, scenario.after(step), run)
            return list(map(far_pairs.FarPairs(graph, delays, run).delay, pairs))

        return _verify_sample(far_delays, found, n)
    with open_lists(graph, run, keep_free=sum(footprint)) as lists:
        search = new_dijkstra(run, n, np.float64)
        delays = Delays(graph, scenario.after(0), run).load()
        original = delays[upgraded]

        def searches(source: int, steps: range) -> Iterator[Dijkstra]:
            for step in steps:
                delays[upgraded] = np.where(np.arange(len(upgraded)) < step, 0, original)
                restart(search, source)
                while advance(lists, search, _OnArcs(delays), NONE, work_a_call(run))[0] == PAUSED:
                    pass
                yield search

        def near_delays(pairs: Array, step: int) -> list[float]:
            return [
                search.distance[target] if search.heap.places[target] == POPPED else np.inf
                for source, target in pairs.tolist()
                for search in searches(source, range(step, step + 1))
            ]

        if found.samples is None:
            _require_close(found.totals, _totals(searches, scenario, n, run))
        else:
            _verify_sample(near_delays, found, n)


def _require_close(reported: Any, expected: Any, slack: float = 0) -> None:
    require(np.isclose(reported, expected, _ROUNDING, slack), "a second search gives other delays")


def _totals(searches: _Searches, scenario: Scenario, vertices: int, run: Run) -> Array:
    totals = np.zeros(len(scenario.upgraded) + 1)
    with run.progress.task("Verifying", vertices) as task:
        for source in range(vertices):
            for step, search in enumerate(searches(source, range(len(totals)))):
                if not step:
                    counted = search.distance >= scenario.long_paths * (1 - TIE_TOLERANCE)
                    counted &= search.heap.places == POPPED
                totals[step] += search.distance.sum(where=counted)
            task.advance(1)
    return totals


def _verify_sample(
    delays_after: Callable[[Array, int], list[float]], found: Evaluation, vertices: int
) -> None:
    totals, _, _, samples, pairs, before, after = found
    assert samples and pairs is not None and before is not None and after is not None
    ranked = np.argsort(after - before, kind="stable")
    picks = np.union1d(ranked[: _CHECKED_PAIRS // 2], ranked[-_CHECKED_PAIRS // 2 :])
    for step, delays in {len(totals) - 1: after, 0: before}.items():
        _require_close(delays[picks], delays_after(pairs[picks], step))
    sums = np.array([before.sum(), after.sum()]) * (vertices * (vertices - 1) / samples)
    _require_close(totals[[0, -1]], sums, _ROUNDING * sums[0])


def _verify_steps(graph: Graph, scenario: Scenario, found: Evaluation, run: Run) -> None:
    """The totals between the first and the last, step by step rather than by bisection."""
    totals, _, _, samples, pairs, before, after = found
    assert samples and pairs is not None and before is not None and after is not None
    delays, scale = before.copy(), graph.vertices * (graph.vertices - 1) / samples
    for step in range(1, len(totals) - 1):
        falling = delays > after
        delays[falling] = pair_delays(graph, scenario.after(step), pairs[falling], run)
        _require_close(totals[step], delays.sum() * scale, _ROUNDING * totals[0])


def _verify_report(answer: Answer, upgraded: list[int], found: Evaluation) -> None:
    """The rows and the summary say what has been checked."""
    totals, rows = found.totals, pa.Table.from_batches(answer.rows, answer.schema).to_pydict()
    steps = list(range(1, len(totals)))
    require((rows["step"], rows["vertex"]) == (steps, upgraded), "the rows are not the upgrades")
    require(rows["reduction"] == (-np.diff(totals)).tolist(), "a step's reduction is wrong")
    require(found.low <= relative_reduction(totals) <= found.high, "the bounds miss the estimate")
    require_figures(
        answer,
        delay_before=totals[0],
        delay_after=totals[-1],
        relative_reduction=relative_reduction(totals),
        relative_reduction_low=found.low,
        relative_reduction_high=found.high,
        exact=found.samples is None,
        **({"evaluation_samples": found.samples} if found.samples else {}),
    )
