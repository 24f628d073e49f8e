"""Commands about lists and trees, and what is built on their tours."""

from typing import Any, Unpack

from emgraph.algorithms.answer import Answer
from emgraph.algorithms.external_bfs import clusters
from emgraph.algorithms.lists import ranking
from emgraph.algorithms.trees import rows
from emgraph.algorithms.trees.ears import bridge_rows, decompose, ear_rows
from emgraph.algorithms.verify import trees as checks
from emgraph.algorithms.verify.ears import verify_bridges, verify_ears
from emgraph.algorithms.verify.forests import verify_clusters
from emgraph.commands.execute import GraphLike, execute
from emgraph.commands.given import listed_rows
from emgraph.external.columns import to_numpy
from emgraph.external.records import Records, pairs, records_of
from emgraph.results.result import Result
from emgraph.runtime.errors import UsageError, check_choice, check_whole
from emgraph.runtime.options import Options
from emgraph.runtime.run import Run
from emgraph.store.ids import VertexId, index_of
from emgraph.store.store import Store


def rank_list(graph: GraphLike, *, method: str = "auto", **options: Unpack[Options]) -> Result:
    """For a directed graph of disjoint lists: each vertex's `head`, and its `rank` after that.

    A rank is the sum of the weights from the head, or the number of arcs if there are none.
    """
    check_choice("--method", method, ranking.METHODS)

    def work(store: Store, run: Run) -> Answer:
        if not store.directed:
            raise UsageError(
                "rank-list follows arcs, and this graph is undirected. "
                "Import it with `emgraph import --directed`, or use `emgraph tree`."
            )
        answer = ranking.rank_lists(store, method, run)
        if run.verify:
            checks.verify_ranks(store, answer, run)
        return answer

    return execute("rank-list", graph, options, work)


def tree(
    graph: GraphLike,
    *,
    root: VertexId | None = None,
    euler_tour: bool = False,
    lca: Any = None,
    **options: Unpack[Options],
) -> Result:
    """Root a forest: each vertex's `parent`, `depth`, `preorder`, `postorder` and subtree `size`.

    A tree's root is its smallest id, or `root`. Trees and children are taken in ascending order,
    and direction is ignored. `euler_tour` gives that walk's arcs instead. `lca`, a file or table
    of pairs, gives each pair's lowest common `ancestor`, which is null across trees.
    """
    if euler_tour and lca is not None:
        raise UsageError("--euler-tour and --lca give different tables. Ask for one at a time.")

    def work(store: Store, run: Run) -> Answer:
        top = None if root is None else index_of(store, root, run)
        listed = () if lca is None else listed_rows(store, lca, ("a", "b"), run)
        asked = Records(run, 1, (records_of(pairs(*map(to_numpy, b.columns))) for b in listed))
        forest = rows.rooted_forest(store, top, run)
        plain = not euler_tour and lca is None
        if plain or run.verify:
            answer = table = rows.numbering(forest, run)
        if run.verify:
            checks.verify_numbering(store, top, table.rows, run)
        if euler_tour:
            answer = rows.tour(forest, run)
            if run.verify:
                checks.verify_tour(answer, table.rows, run)
        elif not plain:
            answer = rows.ancestors(forest, asked, run)
            if run.verify:
                checks.verify_ancestors(answer, asked, table.rows, run)
        return answer

    return execute("tree", graph, options, work)


def bridges(graph: GraphLike, *, ears: bool = False, **options: Unpack[Options]) -> Result:
    """The edges that lie on no cycle. Direction is ignored.

    With `ears`, every edge and its `ear`, which is null for a bridge. An ear is a cycle, or a path
    between vertices of earlier ears; its other vertices are in no earlier ear.
    """

    def work(store: Store, run: Run) -> Answer:
        found = decompose(store, run)
        answer = (ear_rows if ears else bridge_rows)(found, run)
        if run.verify:
            proof = answer if ears else ear_rows(found, run)
            verify_ears(store, proof, run)
            if not ears:
                verify_bridges(answer, proof)
        return answer

    return execute("bridges", graph, options, work)


def cluster(
    graph: GraphLike, *, size: int | None = None, method: str = "euler", **options: Unpack[Options]
) -> Result:
    """Each vertex's `cluster` of nearby vertices, in an undirected graph.

    `euler` gives at most `size` vertices, less than `size` hops apart; `random` gives connected
    clusters of about `size`. The store keeps the layout for the Mehlhorn-Meyer searches.
    """
    check_choice("--method", method, clusters.METHODS)
    if size is not None:
        check_whole("--size", size, 1, 2**32 - 1)

    def work(store: Store, run: Run) -> Answer:
        answer = clusters.cluster_vertices(store, method, size and int(size), run)
        if run.verify:
            verify_clusters(store, answer, run)
        return answer

    return execute("cluster", graph, options, work)
