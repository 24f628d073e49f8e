"""The command `tree`."""

from typing import Annotated, Any

from emgraph.engine.answer import Answer
from emgraph.engine.command import command
from emgraph.engine.given import listed_rows
from emgraph.engine.graphs import Graph
from emgraph.engine.options import Listing
from emgraph.external.columns import to_numpy
from emgraph.external.records import Records, pairs, records_of
from emgraph.problems.tree import rows
from emgraph.problems.tree.verify import verify_tree
from emgraph.runtime.errors import UsageError
from emgraph.runtime.options import Option
from emgraph.runtime.run import Run
from emgraph.store.ids import VertexId


def _check(euler_tour: bool, lca: Any) -> None:
    if euler_tour and lca is not None:
        raise UsageError("--euler-tour and --lca give different tables. Ask for one at a time.")


@command("trees", example={"graph": "datasets/lines.csv"}, check=_check)
def tree(
    graph: Graph,
    run: Run,
    *,
    root: Annotated[VertexId | None, Option("Default: each tree's smallest id.", "V")] = None,
    euler_tour: Annotated[bool, Option("List the tour's arcs.")] = False,
    lca: Annotated[
        Listing, Option("Find the lowest common ancestor of each of these pairs.", "PAIRS")
    ] = None,
) -> Answer:
    """Root a forest: parents, depths, orders and subtree sizes.

    The rows give each vertex's `parent`, `depth`, `preorder`, `postorder` and subtree `size`. Trees
    and children are taken in ascending order, and direction is ignored. `euler_tour` gives that
    walk's arcs instead. `lca` gives each pair's lowest common `ancestor`, null across trees.
    """
    top, asked = None if root is None else graph.index(root, run), None
    if lca is not None:
        listed = listed_rows(graph, lca, ("a", "b"), run)
        asked = Records(run, 1, (records_of(pairs(*map(to_numpy, b.columns))) for b in listed))
    forest = rows.rooted_forest(graph, top, run)
    if asked is not None:
        answer = rows.ancestors(forest, asked, run)
    else:
        answer = (rows.tour if euler_tour else rows.numbering)(forest, run)
    return answer.checked_by(verify_tree, graph, top, forest, asked, run)
