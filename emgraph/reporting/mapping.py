"""A graph's map, from its coordinates or from a layout.

Memory: 17 bytes a vertex if they fit, and the sketch. I/O: two scans of the edge table, or two for
each memory's worth of vertices.
"""

from collections.abc import Collection, Iterator

import numpy as np

from emgraph.engine.edge_scan import Ends, scan_arcs
from emgraph.engine.graphs import Graph
from emgraph.engine.vertex_columns import state_of
from emgraph.external.columns import batch_of
from emgraph.external.spool import Spool
from emgraph.external.vector import Vector
from emgraph.reporting import layout
from emgraph.reporting.findings import Map, Point
from emgraph.reporting.frame import Frame
from emgraph.reporting.sketch import Sketch
from emgraph.results.query import Context, run_query, sql_name
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run

MOST_NAMES = 2000
_FARTHEST = 1e300  # so that differences are finite
_COORDINATES = [
    ("longitude", "latitude"),
    ("lon", "lat"),
    ("lng", "lat"),
    ("long", "lat"),
    ("x", "y"),
]


def map_of(graph: Graph, listed: Collection[int], run: Run) -> Map | str:
    """The map, with the points of the `listed` vertices; or why there is none."""
    if graph.edge_count == graph.self_loops:
        return "No link joins two vertices."
    names = {name.casefold(): name for name in graph.store.manifest.vertex_attributes}
    axes = next(((names[x], names[y]) for x, y in _COORDINATES if {x, y} <= names.keys()), None)
    lack = "The vertices have no coordinates"
    if axes:
        degrees = axes[0].casefold() != "x"
        if drawn := _drawn(graph, _coordinates(graph, axes, run), degrees, listed, run):
            return drawn
        lack = f"No link has two different places in {axes[0]} and {axes[1]}"
    if (places := _laid_out(graph, run)) and (drawn := _drawn(graph, places, False, listed, run)):
        return drawn._replace(laid_out=True)
    return (
        f"{lack}, and a graph of over {layout.MOST_VERTICES:,} linked vertices or "
        f"{layout.MOST_EDGES:,} edges is too large to lay out legibly. Import it with --vertices "
        "and a file that has longitude and latitude, or x and y; or report on a part of it."
    )


def _coordinates(graph: Graph, axes: tuple[str, str], run: Run) -> Spool:
    x, y = (f"try_cast({sql_name(axis)} AS DOUBLE)" for axis in axes)
    query = f"""SELECT "index" AS vertex, {x} AS x, {y} AS y FROM stored_vertices
        WHERE abs({x}) < {_FARTHEST} AND abs({y}) < {_FARTHEST}"""
    return run_query(graph.store, query, run, Context({}, {}, indices=True))[1]


def _laid_out(graph: Graph, run: Run) -> Spool | None:
    if graph.edge_count > layout.MOST_EDGES:
        return None
    ends = np.concatenate([np.column_stack([it.tails, it.heads]) for it in graph.edges(run)])
    linked, numbers = np.unique(ends[ends[:, 0] != ends[:, 1]].ravel(), return_inverse=True)
    if len(linked) > layout.MOST_VERTICES:
        return None
    x, y = layout.lay_out(len(linked), numbers[::2], numbers[1::2]).T.copy()
    return Spool(run, [batch_of(vertex=linked, x=x, y=y)])


def _drawn(
    graph: Graph, places: Spool, degrees: bool, listed: Collection[int], run: Run
) -> Map | None:
    nowhere = np.float64(np.nan)
    state = state_of(places, graph.vertices, run, x=nowhere, y=nowhere, linked=np.False_)
    scan_arcs(graph, state, _mark_linked, run, "Framing the map")

    def known() -> Iterator[Array]:
        return (points[~np.isnan(points[:, 0])] for _, points in _linked(state))

    if not (count := sum(map(len, known()))):
        return None
    frame, sketch = Frame(known, count, degrees), Sketch()

    def draw(tails: Ends, heads: Ends, _: Array) -> None:
        if not graph.directed:
            once = tails.vertices < heads.vertices
            tails, heads = tails.select(once), heads.select(once)
        (starts, has_start), (ends, has_end) = (frame.place(_xy(it.state)) for it in (tails, heads))
        sketch.add(np.hstack([starts, ends])[has_start & has_end])

    scan_arcs(graph, state, draw, run, "Drawing the map")
    lines, too_long = sketch.lines()
    if not len(lines):
        return None
    points: dict[int, Point] = {}
    wanted, unplaced = np.fromiter(listed, np.int64), 0
    for vertices, coordinates in _linked(state):
        units, inside = frame.place(coordinates)
        unplaced += int((~inside).sum())
        chosen = inside if count <= MOST_NAMES else inside & np.isin(vertices, wanted)
        points.update(
            zip(vertices[chosen].tolist(), map(tuple, units[chosen].tolist()), strict=True)
        )
    return Map(False, frame.size, lines, sketch.cell, too_long, unplaced, points)


def _mark_linked(tails: Ends, heads: Ends, _: Array) -> None:
    proper = tails.vertices != heads.vertices
    tails.select(proper).mark("linked")
    heads.select(proper).mark("linked")


def _linked(state: Vector) -> Iterator[tuple[Array, Array]]:
    """The vertices that have links, and their coordinates."""
    for first, piece in state.pieces():
        linked = np.flatnonzero(piece["linked"])
        yield first + linked, _xy(piece[linked])


def _xy(records: Array) -> Array:
    return np.column_stack([records["x"], records["y"]])
