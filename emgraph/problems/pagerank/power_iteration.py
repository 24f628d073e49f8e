"""PageRank (Brin and Page, 1998) by power iteration, as LDBC Graphalytics defines it.

A vertex passes its rank along its arcs in proportion to their weights. The rank of a vertex with no
weight to pass it along is spread like the jumps: over all vertices, or by each one's given chance.

Each vertex pulls from its in-neighbours, so only their shares are read at random; the other vectors
stream. If the shares do not fit either, the arcs are sorted once into stripes by the shares that
they need. Terms are added in the same order regardless, so the ranks agree to the last bit.

Memory: 8 bytes a vertex, or any less. I/O for each iteration: a scan, 32 bytes a vertex, and at
most 16 more for each stripe; 8 more for given chances.
"""

import contextlib
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer, vertex_rows
from emgraph.engine.arcs import arc_blocks, degree, head_blocks, weighted_neighbours
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need, fits
from emgraph.external.pool import Access, read_one
from emgraph.external.vector import Vector
from emgraph.problems.pagerank.stripes import Stripes
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.intrinsics import prefetch
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import ceil_div
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency, AdjacencyIndex, arcs_of

SCHEMA = pa.schema([("vertex", VERTEX), ("pagerank", pa.float64())])
# Sums over all vertices are in fixed point, so that their order cannot matter.
_ONE = float(2**61)
_AHEAD = 320  # arcs; most shares are cached, so a shorter lead would have few misses under way


class Stopping(NamedTuple):
    iterations: int
    tolerance: float | None  # on the sum of the changes in one iteration


class History(NamedTuple):
    """It is filled in only for `--verify`."""

    previous: Vector  # the ranks before the last iteration
    changes: list[float]  # of each iteration


def page_ranks(
    graph: Graph, damping: float, jumps: Vector | None, stop: Stopping, run: Run
) -> tuple[Answer, History]:
    done, change, history = 0, 0.0, History(Vector(run, graph.vertices, np.float64), [])
    with contextlib.ExitStack() as held:
        ranking = _Ranking(graph, damping, jumps, run, held)
        task = held.enter_context(run.progress.task("Ranking", stop.iterations))
        while graph.vertices and done < stop.iterations:
            if run.verify:
                history.previous.rewrite(piece for _, piece in ranking.ranks.pieces())
            before, change, done = change, ranking.iterate(), done + 1
            if run.verify:
                history.changes.append(change)
            if stop.tolerance and stop.tolerance < change < before:
                left = np.log(stop.tolerance / change) / np.log(change / before)
                task.total = min(done + left, stop.iterations)
            task.advance(1, f"change {change:.1e}")
            if stop.tolerance is not None and change <= stop.tolerance:
                break
    summary: dict[str, object] = {"iterations": done, "change": change}
    if stop.tolerance is not None:
        summary["converged"] = change <= stop.tolerance
    method = "external" if ranking.stripes else "semi-external"
    rows = vertex_rows(run, pagerank=ranking.ranks)
    return Answer(method, summary, SCHEMA, rows, ["vertex"]), history


def too_heavy_error() -> EmgraphError:
    return EmgraphError(
        "a vertex's weights add up to more than 1e290 or less than 1e-290. "
        "Rescale them, or ignore them with --hops."
    )


