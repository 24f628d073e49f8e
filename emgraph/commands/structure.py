"""Commands about how a graph hangs together."""

from typing import Unpack

from emgraph.algorithms import bfs as levels
from emgraph.algorithms import components as parts
from emgraph.algorithms.answer import Answer
from emgraph.algorithms.forest import mst as forests
from emgraph.algorithms.orders.strong import strong_components
from emgraph.algorithms.verify.bfs import verify_bfs
from emgraph.algorithms.verify.forests import verify_components, verify_forest
from emgraph.algorithms.verify.strong import verify_strong
from emgraph.commands.execute import GraphLike, execute
from emgraph.results.result import Result
from emgraph.runtime.errors import check_choice
from emgraph.runtime.options import Options
from emgraph.runtime.run import Run
from emgraph.store.ids import VertexId, index_of
from emgraph.store.store import Store


def bfs(
    graph: GraphLike,
    source: VertexId,
    *,
    parents: bool = False,
    method: str = "auto",
    **options: Unpack[Options],
) -> Result:
    """Each reached vertex's `level`: its fewest hops from `source`, following direction.

    With `parents`, also its smallest neighbour one level up; the source's is null.
    """
    check_choice("--method", method, levels.METHODS)

    def work(store: Store, run: Run) -> Answer:
        start = index_of(store, source, run)
        answer = levels.breadth_first(store, start, bool(parents), run, method)
        if run.verify:
            verify_bfs(store, start, answer, run)
        return answer

    return execute("bfs", graph, options, work)


def components(
    graph: GraphLike, *, strong: bool = False, method: str = "auto", **options: Unpack[Options]
) -> Result:
    """Each vertex's `component`, named by its smallest id.

    Direction is ignored, unless `strong`: a component's vertices then all reach each other.
    """
    check_choice("--method", method, parts.METHODS)

    def work(store: Store, run: Run) -> Answer:
        if strong and store.directed:
            check_choice("--method, with --strong,", method, ("auto", "semi-external"))
            answer, verify = strong_components(store, run), verify_strong
        else:
            answer, verify = parts.connected_components(store, run, method), verify_components
        if run.verify:
            verify(store, answer, run)
        return answer

    return execute("components", graph, options, work)


def mst(graph: GraphLike, *, method: str = "auto", **options: Unpack[Options]) -> Result:
    """The minimum spanning forest: a tree for each component. Direction is ignored.

    Ties go by (weight, src, dst), so every method gives the same rows.
    """
    check_choice("--method", method, forests.METHODS)

    def work(store: Store, run: Run) -> Answer:
        answer = forests.spanning_forest(store, method, run)
        if run.verify:
            verify_forest(store, answer, run)
        return answer

    return execute("mst", graph, options, work)
