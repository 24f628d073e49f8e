"""An open store: its manifest, its tables and its adjacency index."""

import contextlib
import dataclasses
import gc
import os
import shutil
import threading
import weakref
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from pathlib import Path
from typing import TypeVar, cast

import pyarrow as pa
import pyarrow.parquet as pq

from emgraph.external.blockfile import DamagedBlock
from emgraph.external.columns import to_numpy
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.folders import WorkFolder, publishing, sweep
from emgraph.runtime.locks import pin
from emgraph.runtime.run import Run
from emgraph.store.adjacency import AdjacencyIndex, AdjacencyWriter
from emgraph.store.arcs import Arcs, ArcSorter, DistinctPairs
from emgraph.store.footers import contradicted_fields, contradicts_ledger
from emgraph.store.links import is_plain_file, is_plain_folder, is_plain_part, linked_file
from emgraph.store.manifest import FILE_NAME, Partition, Weights, read_manifest, wrong_field
from emgraph.store.parquet import open_parquet, read_parquet

Out = TypeVar("Out")
Index = TypeVar("Index")

INDEX = "index"
FORWARD, REVERSE = "forward", "reverse"

# Reading every footer again would slow each call on a path, as from a notebook.
_found_sound: deque[object] = deque(maxlen=8)


def _pin(path: Path) -> list[int]:
    """Open a folder and mark it as in use, so that a writer who replaces it leaves it whole."""
    try:
        return pin(path, FILE_NAME)
    except OSError as error:
        raise EmgraphError(
            f"cannot open the store {path}: {error.strerror}. Make one with `emgraph import`."
        ) from error


