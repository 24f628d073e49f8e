"""How a graph holds together as it loses vertices (Albert, Jeong and Barabási, 2000).

Memory: 8 bytes a vertex. I/O for each step: a scan to write the lists that remain, one for the
components, and a scan for each level of each 64 searches.
"""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import Answer
from emgraph.engine.arcs import neighbours
from emgraph.engine.command import command
from emgraph.engine.derived import DerivedGraph, undirected
from emgraph.engine.disjoint_sets import flatten, singletons, unite
from emgraph.engine.draws import fill_random
from emgraph.engine.graphs import Graph
from emgraph.engine.mean_distance import mean_distance, usual_sources
from emgraph.engine.neighbourhoods import chosen_arcs, neighbour_counts
from emgraph.engine.options import checked_number
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.ranking import greatest_first
from emgraph.engine.search.hop_sums import hop_sums_by_passes
from emgraph.engine.verify.streams import require, require_figures
from emgraph.external.columns import batch_of, to_arrow
from emgraph.external.lookup import look_up
from emgraph.external.records import Records, records_of
from emgraph.external.spool import Spool
from emgraph.external.vector import Vector
from emgraph.problems.components.connected import as_answer, connected_components
from emgraph.problems.components.sizes import largest_component_of
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import UsageError
from emgraph.runtime.kernels import kernel, u32
from emgraph.runtime.options import Option
from emgraph.runtime.randomness import stream_key
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, AdjacencyIndex
from emgraph.store.arcs import Arcs

_SCHEMA = pa.schema(
    [("share", pa.float64()), ("largest", pa.int64()), ("mean_distance", pa.float64())]
)


class _Step(NamedTuple):
    share: float
    removed: int
    sources: Array


def _check(up_to: Any) -> None:
    if not 0 < checked_number("--up-to", up_to) <= 1:
        raise UsageError(f"--up-to is a share above 0 and at most 1, not {up_to!r}.")


@command("structure", example={"graph": "datasets/islands.csv", "steps": 4}, check=_check)
def robustness(
    graph: Graph,
    run: Run,
    *,
    remove: Annotated[
        Literal["random", "degree"], Option("Which vertices go first.", "ORDER")
    ] = "random",
    up_to: Annotated[
        float, Option("The share of the vertices to remove in the end.", "SHARE")
    ] = 0.5,
    steps: Annotated[
        int, Option("How many rows follow that of the whole graph.", "N", 1, 1000)
    ] = 10,
    samples: Annotated[
        int | None,
        Option("Measure distances from K vertices. Default: by the graph's size.", "K", 1, 2**20),
    ] = None,
) -> Answer:
    """Find how the graph holds together as vertices are removed.

    After each `share` of the vertices has gone, a row gives the size of the `largest` component,
    and the `mean_distance` in hops between the pairs that still have a path. `degree` removes those
    with the most neighbours at the start. Direction and weights are ignored. Unless the summary
    says that it is `exact`, the mean is estimated from a sample of sources.
    """
    graph, n = undirected(graph.unweighted(), run), graph.vertices
    samples = min(samples or usual_sources(graph.adjacency(run)), n)
    require_memory(f"robustness on {n:,} vertices", Need(8 * n + 8 * samples), run)
    order, taken, largest, means = _order(graph, remove, round(up_to * n), run), [], [], []
    with run.progress.task("Removing vertices", steps + 1) as task:
        for number in range(steps + 1):
            share = float(f"{up_to * number / steps:.12g}")
            removed = min(round(share * n), order.rows)
            index = _lists_without(graph, order, removed, run)
            largest.append(_largest(index, run) if removed < n else 0)
            mean, sources = mean_distance(index, samples, run)
            means.append(np.nan if mean is None else mean)
            taken.append(_Step(share, removed, sources if run.verify else sources[:0]))
            task.advance(1)
    distances = to_arrow(np.array(means), ~np.isnan(means))
    shares = np.array([step.share for step in taken])
    rows = Spool(run, [batch_of(share=shares, largest=np.array(largest), mean_distance=distances)])
    answer = Answer(remove, {"sources": samples, "exact": samples == n}, _SCHEMA, rows)
    return answer.checked_by(verify_robustness, graph, order, taken, samples, run)


def _order(graph: Graph, remove: str, count: int, run: Run) -> Records:
    """The first `count` vertices to go."""

    def draws() -> Iterator[Array]:
        for start, stop in scores.spans():
            piece = np.empty(stop - start, np.int64)
            fill_random(stream_key(run.seed, "removals"), start, 2**62, piece)
            yield piece

    if remove == "degree":
        scores = neighbour_counts(graph, run)
    else:
        scores = Vector(run, graph.vertices, np.int64)
        scores.rewrite(draws())
    return Records(run, 1, (records_of(it) for it, _ in greatest_first(scores, count, run)))


def _staying(graph: Graph, order: Records, removed: int, run: Run) -> Array:
    stays = run.budget.zeros(graph.vertices, np.uint8, "the vertices that stay")
    stays.fill(1)
    for batch in order.between(0, removed):
        stays[batch[:, 0]] = 0
    return stays


def _lists_without(graph: Graph, order: Records, removed: int, run: Run) -> AdjacencyIndex:
    if not removed:
        return graph.adjacency(run)
    stays = _staying(graph, order, removed, run)
    return chosen_arcs(graph, lambda it: (stays.take(it.tails) & look_up(stays, it.heads)) > 0, run)


def _largest(index: AdjacencyIndex, run: Run) -> int:
    roots = singletons(index.vertices, run)
    index.scan(run, "Finding the components", _unite_lists, roots)
    flatten(roots)
    roots.sort()
    return _longest_run(roots)


@kernel
def _unite_lists(lists: Adjacency, first: int, end: int, roots: Array) -> None:
    for vertex in range(first, end):
        for head in neighbours(lists, vertex):
            if head >= vertex:
                break
            unite(roots, u32(vertex), head)


@kernel
def _longest_run(values: Array) -> int:
    longest = length = 0
    for place in range(len(values)):
        length = length + 1 if place and values[place] == values[place - 1] else 1
        longest = max(longest, length)
    return longest


def verify_robustness(
    answer: Answer, graph: Graph, order: Records, steps: list[_Step], samples: int, run: Run
) -> None:
    """Each step's graph is made again from the edge table, and measured by other methods."""
    require_figures(answer, sources=samples, exact=samples == graph.vertices)
    rows = [tuple(row.values()) for batch in answer.rows for row in batch.to_pylist()]
    require(len(rows) == len(steps), "there is not a row for each step")
    for row, step in zip(rows, steps, strict=True):
        left = _edges_without(graph, order, step.removed, run)
        largest = 0
        if step.removed < graph.vertices:
            components = as_answer(connected_components(left, run)).rows
            largest = largest_component_of(components, run)[2]
        sums = hop_sums_by_passes(left.adjacency(run), [step.sources], len(step.sources), run, None)
        require(row == (step.share, largest, sums.mean), f"the row for {step.share} is wrong")


def _edges_without(graph: Graph, order: Records, removed: int, run: Run) -> Graph:
    stays = _staying(graph, order, removed, run)
    kept: Iterator[Arcs] = (
        it.select((stays[it.tails] & stays[it.heads]) > 0) for it in graph.edges(run)
    )
    return DerivedGraph(graph, kept, None, run)
