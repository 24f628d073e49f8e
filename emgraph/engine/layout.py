"""Searching a stored graph in its layout by locality, and when that is worth building.

Ids say nothing of where a vertex lies, so a thin frontier, as on roads, needs another block for
each list. In the layout it needs a few hundred blocks at a time, and reads each about once.
"""

import contextlib
import gc
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from emgraph.engine.arcs import neighbours
from emgraph.engine.graphs import Graph, StoredGraph
from emgraph.engine.locality import local_order, order_memory
from emgraph.engine.plan import Need, fits
from emgraph.engine.reading import is_dense, scattered_bytes
from emgraph.engine.sources import Sources, VertexSet, batches_of
from emgraph.external.blockfile import BlockFile
from emgraph.external.blocks import items_at, items_of
from emgraph.external.lookup import look_up
from emgraph.external.pool import Access, least_memory, open_pools
from emgraph.external.records import NONE, pairs, records_of, sort
from emgraph.external.vector import Vector
from emgraph.runtime.bits import has_bit, set_bit, words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.kernels import kernel
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import KIB, PAGE
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency, AdjacencyIndex
from emgraph.store.arcs import Arcs
from emgraph.store.layout import Layout, stored_layout, write_layout
from emgraph.store.lists import list_arcs

_PROBE = 4096  # vertices
_PROBE_STARTS = 8
_THIN = 1 / 4  # of the probe in its frontier; a search that grows exponentially has more
_SCATTERED = 1 / 100  # pages of offsets for each vertex of the probe
_SORTING = 256 * KIB


class LaidOutGraph(Graph):
    """A stored graph whose vertices are the places of its layout. Its lists do not ascend."""

    def __init__(self, origin: Graph, layout: Layout) -> None:
        vars(self).update(vars(origin))
        self._layout = layout

    def adjacency(self, run: Run, reverse: bool = False) -> AdjacencyIndex:
        return self._layout.reverse if reverse else self._layout.forward

    def has_adjacency(self) -> bool:
        return True

    def edges(self, run: Run, weights: bool = False) -> Iterator[Arcs]:
        """Sorted by their tails only."""
        for arcs in list_arcs(self._layout.forward, weights and self.weighted, run):
            yield arcs if self.directed else arcs.select(arcs.tails <= arcs.heads)

    def places_of(self, vertices: Array, run: Run) -> Array:
        return _renamed(vertices, self._layout.places, run)

    def vertices_at(self, places: Array, run: Run) -> Array:
        return _renamed(places, self._layout.vertices, run)

    def places(self, sources: Sources, run: Run) -> Sources:
        if not isinstance(sources, VertexSet):
            return self.place(sources, run)
        with _renaming(self._layout.places, 0, run) as rename:
            return VertexSet(map(rename, sources), run)

    def every_place(self, run: Run) -> Iterator[Array]:
        """In the order of the vertices, and cut as a `Vector`'s spans are."""
        return items_of(self._layout.places, run)

    def every_vertex(self, run: Run) -> Iterator[Array]:
        return items_of(self._layout.vertices, run)

    def naming(
        self, memory: int, run: Run
    ) -> contextlib.AbstractContextManager[Callable[[Array], Array]]:
        return _renaming(self._layout.vertices, memory, run)

    def by_vertex(self, by_place: Array, run: Run) -> Array:
        column = self.column_by_vertex(Vector.holding(by_place, run), run)
        return column.load(by_place, 0) if column.held is None else column.held

    def column_by_vertex(self, by_place: Vector, run: Run) -> Vector:
        """For unsigned values. I/O: a scan if they are in memory, and otherwise a sort."""
        held = by_place.held
        room = 0 if held is None else run.budget.state_room
        column = Vector(run, by_place.count, by_place.dtype, room)
        if held is not None:
            column.rewrite(run.workers.map(lambda at: look_up(held, at), self.every_place(run)))
        else:
            column.rewrite(self._sorted_by_vertex(by_place, run))
        return column

    def _sorted_by_vertex(self, by_place: Vector, run: Run) -> Iterator[Array]:
        narrow = by_place.dtype.itemsize <= 4
        beside = zip(self.every_vertex(run), by_place.pieces(), strict=True)
        records = (
            records_of(pairs(vertices, values)) if narrow else records_of(vertices, values)
            for vertices, (_, values) in beside
        )
        return (batch[:, -1].astype(by_place.dtype) for batch in sort(records, run, 1))


@contextlib.contextmanager
def _renaming(names: BlockFile, memory: int, run: Run) -> Iterator[Callable[[Array], Array]]:
    with open_pools(names, run, max(memory, least_memory(run, 1)), Access.SCATTERED, 1) as (pool,):

        def rename(numbers: Array) -> Array:
            named, new = numbers != NONE, np.full(len(numbers), NONE, np.uint32)
            new[named] = items_at(pool, numbers[named])
            return new

        yield rename


