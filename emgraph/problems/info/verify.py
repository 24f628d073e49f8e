"""What `info` reports, worked out again from the edge table."""

from typing import Any

import numpy as np

from emgraph.engine.answer import Answer
from emgraph.engine.edge_scan import Ends, scan_arcs
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import NOTHING, Need
from emgraph.engine.search.levels import UNSEEN, find_levels
from emgraph.engine.verify.streams import require, require_figures
from emgraph.external.vector import Vector
from emgraph.problems.components.connected import as_answer
from emgraph.problems.components.verify import strong_check_need, verify_components, verify_strong
from emgraph.problems.info.diameter import Diameter, components_of, directions, largest_of
from emgraph.problems.info.profile import Profile, verify_profile
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run

# A mark is a level plus one. A vertex is `entered` by an arc from one level up.
_STATE = np.dtype([("mark", np.uint32), ("entered", np.bool_)], align=True)
_OTHER_BOUNDS = "the summary has other bounds on the diameter than those that were found"


def verify_info(
    answer: Answer, graph: Graph, diameter: Diameter | None, profile: Profile | None, run: Run
) -> None:
    links = loops = edges = arcs = 0
    for tails, heads, _, _ in graph.links(run):
        links, loops = links + len(tails), loops + int(np.count_nonzero(tails == heads))
    for tails, heads, _, _ in graph.edges(run):
        edges += len(tails)
        arcs += len(tails) + (0 if graph.directed else int(np.count_nonzero(tails != heads)))
    if graph.parallel_links:
        require_figures(answer, parallel_edges=links - edges)
    vertex_columns, edge_columns = graph.store.vertex_schema(), graph.store.edge_schema()
    require_figures(
        answer,
        vertices=graph.vertices,
        edges=links,
        self_loops=loops,
        directed=graph.directed,
        weighted=graph.weighted,
        id_type=str(vertex_columns.field("id").type),
        weight_type=graph.length_type.name if "weight" in edge_columns.names else None,
        vertex_attributes={field.name: str(field.type) for field in list(vertex_columns)[2:]},
        edge_attributes={f.name: str(f.type) for f in list(edge_columns)[2 + graph.weighted :]},
        mean_degree=arcs / max(graph.vertices, 1),
    )
    _verify_degrees(graph, answer.summary, run)
    if diameter and graph.vertices:
        claimed = {name: answer.summary[f"diameter_{name}"] for name in ("low", "high", "vertices")}
        require(claimed == {name: getattr(diameter, name) for name in claimed}, _OTHER_BOUNDS)
        verify_diameter(graph, diameter, run)
    if profile:
        verify_profile(answer, profile, run)


def _verify_degrees(graph: Graph, summary: dict[str, Any], run: Run) -> None:
    prefixes = ["out_", "in_"] if graph.directed else [""]
    fields = [(f"{prefix}degree", np.uint32) for prefix in prefixes]
    state = Vector(run, graph.vertices, fields, run.budget.available)

    def count(tails: Ends, heads: Ends, weights: Array) -> None:
        for ends, (field, _) in zip((tails, heads), fields, strict=False):
            ends.update(np.add, field, np.ones(len(ends.vertices), np.uint32))

    scan_arcs(graph, state, count, run, "Verifying")
    for field, _ in fields:
        left = dict(summary[f"{field}s"])
        least, greatest = graph.vertices, 0
        for _, piece in state.pieces():
            degrees = piece[field]
            least, greatest = min(least, degrees.min()), max(greatest, degrees.max())
            for name in left:
                low, high = int(name.split("-")[0]), int(name.split("-")[-1])
                left[name] -= np.count_nonzero((degrees >= low) & (degrees <= high))
        counted = sum(summary[f"{field}s"].values()) == graph.vertices and not any(left.values())
        extremes = (least, greatest) == (summary[f"least_{field}"], summary[f"greatest_{field}"])
        require(counted and extremes, "the degrees differ from those of the edge table")


def diameter_check_need(graph: Graph, run: Run) -> Need:
    return strong_check_need(graph, run) if graph.directed else NOTHING


def verify_diameter(graph: Graph, found: Diameter, run: Run) -> None:
    """From the verified components, and the checked levels of two vertices."""
    components = components_of(graph, run)
    (verify_strong if graph.directed else verify_components)(as_answer(components), graph, run)
    _, size, inside = largest_of(components, run)
    require(size == found.vertices, "the largest component has another size")

    def reaches(vertex: int) -> list[int]:
        require(inside.read(vertex, vertex + 1), "a search began outside the largest component")
        return [_eccentricity(graph, vertex, reverse, inside, run) for reverse in directions(graph)]

    require(found.low <= max(reaches(found.outlier)), "the diameter's lower bound is not reached")
    central = reaches(found.centre)
    require(found.high >= min(central[0] + central[-1], size - 1), "the upper bound is unproved")


def _eccentricity(graph: Graph, origin: int, reverse: bool, inside: Vector, run: Run) -> int:
    marks = find_levels(graph, origin, run, reverse)
    require(marks[origin] == 1, "a search does not start at level 0")
    state = Vector(run, graph.vertices, _STATE, run.budget.state_room)
    state.rewrite(_unchecked(marks[slice(*span)]) for span in state.spans())
    del marks

    def check(tails: Ends, heads: Ends, _: Array) -> None:
        near, far = (heads, tails) if reverse else (tails, heads)
        above, below = near.state["mark"].astype(np.int64), far.state["mark"]
        searched = above != UNSEEN
        require(~searched | ((below != UNSEEN) & (below <= above + 1)), "an edge skips a level")
        far.select(searched & (below == above + 1)).mark("entered")

    scan_arcs(graph, state, check, run, "Verifying")
    roots = farthest = 0
    for (_, piece), (_, members) in zip(state.pieces(), inside.pieces(), strict=True):
        roots += int(np.count_nonzero((piece["mark"] != UNSEEN) & ~piece["entered"]))
        farthest = max(farthest, int(piece["mark"].max(initial=0, where=members)))
    require(roots == 1, "a vertex has no neighbour one level up")
    return farthest - 1


def _unchecked(marks: Array) -> Array:
    piece = np.zeros(len(marks), _STATE)
    piece["mark"] = marks
    return piece
