"""The methods of finding distances, the order in which `auto` prefers them, and their rows."""

import sys
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from emgraph.engine.answer import Answer
from emgraph.engine.graphs import Graph, StoredGraph
from emgraph.engine.plan import NOTHING, Method, Need, Solved, fits, solve
from emgraph.engine.search.delta_stepping import distances_need, find_keys, key_bytes
from emgraph.engine.search.distance_keys import ceiling, unreached
from emgraph.engine.search.front import front_methods
from emgraph.engine.search.lengths import LONGEST, TIE_TOLERANCE, overflow_error
from emgraph.engine.sources import Sources, VertexSet
from emgraph.external.spool import PackedSpool
from emgraph.external.vector import Vector
from emgraph.problems.sssp.bellman_ford import bellman_ford
from emgraph.problems.sssp.external_dijkstra import external_dijkstra, external_dijkstra_need
from emgraph.problems.sssp.meyer_osipov import meyer_osipov, meyer_osipov_need
from emgraph.problems.sssp.nearest import nearest_need
from emgraph.problems.sssp.parents import parents_need
from emgraph.problems.sssp.rows import farthest_key, reached_rows, search_answer, tree_columns
from emgraph.runtime.run import Run

_LONGEST_LIMIT = LONGEST - 2  # a greater limit could be taken for an overflow


class Query(NamedTuple):
    sources: Sources
    max_distance: float | None = None

    def limit(self, graph: Graph) -> int | None:
        """The key of the greatest distance that is wanted. Floats that tie with it count."""
        farthest = np.asarray(self.max_distance).item()  # a float32 would overflow below
        if farthest is None or farthest > sys.float_info.max:
            return None
        if graph.length_type.kind == "f":
            return int(np.float64(farthest * (1 + TIE_TOLERANCE) + 0.0).view(np.uint64))
        return int(farthest) if farthest <= _LONGEST_LIMIT else None


def _methods(graph: Graph, query: Query, asked: str, run: Run) -> Iterator[Method[Vector]]:
    sources, limit = query.sources, query.limit(graph)

    def semi_external(width: int) -> Vector | None:
        keys = find_keys(graph, sources, width, run, limit=limit)
        return None if keys is None else Vector.holding(keys, run)

    widths = key_bytes(graph)
    if asked == "auto":
        yield from front_methods(graph, sources, limit, distances_need(graph, run).least, run)
    for width in widths:
        work, need = partial(semi_external, width), distances_need(graph, run, width)
        yield Method("semi-external", work, need, may_give_up=width != widths[-1])
    given = graph, sources, limit, run
    queued = [
        Method("meyer-osipov", partial(meyer_osipov, *given), meyer_osipov_need(graph)),
        Method(
            "external-dijkstra", partial(external_dijkstra, *given), external_dijkstra_need(graph)
        ),
    ]
    if graph.directed or not isinstance(graph, StoredGraph):
        del queued[0]
    # Passes are quickest if paths have few edges, so they get a try before a search by queue.
    if asked == "auto" and fits(queued[-1].need, run):
        yield Method("bellman-ford", partial(bellman_ford, *given, patient=False), may_give_up=True)
    yield from queued
    yield Method("bellman-ford", partial(bellman_ford, *given, patient=True))


def search(
    graph: Graph, query: Query, asked: str, run: Run, after: Need = NOTHING, verify: Need = NOTHING
) -> Solved[Vector]:
    """Each vertex's key, as `find_distances` gives it."""
    found = solve("sssp", graph, _methods(graph, query, asked, run), asked, run, after, verify)
    keys, limit = found.outcome, query.limit(graph)
    if limit is not None:
        keys.rewrite(np.where(piece > limit, unreached(piece), piece) for _, piece in keys.pieces())
    return found


def shortest_paths(
    graph: Graph, query: Query, parents: bool, asked: str, run: Run, verify: Need = NOTHING
) -> Answer:
    if parents:
        graph.adjacency(run, reverse=True)  # a rebuild needs the memory that is still free
    after = parents_need(graph) if parents else NOTHING
    if isinstance(query.sources, VertexSet):
        after = after.then(nearest_need(graph))
    method, keys, reason = search(graph, query, asked, run, after, verify)
    kind = graph.length_type
    farthest = farthest_key(keys)
    if farthest == ceiling(keys.dtype, kind):
        raise overflow_error()
    extras = tree_columns(graph, query.sources, keys, parents, run)
    rows = PackedSpool(run, reached_rows(keys, "distance", kind, extras))
    summary = {"reached": rows.rows, "farthest": np.uint64(farthest).view(kind).item()}
    return search_answer(method, summary | reason, rows, "distance", kind, list(extras))
