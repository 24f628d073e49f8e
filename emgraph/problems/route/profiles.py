"""Travel times that depend on the time of day, as piecewise linear profiles.

A profile is constant before its first point and after its last. The points are sorted into scratch
as lists, by tail, head and time, and read through the block pool.
"""

import contextlib
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from emgraph.engine.arcs import find_head
from emgraph.engine.given import listed_rows
from emgraph.engine.graphs import Graph
from emgraph.engine.search.dijkstra import EXPAND, FOUND, OVERFLOW, Dijkstra, offer, vertex_in
from emgraph.engine.search.lengths import TIE_TOLERANCE, too_far
from emgraph.external.blockfile import BlockFile, BlockWriter
from emgraph.external.columns import from_sort_keys, sort_keys, to_numpy
from emgraph.external.joins import without
from emgraph.external.pool import Access, Pool, open_pools, read_one
from emgraph.external.records import Records, Stream, halves, pairs, records_of, sort, swapped
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.kernels import step
from emgraph.runtime.policies import policy
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, AdjacencyIndex, AdjacencyWriter, arcs_of
from emgraph.store.arcs import Arcs
from emgraph.store.manifest import Weights

_FLOAT = np.dtype(np.float64)


class Profiles(NamedTuple):
    """One thread's view."""

    points: Adjacency  # an arc for each, whose weight is its time
    travel_times: Pool


