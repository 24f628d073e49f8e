"""Distances are right if no arc shortens one, and tight arcs lead to each from a source."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from emgraph.engine.answer import Answer
from emgraph.engine.derived import ArcCollector
from emgraph.engine.edge_scan import Ends, scan_arcs
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need
from emgraph.engine.search.lengths import TIE_TOLERANCE
from emgraph.engine.search.levels import UNSEEN, find_levels
from emgraph.engine.sources import Sources, VertexSet, batches_of, count_of
from emgraph.engine.verify.streams import columns, require, require_figures, require_filled
from emgraph.engine.vertex_columns import NO_VERTEX, column_of, state_of
from emgraph.external.joins import without
from emgraph.external.records import NONE, records_of
from emgraph.external.vector import Vector
from emgraph.problems.sssp.methods import Query
from emgraph.problems.sssp.nearest import regions_of
from emgraph.problems.sssp.parents import parents_need
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run


def distance_check_need(graph: Graph) -> Need:
    """Arcs of no length are followed by a search, as they are for parents."""
    return Need(worst=parents_need(graph).sure)


def verify_sssp(answer: Answer, graph: Graph, query: Query, run: Run) -> None:
    require_filled(answer.rows, "parent")
    farthest = 0
    for row in map(columns, filter(len, answer.rows)):
        require(row["distance"] >= 0, "a distance is negative")
        farthest = max(farthest, row["distance"].max())
    limit = None if (key := query.limit(graph)) is None else np.uint64(key).view(graph.length_type)
    require(limit is None or farthest <= limit, "a vertex is beyond the limit")
    with_parents = "parent" in answer.schema.names
    if isinstance(query.sources, VertexSet):
        _verify_distances(answer, graph, query.sources, limit, False, run)
        _verify_smallest(answer, graph, query.sources, run)
        _verify_regions(answer, graph, query.sources, limit, with_parents, run)
    else:
        _verify_distances(answer, graph, query.sources, limit, with_parents, run)
    require_figures(answer, reached=answer.rows.rows, farthest=farthest)


def _verify_regions(
    answer: Answer, graph: Graph, sources: VertexSet, limit: Any, with_parents: bool, run: Run
) -> None:
    """Each vertex is as far from its own source by a path among that source's vertices."""
    nearest = column_of(answer.rows, "source", NO_VERTEX, graph.vertices, run)
    nearest.spill()
    regions, roots = regions_of(graph, nearest, run)
    strangers = without(map(records_of, roots), map(records_of, sources), 0)
    require(not any(map(len, strangers)), "a vertex's source is not among the sources")
    _verify_distances(answer, regions, roots, limit, with_parents, run)


def _slack(tails: Ends, heads: Ends, weights: Array) -> tuple[Array, Array]:
    """Which arcs between reached vertices shorten no distance, and which are tight."""
    near, far = tails.state["distance"], heads.state["distance"]
    reached = (near >= 0) & (far >= 0)
    if near.dtype.kind != "f":
        return reached & (far - near <= weights), reached & (far - near == weights)
    with np.errstate(over="ignore"):
        slack = near + weights - far
    return reached & (slack >= 0), reached & (slack <= TIE_TOLERANCE * far)


def _read(state: Vector, vertices: Array) -> Iterator[Array]:
    """The state of some ascending vertices."""
    for start, stop in state.spans():
        if len(some := vertices[slice(*np.searchsorted(vertices, [start, stop]))]):
            yield state.read(int(some[0]), int(some[-1]) + 1)[some - some[0]]


def _verify_smallest(answer: Answer, graph: Graph, sources: VertexSet, run: Run) -> None:
    blank = {"distance": graph.length_type.type(-1), "source": NO_VERTEX}
    state = state_of(answer.rows, graph.vertices, run, **blank)
    problem = "a smaller source is as near"
    for batch in sources:
        require(np.concatenate([own["source"] for own in _read(state, batch)]) <= batch, problem)

    def check(tails: Ends, heads: Ends, weights: Array) -> None:
        onward = _slack(tails, heads, weights)[1] & (
            tails.state["distance"] <= heads.state["distance"]
        )
        require(~onward | (heads.state["source"] <= tails.state["source"]), problem)

    scan_arcs(graph, state, check, run, "Verifying", weights=True)


def _verify_distances(
    answer: Answer, graph: Graph, sources: Sources, limit: Any, with_parents: bool, run: Run
) -> None:
    # A vertex is anchored by a tight arc from a nearer one, of which `smallest` is the smallest.
    fields: dict[str, np.generic] = (
        {"parent": NO_VERTEX, "smallest": NO_VERTEX} if with_parents else {"anchored": np.False_}
    )
    blank = np.dtype(str(answer.schema.field("distance").type)).type(-1)
    state = state_of(answer.rows, graph.vertices, run, distance=blank, **fields)
    for own in (piece for batch in batches_of(sources) for piece in _read(state, batch)):
        require(own["distance"] == 0, "a source is not at distance 0")
        require(not with_parents or own["parent"] == NONE, "a source has a parent")
    flats = ArcCollector(graph, run)

    def check(tails: Ends, heads: Ends, weights: Array) -> None:
        near, far = tails.state["distance"], heads.state["distance"]
        fine, tight = _slack(tails, heads, weights)
        if limit is not None:
            fine |= (far < 0) & (
                near + weights > limit if near.dtype.kind == "f" else weights > limit - near
            )
        require((near < 0) | fine, "an edge gives a shorter path")
        nearer, flat = np.flatnonzero(tight & (near < far)), tight & (near == far)
        if with_parents:
            heads.select(nearer).update(np.minimum, "smallest", tails.vertices[nearer])
            flat &= heads.state["parent"] == tails.vertices
        else:
            heads.select(nearer).mark("anchored")
        flats.add(tails.vertices[flat], heads.vertices[flat])

    with np.errstate(over="ignore"):
        scan_arcs(graph, state, check, run, "Verifying", weights=True)

    def anchored(piece: Array) -> Array:
        return piece["smallest"] != NONE if with_parents else piece["anchored"]

    def count_anchored(piece: Array) -> int:
        if with_parents:
            chosen = (piece["parent"] == piece["smallest"])[anchored(piece)]
            require(chosen, "a parent is not the smallest on a shortest path")
        return int(np.count_nonzero(anchored(piece)))

    if count_of(sources) + sum(count_anchored(p) for _, p in state.pieces()) == answer.rows.rows:
        return
    state.spill()
    found = (start + np.flatnonzero(anchored(piece)) for start, piece in state.pieces())
    roots = VertexSet(itertools.chain(batches_of(sources), found), run)
    marks = find_levels(flats.graph(), roots, run)
    for start, piece in state.pieces():
        reached = marks[start : start + len(piece)] != UNSEEN
        require(reached == (piece["distance"] >= 0), "no path is as short as a distance")
