"""Tables of numbers for each vertex, kept in the index so that they are computed once."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from emgraph.external.blockfile import BlockFile, BlockWriter
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.store.store import Store

_VERSION = 1


def derived_name(store: Store, kind: str, recipe: object) -> str:
    """With a digest of the graph and of `recipe`, so that nothing stale is ever found."""
    manifest = store.manifest
    sources = manifest.fingerprint, [part.crc32 for part in manifest.vertex_partitions], recipe
    return f"{kind}-v{_VERSION}-{hashlib.sha256(repr(sources).encode()).hexdigest()[:24]}"


class DerivedTable:
    """A block file of `width` numbers for each vertex."""

    def __init__(
        self, store: Store, kind: str, recipe: object, width: int, dtype: DTypeLike = np.float64
    ) -> None:
        self._name = derived_name(store, kind, recipe)
        self._store = store
        self.width, self._dtype = width, np.dtype(dtype)
        self.nbytes = store.vertices * width * self._dtype.itemsize

    def _open(self, path: Path) -> BlockFile:
        return BlockFile(path, self._dtype, self._store.vertices * self.width)

    def find(self) -> BlockFile | None:
        return self._store.stored_index(self._name, self._open)

    def write(self, rows: Iterable[Array], run: Run) -> BlockFile:
        with self._store.new_index_part(self._name, run) as staged:
            writer = BlockWriter(staged, self._dtype, run)
            for batch in rows:
                writer.append(batch.reshape(-1))
            writer.close()
            file = self._open(staged)
        return self._store.keep_index(self._name, file)
