"""The busiest edges of a small-world graph, where each carries only a sliver of all pairs.

Sampled pairs first screen every edge. The likeliest few become candidates, and the bounds of the
screening cover all others. Fresh pairs then count the candidates alone. That takes tens of times as
many pairs, but the sieve rules out nearly all of them without a search. Each stage takes half of
the risk; docs/congestion-bounds.md has the argument.

Memory and I/O: see sieve.py, and sampled_routes.py or shares.py.
"""

import contextlib
import itertools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.sums import Sums, Totals, among, merge_tasks
from emgraph.engine.tasks import search_batches
from emgraph.external.columns import RowReader, batch_of, to_numpy
from emgraph.external.spool import Spool
from emgraph.problems.congestion.questions import Evidence, Question, count_pairs, next_goal
from emgraph.problems.congestion.sampled_routes import MOST_PAIRS, PairTask, Routing, pairs_need
from emgraph.problems.congestion.samplers import PairSampler, ShareSampler
from emgraph.problems.congestion.shares import ShareTask, shares_need
from emgraph.problems.congestion.sieve import MOST_CANDIDATES, Sieve, sieve_need
from emgraph.problems.traffic.flows import tree_work
from emgraph.runtime.budget import Array
from emgraph.runtime.progress import Task
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans

MOST_ROWS = MOST_CANDIDATES // 2
FIRST_FRESH = 1 << 55  # the number of a pair that screening never reaches

_MOST_SCREENED, _MOST_ROUTED = 4_000_000, 20_000_000
_DRAWN_FOR_ONE_ROUTED = 256  # at most, on average
_LEAST_SCREENED = 1 << 16
_SCREENING_WORK, _LABELLING_WORK = 110, 16  # in passes over the graph
_CLOSE_ENOUGH = 1.25  # the bound on all other edges, as a multiple of the largest estimate
_SPARE_CANDIDATES = 22


class Round(NamedTuple):
    numbers: range
    kept: Array  # the candidates that were still counted


class _Candidates(NamedTuple):
    keys: Array
    others: float  # the high bound of all other edges


class Refinement(NamedTuple):
    evidence: Evidence
    screening: PairSampler
    samples: int  # behind the estimates
    routed: int  # in both stages
    rounds: tuple[Round, ...] = ()  # none if the screening itself settled the question


def refine_need(graph: Graph, routing: Routing, run: Run) -> Need:
    searches = shares_need(graph, run) if routing.split else pairs_need(graph, routing, run)
    return sieve_need(graph, run).then(searches)


def refine(
    graph: Graph, question: Question, routing: Routing, most: int | None, run: Run
) -> Refinement:
    """Each stage gives up after routing `most` pairs."""
    question = question._replace(delta=question.delta / 2)
    screening, evidence, candidates = _screen(graph, question, routing, most, run)
    if candidates is None:
        return Refinement(evidence, screening, screening.samples, screening.samples)
    job = f"refined congestion on {graph.vertices:,} vertices"
    require_memory(job, refine_need(graph, routing, run), run)
    with contextlib.ExitStack() as held:
        counter = Counter(graph, routing, screening, Sieve(graph, candidates.keys, run, held), run)
        evidence = _count(counter, question, candidates.others, most or _MOST_ROUTED, run)
    routed = screening.samples + counter.routed
    return Refinement(evidence, screening, counter.drawn, routed, counter.rounds)


def _screen(
    graph: Graph, question: Question, routing: Routing, most: int | None, run: Run
) -> tuple[PairSampler, Evidence, _Candidates | None]:
    """Also gives the candidates, unless the question is settled."""
    sampler = (ShareSampler if routing.split else PairSampler)(graph, routing, run)
    goal, passing = sampler.first_look, tree_work(graph)
    with run.progress.task("Screening") as progress:
        while True:
            sampler.extend(min(goal, most or _MOST_SCREENED), progress)
            done, unit = sampler.samples, sampler.unit
            scale = count_pairs(graph) / (done * unit)
            evidence = Evidence(graph, question, sampler.totals, run, scale, done, unit)
            _, largest, widest = evidence.rows()
            if (excess := evidence.excess(largest, widest)) <= 1:
                return sampler, evidence, None
            affordable = max(int(_SCREENING_WORK * passing / sampler.cost), _LEAST_SCREENED)
            limit = most or min(affordable, _MOST_SCREENED)
            nearly_settled = (excess**2 - 1) * done * sampler.cost < _LABELLING_WORK * passing
            if done >= _LEAST_SCREENED or done >= limit:
                chosen = _likeliest(graph, question, sampler.totals, run)
                others = _high_beside(evidence, chosen)
                if 1.1 * done >= limit or (
                    others <= _CLOSE_ENOUGH * largest and not nearly_settled
                ):
                    return sampler, evidence, _Candidates(chosen, others)
            goal = progress.total = min(next_goal(done, excess), limit)


