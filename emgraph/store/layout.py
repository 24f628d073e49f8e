"""The layout by locality: the lists again, with vertices that are near in the graph near on disk.

A vertex's place is its number in that order, and the lists name places. Each list stays in the
order of its heads' ids, so a search meets neighbours in the same order with or without the layout.
"""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from emgraph.external.blockfile import BlockFile, BlockWriter
from emgraph.external.blocks import items_of
from emgraph.external.lookup import look_up
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.store.adjacency import AdjacencyIndex, AdjacencyWriter
from emgraph.store.arcs import Arcs, ArcSorter
from emgraph.store.store import FORWARD, REVERSE, Store

_NAME = "layout-v1"


class _LocalIndex(AdjacencyIndex):
    is_local = True


class Layout:
    """An open layout. Raises DamagedBlock unless it is whole and of this graph."""

    def __init__(self, folder: Path, store: Store) -> None:
        n = store.vertices
        self.places = BlockFile(folder / "places", np.uint32, n)  # of each vertex
        self.vertices = BlockFile(folder / "vertices", np.uint32, n)  # at each place
        fingerprint = _fingerprint(store)
        self.forward = self.reverse = _LocalIndex(folder / FORWARD, n, fingerprint)
        if store.directed:
            self.reverse = _LocalIndex(folder / REVERSE, n, fingerprint)


def _fingerprint(store: Store) -> str:
    """Not the plain lists', so that neither is ever taken for the other."""
    return store.manifest.fingerprint + _NAME


def stored_layout(store: Store) -> Layout | None:
    return store.stored_index(_NAME, lambda folder: Layout(folder, store))


def write_layout(
    store: Store, places: Array, arcs: Callable[[bool], Iterable[Arcs]], run: Run
) -> Layout:
    """`arcs(reverse)` gives an index's arcs. `places` is used up. I/O: a sort for each index."""
    with store.new_index_part(_NAME, run) as staged:
        staged.mkdir()
        _write_numbers(staged / "places", places, run)
        _write_lists(staged / FORWARD, store, places, arcs(False), run)
        if store.directed:
            _write_lists(staged / REVERSE, store, places, arcs(True), run)
        vertices, passed = places, 0
        for batch in items_of(BlockFile(staged / "places", np.uint32, len(places)), run):
            vertices[batch] = np.arange(passed, passed + len(batch), dtype=np.uint32)
            passed += len(batch)
        _write_numbers(staged / "vertices", vertices, run)
        layout = Layout(staged, store)
    return store.keep_index(_NAME, layout)


def _write_numbers(path: Path, numbers: Array, run: Run) -> None:
    writer = BlockWriter(path, np.uint32, run)
    writer.append(numbers)
    writer.close()


def _write_lists(folder: Path, store: Store, places: Array, arcs: Iterable[Arcs], run: Run) -> None:
    weights = store.manifest.weights
    memory = run.budget.available - store.adjacency(run).scan_memory(run, weights=True)
    sorter = ArcSorter(run, max(memory, run.budget.available // 2), store.vertices, weights)

    def pack(batch: Arcs) -> Array:
        return sorter.pack(batch._replace(tails=look_up(places, batch.tails)))

    def rename(batch: Arcs) -> Arcs:
        return batch._replace(heads=look_up(places, batch.heads))

    with run.progress.task("Laying out the lists", 2 * store.adjacency(run).arcs) as task:
        for records in run.workers.map(pack, arcs):
            sorter.add(records)
            task.advance(len(records))
        writer = AdjacencyWriter(folder, store.vertices, weights, run)
        for batch in run.workers.map(rename, sorter.sorted()):
            writer.append(batch)
            task.advance(len(batch.tails))
    writer.close(_fingerprint(store))
