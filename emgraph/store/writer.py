"""Writing a new store's folder from vertices and sorted arcs."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from emgraph.external.columns import RowReader, to_arrow, to_numpy
from emgraph.external.gather import gather
from emgraph.external.spool import Spool
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.files import create_file
from emgraph.runtime.folders import publishing, sole_writer
from emgraph.runtime.kernels import i64, kernel, u64
from emgraph.runtime.run import Run
from emgraph.store.adjacency import AdjacencyWriter
from emgraph.store.arcs import Arcs, ArcSorter, DistinctPairs, ParallelArcs
from emgraph.store.ids import pick_ids
from emgraph.store.manifest import FILE_NAME, UNMERGED, Manifest, Partition, Weights, is_store
from emgraph.store.parquet import read_parquet
from emgraph.store.store import FORWARD, INDEX, REVERSE, Store, write_sorted
from emgraph.store.tables import TableWriter, copy_file
from emgraph.store.tally import EdgeTally

BAD_ROWS = "bad-rows.csv"
_OURS = {FILE_NAME, INDEX, "vertices", "edges", BAD_ROWS, UNMERGED, ".DS_Store"}
_WEIGHT_TYPES = {pa.int64(): "int64", pa.float64(): "float64"}


def check_replaceable(path: Path, overwrite: bool) -> None:
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    if not is_store(path):
        raise EmgraphError(
            f"{path} exists and is not an emgraph store, so it is never overwritten. "
            "Name a new folder for the store, last."
        )
    if not overwrite:
        raise EmgraphError(f"the store {path} exists. Give --overwrite to replace it.")
    for name in sorted({entry.name for entry in path.iterdir()} - _OURS):
        raise EmgraphError(f"replacing {path} would delete {name}. Move that out of the store.")


@contextlib.contextmanager
def new_store(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield an empty folder that appears at `path`, whole, if the block succeeds."""
    target = path.resolve()
    check_replaceable(path, overwrite)
    target.parent.mkdir(parents=True, exist_ok=True)
    with sole_writer(target), publishing(target) as staged:
        staged.mkdir()
        yield staged
        check_replaceable(path, overwrite)


def require_room(folder: Path, rows: int, vertices: int, run: Run, spooled: int = 0) -> None:
    """Weights and attributes take more than this, and parallel edges less.

    `spooled` bytes of scratch space are in use, and will be given back as the arcs are sorted.
    """
    scratch, lasting = max(16 * rows - spooled, 0), 10 * rows + 8 * vertices
    run.require_disk("making the store", scratch, folder, lasting)


def sorting_memory(run: Run, directed: bool) -> int:
    """For the arcs of a new store. It leaves room to read ids, and to sort the reverse arcs."""
    return run.budget.available // 2 if directed else run.budget.available * 7 // 8


def _merged_bounds(weights: Weights | None, duplicates: str, rows: int) -> Weights | None:
    if weights and duplicates == "mean":
        least, most = float(weights.least), float(weights.most)
        margin = max(abs(least), abs(most)) * 1e-4  # for the rounding of long sums
        return Weights("float64", least - margin, most + margin)
    if weights and duplicates == "sum":
        limit = 2**63 - 1 if weights.type == "int64" else float(np.finfo(np.float64).max)
        least = max(min(weights.least, 2 * rows * weights.least), -limit - 1)
        return Weights(weights.type, least, min(max(weights.most, 2 * rows * weights.most), limit))
    if weights and duplicates == "count":
        return Weights("int64", 1, weights.most + rows)
    return weights


@kernel
def _list_upward(tails: np.ndarray, heads: np.ndarray, out: np.ndarray) -> int:
    count = u64(0)
    for arc in range(len(tails)):
        out[0, count], out[1, count], out[2, count] = tails[arc], heads[arc], arc
        count += u64(tails[arc] <= heads[arc])
    return i64(count)


def _upward(arcs: Arcs) -> Arcs:
    """The arcs that stand for their undirected edge."""
    out = np.empty((3, len(arcs.tails)), np.uint32)
    tails, heads, chosen = out[:, : _list_upward(arcs.tails, arcs.heads, out)]
    rest = (column if column is None else column.take(chosen) for column in arcs[2:])
    return Arcs(tails.copy(), heads.copy(), *rest)


