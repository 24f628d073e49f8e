"""A sequence of blocks of arrays, in memory as far as there is room, and otherwise in scratch."""

from collections.abc import Iterator
from typing import Any, Generic, NamedTuple, TypeVar, cast

import numpy as np

from emgraph.runtime.files import DataFile
from emgraph.runtime.run import Run

Block = TypeVar("Block", bound=tuple)  # a NamedTuple of flat arrays


class _Stored(NamedTuple):
    kind: Any
    places: list[tuple[int, int, np.dtype]]  # of each array: its offset, length and type


class Shelf(Generic[Block]):
    """It holds blocks while they fit in `memory`, which the caller has reserved."""

    def __init__(self, run: Run, memory: int) -> None:
        self._run, self._room = run, memory
        self._entries: list[Block | _Stored] = []
        self._file: DataFile | None = None

    def __len__(self) -> int:
        return len(self._entries)

    def append(self, block: Block) -> None:
        size = sum(array.nbytes for array in block)
        if size <= self._room:
            self._room -= size
            self._entries.append(block)
            return
        file = self._file = self._file or self._run.scratch_file()
        places = [(file.append(it.view(np.uint8)), len(it), it.dtype) for it in block]
        self._entries.append(_Stored(type(block), places))

    def __getitem__(self, number: int) -> Block:
        """From any thread. After changing one of its arrays, `save` that."""
        entry = self._entries[number]
        if not isinstance(entry, _Stored):
            return entry
        assert self._file is not None
        arrays = [np.empty(length, kind) for _, length, kind in entry.places]
        for array, (offset, _, _) in zip(arrays, entry.places, strict=True):
            self._file.read_into(array.view(np.uint8), offset)
        return cast(Block, entry.kind(*arrays))

    def __iter__(self) -> Iterator[Block]:
        return map(self.__getitem__, range(len(self)))

    def save(self, number: int, block: Block, field: str) -> None:
        entry = self._entries[number]
        if isinstance(entry, _Stored) and self._file is not None:
            at = entry.kind._fields.index(field)
            self._file.overwrite(block[at].view(np.uint8), entry.places[at][0])