def _high_beside(evidence: Evidence, keys: Array) -> float:
    return evidence.high_beside(lambda part: np.isin(part.keys, keys))


def _likeliest(graph: Graph, question: Question, totals: Totals, run: Run) -> Array:
    """The keys, ascending. A sum that rests on few pairs is the likelier to be luck."""
    count = question.rows + max(question.rows, _SPARE_CANDIDATES)
    scores = (part._replace(sums=_discounted(part)) for part in totals)
    ranking = Evidence(graph, question._replace(rows=count), Totals(run, scores), run, 1.0)
    return np.sort(np.concatenate([part.keys for part in ranking.ranked()]))


def _discounted(part: Sums) -> Array:
    """Less about two standard deviations, but never down to nothing."""
    return part.sums**2 / (part.sums + 2 * np.sqrt(part.squares))


class Counter:
    """What fresh pairs give the candidates."""

    def __init__(
        self, graph: Graph, routing: Routing, screening: PairSampler, sieve: Sieve, run: Run
    ) -> None:
        self.graph, self.unit, self.drawn, self.routed = graph, screening.unit, 0, 0
        self._routing, self._screening, self._sieve, self._run = routing, screening, sieve, run
        self.sums = Sums(sieve.candidates, *np.zeros((2, len(sieve.candidates))))
        self.rounds: tuple[Round, ...] = ()

    def extend(self, goal: int, progress: Task, journalled: bool = True) -> None:
        graph, run, search = self.graph, self._run, self._screening.search
        numbers, kept = range(FIRST_FRESH + self.drawn, FIRST_FRESH + goal), self.sums.keys
        passed = Spool(run, (batch_of(**it._asdict()) for it in self._sieve.passing(numbers, kept)))
        tasks = self._tasks(passed)
        output: Iterable[pa.RecordBatch] = (
            search_batches(search, tasks, graph, run)
            if journalled
            else itertools.chain.from_iterable(search(graph, run, task) for task in tasks)
        )

        def note(remarks: list[list[float]]) -> None:
            progress.advance(len(numbers) * remarks[0][1] / passed.rows)

        totals = merge_tasks(Totals(run, [self.sums]), among(output, kept), note, run)
        self.sums = Sums(*map(np.concatenate, zip(*totals, strict=True)))
        self.drawn, self.routed = goal, self.routed + passed.rows
        self.rounds = (*self.rounds, Round(numbers, kept))

    def _tasks(self, passed: Spool) -> Iterator[Any]:
        reader, kept = RowReader(passed), self.sums.keys
        for start, stop in spans(passed.rows, min(2 * self._screening.task_size, MOST_PAIRS)):
            numbers, *hints = map(to_numpy, reader.take(stop - start).columns)
            if self._routing.split:
                yield ShareTask(numbers, kept, np.column_stack(hints))
            else:
                yield PairTask(self._routing, numbers)


def _count(counter: Counter, question: Question, others: float, most: int, run: Run) -> Evidence:
    """Until the rows are precise. A candidate that is surely not among them is soon dropped."""
    graph, candidates = counter.graph, len(counter.sums.keys)
    goal, most_drawn = min(_LEAST_SCREENED, most), _DRAWN_FOR_ONE_ROUTED * most
    with run.progress.task("Counting the candidates") as progress:
        while True:
            counter.extend(goal, progress)
            done, unit = counter.drawn, counter.unit
            # The dropped have had their part of the risk.
            own = question._replace(delta=question.delta * len(counter.sums.keys) / candidates)
            scale, totals = count_pairs(graph) / (done * unit), Totals(run, [counter.sums])
            evidence = Evidence(graph, own, totals, run, scale, done, unit, others)
            _, largest, widest = evidence.rows()
            excess = evidence.excess(largest, widest)
            limit = min(most_drawn, done * most // max(counter.routed, 1))
            if excess <= 1 or 1.01 * done >= limit:
                return evidence
            _, lows, highs = evidence.bounded(counter.sums)
            beaten = highs < np.sort(lows)[-min(question.rows, len(lows))]
            others = max(others, float(highs.max(initial=0, where=beaten)))
            counter.sums = counter.sums.rows(~beaten)
            goal, progress.total = min(next_goal(done, excess), limit), min(done * excess**2, limit)
            error = f"{widest / largest:.1%}" if largest else "unknown"
            progress.advance(0, f"error {error} after {done:,} pairs")