class Timetable(NamedTuple):
    points: AdjacencyIndex
    travel_times: BlockFile
    departure: float

    @contextlib.contextmanager
    def open(self, run: Run, memory: int, readers: int) -> Iterator[list[Profiles]]:
        with (
            self.points.open(run, 3 * memory // 4, Access.SCATTERED, True, readers) as points,
            open_pools(self.travel_times, run, memory // 4, Access.SCATTERED, readers) as times,
        ):
            yield list(map(Profiles, points, times))


@step
def travel_time(profiles: Profiles, tail: int, head: int, weight: Any, time: float) -> float:
    """For one who enters an arc at `time`. Without a profile, it is the weight."""
    points, times = profiles.points, profiles.points.weights
    span = arcs_of(points, tail)
    first = find_head(points, span, head)
    end = find_head(points, (first, span[1]), head + 1)
    if first == end:
        return float(weight)
    last = end - 1
    if time <= read_one(times, first):
        return read_one(profiles.travel_times, first)
    if time >= read_one(times, last):
        return read_one(profiles.travel_times, last)
    while last - first > 1:
        middle = (first + last) // 2
        first, last = (middle, last) if read_one(times, middle) <= time else (first, middle)
    start, before = read_one(times, first), read_one(profiles.travel_times, first)
    slope = (read_one(profiles.travel_times, last) - before) / (read_one(times, last) - start)
    return max(before + slope * (time - start), 0.0)


@policy
class Departing(NamedTuple):
    """Dijkstra's search, in which a distance is the time since the departure (Dreyfus, 1969)."""

    profiles: Profiles
    departure: float
    target: int

    def visit(self, search: Dijkstra, slot: int) -> int:
        if too_far(search.distance[slot]):
            return OVERFLOW
        return FOUND if vertex_in(search, slot) == self.target else EXPAND

    def relax(self, search: Dijkstra, slot: int, head: int, weight: Any) -> None:
        tail, elapsed = vertex_in(search, slot), search.distance[slot]
        more = travel_time(self.profiles, tail, head, weight, self.departure + elapsed)
        offer(search, head, elapsed + more, slot)


def read_timetable(graph: Graph, table: Any, departure: float, run: Run) -> Timetable:
    """In an undirected graph, a profile also serves the way back unless that has its own."""
    name = str(table) if isinstance(table, str | os.PathLike) else "times"
    points = Records(run, 3, _checked(graph, sort(_points(graph, table, run), run), name, run))
    _check_edges(graph, points, name, run)
    stream: Stream = points
    if not graph.directed:
        back = Records(run, 3, without(sort(swapped(points), run), points, 0))
        stream = sort((batch for part in (points, back) for batch in part), run)
    folder = run.until_end.enter_context(contextlib.closing(run.scratch_folder())).path
    lists = AdjacencyWriter(folder / "points", graph.vertices, Weights("float64", 0, 0), run)
    values = BlockWriter(folder / "travel-times", _FLOAT, run)
    for batch in stream:
        tails, heads = (ends.copy() for ends in halves(batch))
        lists.append(Arcs(tails, heads, _column(batch, 1)))
        values.append(_column(batch, 2))
    lists.close("")
    values.close()
    index = AdjacencyIndex(folder / "points", graph.vertices, "")
    return Timetable(index, BlockFile(folder / "travel-times", _FLOAT, values.count), departure)


def _column(records: Array, word: int) -> Array:
    return from_sort_keys(records[:, word].copy(), _FLOAT)


def _points(graph: Graph, table: Any, run: Run) -> Iterator[Array]:
    for batch in listed_rows(graph, table, ["src", "dst"], run, ["time", "travel_time"]):
        tails, heads, times, travel = map(to_numpy, batch.columns)
        yield records_of(pairs(tails, heads), sort_keys(times), sort_keys(travel))


def _edge(graph: Graph, key: int, run: Run) -> str:
    tail, head = graph.ids(divmod(int(key), 2**32), run)
    return f"({tail!r}, {head!r})"


def _checked(graph: Graph, points: Stream, name: str, run: Run) -> Iterator[Array]:
    """The same points without repeats, if leaving later never arrives earlier."""
    last = np.empty((0, 3), np.uint64)
    for batch in points:
        rows = np.concatenate([last, batch])
        rows = rows.compress(np.append(True, (rows[1:] != rows[:-1]).any(axis=1)), axis=0)
        keys, times, travel = rows[:, 0], _column(rows, 1), _column(rows, 2)
        for row in np.flatnonzero(travel < 0)[:1]:
            raise EmgraphError(
                f"{name}: the edge {_edge(graph, keys[row], run)} has the travel time "
                f"{travel[row]:.15g} at the time {times[row]:.15g}. It must be at least 0."
            )
        same_edge, arrivals = keys[1:] == keys[:-1], times + travel
        for row in np.flatnonzero(same_edge & (times[1:] == times[:-1]))[:1]:
            raise EmgraphError(
                f"{name}: the edge {_edge(graph, keys[row], run)} has two travel times at the time "
                f"{times[row]:.15g}: {travel[row]:.15g} and {travel[row + 1]:.15g}. Keep one."
            )
        rounding = TIE_TOLERANCE / 100 * (np.abs(times) + travel)
        for row in np.flatnonzero(same_edge & (arrivals[1:] < (arrivals - rounding)[:-1]))[:1]:
            raise EmgraphError(
                f"{name}: on the edge {_edge(graph, keys[row], run)}, leaving at {times[row]:.15g} "
                f"arrives at {arrivals[row]:.15g}, but leaving later, at {times[row + 1]:.15g}, "
                f"arrives earlier, at {arrivals[row + 1]:.15g}. A travel time may not fall faster "
                "than time passes. Correct the profile."
            )
        yield rows[len(last) :]
        last = rows[-1:]


def _check_edges(graph: Graph, points: Records, name: str, run: Run) -> None:
    named: Stream = (records_of(batch[:, 0]) for batch in points)
    if not graph.directed:
        upward = (Arcs(*halves(batch)).upward() for batch in named)
        named = sort((records_of(pairs(arcs.tails, arcs.heads)) for arcs in upward), run)
    edges = (records_of(pairs(arcs.tails, arcs.heads)) for arcs in graph.edges(run))
    for strays in filter(len, without(named, edges, 0)):
        raise EmgraphError(
            f"{name} has a profile for {_edge(graph, strays[0, 0], run)}, which is not an edge of "
            "the graph. Correct or remove its rows."
        )
