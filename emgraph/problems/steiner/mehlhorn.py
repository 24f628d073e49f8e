"""Mehlhorn's Steiner tree (1988), which weighs at most 2 - 2/k times the best for k terminals.

Each vertex belongs to its nearest terminal. An edge between two such regions stands for a path
between their terminals, and a minimum spanning tree of those paths is the answer.

Memory: that of `sssp` from several sources. I/O: the same, a scan, and a sort of the paths.
"""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from emgraph.engine.arc_keys import link_keys
from emgraph.engine.edge_scan import Ends, scan_arcs
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need
from emgraph.engine.search.distance_keys import ceiling, lengths_of, unreached
from emgraph.engine.search.lengths import overflow_error
from emgraph.engine.sources import VertexSet
from emgraph.engine.units import exact_total
from emgraph.engine.verify.connectivity import smallest_connected
from emgraph.external.columns import batch_of
from emgraph.external.joins import without
from emgraph.external.paging import Pager, Pages, table_bytes, to_read
from emgraph.external.ports import Recorder, drive, put
from emgraph.external.records import NONE, Records, halves, high, low, pair, pairs, records_of, sort
from emgraph.external.vector import Vector
from emgraph.problems.mst.kruskal import joining_edges
from emgraph.problems.sssp.methods import Query, search
from emgraph.problems.sssp.nearest import nearest_need
from emgraph.problems.sssp.parents import parents_need
from emgraph.problems.sssp.rows import farthest_key, tree_columns
from emgraph.runtime.bits import has_bit, set_bit, words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import NoRouteError
from emgraph.runtime.kernels import i64, kernel, u64
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import floor_power_of_two
from emgraph.store.arcs import Arcs

_STATE = np.dtype([("distance", np.float64), ("region", np.uint32)])


class Approximation(NamedTuple):
    edges: Records  # (smaller end, larger end), sorted
    lower_bound: float


def distances_from(graph: Graph, sources: VertexSet, run: Run, after: Need) -> Vector:
    keys = search(graph, Query(sources), "auto", run, after).outcome
    if farthest_key(keys) == ceiling(keys.dtype, graph.length_type):
        raise overflow_error()
    return keys


def mehlhorn(graph: Graph, terminals: VertexSet, run: Run, later: Need) -> Approximation:
    """`graph` is undirected, and there are two terminals or more. `later` is for what follows."""
    n = graph.vertices
    after = parents_need(graph).then(nearest_need(graph)).then(Need(n // 8 + table_bytes(n)))
    keys = distances_from(graph, terminals, run, after.then(later))
    columns = tree_columns(graph, terminals, keys, True, run)
    parents, nearest = columns["parent"], columns["source"]
    parents.spill()
    bridges = Records(
        run, 3, _spanning(_paths_between_regions(graph, keys, nearest, run), graph, run)
    )
    roots = (piece[piece == np.arange(at, at + len(piece))] for at, piece in nearest.pieces())
    if bridges.rows + 1 < len(regions := VertexSet(roots, run)):
        raise _apart(graph, regions, bridges, run)
    ends = (end.copy() for batch in bridges for end in halves(batch))
    # Over edges of weight 0, a terminal can lie in another's region.
    ways_home = _ways_home(parents, itertools.chain(ends, terminals), run)
    edges = sort(itertools.chain(ways_home, (batch[:, :1] for batch in bridges)), run)
    total = exact_total((batch[:, 1].view(np.float64) for batch in bridges), floats=True)
    return Approximation(Records(run, 1, edges), total / (2 - 2 / len(terminals)))


def _spanning(paths: Records, graph: Graph, run: Run) -> Iterator[Array]:
    """(the edge, length, the two regions) for the paths of a minimum spanning tree."""
    columns = ((*halves(batch, 2), batch[:, 0], batch[:, 1]) for batch in sort(paths, run, 2))
    by_length = (Arcs(*(column.copy() for column in it)) for it in columns)
    for one, other, lengths, edges in joining_edges(by_length, graph, run):
        assert lengths is not None and edges is not None
        yield records_of(edges, lengths, pairs(one, other))


def _paths_between_regions(graph: Graph, keys: Vector, nearest: Vector, run: Run) -> Records:
    """(length, the edge, the two regions)"""

    def pieces() -> Iterator[Array]:
        for (_, own), (_, regions) in zip(keys.pieces(), nearest.pieces(), strict=True):
            piece = np.empty(len(own), _STATE)
            piece["region"] = regions
            piece["distance"] = lengths_of(
                np.where(own == unreached(own), 0, own), graph.length_type
            )
            yield piece

    def visit(tails: Ends, heads: Ends, weights: Array) -> None:
        if (tails.vertices < heads.vertices).any():  # each edge comes both ways
            near, far = tails.state, heads.state
            with np.errstate(over="ignore"):
                lengths = near["distance"] + weights + far["distance"]
            ends = pairs(tails.vertices, heads.vertices)
            drive(
                _offer,
                lengths.view(np.uint64),
                ends,
                link_keys(near["region"], far["region"]),
                best,
                out,
            )

    state = Vector(run, graph.vertices, _STATE)
    state.rewrite(pieces())
    slots = floor_power_of_two(min(run.budget.available // 8 // 24, graph.edge_count) + 1)
    best, out = run.budget.zeros((slots, 3), np.uint64, "the regions"), Recorder(3, run)
    scan_arcs(graph, state, visit, run, "Joining the terminals' regions", weights=True)
    return out.records


@kernel
def _offer(lengths: Array, edges: Array, regions: Array, best: Array, out: Array) -> None:
    """`best` remembers a path for some pairs of regions, which spares the sort the longer ones."""
    for path in range(len(lengths)):
        length, edge, joined = lengths[path], edges[path], regions[path]
        if high(joined) != low(joined):
            known = best[(joined * u64(0x9E3779B97F4A7C15) >> u64(32)) & u64(len(best) - 1)]
            if known[2] != joined or (length, edge) < (known[0], known[1]):
                known[0], known[1], known[2] = length, edge, joined
                put(out, length, edge, joined)


def _apart(graph: Graph, regions: VertexSet, bridges: Records, run: Run) -> NoRouteError:
    joined = (batch_of(src=halves(it, 2)[0], dst=halves(it, 2)[1]) for it in bridges)
    first, done, others = int(next(iter(regions))[0]), 0, Records(run, 1)
    for names in smallest_connected(joined, graph.vertices, run):
        others.append(records_of(done + np.flatnonzero(names == first)))
        done += len(names)
    second = int(next(filter(len, without(map(records_of, regions), others, 0)))[0, 0])
    one, other = graph.ids([first, second], run)
    return NoRouteError(
        f"the terminals {one!r} and {other!r} lie in different components, so no tree joins them. "
        "Give the terminals of one component at a time."
    )


def _ways_home(parents: Vector, starts: Iterable[Array], run: Run) -> Records:
    seen = run.budget.zeros(words_for(parents.count), np.uint64, "the tree")
    pager, out = Pager(parents, 1, run.budget.available, run), Recorder(1, run)
    for batch in starts:
        drive(_climb, pager.pages, batch, seen, out)
    return Records(run, 1, (records_of(link_keys(*halves(batch))) for batch in out.records))


@kernel
def _climb(parents: Pages, starts: Array, seen: Array, out: Array) -> None:
    for start in starts:
        vertex = i64(start)
        while vertex != NONE and not has_bit(seen, vertex):
            set_bit(seen, vertex)
            parent = i64(parents.cells[to_read(parents, vertex)])
            if parent != NONE:
                put(out, pair(vertex, parent))
            vertex = parent
