"""The command `tradeoff`."""

import itertools
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Annotated

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer
from emgraph.engine.command import command
from emgraph.engine.graphs import Graph
from emgraph.engine.left_out import note_merged_links
from emgraph.engine.verify import connectivity
from emgraph.engine.verify.streams import require, require_figures, require_filled, same
from emgraph.external.columns import batch_of, to_numpy
from emgraph.external.records import Records, halves, pairs, records_of, sort
from emgraph.external.spool import Spool
from emgraph.problems.mst.kruskal import joining_edges
from emgraph.problems.tradeoff.forests import Joining, Links, Point, Probe
from emgraph.problems.tradeoff.fronts import Front, across, bottlenecks, corners, mixed
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.options import Option
from emgraph.runtime.run import Run
from emgraph.store.arcs import Arcs


@command(
    "trees",
    example={
        "graph": "datasets/islands.csv",
        "weight": "km",
        "keep": ["capacity"],
        "second": "capacity",
    },
    attributes=True,
)
def tradeoff(
    graph: Graph,
    run: Run,
    second: Annotated[str, Option("The column of the second cost.", "COLUMN")],
    *,
    bottleneck: Annotated[bool, Option("Count only a tree's worst second cost.")] = False,
    tree: Annotated[int | None, Option("List this tree's edges instead.", "K", least=0)] = None,
    max_trees: Annotated[int, Option("Stop after so many trees.", "N", least=2)] = 1000,
) -> Answer:
    """Find the spanning trees that trade one cost against another.

    The `first` cost is the weight. The rows are the corners of the Pareto front's convex hull: each
    is the best tree for some mix of the two totals. Pareto points inside the hull are not found.
    With `bottleneck`, `second` is a tree's worst edge, and the rows are the whole front. Direction
    is ignored, and a tree spans each component.
    """
    links, joining = Links(graph, second, run), partial(joining_edges, graph=graph, run=run)
    note_merged_links(graph, run)
    with run.progress.task("Probing the front") as task:

        def best(probe: Probe) -> Point:
            task.advance(1)
            return links.point(probe, joining)

        front = (bottlenecks if bottleneck else corners)(best, max_trees)
    if not front.complete:
        run.progress.note(f"The front has more than {max_trees:,} trees. Raise --max-trees.")
    summary: dict[str, float] = {"trees": len(front.points), "complete": front.complete}
    costs = [(name, cost.type) for name, cost in zip(("first", "second"), links.costs, strict=True)]
    if tree is None:
        schema = pa.schema([("tree", pa.int64()), *costs])
    elif tree < len(front.points):
        schema = pa.schema([("src", VERTEX), ("dst", VERTEX), *costs])
        summary |= _figures(links, front.points[tree], bottleneck)
    else:
        raise EmgraphError(
            f"there is no tree {tree}. Give --tree from 0 to {len(front.points) - 1}."
        )
    rows = partial(_rows, links, front, bottleneck, tree, run)
    method = "thresholds" if bottleneck else "dichotomic"
    answer = Answer(
        method,
        dict(summary),
        schema,
        Spool(run, rows(joining)),
        schema.names[:-2] * (tree is not None),
    )

    def verify(answer: Answer) -> None:
        plain = partial(_plainly_joining, graph.vertices, run)
        _check_front(front, partial(links.point, joining=plain), bottleneck)
        require_filled(answer.rows)
        require(same(map(_words, answer.rows), map(_words, rows(plain))), "a row is wrong")
        require_figures(answer, **summary)

    return answer.checked_by(verify)


def _figures(links: Links, point: Point, bottleneck: bool) -> dict[str, int | float]:
    first, second = links.costs
    worst = second.value(point.worst_second, min(point.edges, 1))
    total = second.value(point.second, point.edges)
    return {
        "first": first.value(point.first, point.edges),
        "second": worst if bottleneck else total,
    }


def _rows(
    links: Links, front: Front, bottleneck: bool, tree: int | None, run: Run, joining: Joining
) -> Iterator[pa.RecordBatch]:
    if tree is None:
        figures = [_figures(links, point, bottleneck) for point in front.points]
        columns = {name: np.array([it[name] for it in figures]) for name in ("first", "second")}
        yield batch_of(tree=np.arange(len(figures)), **columns)
        return
    forest = links.forest(front.points[tree].probe, joining)
    edges = Records(run, 3, (records_of(pairs(*it[:2]), *it[2:]) for it in forest))  # type: ignore[arg-type]
    for batch in filter(len, sort(edges, run)):
        first, second = (cost.values(batch[:, 1 + at]) for at, cost in enumerate(links.costs))
        yield batch_of(src=halves(batch)[0], dst=halves(batch)[1], first=first, second=second)


def _words(batch: pa.RecordBatch) -> Array:
    return records_of(*(it.view(f"u{it.itemsize}") for it in map(to_numpy, batch.columns)))


def _plainly_joining(vertices: int, run: Run, links: Iterable[Arcs]) -> Iterator[Arcs]:
    for batch in connectivity.joining((it.batch() for it in links), vertices, run):
        yield Arcs(*map(to_numpy, batch.columns))


def _check_front(front: Front, best: partial[Point], bottleneck: bool) -> None:
    """By another union-find: each point is its probe's best, and none lies between or beyond."""
    points = front.points
    require(all(best(it.probe) == it for it in points), "a tree is not the best of its kind")
    require(points[0][:2] == best(Probe(1, 0))[:2], "the first tree is not the cheapest")
    for left, right in itertools.pairwise(points):
        require(left.first < right.first, "a tree is no better than another")
        if bottleneck:
            require(right.probe == Probe(1, 0, left.worst_second), "a tree is missing")
            require(right.edges == left.edges, "a tree does not span")
        elif front.complete:
            probe = across(left, right)
            require(mixed(probe, best(probe)) == mixed(probe, left), "a corner is missing")
    last = points[-1]
    if not bottleneck:
        require(last[:2] == best(Probe(0, 1))[:2], "the last corner is missing")
    elif front.complete and last.edges:
        require(best(Probe(1, 0, last.worst_second)).edges < last.edges, "the last tree is missing")
