"""The command that reads a whole store."""

from typing import Unpack

from emgraph.algorithms.answer import Answer, summary_only
from emgraph.commands.execute import GraphLike, execute
from emgraph.results.result import Result
from emgraph.runtime.options import Options
from emgraph.runtime.run import Run
from emgraph.store.check import check_store, drop_damaged_extras
from emgraph.store.store import Store


def check(graph: GraphLike, **options: Unpack[Options]) -> Result:
    """Read every byte of a store. A damaged table is an error; a damaged index is rebuilt."""

    def work(store: Store, run: Run) -> Answer:
        check_store(store, run)
        dropped = drop_damaged_extras(store, run)
        summary = {"vertices": store.vertices, "edges": store.manifest.edges, "intact": True}
        return summary_only(summary | {"index_repaired": store.rebuilt or dropped > 0}, run)

    return execute("check", graph, options, work)
