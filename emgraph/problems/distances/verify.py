"""A table of distances: every row by scans of the edge table or, failing that, a sample of them.

The distances from one vertex to all are right if no arc shortens one, and an arc without slack
leads to each from a nearer vertex. One scan checks that for as many vertices as fit, at 9 bytes a
pair. It cannot decide where only edges of no length lead to a vertex.
"""

import itertools
import math

import numpy as np

from emgraph.engine.answer import Answer
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need, fits
from emgraph.engine.search.distance_keys import lengths_of, unreached
from emgraph.engine.search.lengths import plus, ties
from emgraph.engine.verify.streams import require, require_figures
from emgraph.problems.distances.searches import Chosen, in_both
from emgraph.problems.distances.table import DistanceTable
from emgraph.problems.route.verify import agree, true_distances
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel, u64
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import clamp
from emgraph.runtime.workers import spans

_PAIR_BYTES = 9
_MOST_LANES = 256
# The best arc without slack that leads to a vertex: none, one of no length, or one from nearer.
_NO_ARC, _FLAT, _NEARER = range(3)
_WRONG = "a distance is not that of a shortest path"


def verify_distances(
    answer: Answer, graph: Graph, sources: Chosen, targets: Chosen, run: Run
) -> None:
    """Adds to the summary how many sources had all their rows checked."""
    _verify_summary(answer, sources, targets, run)
    answer.summary["verified_sources"] = _verify_rows(answer, graph, sources, targets, run)


def _verify_summary(answer: Answer, sources: Chosen, targets: Chosen, run: Run) -> None:
    table, pairs, total = answer.rows, 0, 0.0
    assert isinstance(table, DistanceTable)
    height = max(run.batch_rows(16 * targets.size), 1)
    for rows, columns in itertools.product(
        spans(sources.size, height), spans(targets.size, run.batch_rows(16))
    ):
        keys = table.cells(*rows, *columns)
        reached = keys[keys != unreached(keys)]
        with np.errstate(over="ignore"):
            pairs, total = (
                pairs + len(reached),
                total + lengths_of(reached, table.kind).sum(dtype=np.float64),
            )
    require_figures(answer, pairs=pairs)
    few, many = sorted([sources, targets], key=lambda chosen: chosen.size)
    apart, mean = pairs - in_both(few, many, run), answer.summary["mean"]
    right = mean is not None and math.isclose(mean, total / apart) if apart else mean is None
    require(right, "the summary's mean is not that of the rows")


def _verify_rows(answer: Answer, graph: Graph, sources: Chosen, targets: Chosen, run: Run) -> int:
    table, n = answer.rows, graph.vertices
    assert isinstance(table, DistanceTable)
    if n in (sources.size, targets.size) and n and fits(Need(_PAIR_BYTES * n), run):
        backward = targets.size < n
        if _prove_all(graph, targets if backward else sources, backward, table, run):
            return sources.size
    size = min(clamp(2**22 // (graph.edge_count + n + 1), 2, 16), sources.size)
    for row in np.random.default_rng(run.seed % 2**64).choice(sources.size, size, replace=False):
        source = int(sources.between(row, row + 1)[0])
        for start, piece in true_distances(graph, source, run).pieces():
            column, true = targets.pick(start, piece)
            keys = table.cells(row, row + 1, column, column + len(true))[0]
            require(agree(_lengths(keys, true.dtype), true), _WRONG)
    return size


def _lengths(keys: Array, kind: np.dtype) -> Array:
    return np.where(keys == unreached(keys), -1, lengths_of(keys, kind))


def _prove_all(
    graph: Graph, origins: Chosen, backward: bool, table: DistanceTable, run: Run
) -> bool:
    """False if edges of no length leave it undecided."""
    n, kind = graph.vertices, graph.length_type
    lanes = clamp(min(run.budget.state_room // (_PAIR_BYTES * n), origins.size), 1, _MOST_LANES)
    cells = [run.budget.zeros(n * lanes, each, "--verify") for each in (kind, np.uint8)]
    with run.progress.task("Verifying", origins.size) as task:
        for first, end in spans(origins.size, lanes):
            distance, entry = (part[: n * (end - first)].reshape(n, -1) for part in cells)
            for lane, place in enumerate(range(first, end)):
                for span in spans(n, run.batch_rows(16)):
                    own = place, place + 1
                    keys = table.cells(*span, *own) if backward else table.cells(*own, *span)
                    distance[slice(*span), lane] = _lengths(keys.reshape(-1), kind)
            entry.fill(_NO_ARC)
            roots = origins.between(first, end), np.arange(end - first)
            require(distance[roots] == 0, _WRONG)
            entry[roots] = _NEARER
            for edges in graph.edges(run, weights=True):
                tails, heads, weights, _ = edges.reversed() if backward else edges
                weights = np.ones(len(tails), np.int64) if weights is None else weights
                require(_follow(tails, heads, weights, not graph.directed, distance, entry), _WRONG)
            weakest = min(
                entry[slice(*span)].min(initial=_NEARER, where=distance[slice(*span)] != -1)
                for span in spans(n, run.batch_rows(lanes))
            )
            require(weakest != _NO_ARC, _WRONG)
            if weakest == _FLAT:
                return False
            task.advance(end - first)
    return True


@kernel
def _follow(
    tails: Array, heads: Array, weights: Array, both_ways: bool, distance: Array, entry: Array
) -> bool:
    """Note the arcs without slack, and say whether no arc shortens a distance."""
    sound = True
    for edge in range(len(tails)):
        tail, head, weight = u64(tails[edge]), u64(heads[edge]), weights[edge]
        for _ in range(1 + both_ways):
            for lane in range(distance.shape[1]):
                near, far = distance[tail, lane], distance[head, lane]
                through = plus(max(near, 0), weight)
                tight = (near >= 0) & ties(through, far)
                # A hierarchy adds floats in another order, so a tie may round either way.
                sound &= (near < 0) | ((far >= 0) & ((far <= through) | tight))
                entry[head, lane] = max(entry[head, lane], tight * (_FLAT + (near < far)))
            tail, head = head, tail
    return sound
