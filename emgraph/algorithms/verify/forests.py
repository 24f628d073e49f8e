"""Components and spanning forests, against a plain sequential union-find."""

import numpy as np

from emgraph.algorithms.answer import Answer
from emgraph.algorithms.forest.kruskal import edges_by_weight, sort_by_weight
from emgraph.algorithms.forest.mst import forest_edges
from emgraph.external.columns import RowReader, batch_of, to_numpy
from emgraph.external.spool import Spool
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import VerificationError
from emgraph.runtime.intrinsics import prefetch
from emgraph.runtime.kernels import kernel, step, u32
from emgraph.runtime.run import Run
from emgraph.store.arcs import Arcs
from emgraph.store.store import Store


@step
def _top(drop: Array, vertex: int) -> int:
    """`drop[v]` is how far below v its parent is, so zeros are singletons."""
    while drop[vertex]:
        drop[vertex] += drop[vertex - drop[vertex]]
        vertex = u32(vertex - drop[vertex])
    return vertex


@kernel
def _connect(drop: Array, tails: Array, heads: Array, joins: Array) -> None:
    for edge in range(len(tails)):
        ahead = min(edge + 16, len(tails) - 1)
        prefetch(drop, tails[ahead])
        prefetch(drop, heads[ahead])
        first, second = _top(drop, tails[edge]), _top(drop, heads[edge])
        joins[edge] = first != second
        drop[max(first, second)] = max(first, second) - min(first, second)


@kernel
def _all_tops(drop: Array, first: int, components: Array) -> bool:
    for i in range(len(components)):  # noqa: SIM110 (numba has no generators)
        if _top(drop, u32(first + i)) != components[i]:
            return False
    return True


def _joining(drop: Array, edges: Arcs) -> Array:
    joins = np.empty(len(edges.tails), np.bool_)
    _connect(drop, edges.tails, edges.heads, joins)
    return joins


def verify_components(store: Store, answer: Answer, run: Run) -> None:
    """Each vertex's component is the smallest vertex that edges connect it to."""
    drop = run.budget.zeros(store.vertices, np.uint32, "verifying the components")
    with run.progress.task("Verifying", store.manifest.edges) as task:
        for edges in store.edges(run):
            _joining(drop, edges)
            task.advance(len(edges.tails))
    passed = 0
    for batch in answer.rows:
        expected = np.arange(passed, min(passed + len(batch), store.vertices))
        if not np.array_equal(to_numpy(batch["vertex"]), expected):
            raise VerificationError("the rows are not one for each vertex, in order")
        if not _all_tops(drop, passed, to_numpy(batch["component"])):
            raise VerificationError("a vertex is in the wrong component")
        passed += len(batch)
    if passed != store.vertices:
        raise VerificationError("some vertices have no row")


def verify_forest(store: Store, answer: Answer, run: Run) -> None:
    """An edge is in the forest exactly when no lighter edges connect its ends."""

    def columns(edges: Arcs) -> dict[str, Array]:
        return {name: data for name, data in edges._asdict().items() if data is not None}

    ordered = sort_by_weight(forest_edges(answer.rows, store), store, run.budget.available, run)
    forest = RowReader(Spool(run, (batch_of(**columns(edges)) for edges in ordered)))
    drop = run.budget.zeros(store.vertices, np.uint32, "verifying the forest")
    left = answer.rows.rows
    with run.progress.task("Verifying", store.manifest.edges) as task:
        for edges in edges_by_weight(store, run.budget.available, run):
            needed = batch_of(**columns(edges.select(_joining(drop, edges))))
            left -= len(needed)
            if left < 0 or (len(needed) and not forest.take(len(needed)).equals(needed)):
                raise VerificationError("the forest lacks the lightest edge across some cut")
            task.advance(len(edges.tails))
    if left:
        raise VerificationError("the forest has a cycle, or an edge that the graph lacks")
