"""The clustered layout: the adjacency lists again, with each cluster's side by side.

A vertex's place is its number in that order, and the lists name places. The file `members` holds,
for each place, the pair (cluster, vertex).
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from emgraph.external.blockfile import BlockFile, BlockWriter, DamagedBlock
from emgraph.external.blocks import scan
from emgraph.external.joins import relabel
from emgraph.external.records import Records, halves, numbered, pairs, records_of, share, sort
from emgraph.runtime.budget import Array
from emgraph.runtime.files import create_file
from emgraph.runtime.run import Run
from emgraph.store.adjacency import AdjacencyIndex, AdjacencyWriter
from emgraph.store.arcs import Arcs, ArcSorter
from emgraph.store.store import Store, write_sorted

_VERSION = 1
_DESCRIPTION = "clusters.json"


class Recipe(NamedTuple):
    method: str
    size: int
    seed: int


class ClusteredIndex(AdjacencyIndex):
    def __init__(self, folder: Path, store: Store) -> None:
        try:
            text = (folder / _DESCRIPTION).read_text()
            facts = json.loads(text)
            version, self.clusters = facts["version"], facts["clusters"]
            self.recipe = Recipe(*facts["recipe"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise DamagedBlock from error
        if version != _VERSION:
            raise DamagedBlock
        self.members = BlockFile(folder / "members", np.uint64, store.vertices)
        # Last, and tied to the description, so that parts of two layouts are never mixed.
        super().__init__(folder, store.vertices, store.manifest.fingerprint + text)

    def vertices_by_place(self, run: Run) -> Iterator[Array]:
        return (halves(batch)[1].copy() for batch in scan(self.members, run))


def _name(method: str) -> str:
    return f"clustered-{method}"


def stored_layout(store: Store, method: str) -> ClusteredIndex | None:
    return store.stored_index(_name(method), lambda folder: ClusteredIndex(folder, store))


def write_layout(store: Store, recipe: Recipe, members: Records, run: Run) -> ClusteredIndex:
    """Replace the method's layout. I/O: O(sort(n + m))."""
    name, weights = _name(recipe.method), store.manifest.weights
    with store.new_index_part(name, run) as staged:
        writer = AdjacencyWriter(staged, store.vertices, weights, run)
        write_sorted(_sorted_arcs(store, members, run), writer, run)
        listing, clusters = BlockWriter(staged / "members", np.uint64, run), 0
        for batch in members:
            listing.append(batch[:, 0])
            clusters = int(halves(batch)[0][-1]) + 1
        listing.close()
        text = json.dumps({"version": _VERSION, "recipe": recipe, "clusters": clusters})
        description = create_file(staged / _DESCRIPTION, run.disk)
        description.append(text.encode())
        description.seal()
        writer.close(store.manifest.fingerprint + text)
        index = ClusteredIndex(staged, store)
    return store.keep_index(name, index)


def _sorted_arcs(store: Store, members: Records, run: Run) -> ArcSorter:
    weights = store.manifest.weights
    by_place = (records_of(pairs(halves(batch)[1], place)) for place, batch in numbered(members))
    places = Records(run, 1, sort(by_place, run))
    edges = (
        records_of(pairs(tails, heads), *([] if lengths is None else [lengths.view(np.uint64)]))
        for tails, heads, lengths, _ in store.edges(run, weights=True)
    )
    sorter = ArcSorter(run, share(run), store.vertices, weights)
    for batch in relabel(edges, places, store.vertices, run, in_order=True):
        arcs = Arcs(*halves(batch), batch[:, 1].view(weights.type) if weights else None)
        sorter.add(sorter.pack(arcs, both_ways=True))
    return sorter
