"""The share of other pairs whose routes a change disturbs.

A pair is disturbed if its set of shortest paths is not the same afterwards. That is so when its
target, or a vertex on a shortest path to it, gains or loses a predecessor. So each source takes a
search before the changes and one after them, a scan that compares the two, and a search for all
that lies behind a difference.

Sources are spread evenly over the distances from the flow's source; each counts all its targets.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from emgraph.engine.arcs import weighted_neighbours
from emgraph.engine.search.distance_keys import NO_KEY, is_tight, unreached
from emgraph.external.records import halves, numbered, pairs, records_of, sort
from emgraph.problems.reroute import small_graphs
from emgraph.problems.reroute.request import Changes, Request
from emgraph.problems.reroute.searches import CUT, Altered, Searches, altered_weight
from emgraph.runtime.bits import members, set_bit
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.policies import policy
from emgraph.runtime.randomness import stream_key
from emgraph.runtime.sizes import clamp
from emgraph.store.adjacency import Adjacency

_LEAST_SOURCES = 6
_DEFAULT_WORK = 1 << 22  # in vertices and edges searched


def sample_sources(searches: Searches, source: int, reached: int, samples: int | None) -> Array:
    """After a whole search from `source`: evenly spaced among the reached, from a random start."""
    graph, run = searches.lists, searches.run
    default = max(_DEFAULT_WORK // (graph.vertices + graph.edge_count), _LEAST_SOURCES)
    count = clamp(samples or default, 1, reached)
    start = int(stream_key(run.seed, "disturbance")) % reached
    ranks = (np.arange(count, dtype=np.uint64) * reached + start) // count
    if small_graphs.memory(graph):
        return small_graphs.nearest_first(graph, source, run)[ranks]

    def records() -> Iterator[Array]:
        for vertices, keys in zip(graph.every_vertex(run), searches.pieces(), strict=True):
            some = keys != unreached(keys)
            columns = keys[some], vertices[some]
            yield records_of(pairs(*columns)) if keys.itemsize == 4 else records_of(*columns)

    chosen = []
    for places, batch in numbered(filter(len, sort(records(), run))):
        here = ranks[(places[0] <= ranks) & (ranks <= places[-1])].astype(np.int64) - places[0]
        chosen.append(halves(batch, batch.shape[1] - 1)[1][here])
    return np.concatenate(chosen)


@step
def leads(near: int, weight: Any, far: int) -> bool:
    """Whether a link is the last of a shortest path, by the keys of its ends."""
    return near < far and weight != CUT and is_tight(u64(near), weight, u64(far))


@policy
class _Behind(NamedTuple):
    """Only the arcs of the old shortest paths."""

    old: Array

    def offered(self, tail: int, key: int, head: int, weight: Any, most: int) -> tuple[int, int]:
        far = u64(self.old[u64(head)])
        return i64(head), far if leads(key, weight, far) else u64(NO_KEY)


@kernel
def _flag_differences(
    graph: Adjacency, old: Array, new: Array, altered: Altered, flags: Array, first: int, end: int
) -> None:
    """Flag the vertices that gain or lose a predecessor."""
    missing = u64(NO_KEY) >> u64(64 - 8 * old.itemsize)
    for vertex in range(first, end):
        before, after = old[u64(vertex)], new[u64(vertex)]
        if before == missing:
            continue
        for head, weight in weighted_neighbours(graph, vertex):
            new_weight = altered_weight(altered, vertex, i64(head), weight)
            if leads(old[head], weight, before) != leads(new[head], new_weight, after):
                set_bit(flags, vertex)
                break


@kernel
def _restore_flagged(old: Array, flags: Array, keys: Array) -> None:
    for vertex in members(flags, (0, len(keys))):
        keys[vertex] = old[vertex]


def search_from(searches: Searches, place: int, altered: Altered | None = None) -> None:
    searches.search.restart(place)
    searches.search.spread(altered)
    searches.check_range(altered is None)


def reach_disturbed(searches: Searches, source: int, old: Array, altered: Altered) -> None:
    """Afterwards just the disturbed targets have keys. `source` is a place, and `old` its keys."""
    search = searches.search
    search_from(searches, source, altered)
    search.scan(_flag_differences, old, search.keys, altered, search.pending)
    search.keys.fill(unreached(search.keys))
    _restore_flagged(old, search.pending, search.keys)
    search.spread(_Behind(old))


def partners(searches: Searches, request: Request) -> dict[int, list[int]]:
    """The flow's own pair is not counted. These are the places of its ends, each by the other."""
    source, target = (searches.lists.place(end, searches.run) for end in request[:2])
    return {source: [target], target: [source]}


def take_count(searches: Searches, partner: list[int], reached: int) -> tuple[int, int]:
    """After `reach_disturbed`: how many other pairs start at its source, and how many changed."""
    searches.keys[partner] = unreached(searches.keys)
    return reached - 1 - len(partner), searches.count_reached()


def share_of(counts: Iterable[tuple[int, int]]) -> float:
    pairs, disturbed = map(sum, zip(*counts, strict=True))
    return disturbed / max(pairs, 1)


def disturbed_shares(
    searches: Searches, options: list[Changes], request: Request, sources: Array, reached: int
) -> list[float]:
    run, partner, by_source = searches.run, partners(searches, request), []
    places, policies = searches.lists.places_of(sources, run), list(map(searches.altered, options))
    searches.room_to_keep_keys()
    title = "Counting disturbed routes"
    with searches.search.reading(), run.progress.task(title, len(places)) as task:
        for source in map(int, places):
            search_from(searches, source)
            old, counts = searches.keep_keys(), []
            for altered in policies:
                reach_disturbed(searches, source, old, altered)
                counts.append(take_count(searches, partner.get(source, []), reached))
            by_source.append(counts)
            task.advance(1)
    return [share_of(counts) for counts in zip(*by_source, strict=True)]
