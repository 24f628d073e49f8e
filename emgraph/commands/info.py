"""The command that describes a graph."""

from typing import Unpack

from emgraph.algorithms.answer import Answer, summary_only
from emgraph.commands.execute import GraphLike, execute
from emgraph.commands.graph import Graph
from emgraph.runtime.options import Options
from emgraph.runtime.run import Run
from emgraph.store.check import check_store
from emgraph.store.result import Result
from emgraph.store.store import Store


def info(graph: GraphLike, **options: Unpack[Options]) -> Result:
    """A graph's sizes, kind and attributes. With `verify`, read and check the whole store."""

    def work(store: Store, run: Run) -> Answer:
        if run.verify:
            check_store(store, run)
        manifest = store.manifest
        summary = Graph(store, {}).summary | {
            "id_type": manifest.id_type,
            "weight_type": manifest.weights.type if manifest.weights else None,
            "vertex_attributes": manifest.vertex_attributes,
            "edge_attributes": manifest.edge_attributes,
        }
        return summary_only(summary, run)

    return execute("info", graph, options, work)
