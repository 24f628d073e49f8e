"""Commands that put the vertices in an order."""

from typing import Unpack

from emgraph.algorithms.answer import Answer
from emgraph.algorithms.orders.dfs import depth_first_forest
from emgraph.algorithms.orders.toposort import topological_order
from emgraph.algorithms.verify.orders import dfs_check_memory, verify_dfs, verify_toposort
from emgraph.commands.execute import GraphLike, execute
from emgraph.results.result import Result
from emgraph.runtime.options import Options
from emgraph.runtime.run import Run
from emgraph.store.ids import VertexId, index_of
from emgraph.store.store import Store


def dfs(graph: GraphLike, source: VertexId | None = None, **options: Unpack[Options]) -> Result:
    """Each vertex's `parent` and `preorder` in a depth-first search, following direction.

    With `source`, only what it reaches. Otherwise each smallest unvisited vertex starts a tree.
    Which neighbour comes first may depend on the memory.
    """

    def work(store: Store, run: Run) -> Answer:
        start = None if source is None else index_of(store, source, run)
        if run.verify:
            run.budget.require(dfs_check_memory(store), "dfs with --verify")
        answer = depth_first_forest(store, start, run)
        if run.verify:
            verify_dfs(store, start, answer, run)
        return answer

    return execute("dfs", graph, options, work)


def toposort(graph: GraphLike, **options: Unpack[Options]) -> Result:
    """Each vertex's `position`, from 0, in an order in which every edge points forward.

    Vertices go by the longest path that ends at them, then by id. The error on a cycle shows it.
    """

    def work(store: Store, run: Run) -> Answer:
        answer = topological_order(store, run)
        if run.verify:
            verify_toposort(store, answer, run)
        return answer

    return execute("toposort", graph, options, work)
