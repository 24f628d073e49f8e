"""The searches of a reroute. They share one array of keys, and use the layout if there is one.

`Searches` takes and gives vertices. Its arrays, and the policies, go by places in the layout.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from emgraph.engine.arc_keys import find_key, link_keys
from emgraph.engine.arcs import weighted_neighbours
from emgraph.engine.bitmaps import set_bits
from emgraph.engine.graphs import Graph
from emgraph.engine.layout import layout_of
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.search.backtracking import path_from_keys
from emgraph.engine.search.delta_stepping import KeySearch, key_bytes, key_search_need
from emgraph.engine.search.distance_keys import NO_KEY, key_for, lengths_of, longer, unreached
from emgraph.engine.search.lengths import overflow_error
from emgraph.engine.threads import open_lists
from emgraph.external.records import NONE, halves, pair, records_of
from emgraph.external.vector import Vector
from emgraph.problems.reroute import small_graphs
from emgraph.problems.reroute.request import CHANGE_BYTES, STOP_BYTES, Changes, Request
from emgraph.runtime.bits import has_bit, words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.policies import policy
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency

Out = TypeVar("Out")

CUT = -1
_BITMAPS = 3
_USUAL_STOPS = _USUAL_CHANGES = 1 << 22  # a refusal at the start allows for up to so many


class _TooNarrow(Exception):
    """A length has outgrown keys of 32 bits."""


def _widths(graph: Graph) -> list[int]:
    """Raised weights and detours may outgrow keys that suit the graph as it is."""
    return sorted({*key_bytes(graph), 8})


def reroute_need(graph: Graph, run: Run) -> Need:
    n, widths = graph.vertices, _widths(graph)
    bitmaps, search = 8 * _BITMAPS * words_for(n), key_search_need(graph, widths, run)
    stops, changes = min(n, _USUAL_STOPS), min(graph.edge_count, _USUAL_CHANGES)
    later = STOP_BYTES * stops + CHANGE_BYTES * changes + widths[-1] * n
    kept = n * (widths[0] if graph.weighted else 1)
    need = Need(search.least + kept, search.sure + later, search.lists)
    return need.beside(bitmaps + small_graphs.memory(graph))


def with_searches(graph: Graph, work: Callable[["Searches"], Out], run: Run) -> Out:
    """The work is done again if its lengths outgrow narrow keys."""
    for width in _widths(graph)[:-1]:
        try:
            return work(Searches(graph, width, run))
        except _TooNarrow:
            pass
    require_memory("reroute with lengths of over 32 bits", key_search_need(graph, [8], run), run)
    return work(Searches(graph, 8, run))


@policy
class Altered(NamedTuple):
    """The graph after some changes."""

    ends: Array  # a bitmap of those of the changed links
    links: Array  # their keys, ascending
    new_weights: Array

    def offered(self, tail: int, key: int, head: int, weight: Any, most: int) -> tuple[int, int]:
        new_weight = altered_weight(self, tail, i64(head), weight)
        return i64(head), u64(NO_KEY) if new_weight == CUT else longer(key, new_weight, most)


@step
def altered_weight(altered: Altered, tail: int, head: int, weight: Any) -> Any:
    if has_bit(altered.ends, tail) and has_bit(altered.ends, head):
        link = find_key(altered.links, pair(min(tail, head), max(tail, head)))
        if link >= 0:
            return altered.new_weights[link]
    return altered.new_weights.dtype.type(weight)


class Searches:
    def __init__(self, graph: Graph, width: int, run: Run) -> None:
        self.graph, self.run = graph, run
        # A layout would change the heap's choice among ties.
        self.lists = graph if small_graphs.memory(graph) else layout_of(graph) or graph
        self.search = KeySearch(self.lists, width, run)
        self.keys, self._kept = self.search.keys, np.empty(0, np.uint8)

    def from_vertex(
        self,
        source: int,
        policy: Any = None,
        barred: Array | None = None,
        radius: float | None = None,
        goal: int = NONE,
    ) -> None:
        """Search without the `barred` vertices, up to a `radius` or until the `goal` is settled."""
        lists, run, search = self.lists, self.run, self.search
        limit = None if radius is None else self.key_for(radius)
        closed = np.empty(0, np.uint32) if barred is None else lists.places_of(barred, run)
        end = NONE if goal == NONE else lists.place(goal, run)
        search.restart(lists.place(source, run), limit)
        self.keys[closed] = 0
        search.spread(policy, end)
        self.keys[closed] = unreached(self.keys) if limit is None else limit + 1
        self.check_range(policy is None and barred is None)

    def from_vertex_without(
        self, source: int, request: Request, changes: Changes, **bounds: Any
    ) -> "Altered":
        """Search the changed graph, less the link or the vertex that the request is about."""
        p, q = request.p, request.q
        policy = self.altered(changes, None if p == q else (p, q))
        self.from_vertex(source, policy, np.array([p], np.uint32) if p == q else None, **bounds)
        return policy

    def check_range(self, exact: bool) -> None:
        """After a search. Unless its lengths must be `exact`, one beyond 64 bits is harmless."""
        if (exact or self.keys.itemsize == 4) and self.search.has_overflowed():
            raise _TooNarrow if self.keys.itemsize == 4 else overflow_error()

    def key_for(self, length: float) -> int:
        too_long = isinstance(length, int) and length >= self.search.most
        if too_long and self.keys.itemsize == 4:
            raise _TooNarrow
        return self.search.most - 1 if too_long else key_for(length, self.graph.length_type)

    def keys_at(self, vertices: Any) -> Array:
        return self.keys[self.lists.places_of(np.asarray(vertices, np.uint32), self.run)]

    def has_reached(self, vertices: Any) -> Array:
        """In a search without a radius."""
        return self.keys_at(vertices) != unreached(self.keys)

    def lengths_at(self, vertices: Any) -> Array:
        return lengths_of(self.keys_at(vertices), self.graph.length_type)

    def pieces(self) -> Iterator[Array]:
        """The keys, cut as `every_vertex` is."""
        return (piece for _, piece in Vector.holding(self.keys, self.run).pieces())

    def count_reached(self) -> int:
        return sum(int(np.count_nonzero(piece != unreached(piece))) for piece in self.pieces())

    def room_to_keep_keys(self) -> Array:
        """For any whole search in the component. Ask first after one, whose depth bounds them."""
        if not len(self._kept):
            farthest = max(p.max(initial=0, where=p != unreached(p)) for p in self.pieces())
            in_bytes = not self.graph.weighted and 2 * int(farthest) < 255
            kind = np.dtype(np.uint8) if in_bytes else self.keys.dtype
            job = f"reroute on {self.graph.vertices:,} vertices"
            require_memory(job, Need(kind.itemsize * len(self.keys)), self.run)
            self._kept = self.run.budget.zeros(len(self.keys), kind, job)
        return self._kept

    def keep_keys(self) -> Array:
        """A copy, which is valid until the next."""
        np.copyto(self.room_to_keep_keys(), self.keys, "unsafe")
        return self._kept

    def route(self, start: int, goal: int, policy: Any = None) -> Array:
        """A shortest path of the last search, which began at `start`."""
        lists, run = self.lists, self.run
        ends = lists.place(start, run), lists.place(goal, run)
        if small_graphs.memory(lists) and not isinstance(policy, Altered):
            return small_graphs.path(lists, *ends, policy, run)
        return lists.vertices_at(path_from_keys(lists, self.keys, *ends, run, policy), run)

    def altered(self, changes: Changes, also_cut: tuple[int, int] | None = None) -> Altered:
        run, count = self.run, len(changes.keys)
        require_memory(f"changing {count:,} links", Need(CHANGE_BYTES // 2 * count), run)
        ends = np.array(halves(records_of(changes.keys)))
        weights = changes.new_weights
        if not len(weights):
            weights = np.full(count, CUT, weights.dtype)
        if also_cut:
            ends = np.column_stack([np.array(also_cut, np.uint32), ends])
            weights = np.insert(weights, 0, CUT)
        places = self.lists.places_of(ends.ravel(), run)
        bitmap = run.budget.zeros(words_for(len(self.keys)), np.uint64, "the changes")
        set_bits(bitmap, places)
        links, firsts = np.unique(link_keys(*places.reshape(2, -1)), return_index=True)
        return Altered(bitmap, held_copy(links, run), held_copy(weights[firsts], run))

    def distances_along(self, route: Array) -> Array:
        run, count = self.run, len(route)
        require_memory(f"a route of {count:,} vertices", Need(STOP_BYTES * count), run)
        places, weights = self.lists.places_of(route, run), np.zeros(count, self.graph.length_type)
        with open_lists(self.lists, run, keep_free=run.budget.available * 3 // 4) as lists:
            _weigh(lists, places, weights)
        length = sum(weights.tolist())
        if length >= (2**63 - 2 if isinstance(length, int) else np.finfo(float).max / 2):
            raise overflow_error()
        return np.cumsum(weights)


def held_copy(values: Array, run: Run) -> Array:
    """One that counts against the budget."""
    copy = run.budget.zeros(len(values), values.dtype, "the changes")
    copy[:] = values
    return copy


@kernel
def _weigh(graph: Adjacency, route: Array, weights: Array) -> None:
    for stop in range(1, len(route)):
        for head, weight in weighted_neighbours(graph, route[stop]):
            if head == route[stop - 1]:
                weights[stop] = weight
                break
