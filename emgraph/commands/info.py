"""The command that describes a graph."""

from typing import Unpack

from emgraph.algorithms.answer import Answer, summary_only
from emgraph.algorithms.degrees import describe_degrees
from emgraph.algorithms.diameter import Diameter, bound_diameter
from emgraph.algorithms.verify.degrees import verify_degrees
from emgraph.algorithms.verify.diameter import verify_diameter
from emgraph.commands.execute import GraphLike, execute
from emgraph.commands.graph import Graph
from emgraph.results.result import Result
from emgraph.runtime.options import Options
from emgraph.runtime.run import Run
from emgraph.store.check import check_store
from emgraph.store.store import Store


def info(graph: GraphLike, *, diameter: bool = False, **options: Unpack[Options]) -> Result:
    """A graph's sizes, kind, attributes and degrees. With `verify`, check the whole store.

    With `diameter`, also bounds on the most hops between two vertices of the largest component.
    """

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
        indexes = store.both_ways(run)
        summary["mean_degree"] = indexes[0].arcs / max(store.vertices, 1)
        for index, prefix in zip(indexes, ["out_", "in_"] if store.directed else [""], strict=True):
            summary |= describe_degrees(index, prefix, run)
        if run.verify:
            verify_degrees(store, summary, run)
        if diameter:
            bounds = bound_diameter(store, run) if store.vertices else Diameter(0, 0, 0)
            if run.verify and store.vertices:
                verify_diameter(store, bounds, run)
            summary |= {f"diameter_{n}": getattr(bounds, n) for n in ("low", "high", "vertices")}
        return summary_only(summary, run)

    return execute("info", graph, options, work)
