"""External Boruvka steps (Ajwani and Meyer, 2009, section 5.3), until the vertices fit.

In a step every vertex takes its lightest edge, and each tree of those edges becomes one vertex.

Memory: nothing for each vertex. I/O: O(sort(m) log(n/M)).
"""

from collections.abc import Iterator

import numpy as np

from emgraph.engine.graphs import Graph
from emgraph.external.joins import least_of_groups, relabel
from emgraph.external.records import Records, Stream, firsts, halves, pairs, records_of, sort
from emgraph.problems.mst.keys import Keys, base_case, vertices_that_fit
from emgraph.problems.tree.tour import both_ways, trees_of
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run


def contract(graph: Graph, keys: Keys, run: Run) -> Iterator[Array]:
    """The keys of the forest's edges. It makes at least one step."""
    count, most, width = graph.vertices, vertices_that_fit(run), 1 + keys.words
    edges = keys.edges(run)
    while True:
        with run.progress.task(f"Contracting {count:,} vertices"):
            arcs = least_of_groups(sort(both_ways(edges), run, 1), width, run, shift=0)
            lightest = map(_smaller_first, least_of_groups(arcs, width, run))
            chosen = Records(run, width, firsts(sort(lightest, run, 1), shift=0))
            yield from (batch[:, 1:] for batch in chosen)
            labels, trees = _number_trees((records_of(batch[:, 0]) for batch in chosen), run)
        edges = _where(np.not_equal, relabel(_where(np.less, arcs), labels, count, run, True))
        count = trees
        if count <= most:
            break
    by_key = sort((np.roll(batch, -1, axis=1) for batch in edges), run, keys.words)
    yield from base_case(by_key, count, run)


def _smaller_first(arcs: Array) -> Array:
    ends = halves(arcs)
    return records_of(pairs(np.minimum(*ends), np.maximum(*ends)), *arcs.T[1:])


def _where(holds: np.ufunc, arcs: Stream) -> Iterator[Array]:
    return (batch.compress(holds(*halves(batch)), axis=0) for batch in arcs)


def _number_trees(edges: Stream, run: Run) -> tuple[Records, int]:
    trees = 0

    def labels() -> Iterator[Array]:
        nonlocal trees
        for starts, vertices in trees_of(edges, run):
            yield records_of(pairs(vertices, trees - 1 + np.cumsum(starts)))
            trees += int(starts.sum())

    return Records(run, 1, sort(labels(), run)), trees
