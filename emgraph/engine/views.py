"""A view of a stored graph: some of its edges and vertices, perhaps with other weights.

A view is written as a store of its own, so every command takes it as it takes any other. Leaving
rows out keeps both tables in order, so this is one scan and no sort. Its lists are built only when
a method asks for them.

Memory: any; 4 bytes a vertex spare a vertex filter its look-ups on disk.
"""

import contextlib
import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX
from emgraph.engine.expressions import Expression, Selected, selecting
from emgraph.engine.graphs import Graph, StoredGraph
from emgraph.engine.omissions import read_omissions, without_edges
from emgraph.engine.options import View
from emgraph.engine.sources import VertexSet
from emgraph.engine.vertex_columns import values_at
from emgraph.external.columns import is_valid, sort_keys, to_arrow, to_numpy
from emgraph.external.gather import gather
from emgraph.external.joins import matches
from emgraph.external.records import (
    NONE,
    Records,
    every_number,
    halves,
    numbered,
    pairs,
    records_of,
    sort,
)
from emgraph.external.spool import Spool
from emgraph.external.vector import Vector
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run
from emgraph.store.ids import id_type, with_ids
from emgraph.store.store import Store
from emgraph.store.writer import StoreWriter

_ENDS = ("src_index", "dst_index")
_NEW_ENDS = ("new src_index", "new dst_index")
_NO_WEIGHTS = "none"
_EXACT_FLOAT = 2**53

Batches = Iterator[pa.RecordBatch]


def scratch_view(
    graph: StoredGraph, view: View, attributes: bool, run: Run, among: Vector | None = None
) -> StoredGraph:
    scratch = run.scratch_folder()
    try:
        (folder := scratch.path / "view").mkdir()
        write_view(graph, view, attributes, folder, run, among)
        return StoredGraph(Store(folder, scratch, indexed=False), graph.name)
    except BaseException:
        scratch.close()
        raise


def write_view(
    graph: Graph, view: View, attributes: bool, folder: Path, run: Run, among: Vector | None = None
) -> None:
    """Write the tables into an empty folder. `among` says of each vertex whether it may stay."""
    store, manifest = graph.store, graph.store.manifest
    size = sum(part.bytes for part in manifest.vertex_partitions + manifest.edge_partitions)
    run.require_disk("the view", 0, folder, size)
    omitted = None if view.without is None else read_omissions(graph, view.without, run)
    renumbered = None
    if view.vertex_where or among is not None or isinstance(omitted, VertexSet):
        condition = view.vertex_where
        staying = vertices_where(graph, "--vertex-where", condition, run) if condition else None
        count, renumbered = renumber(graph, [staying, among], omitted, run)
        writer = StoreWriter(folder, count, graph.directed, run)
        schema = store.vertex_schema().remove(0)
        writer.write_vertices(schema, kept_vertices(store, schema.names, renumbered, run))
    else:
        writer = StoreWriter(folder, graph.vertices, graph.directed, run)
        writer.copy_vertices(store)
    with contextlib.ExitStack() as held:
        edges = _Edges(graph, view, attributes, held, run)
        if isinstance(omitted, Records):
            edges.batches = without_edges(graph, edges.batches, omitted, run)
        count = writer.write_sorted_edges(
            *edges.selected(renumbered), manifest.edges, graph.parallel_links > 0
        )
    keeps_all = manifest.origin.get("duplicates") == "keep"
    ignored = {name: it for name, it in manifest.origin.items() if name == "columns_ignored" and it}
    writer.finish({"rows_read": count} | ignored | ({"duplicates": "keep"} if keeps_all else {}))


def vertices_where(graph: Graph, option: str, condition: str, run: Run) -> Vector:
    """Whether the condition holds of each vertex."""
    store, staying = graph.store, Vector(run, graph.vertices, np.bool_)
    schema = store.vertex_schema().remove(0)
    with selecting(schema, Expression(option, condition), None, run) as selection:
        batches = store.vertex_table(selection.columns or ["index"], run)
        staying.rewrite(
            np.bincount(selected.rows, minlength=len(batch)) > 0
            for batch, selected in selection.of_each(batches, run)
        )
    return staying


