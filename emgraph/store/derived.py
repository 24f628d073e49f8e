"""Tables of numbers for each vertex, kept in the index so that they are computed once."""

import contextlib
import hashlib
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from emgraph.external.blockfile import BlockFile, BlockWriter, DamagedBlock
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.store.store import Store

_VERSION = 1


class DerivedTable:
    """A block file of `width` float64 for each vertex.

    Its name holds the version and a digest of the graph and of `recipe`, so a table that was made
    from anything else is never found.
    """

    def __init__(self, store: Store, kind: str, recipe: object, width: int) -> None:
        manifest = store.manifest
        sources = manifest.fingerprint, [part.crc32 for part in manifest.vertex_partitions], recipe
        self._name = f"{kind}-v{_VERSION}-{hashlib.sha256(repr(sources).encode()).hexdigest()[:24]}"
        self._store = store
        self.width = width

    def _open(self, path: Path) -> BlockFile:
        return BlockFile(path, np.float64, self._store.vertices * self.width)

    def find(self, run: Run) -> BlockFile | None:
        if path := self._store.index_part(self._name):
            with contextlib.suppress(DamagedBlock):
                return self._open(path)
        return None

    def write(self, rows: Iterable[Array], run: Run) -> BlockFile:
        with self._store.new_index_part(self._name, run) as staged:
            writer = BlockWriter(staged, np.float64, run)
            for batch in rows:
                writer.append(batch.reshape(-1))
            writer.close()
            return self._open(staged)
