"""The command `info`."""

from typing import Annotated

from emgraph.engine.answer import Answer, summary_only
from emgraph.engine.command import command
from emgraph.engine.degrees import describe_degrees
from emgraph.engine.graphs import Graph
from emgraph.engine.handle import sizes_of
from emgraph.engine.plan import NOTHING, require_memory
from emgraph.problems.info.diameter import Diameter, bound_diameter, diameter_need
from emgraph.problems.info.profile import profile_need, profile_of
from emgraph.problems.info.verify import diameter_check_need, verify_info
from emgraph.runtime.options import Option
from emgraph.runtime.run import Run
from emgraph.store.check import check_store


@command("stores", example={"graph": "datasets/islands.csv", "diameter": True}, attributes=True)
def info(
    graph: Graph,
    run: Run,
    *,
    diameter: Annotated[bool, Option("Bound the largest component's diameter, in hops.")] = False,
    profile: Annotated[bool, Option("Compare it with a random graph of its size.")] = False,
) -> Answer:
    """Show a graph's sizes, kind, attributes and degrees.

    A degree counts distinct neighbours. With `verify`, the whole store is checked too.
    `profile` sets degrees, clustering and the mean distance beside a random graph's.
    """
    if diameter or profile:
        need = diameter_need(graph, run) if diameter else NOTHING
        check = diameter_check_need(graph, run) if diameter else NOTHING
        job = f"info{' --diameter' * diameter}{' --profile' * profile}"
        require_memory(job, need.then(profile_need(graph)) if profile else need, run, verify=check)
    if run.verify:
        check_store(graph.store, run)
    manifest, indexes = graph.store.manifest, graph.both_ways(run)
    summary = sizes_of(graph.store) | {
        "id_type": manifest.id_type,
        "weight_type": graph.weights.type if graph.weights else None,
        "vertex_attributes": manifest.vertex_attributes,
        "edge_attributes": manifest.edge_attributes,
        "mean_degree": indexes[0].arcs / max(graph.vertices, 1),
    }
    for index, prefix in zip(indexes, ["out_", "in_"] if graph.directed else [""], strict=True):
        summary |= describe_degrees(index, prefix, run)
    bounds = None
    if diameter:
        bounds = bound_diameter(graph, run) if graph.vertices else Diameter(0, 0, 0)
        summary |= {f"diameter_{n}": getattr(bounds, n) for n in ("low", "high", "vertices")}
    measured = profile_of(graph, run) if profile else None
    summary |= measured.figures if measured else {}
    return summary_only(summary, run).checked_by(verify_info, graph, bounds, measured, run)