def _renamed(numbers: Array, names: BlockFile, run: Run) -> Array:
    renamed = run.budget.zeros(len(numbers), np.uint32, "the layout")
    with _renaming(names, 0, run) as rename:
        for start, stop in spans(len(numbers), run.batch_rows(32)):
            renamed[start:stop] = rename(numbers[start:stop])
    return renamed


def layout_of(graph: Graph) -> LaidOutGraph | None:
    """None unless the graph is stored, and its layout has been built."""
    layout = stored_layout(graph.store) if isinstance(graph, StoredGraph) else None
    return LaidOutGraph(graph, layout) if layout else None


def layout_for_front(graph: Graph, state: int, run: Run) -> LaidOutGraph | None:
    """The layout, if the blocks along a front fit by themselves but not beside `state` bytes.

    If they do not fit at all, clusters serve better.
    """
    laid_out = layout_of(graph)
    if laid_out is None or not _holds_a_front(graph, run):
        return None
    blocks = scattered_bytes(laid_out.adjacency(run), graph.weighted)
    return laid_out if state + blocks > run.budget.state_room else None


def _holds_a_front(graph: Graph, run: Run) -> bool:
    return graph.adjacency(run).front_memory(graph.weighted) <= 3 * run.budget.available // 4


def layout_need(graph: Graph) -> Need:
    return Need(order_memory(graph.vertices) + _SORTING)


def lay_out(graph: StoredGraph, run: Run) -> None:
    """Build the layout, and keep it in the store. I/O: a few scans, and a sort for each index."""
    store, indexes = graph.store, graph.both_ways(run)
    size = sum(index.nbytes(weights=True) for index in indexes) + 8 * graph.vertices
    run.require_disk("the layout", 16 * indexes[0].arcs, store.index_folder(run), size)

    def arcs(reverse: bool) -> Iterable[Arcs]:
        return list_arcs(indexes[reverse], store.manifest.weights is not None, run)

    places = local_order(graph.vertices, lambda: (it[:2] for it in graph.edges(run)), run)
    write_layout(store, places, arcs, run)


def lay_out_if_it_pays(graph: Graph, sources: Sources | None, state: int, run: Run) -> None:
    """Before a search from `sources`, or of everything, that holds `state` bytes beside the lists.

    It pays if the lists do not fit, the frontier stays thin, and its lists lie scattered.
    """
    if not isinstance(graph, StoredGraph):
        return
    out = graph.adjacency(run)
    if is_dense(out) or out.nbytes(graph.weighted) + state <= run.budget.available:
        return
    if layout_of(graph) or not fits(layout_need(graph), run):
        return
    if not fits(Need(state), run) and not _holds_a_front(graph, run):
        return
    if not _is_thin_and_scattered(graph, sources, run):
        return
    run.progress.note("Laying the graph out by locality; later searches will reuse that.")
    try:
        with run.budget.on_trial():
            lay_out(graph, run)
    except (EmgraphError, OSError) as error:  # a quota, say, shows only when a write fails
        run.progress.note(f"Searching without the layout, which is slower: {error}")
    gc.collect()  # a failed attempt's frames hold memory and scratch files


def _is_thin_and_scattered(graph: Graph, sources: Sources | None, run: Run) -> bool:
    """Judged by the start of a breadth-first search. A short one says nothing."""
    n = graph.vertices
    if sources is None:
        indexes, starts = graph.both_ways(run), np.arange(_PROBE_STARTS) * 0x9E3779B1 % n
    else:
        indexes, starts = [graph.adjacency(run)], next(iter(batches_of(sources)))[:_PROBE_STARTS]
    seen = run.budget.zeros(words_for(n), np.uint64, "the search")
    queue = np.empty(_PROBE, np.uint32)
    with contextlib.ExitStack() as held:
        share = min(run.budget.available // 2, 2 * _PROBE * PAGE)
        views = [
            held.enter_context(index.open(run, share, Access.SCATTERED, readers=1))[0]
            for index in indexes
        ]
        for start in starts.tolist():
            found, expanded = _probe(views[0], views[-1], start, seen, queue)
            if found == _PROBE:
                pages = len(np.unique(queue // (PAGE // 8)))
                return found - expanded < _THIN * found and pages > _SCATTERED * found
    return False


@kernel
def _probe(out: Adjacency, into: Adjacency, start: int, seen: Array, queue: Array) -> tuple:
    """Search until the queue is full. Returns how many vertices were found, and expanded."""
    queue[0], found, expanded = start, 1, 0
    set_bit(seen, start)
    while expanded < found:
        for lists in (out, into):
            for head in neighbours(lists, queue[expanded]):
                if not has_bit(seen, head):
                    set_bit(seen, head)
                    queue[found], found = head, found + 1
                    if found == len(queue):
                        return found, expanded
        expanded += 1
    return found, expanded