def edge_fields(weights: Weights | None) -> list[pa.Field]:
    """Those of the edge table, before the attributes."""
    ends = [pa.field("src_index", pa.uint32()), pa.field("dst_index", pa.uint32())]
    return ends + ([pa.field("weight", weights.type)] if weights else [])


def table_rows(
    edges: Iterable[Arcs], attributes: tuple[pa.Schema, Spool] | None, run: Run
) -> Iterator[list[pa.Array]]:
    """The columns of sorted edges, with the attributes of the input's rows that they name."""
    if not (attributes and attributes[1].rows):
        nothing = [pa.nulls(0, kind) for kind in attributes[0].types] if attributes else []
        yield from (batch._replace(rows=None).batch().columns + nothing for batch in edges)
        return
    # The sorters must be done before the attributes can have the memory.
    listed = Spool(run, (batch.batch() for batch in edges))
    positions = (batch["rows"] for batch in listed)
    beside = RowReader(batch.drop_columns("rows") for batch in listed)
    for found in gather(attributes[1], positions, run, run.budget.available):
        yield beside.take(len(found)).columns + found.columns


class StoreWriter:
    """Call `write_vertices`, then `write_edges`, then `finish`."""

    def __init__(self, folder: Path, vertices: int, directed: bool, run: Run) -> None:
        self._folder = folder
        self.vertices = vertices
        self.directed = directed
        self._run = run
        self._facts: dict[str, Any] = {"vertices": vertices, "directed": directed}
        self._indexes: list[AdjacencyWriter] = []

    def _table(self, name: str, fields: list[pa.Field], keys: int, rows: int) -> TableWriter:
        fields = [field.with_nullable(i >= keys) for i, field in enumerate(fields)]
        ascending = [field.name for field in fields[:keys]]
        return TableWriter(self._folder / name, pa.schema(fields), ascending, rows, self._run)

    def write_vertices(self, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> None:
        """Rows of `id` and any attributes, in id order."""
        self._vertex_schema = schema
        fields = [pa.field("index", pa.uint32()), *schema]
        table = self._table("vertices", fields, 2, self.vertices)
        written, first, last = 0, None, None
        with self._run.progress.task("Writing vertices", self.vertices) as task:
            for batch in filter(len, batches):
                index = np.arange(written, written + len(batch), dtype=np.uint32)
                table.append([to_arrow(index), *batch.columns])
                first, last = first if written else batch[0][0].as_py(), batch[0][-1].as_py()
                written += len(batch)
                task.advance(len(batch))
        consecutive = schema[0].type == pa.int64() and written and last - first == written - 1  # type: ignore[operator]
        self._facts |= {
            "id_type": str(schema[0].type),
            "first_id": first if consecutive else None,
            "vertex_attributes": {field.name: str(field.type) for field in list(schema)[1:]},
            "vertex_partitions": table.close(),
        }

    def copy_vertices(self, store: Store, linked: bool = False) -> None:
        """In place of `write_vertices`: those of another store."""
        (self._folder / "vertices").mkdir()
        self._vertex_schema = store.vertex_schema().remove(0)
        for part in store.manifest.vertex_partitions:
            copy_file(store.file_of(part), self._folder / part.path, linked, self._run)
        facts = ("id_type", "first_id", "vertex_attributes", "vertex_partitions")
        self._facts |= {name: getattr(store.manifest, name) for name in facts}

    def write_sorted_edges(
        self, schema: pa.Schema, batches: Iterable[pa.RecordBatch], most_rows: int, may_repeat: bool
    ) -> int:
        """In place of `write_edges`: the table as it is to be, and no index. Returns its rows."""
        own = 2 + ("weight" in schema.names)
        table, tally = self._table("edges", list(schema), own, most_rows), EdgeTally(may_repeat)
        for batch in batches:
            tally.add(Arcs(*map(to_numpy, batch.columns[:own])))
            table.append(batch.columns)
        self._note_table(table.close(), tally, schema)
        return self.edges

    @property
    def edges(self) -> int:
        """The rows that have been written."""
        return self._facts["edges"]

    def _note_table(self, partitions: list[Partition], tally: EdgeTally, schema: pa.Schema) -> None:
        weighted = "weight" in schema.names
        weights = Weights(_WEIGHT_TYPES[schema[2].type], 1, 1) if weighted else None
        self._note_edges(partitions, tally, weights, list(schema)[2 + weighted :])

    def written_vertices(self) -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
        """What `write_vertices` was given, read back."""
        files = [self._folder / part.path for part in self._facts["vertex_partitions"]]
        schema = self._vertex_schema
        return schema, (b for f in files for b in read_parquet(f, str(f), schema.names, self._run))

    def write_edges(
        self,
        sorter: ArcSorter,
        weights: Weights | None,
        duplicates: str,
        attributes: tuple[pa.Schema, Spool] | None = None,
    ) -> None:
        """`sorter` took `sorting_memory`, and holds undirected edges both ways.

        Under the rule "keep" the table gets every edge, and the index the lightest of each pair.
        """
        with self.naming_clashes(duplicates):
            self._write_edges(sorter, weights, duplicates, attributes)

    @contextlib.contextmanager
    def naming_clashes(self, duplicates: str) -> Iterator[None]:
        try:
            yield
        except ParallelArcs as clash:
            edge = f"the edge {tuple(pick_ids(self.written_vertices()[1], clash.ends))}"
            raise EmgraphError(
                f"{edge} appears more than once. Give --duplicates keep, or merge with "
                "--duplicates min, max, sum, mean, count or last."
                if duplicates == "error"
                else f"the sum of the weights of {edge} overflows. Scale the weights down."
            ) from None

    def _write_edges(
        self,
        sorter: ArcSorter,
        weights: Weights | None,
        duplicates: str,
        attributes: tuple[pa.Schema, Spool] | None,
    ) -> None:
        run = self._run
        weights = _merged_bounds(weights, duplicates, sorter.arcs)
        fields = edge_fields(weights)
        extra = list(attributes[0]) if attributes else []
        table = self._table("edges", fields + extra, len(fields), sorter.arcs)
        tally = EdgeTally(may_repeat=duplicates == "keep")
        edges = self._index_and_list(sorter, weights, duplicates, tally)
        for columns in table_rows(edges, attributes, run):
            table.append(columns)
        self._note_edges(table.close(), tally, weights, extra)

    def _note_edges(
        self,
        partitions: list[Partition],
        tally: EdgeTally,
        weights: Weights | None,
        extra: list[pa.Field],
    ) -> None:
        if weights and tally.weight_range:
            weights = Weights(weights.type, *tally.weight_range)
        self._facts |= {
            **tally.counts,
            "edges": sum(part.rows for part in partitions),
            "weights": weights,
            "edge_attributes": {field.name: str(field.type) for field in extra},
            "edge_partitions": partitions,
        }

    def _new_index(self, name: str, weights: Weights | None) -> AdjacencyWriter:
        folder = self._folder / INDEX / name
        self._indexes.append(AdjacencyWriter(folder, self.vertices, weights, self._run))
        return self._indexes[-1]

    def _index_and_list(
        self, sorter: ArcSorter, weights: Weights | None, duplicates: str, tally: EdgeTally
    ) -> Iterator[Arcs]:
        """Write the index, and yield each edge once on the way."""
        run = self._run
        forward = self._new_index(FORWARD, weights)
        lightest = DistinctPairs() if duplicates == "keep" else None
        # The merge gives arcs in bursts, so it takes a long queue to keep the writers busy.
        batch_bytes = 2 * run.budget.batch_bytes
        depth = min(run.budget.available // (4 if self.directed else 1) // batch_bytes, 16)
        with (
            run.budget.reserve(depth * batch_bytes, "writing edges"),
            run.progress.task("Writing edges", sorter.arcs) as task,
        ):
            reverse = None
            if self.directed:
                reverse = ArcSorter(run, run.budget.available, self.vertices, weights)
            for arcs in run.workers.ahead(sorter.sorted(duplicates), depth):
                indexed = lightest(arcs) if lightest else arcs
                forward.append(indexed)
                task.advance(len(arcs.tails))
                if reverse:
                    reverse.add(reverse.pack(indexed.reversed()))
                else:
                    arcs = _upward(arcs)
                tally.add(arcs)
                yield arcs
        if reverse:
            write_sorted(reverse, self._new_index(REVERSE, weights), run)

    def finish(self, origin: dict[str, Any]) -> Manifest:
        manifest = Manifest(**self._facts, origin=origin)
        for index in self._indexes:
            index.close(manifest.fingerprint)
        write_manifest(manifest, self._folder, self._run)
        return manifest


def write_manifest(manifest: Manifest, folder: Path, run: Run) -> None:
    file = create_file(folder / FILE_NAME, run.disk)
    file.append(manifest.to_json().encode())
    file.seal()
