"""An open store: its manifest, its tables and its adjacency index."""

import contextlib
import fcntl
import gc
import os
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar, cast

import pyarrow as pa

from emgraph.external.blockfile import DamagedBlock
from emgraph.external.columns import to_numpy
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.folders import WorkFolder, publishing, still_names, sweep
from emgraph.runtime.run import Run
from emgraph.store.adjacency import AdjacencyIndex, AdjacencyWriter
from emgraph.store.arcs import Arcs, ArcSorter
from emgraph.store.manifest import Partition, read_manifest
from emgraph.store.parquet import open_parquet, read_parquet

Out = TypeVar("Out")
Index = TypeVar("Index", bound=AdjacencyIndex)

INDEX = "index"
FORWARD, REVERSE = "forward", "reverse"


def _pin(path: Path) -> int:
    """Open a folder and mark it as in use, so that a writer who replaces it leaves it whole."""
    while True:
        try:
            fd = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
        except OSError as error:
            raise EmgraphError(
                f"cannot open the store {path}: {error.strerror}. Make one with `emgraph import`."
            ) from error
        fcntl.flock(fd, fcntl.LOCK_SH)
        if still_names(path, fd):
            return fd
        os.close(fd)


class Store:
    """The graph that was at `path` when it was opened, even after `path` is replaced."""

    def __init__(self, path: Path, temporary: WorkFolder | None = None) -> None:
        self.path = path
        fd = _pin(path)
        self._temporary = [temporary] if temporary else []
        weakref.finalize(self, _close, fd, self._temporary)
        pinned = Path(f"/proc/self/fd/{fd}")
        self._folder = pinned if pinned.is_dir() else path.absolute()
        self.manifest = read_manifest(self._folder, str(path))
        sweep(self._folder / INDEX)
        self.vertices = self.manifest.vertices
        self.directed = self.manifest.directed
        self._indexes: dict[str, AdjacencyIndex] = {}
        self.rebuilt = False
        self._damaged: set[str] = set()
        self._lock = threading.RLock()

    def moved_to(self, path: Path) -> None:
        """Follow the folder, after it has been published."""
        if self._folder == self.path.absolute():
            self._folder = path.absolute()
        self.path = path

    def file_of(self, partition: Partition) -> Path:
        path = self._folder / partition.path
        if not path.is_file() or path.stat().st_size != partition.bytes:
            raise self.damaged_table(partition)
        return path

    def name_of(self, partition: Partition) -> str:
        return str(self.path / partition.path)

    def damaged_table(self, partition: Partition) -> EmgraphError:
        return EmgraphError(
            f"{self.name_of(partition)} is missing or damaged. "
            "Restore it, or import the edges again."
        )

    def _schema(self, partition: Partition) -> pa.Schema:
        with open_parquet(self.file_of(partition), self.name_of(partition)) as file:
            return file.schema_arrow

    def vertex_schema(self) -> pa.Schema:
        """index, id, and the attributes."""
        return self._schema(self.manifest.vertex_partitions[0])

    def edge_schema(self) -> pa.Schema:
        """src_index, dst_index, weight if there is one, and the attributes."""
        return self._schema(self.manifest.edge_partitions[0])

    def _read(
        self, partitions: list[Partition], columns: Sequence[str], run: Run
    ) -> Iterator[pa.RecordBatch]:
        for part in partitions:
            rows = 0
            for batch in read_parquet(self.file_of(part), self.name_of(part), columns, run):
                rows += len(batch)
                # Kernels index arrays with these, unchecked.
                for name in {"src_index", "dst_index"}.intersection(columns):
                    if to_numpy(batch[name]).max(initial=0) >= self.vertices:
                        raise self.damaged_table(part)
                yield batch
            if rows != part.rows:
                raise self.damaged_table(part)

    def vertex_table(self, columns: Sequence[str], run: Run) -> Iterator[pa.RecordBatch]:
        return self._read(self.manifest.vertex_partitions, columns, run)

    def edge_table(self, columns: Sequence[str], run: Run) -> Iterator[pa.RecordBatch]:
        return self._read(self.manifest.edge_partitions, columns, run)

    def edges(self, run: Run, weights: bool = False) -> Iterator[Arcs]:
        """Every row of the edge table, sorted. Unlike the index, it has the parallel edges."""
        weighted = weights and self.manifest.weights is not None
        for batch in self.edge_table(["src_index", "dst_index", "weight"][: 2 + weighted], run):
            yield Arcs(*map(to_numpy, batch.columns))

    def adjacency(self, run: Run, reverse: bool = False) -> AdjacencyIndex:
        """Out-neighbours, or in-neighbours if `reverse`; rebuilt if need be.

        Ask before reserving memory: a rebuild sorts with all that is free.
        """
        name = REVERSE if reverse and self.directed else FORWARD
        with self._lock:
            index = self.stored_index(name, self._open_index)
            if index is None:
                index = self.keep_index(name, self._rebuild(name, run))
                self.rebuilt = True
            return index

    def stored_index(self, name: str, open_folder: Callable[[Path], Index]) -> Index | None:
        """None if it is missing or damaged."""
        with self._lock:
            if name not in self._indexes and name not in self._damaged:
                with contextlib.suppress(DamagedBlock):
                    self._indexes[name] = open_folder(self._folder / INDEX / name)
            return cast(Index | None, self._indexes.get(name))

    def keep_index(self, name: str, index: Index) -> Index:
        """Use a newly built index from now on."""
        with self._lock:
            self._indexes[name] = index
            self._damaged.discard(name)
        return index

    def both_ways(self, run: Run) -> list[AdjacencyIndex]:
        """The indexes that together list every neighbour, whatever the direction."""
        return [self.adjacency(run, reverse) for reverse in (False, True)[: 1 + self.directed]]

    def _open_index(self, folder: Path) -> AdjacencyIndex:
        return AdjacencyIndex(folder, self.vertices, self.manifest.fingerprint)

    def index_parts(self) -> list[Path]:
        return sorted((self._folder / INDEX).glob("[!.]*"))

    def index_folder(self, run: Run) -> Path:
        """Where to publish derived data: in the store, or in scratch if that is read-only."""
        folder = self._folder / INDEX
        with contextlib.suppress(OSError):
            folder.mkdir(exist_ok=True)
        if os.access(folder, os.W_OK | os.X_OK):
            return folder
        self._temporary.append(run.scratch_folder())
        return self._temporary[-1].path

    def _rebuild(self, name: str, run: Run) -> AdjacencyIndex:
        run.progress.note(f"The index of {self.path} is missing or damaged; rebuilding it.")
        manifest = self.manifest
        sorter = ArcSorter(run, run.budget.available, self.vertices, manifest.weights)
        with run.progress.task("Sorting edges", manifest.edges) as task:
            for edges in self.edges(run, weights=True):
                arcs = edges.reversed() if name == REVERSE else edges
                sorter.add(sorter.pack(arcs, both_ways=not self.directed))
                task.advance(len(edges.tails))
        with publishing(self.index_folder(run) / name) as staged:
            writer = AdjacencyWriter(staged, self.vertices, manifest.weights, run)
            write_sorted(sorter, writer, run)
            writer.close(manifest.fingerprint)
            return self._open_index(staged)

    def repairing(self, work: Callable[[], Out]) -> Out:
        """Do `work`; if it meets a damaged block, rebuild the index and do it again."""
        with contextlib.suppress(DamagedBlock):
            return work()
        gc.collect()  # the failed attempt's frames hold reserved memory
        with self._lock:
            self._damaged.update(self._indexes)
            self._indexes.clear()
        try:
            return work()
        except DamagedBlock as error:
            raise EmgraphError(
                f"the index of {self.path} is damaged even after a rebuild. Check the disk."
            ) from error


def write_sorted(sorter: ArcSorter, writer: AdjacencyWriter, run: Run) -> None:
    with run.progress.task("Writing the index", sorter.arcs) as task:
        for arcs in sorter.sorted():
            writer.append(arcs)
            task.advance(len(arcs.tails))


def _close(fd: int, temporary: list[WorkFolder]) -> None:
    os.close(fd)
    for folder in temporary:
        folder.close()