class _Ranking:
    def __init__(
        self,
        graph: Graph,
        damping: float,
        jumps: Vector | None,
        run: Run,
        held: contextlib.ExitStack,
    ) -> None:
        self._jumps = jumps
        n, budget, weighted = graph.vertices, run.budget, graph.weighted
        out, into = graph.adjacency(run), graph.adjacency(run, reverse=True)
        self._run, self._n, self._damping, self._weighted = run, n, damping, weighted
        streaming = min(into.scan_memory(run, weighted), budget.available // 4)
        streaming = max(streaming, into.least_memory(run, weighted))
        # Pools can do with less, if that lets all the shares fit.
        roomy = 8 * n <= budget.available - streaming // 4 and fits(Need(8 * n), run)
        window = max(n if roomy else (budget.available - streaming) // 8, 1)
        self.stripes = Stripes(graph, window, run) if window < n else None
        self._shares = budget.zeros(min(window, n), np.float64, "the ranks")
        self.ranks, self._totals = (
            Vector(run, n, np.float64, budget.available - streaming) for _ in range(2)
        )
        self.ranks.fill(1 / max(n, 1))
        with self._open(out) as views:
            self._totals.rewrite(run.workers.map_with(views, self._weigh, self.ranks.spans()))
        self._views = [] if self.stripes else held.enter_context(self._open(into))
        # As many spans for each thread, so that none waits at the end of a short iteration.
        spans_each = ceil_div(max(n, 1), run.threads * run.batch_rows(16))
        self._step = ceil_div(max(n, 1), spans_each * run.threads)

    def _open(self, index: AdjacencyIndex) -> contextlib.AbstractContextManager[list[Adjacency]]:
        return index.open(self._run, self._run.budget.available, Access.ASCENDING, self._weighted)

    def _weigh(self, view: Adjacency, span: tuple[int, int]) -> Array:
        totals = np.empty(span[1] - span[0])
        _add_weights(view, self._weighted, span[0], totals)
        if ((totals > 1e290) | ((totals > 0) & (totals < 1e-290))).any():
            raise too_heavy_error()
        return totals

    def _share_out(self, first: int, end: int) -> int:
        """Set the shares of some vertices. Returns their rank that has nowhere to go."""

        def divide(span: tuple[int, int]) -> int:
            own = first + span[0], first + span[1]
            return _divide(
                self.ranks.read(*own), self._totals.read(*own), self._shares[slice(*span)]
            )

        return sum(self._run.workers.map(divide, spans(end - first, self._step)))

    def _jumping(self, dangling: int) -> float:
        """The rank that follows no edge."""
        return 1 - self._damping + self._damping * dangling / _ONE

    def _update(self, start: int, sums: Array, jumping: float) -> int:
        ranks = self.ranks.read(start, start + len(sums))
        if self._jumps is None:
            change = _finish(sums, ranks, self._damping, jumping / self._n)
        else:
            landing = jumping * self._jumps.read(start, start + len(sums))
            change = _finish(landing + self._damping * sums, ranks, 1.0, 0.0)
        if self.ranks.held is None:
            self.ranks.write(start, ranks)
        return change

    def iterate(self) -> float:
        """Returns the sum of the changes."""
        return (self._by_stripes(self.stripes) if self.stripes else self._at_once()) / _ONE

    def _at_once(self) -> int:
        jumping = self._jumping(self._share_out(0, self._n))

        def pull(view: Adjacency, span: tuple[int, int]) -> int:
            _add_shares(
                view, self._weighted, self._shares, span[0], sums := np.zeros(span[1] - span[0])
            )
            return self._update(span[0], sums, jumping)

        return sum(self._run.workers.map_with(self._views, pull, spans(self._n, self._step)))

    def _by_stripes(self, stripes: Stripes) -> int:
        sums, dangling = Vector(self._run, self._n, np.float64), 0
        for number, tails in enumerate(stripes.tails):
            dangling += self._share_out(*tails)
            stripes.add_shares(number, self._shares, sums)
        jumping = self._jumping(dangling)
        return sum(self._update(start, piece, jumping) for start, piece in sums.pieces())


@step
def _fixed(share: float) -> int:
    return i64(share * _ONE + 0.5)


@kernel
def _add_weights(out: Adjacency, weighted: bool, first: int, totals: Array) -> None:
    for row in range(len(totals)):
        total = 0.0 if weighted else float(degree(out, first + row))
        if weighted:
            for _, weight in weighted_neighbours(out, first + row):
                total += weight
        totals[row] = total


@kernel
def _divide(ranks: Array, totals: Array, shares: Array) -> int:
    """Set each vertex's share for a unit of weight. Returns the rank that has nowhere to go."""
    dangling = 0
    for row in range(len(ranks)):
        rank, total = ranks[row], totals[row]
        shares[row] = rank / (total if total else np.inf)
        dangling += _fixed(0.0 if total else rank)
    return dangling


@kernel
def _add_shares(into: Adjacency, weighted: bool, shares: Array, first: int, sums: Array) -> None:
    """Walks a block of arcs at a time rather than a list, so as to prefetch across lists."""
    start, stop = arcs_of(into, first)
    span, place = (start, arcs_of(into, first + len(sums) - 1)[1]), (start, stop, i64(0))
    if weighted:
        for tails, weights in arc_blocks(into, span):
            place = _add_block(into, tails, weights, shares, first, sums, place)
    else:
        for tails in head_blocks(into, span):
            place = _add_block(into, tails, None, shares, first, sums, place)


@step
def _add_block(
    into: Adjacency,
    tails: Array,
    weights: Array | None,
    shares: Array,
    first: int,
    sums: Array,
    place: tuple[int, int, int],
) -> tuple[int, int, int]:
    """`place` is the block's position, the end of the list at hand, and that list's row."""
    start, stop, row = place
    arc, last = u64(0), u64(len(tails) - 1)
    while i64(arc) < len(tails):
        while stop <= start + i64(arc):
            row += 1
            stop = read_one(into.offsets, first + row + 1)
        total, until = sums[u64(row)], u64(min(stop - start, len(tails)))
        while arc < until:
            prefetch(shares, tails[min(arc + u64(_AHEAD), last)])
            total += shares[tails[arc]] if weights is None else shares[tails[arc]] * weights[arc]
            arc += u64(1)
        sums[u64(row)] = total
    return start + len(tails), stop, row


@kernel
def _finish(sums: Array, ranks: Array, damping: float, base: float) -> int:
    """Replace the ranks, and return how far they have moved."""
    change = 0
    for row in range(len(sums)):
        rank = base + damping * sums[row]
        change += _fixed(abs(rank - ranks[row]))
        ranks[row] = rank
    return change