def renumber(
    graph: Graph, masks: list[Vector | None], omitted: VertexSet | Records | None, run: Run
) -> tuple[int, Vector]:
    """How many vertices stay, and each one's new index; NONE for the others."""
    n, count = graph.vertices, 0
    listed = (records_of(pairs(b, 0)) for b in omitted) if isinstance(omitted, VertexSet) else ()

    def indices() -> Iterator[Array]:
        nonlocal count
        for batch, _, left_out in matches(every_number(n, run), listed, 0):
            start, stays = int(halves(batch)[0][0]), ~left_out
            for mask in filter(None, masks):
                stays &= mask.read(start, start + len(batch))
            yield np.where(stays, count - 1 + np.cumsum(stays), NONE)
            count += int(np.count_nonzero(stays))

    renumbered = Vector(run, n, np.uint32, run.budget.state_room // 2)
    renumbered.rewrite(indices())
    return count, renumbered


def kept_vertices(store: Store, columns: list[str], renumbered: Vector, run: Run) -> Batches:
    passed = 0
    for batch in store.vertex_table(columns, run):
        stays = renumbered.read(passed, passed + len(batch)) != NONE
        yield batch.take(to_arrow(np.flatnonzero(stays)))
        passed += len(batch)


class _Edges:
    """The edge table, with the columns that the view keeps or that its SQL names."""

    def __init__(
        self, graph: Graph, view: View, attributes: bool, held: contextlib.ExitStack, run: Run
    ) -> None:
        self._graph, self._run = graph, run
        stored = graph.store.edge_schema()
        others = list(stored)[2:]
        unweighted = view.weight == _NO_WEIGHTS and _NO_WEIGHTS not in stored.names
        weight = Expression("--weight", view.weight) if view.weight and not unweighted else None
        condition = Expression("--where", view.where) if view.where else None
        self._selection, mentioned = None, []
        if condition or weight:
            seen = pa.schema([*((end, id_type(graph.store)) for end in ("src", "dst")), *others])
            self._selection = held.enter_context(selecting(seen, condition, weight, run))
            mentioned = self._selection.columns
        self._reweighted = weight is not None
        self._weight_type = self._selection.weight_type if self._selection else None
        if graph.weighted and not view.weight:
            self._weight_type = stored.field("weight").type
        self._kept = [field for field in others if attributes and field.name != "weight"]
        wanted = {*mentioned, *(field.name for field in self._kept)}
        wanted |= set() if view.weight else {"weight"}
        self._id_columns = [end for end in ("src", "dst") if end in mentioned]
        self.batches = self._read([*_ENDS, *(f.name for f in others if f.name in wanted)])

    def _read(self, columns: list[str]) -> Batches:
        graph = self._graph
        with self._run.progress.task("Making the view", graph.store.manifest.edges) as task:
            for batch in graph.store.edge_table(columns, self._run):
                yield batch
                task.advance(len(batch))

    def selected(self, renumbered: Vector | None) -> tuple[pa.Schema, Batches]:
        """The view's own edge table."""
        batches, run = self.batches, self._run
        if renumbered is not None:
            batches = _among_kept_vertices(batches, renumbered, run)
        if self._selection:
            batches = map(self._applied, self._selection.of_each(self._with_ids(batches), run))
        weight = [pa.field("weight", self._weight_type)] if self._weight_type else []
        schema = pa.schema([*((end, VERTEX) for end in _ENDS), *weight, *self._kept])
        names = [*(_ENDS if renumbered is None else _NEW_ENDS), *schema.names[2:]]
        batches = (
            batch.select(names).rename_columns(schema.names) for batch in filter(len, batches)
        )
        if self._reweighted and self._graph.parallel_links:
            batches = _lightest_first(Spool(run, batches), run)
        if self._weight_type == pa.float64():
            return _with_whole_weights_exact(schema, batches, run)
        return schema, batches

    def _with_ids(self, batches: Batches) -> Batches:
        if not self._id_columns:
            return batches

        def with_copies(batch: pa.RecordBatch) -> pa.RecordBatch:
            for end in self._id_columns:
                batch = batch.append_column(end, batch[f"{end}_index"])
            return batch

        return with_ids(self._graph.store, map(with_copies, batches), self._id_columns, self._run)

    def _applied(self, found: tuple[pa.RecordBatch, Selected]) -> pa.RecordBatch:
        batch, (rows, weights) = found
        dropped = [*self._id_columns, *(["weight"] if weights is not None else [])]
        batch = batch.select([name for name in batch.schema.names if name not in dropped])
        batch = batch if len(rows) == len(batch) else batch.take(to_arrow(rows))
        if weights is None:
            return batch
        for row in np.flatnonzero(~is_valid(weights) | ~np.isfinite(to_numpy(weights)))[:1]:
            ends = self._graph.ids([batch[end][row].as_py() for end in _ENDS], self._run)
            value = weights[row].as_py()
            raise EmgraphError(
                f"--weight gives {'no value' if value is None else value} for the edge "
                f"{tuple(ends)}. Leave such edges out with --where, or give them a number."
            )
        return batch.append_column("weight", weights)


def _among_kept_vertices(batches: Batches, renumbered: Vector, run: Run) -> Batches:
    """The edges whose ends both stay, with their new indices beside the old."""
    for batch, ends in values_at(batches, _ENDS, renumbered, run):
        rows = np.flatnonzero((ends[0] != NONE) & (ends[1] != NONE))
        batch = batch.take(to_arrow(rows))
        for name, indices in zip(_NEW_ENDS, ends, strict=True):
            batch = batch.append_column(name, to_arrow(indices.take(rows)))
        yield batch


def _lightest_first(edges: Spool, run: Run) -> Batches:
    """A store keeps parallel links in the order of their weights."""

    def keyed() -> Iterator[Array]:
        columns = (map(to_numpy, batch.columns[:3]) for batch in edges)
        keys = (records_of(pairs(src, dst), sort_keys(weights)) for src, dst, weights in columns)
        return (records_of(*batch.T, rows) for rows, batch in numbered(keys))

    order = (to_arrow(batch[:, 2].astype(np.int64)) for batch in sort(keyed(), run))
    return gather(edges, order, run, run.budget.available // 2) if edges.rows else iter(())


def _with_whole_weights_exact(
    schema: pa.Schema, batches: Batches, run: Run
) -> tuple[pa.Schema, Batches]:
    """As in an import, floats that are all whole become integers.

    The type must be known first, so batches wait in scratch until one has a fraction.
    """
    passed = Spool(run)
    for batch in batches:
        passed.append(batch)
        weights = to_numpy(batch["weight"])
        if ((weights != np.rint(weights)) | (np.abs(weights) > _EXACT_FLOAT)).any():
            return schema, itertools.chain(passed.drained(), batches)
    whole = (
        batch.set_column(2, "weight", to_arrow(to_numpy(batch[2]).astype(np.int64)))
        for batch in passed.drained()
    )
    return schema.set(2, pa.field("weight", pa.int64())), whole
