"""One thread's search for one pair: from both ends, or from the source under some guidance."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from emgraph.engine.graphs import Graph
from emgraph.engine.search import dijkstra
from emgraph.engine.search.bidirectional_dijkstra import meet
from emgraph.engine.search.dijkstra import OVERFLOW, PAUSED, Dijkstra
from emgraph.engine.search.lengths import overflow_error
from emgraph.engine.threads import Job
from emgraph.external.blockfile import BlockFile
from emgraph.external.pool import Access, open_pools
from emgraph.external.records import NONE
from emgraph.problems.route.astar import guided_to
from emgraph.problems.route.profiles import Departing, Timetable
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency

# A table of lower bounds for A*, or travel times; None for a search from both ends.
Guide = BlockFile | Timetable | None


class Trip(NamedTuple):
    source: int
    target: int


class Seeker(NamedTuple):
    views: list[Adjacency]  # one for each side of the search
    policy_for: Callable[[int], Any] | None  # given the target


def length_type(graph: Graph, guide: Guide) -> np.dtype:
    return np.dtype(np.float64) if isinstance(guide, Timetable) else graph.length_type


@contextlib.contextmanager
def open_seekers(graph: Graph, guide: Guide, threads: int, run: Run) -> Iterator[list[Seeker]]:
    """Their blocks take up to a third of the memory."""
    indexes = [graph.adjacency(run)] if guide else graph.both_ways(run)
    share = run.budget.available // (3 * (len(indexes) + bool(guide)))
    with contextlib.ExitStack() as held:
        views = [
            held.enter_context(index.open(run, share, Access.SCATTERED, graph.weighted, threads))
            for index in indexes
        ]
        policies: list[Callable[[int], Any]]
        if isinstance(guide, Timetable):
            profiles = held.enter_context(guide.open(run, share, threads))
            policies = [functools.partial(Departing, it, guide.departure) for it in profiles]
        elif guide:
            tables = held.enter_context(open_pools(guide, run, share, Access.SCATTERED, threads))
            width = guide.count // graph.vertices
            policies = [functools.partial(guided_to, table=it, width=width) for it in tables]
        else:
            yield [Seeker([*both], None) for both in zip(views[0], views[-1], strict=True)]
            return
        yield [Seeker([view], policy) for view, policy in zip(views[0], policies, strict=True)]


def new_sides(graph: Graph, guide: Guide, slots: int, run: Run) -> list[Dijkstra]:
    kind, hashed = length_type(graph, guide), slots != graph.vertices
    return [dijkstra.new_dijkstra(run, slots, kind, True, hashed) for _ in range(1 if guide else 2)]


def seek(seeker: Seeker, sides: list[Dijkstra], trip: Trip, run: Run) -> Job[tuple[int, int]]:
    """Returns FOUND, EXHAUSTED or NO_ROOM; and a vertex of the path that each side has reached."""
    work = 1 << 22 if run.disk.cached else 1 << 16
    for side, end in zip(sides, trip, strict=False):
        dijkstra.restart(side, end)
    policy = seeker.policy_for(trip.target) if seeker.policy_for else None
    meeting = trip.target if policy or trip.source == trip.target else NONE
    while True:
        if policy:
            # Looking up a bound or a profile costs about as much as settling a vertex.
            turn = work // dijkstra.VISIT_COST
            status, _ = dijkstra.advance(seeker.views[0], sides[0], policy, NONE, turn)
        else:
            status, meeting = meet(
                seeker.views[0], seeker.views[1], sides[0], sides[1], meeting, work
            )
        if status == OVERFLOW:
            raise overflow_error()
        if status != PAUSED:
            return status, meeting
        yield


def settled_by(sides: list[Dijkstra]) -> int:
    return sum(int(side.settled[0]) for side in sides)
