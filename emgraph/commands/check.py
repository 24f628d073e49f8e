"""The command `check`."""

from emgraph.engine.answer import Answer, summary_only
from emgraph.engine.command import command
from emgraph.engine.graphs import Graph
from emgraph.runtime.run import Run
from emgraph.store.check import check_store, drop_damaged_extras


@command("stores", example={"graph": "datasets/islands.csv"}, attributes=True)
def check(graph: Graph, run: Run) -> Answer:
    """Read a whole store, and confirm that it is intact.

    A damaged table is an error; a damaged index is rebuilt.
    """
    store = graph.store
    check_store(store, run)
    dropped = drop_damaged_extras(store, run)
    summary = {"vertices": store.vertices, "edges": store.manifest.edges, "intact": True}
    return summary_only(summary | {"index_repaired": store.rebuilt or dropped > 0}, run)