class Store:
    """The graph that was at `path` when it was opened, even after `path` is replaced."""

    def __init__(
        self, path: Path, temporary: WorkFolder | None = None, indexed: bool = True
    ) -> None:
        """If it is not `indexed`, it has only tables so far, and a missing index is no damage."""
        self._indexed = indexed
        self.path = path
        fds = _pin(path)
        self._folder_fd = fds[0]
        self._temporary = [temporary] if temporary else []
        self.close = weakref.finalize(self, _close, fds, self._temporary)
        pinned = Path(f"/proc/self/fd/{fds[0]}")
        self._folder = pinned if pinned.is_dir() else path.absolute()
        self.manifest = read_manifest(self._folder, str(path))
        self.vertices = self.manifest.vertices
        self.directed = self.manifest.directed
        self._indexes: dict[str, object] = {}
        self.rebuilt = False
        self._damaged: set[str] = set()
        self._lock = threading.RLock()
        self._scratch_index: Path | None = None
        if (state := self._state(fds[0])) not in _found_sound.copy():
            for field in contradicted_fields(self.manifest, self._open_table):
                raise wrong_field(path, field)
            self._check_direction()
            _found_sound.append(state)
        index = self._folder / INDEX
        if is_plain_folder(index) and not any(map(Path.is_symlink, index.glob(".*"))):
            sweep(index)

    def _state(self, folder_fd: int) -> object:
        """What changes when the manifest or a table does."""
        parts = self.manifest.vertex_partitions + self.manifest.edge_partitions
        try:
            files = [
                os.lstat(name, dir_fd=folder_fd)
                for name in ("vertices", "edges", *(part.path for part in parts))
            ]
        except OSError:
            return object()
        return self.manifest, [(it.st_dev, it.st_ino, it.st_size, it.st_ctime_ns) for it in files]

    def _check_direction(self) -> None:
        """The tables cannot show it, but the index does, until it is rebuilt for the manifest."""
        other = dataclasses.replace(self.manifest, directed=not self.directed)
        if folder := self.index_part(FORWARD):
            with contextlib.suppress(DamagedBlock):
                AdjacencyIndex(folder, self.vertices, other.fingerprint)
                raise wrong_field(self.path, "directed")

    def moved_to(self, path: Path) -> None:
        """Follow the folder, after it has been published."""
        if self._folder == self.path.absolute():
            self._folder = path.absolute()
        self.path = path

    def file_of(self, partition: Partition) -> Path:
        path = self._folder / partition.path
        plain = is_plain_file(self._folder, partition.path)
        if not plain:
            self.refuse_link(os.path.dirname(partition.path) or partition.path)
            self.refuse_link(partition.path)
        if not plain or path.stat().st_size != partition.bytes:
            raise self.damaged_table(partition)
        return path

    def refuse_link(self, name: str) -> None:
        if (self._folder / name).is_symlink():
            raise linked_file(self.path / name)

    def name_of(self, partition: Partition) -> str:
        return str(self.path / partition.path)

    def damaged_table(self, partition: Partition) -> EmgraphError:
        return EmgraphError(
            f"{self.name_of(partition)} is missing or damaged. "
            "Restore it, or import the edges again."
        )

    def _open_table(self, part: Partition) -> contextlib.AbstractContextManager[pq.ParquetFile]:
        return open_parquet(self.file_of(part), self.name_of(part))

    def schema_of(self, partition: Partition) -> pa.Schema:
        with self._open_table(partition) as file:
            return file.schema_arrow

    def vertex_schema(self) -> pa.Schema:
        """index, id, and the attributes."""
        return self.schema_of(self.manifest.vertex_partitions[0])

    def edge_schema(self) -> pa.Schema:
        """src_index, dst_index, weight if there is one, and the attributes."""
        return self.schema_of(self.manifest.edge_partitions[0])

    def read_table(
        self, partitions: list[Partition], columns: Sequence[str], run: Run
    ) -> Generator[pa.RecordBatch, None, None]:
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

    def vertex_table(
        self, columns: Sequence[str], run: Run
    ) -> Generator[pa.RecordBatch, None, None]:
        return self.read_table(self.manifest.vertex_partitions, columns, run)

    def edge_table(self, columns: Sequence[str], run: Run) -> Iterator[pa.RecordBatch]:
        return self.read_table(self.manifest.edge_partitions, columns, run)

    def unmerged(self) -> tuple[Partition, Weights] | None:
        """The manifest's, once the file has been found to agree."""
        if contradicts_ledger(self.manifest, self._open_table):
            raise wrong_field(self.path, "origin")
        return self.manifest.unmerged

    def edges(self, run: Run, weights: bool = False) -> Iterator[Arcs]:
        """Every row of the edge table, sorted. Unlike the index, it has the parallel edges."""
        bounds = self.manifest.weights if weights else None
        for batch in self.edge_table(["src_index", "dst_index", "weight"][: 2 + bool(bounds)], run):
            edges = Arcs(*map(to_numpy, batch.columns))
            if not self.directed and (edges.tails > edges.heads).any():
                raise wrong_field(self.path, "directed")
            if bounds and not _within(edges.weights, bounds):
                raise wrong_field(self.path, "weights")
            yield edges

    def distinct_edges(self, run: Run, weights: bool = False) -> Iterator[Arcs]:
        """One edge for each pair of ends: of parallel edges, the lightest."""
        rows = self.edges(run, weights)
        if not self.manifest.parallel_edges:
            return rows
        return (edges for edges in map(DistinctPairs(), rows) if len(edges.tails))

    def adjacency(self, run: Run, reverse: bool = False) -> AdjacencyIndex:
        """Out-neighbours, or in-neighbours if `reverse`; rebuilt if need be.

        Ask before reserving memory: a rebuild sorts with all that is free.
        """
        name = REVERSE if reverse and self.directed else FORWARD
        if opened := self._indexes.get(name):
            return cast(AdjacencyIndex, opened)
        with self._lock:
            index = self.stored_index(name, self._open_index)
            if index is None:
                index = self.keep_index(name, self._rebuild(name, run))
                self.rebuilt |= self._indexed
            return index

    def has_adjacency(self) -> bool:
        return self._indexed or FORWARD in self._indexes

    def stored_index(self, name: str, open_folder: Callable[[Path], Index]) -> Index | None:
        """None if it is missing or damaged."""
        with self._lock:
            unopened = name not in self._indexes and name not in self._damaged
            if unopened and (folder := self.index_part(name)):
                with contextlib.suppress(DamagedBlock):
                    self._indexes[name] = open_folder(folder)
            return cast(Index | None, self._indexes.get(name))

    def keep_index(self, name: str, index: Index) -> Index:
        """Use a newly built index from now on."""
        with self._lock:
            self._indexes[name] = index
            self._damaged.discard(name)
        return index

    def reopen_indexes(self) -> None:
        """Read them from the disk again, and not from what has been copied or checked."""
        with self._lock:
            self._indexes.clear()

    def both_ways(self, run: Run) -> list[AdjacencyIndex]:
        """The indexes that together list every neighbour, whatever the direction."""
        return [self.adjacency(run, reverse) for reverse in (False, True)[: 1 + self.directed]]

    def _open_index(self, folder: Path) -> AdjacencyIndex:
        return AdjacencyIndex(folder, self.vertices, self.manifest.fingerprint)

    def index_parts(self) -> list[Path]:
        """All that the store's own index holds, links included."""
        folder = self._folder / INDEX
        return sorted(folder.glob("[!.]*")) if is_plain_folder(folder) else []

    def index_part(self, name: str) -> Path | None:
        """Where to read derived data. None if it is missing, or has a link in it or on the way."""
        present = os.access(f"{INDEX}/{name}", os.F_OK, dir_fd=self._folder_fd)
        if not (present or self._scratch_index):
            return None
        for folder in filter(None, (self._scratch_index, self._folder / INDEX)):
            if is_plain_folder(folder) and is_plain_part(folder / name):
                return folder / name
        return None

    @contextlib.contextmanager
    def new_index_part(self, name: str, run: Run) -> Iterator[Path]:
        """Yield a path to build derived data at; on success it replaces the part `name`."""
        part = self.index_folder(run) / name
        with publishing(part) as staged:
            yield staged
            if part.is_symlink() or part.is_dir() != staged.is_dir():
                remove_part(part)

    def keeps_extras(self) -> bool:
        """Whether a new part of the index would outlast this process."""
        folder = self._folder / INDEX
        return not self._temporary and is_plain_folder(folder) and os.access(folder, os.W_OK)

    def index_folder(self, run: Run) -> Path:
        """Where to publish derived data: in the store, or in scratch if it cannot be written."""
        folder = self._folder / INDEX
        with contextlib.suppress(OSError):
            folder.mkdir(exist_ok=True)
        if is_plain_folder(folder) and os.access(folder, os.W_OK | os.X_OK):
            return folder
        with self._lock:
            if self._scratch_index is None:
                self._temporary.append(run.scratch_folder())
                self._scratch_index = self._temporary[-1].path
            return self._scratch_index

    def _rebuild(self, name: str, run: Run) -> AdjacencyIndex:
        if self._indexed:
            run.progress.note(f"The index of {self.path} is missing or damaged; rebuilding it.")
        manifest = self.manifest
        sorter = ArcSorter(run, run.budget.available, self.vertices, manifest.weights)
        with run.progress.task("Sorting edges", manifest.edges) as task:
            for edges in self.edges(run, weights=True):
                arcs = edges.reversed() if name == REVERSE else edges
                sorter.add(sorter.pack(arcs, both_ways=not self.directed))
                task.advance(len(edges.tails))
        with self.new_index_part(name, run) as staged:
            writer = AdjacencyWriter(staged, self.vertices, manifest.weights, run)
            write_sorted(sorter, writer, run)
            writer.close(manifest.fingerprint)
            return self._open_index(staged)

    def repairing(self, work: Callable[[], Out]) -> Out:
        """Do `work`; if it meets a damaged block, give up parts of the index and do it again.

        The optional parts go first, since the lists take far longer to rebuild.
        """
        lists = {FORWARD, REVERSE}
        for spared in (lists, set()):
            with contextlib.suppress(DamagedBlock):
                return work()
            gc.collect()  # the failed attempt's frames hold reserved memory
            with self._lock:
                suspects = self._indexes.keys() - spared or set(self._indexes)
                self._damaged.update(suspects)
                # An optional part may not be built again, and must not trip the next run.
                for part in filter(None, map(self.index_part, suspects - lists)):
                    remove_part(part)
                for name in suspects:
                    del self._indexes[name]
            if suspects & lists:
                break
        try:
            return work()
        except DamagedBlock as error:
            raise EmgraphError(
                f"the index of {self.path} is damaged even after a rebuild. Check the disk."
            ) from error


def _within(weights: Array | None, bounds: Weights) -> bool:
    if weights is None or not len(weights):
        return True
    return bool(bounds.least <= weights.min() and weights.max() <= bounds.most)


def remove_part(part: Path) -> None:
    """Of a link, only the link goes. In a read-only store the part stays, and is passed over."""
    with contextlib.suppress(OSError):
        shutil.rmtree(part) if is_plain_folder(part) else part.unlink()


def write_sorted(sorter: ArcSorter, writer: AdjacencyWriter, run: Run) -> None:
    with run.progress.task("Writing the index", sorter.arcs) as task:
        for arcs in sorter.sorted():
            writer.append(arcs)
            task.advance(len(arcs.tails))


def _close(fds: list[int], temporary: list[WorkFolder]) -> None:
    for fd in fds:
        os.close(fd)
    for folder in temporary:
        folder.close()
