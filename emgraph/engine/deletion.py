"""Writing a store less some of its edges and vertices. I/O: a scan of each table and index."""

import dataclasses
import itertools
import shutil
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from emgraph.engine.graphs import StoredGraph
from emgraph.engine.omissions import read_omissions
from emgraph.engine.sources import VertexSet
from emgraph.engine.views import kept_vertices, renumber
from emgraph.external.columns import batch_of, to_numpy
from emgraph.external.joins import matches, without
from emgraph.external.records import Records, firsts, halves, pairs, records_of, sort
from emgraph.external.spool import Spool
from emgraph.external.vector import Vector
from emgraph.formats.finding import listed_files
from emgraph.ingest.doubts import warn
from emgraph.ingest.earlier import LAST_CHANGE, LEDGER, Earlier, UnmergedWriter
from emgraph.ingest.listed import Unknown
from emgraph.ingest.rejects import Rejects
from emgraph.ingest.repeats import NothingNew
from emgraph.runtime.run import Run
from emgraph.store.arcs import Arcs
from emgraph.store.manifest import FILE_NAME, Partition
from emgraph.store.patching import Patch, PatchWriter
from emgraph.store.splicing import renumbered
from emgraph.store.store import Store
from emgraph.store.writer import require_room, write_manifest


def write_without(
    listing: Any, write: Callable[[Path], None], path: Path, folder: Path, run: Run
) -> None:
    """Write into `folder` the store that `write` makes, less what is listed.

    If `write` has nothing new, that store is the one at `path`.
    """
    files, made = _each_file(listing), folder / "before"
    made.mkdir()
    try:
        write(made)
        store = Store(made)
        origin, changed = store.manifest.origin, True
        changes = {name: origin[name] for name in (*LAST_CHANGE, "warnings") if name in origin}
    except NothingNew as nothing:
        store, changes, changed = Store(path), nothing.summary, False
    try:
        deletion = _Deletion(store, files, run)
        changes["warnings"] = [*changes["warnings"], *deletion.warnings]
        changes |= {"edges_deleted": 0, "vertices_deleted": 0, "not_found": deletion.not_found}
        if deletion:
            deletion.write(folder, changes)
        elif changed:
            _move_store(store, folder, changes, run)
        else:
            raise NothingNew(changes)
    finally:
        store.close()
    shutil.rmtree(made)


def _move_store(store: Store, folder: Path, changes: dict[str, Any], run: Run) -> None:
    for entry in store.path.iterdir():
        if entry.name != FILE_NAME:
            entry.rename(folder / entry.name)
    origin = store.manifest.origin | changes
    write_manifest(dataclasses.replace(store.manifest, origin=origin), folder, run)


class _Deletion:
    """What of a list is in a store."""

    def __init__(self, store: Store, lists: list[Any], run: Run) -> None:
        self._graph, self._run, unknown = StoredGraph(store), run, Unknown()
        parts = [read_omissions(self._graph, it, run, unknown) for it in lists]
        listed = (it for it in parts if isinstance(it, VertexSet))
        self._vertices = VertexSet(itertools.chain.from_iterable(listed), run)
        keys = itertools.chain.from_iterable(it for it in parts if isinstance(it, Records))
        wanted = Records(run, 1, firsts(sort(keys, run), 0))
        self._edges = Records(run, 1, self._present(wanted) if wanted.rows else ())
        for absent in itertools.islice(filter(len, without(wanted, self._edges, 0)), 1):
            ends = self._graph.ids([int(end[0]) for end in halves(absent)], run)
            unknown.first = unknown.first or f"the edge {tuple(ends)}"
        self.not_found = unknown.count + wanted.rows - self._edges.rows
        self.warnings = []
        if self.not_found:
            self.warnings = [
                f"{self.not_found:,} of the rows to delete are not in the graph, such as "
                f"{unknown.first}; they may have been deleted before"
            ]
            warn(self.warnings[0])

    def __bool__(self) -> bool:
        return bool(len(self._vertices) or self._edges.rows)

    def _present(self, wanted: Records) -> Iterator[np.ndarray]:
        stored = (records_of(pairs(*edges[:2])) for edges in self._graph.edges(self._run))
        return (keys[found] for keys, _, found in matches(wanted, stored, 0, shift=0))

    def write(self, folder: Path, changes: dict[str, Any]) -> None:
        """`changes` are for the manifest's `origin`."""
        graph, run, store = self._graph, self._run, self._graph.store
        earlier = Earlier(store, run)
        origin = {name: it for name, it in earlier.origin.items() if name not in LAST_CHANGE}
        require_room(folder, store.manifest.edges, store.vertices, run, 16 * store.manifest.edges)
        count, moved = store.vertices, None
        if len(self._vertices):
            count, moved = renumber(graph, [], self._vertices, run)
        writer = PatchWriter(folder, count, store.directed, run)
        if moved is None:
            writer.copy_vertices(store, linked=True)
        else:
            schema = store.vertex_schema().remove(0)
            writer.write_vertices(schema, kept_vertices(store, schema.names, moved, run))
        ends = (batch_of(tail=tails, head=heads) for tails, heads in map(halves, self._edges))
        patch = Patch(store, Spool(run, ends), moved, Spool(run), origin.get("duplicates", "min"))
        writer.write_patched_edges(patch, store.edge_schema())
        if unmerged := store.unmerged():
            rows = vars(self._write_unmerged(unmerged[0], folder, moved))
            changes = changes | {LEDGER: earlier.ledger | {"unmerged": rows}}
        Rejects(Spool(run), 0).save(folder, store.path, run)
        edges = store.manifest.edges - writer.edges
        counts = {
            "edges_deleted": edges,
            "vertices_deleted": store.vertices - count,
            "all_edges_deleted": origin.get("all_edges_deleted", 0) + edges,
        }
        writer.finish(origin | changes | counts)

    def _write_unmerged(self, rows: Partition, folder: Path, moved: Vector | None) -> Partition:
        """The input's rows, which a later append would merge again."""
        run, store = self._run, self._graph.store
        schema = store.schema_of(rows)
        batches: Iterable[pa.RecordBatch] = store.read_table([rows], schema.names, run)
        if self._edges.rows:
            batches = self._without_edges(Spool(run, batches))
        writer = UnmergedWriter(folder, schema, run)
        for batch in batches if moved is None else renumbered(batches, moved, run):
            writer.append(batch.columns)
        return writer.close()

    def _without_edges(self, rows: Spool) -> Iterator[pa.RecordBatch]:
        run = self._run

        def keyed() -> Iterator[np.ndarray]:
            passed = 0
            for batch in rows:
                arcs = Arcs(*map(to_numpy, batch.columns[:2]))
                arcs = arcs if self._graph.directed else arcs.upward()
                yield records_of(pairs(*arcs[:2]), np.arange(passed, passed + len(batch)))
                passed += len(batch)

        found = matches(sort(keyed(), run, 1), self._edges, 0, shift=0)
        gone = Records(run, 1, sort((records_of(batch[hit, 1]) for batch, _, hit in found), run))
        numbers = (records_of(batch[:, 1]) for batch in keyed())
        for batch, (_, _, hit) in zip(rows, matches(numbers, gone, 0, shift=0), strict=True):
            yield batch.take(batch_of(row=np.flatnonzero(~hit))[0])


def _each_file(listing: Any) -> list[Any]:
    """Some of a glob's files may list edges, and others vertices."""
    files = listed_files(listing) or []
    return [file.name for file in files] if len(files) > 1 else [listing]
