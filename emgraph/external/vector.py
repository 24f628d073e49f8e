"""A flat array that lives in memory if it may, and otherwise in scratch."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from emgraph.runtime.budget import Array
from emgraph.runtime.files import DataFile
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans


class Vector:
    """Starts as zeros. It is read anywhere, from any thread."""

    def __init__(self, run: Run, count: int, dtype: DTypeLike, memory: int = 0) -> None:
        self.count = count
        self.dtype = np.dtype(dtype)
        self.nbytes = count * self.dtype.itemsize
        self.held = run.budget.zeros(count, dtype, "a vector") if self.nbytes <= memory else None
        self._run = run
        self._file: DataFile | None = None

    @classmethod
    def holding(cls, values: Array, run: Run) -> "Vector":
        vector = cls(run, len(values), values.dtype)
        vector.held = values
        return vector

    @property
    def fd(self) -> int:
        """Of its scratch file, or -1."""
        return self._file.fd if self._file else -1

    def spans(self) -> Iterator[tuple[int, int]]:
        """Batch-sized ranges, the same for all vectors of a run."""
        return spans(self.count, self._run.batch_rows(32))

    def read(self, start: int, stop: int) -> Array:
        """A view if the vector is held, and otherwise a copy."""
        if self.held is not None:
            return self.held[start:stop]
        return self.load(np.empty(stop - start, self.dtype), start)

    def load(self, values: Array, start: int) -> Array:
        """Fill `values` from a vector that is not held."""
        if self._file is None:
            values.fill(0)
        else:
            self._file.read_into(values.view(np.uint8), start * self.dtype.itemsize)
        return values

    def write(self, start: int, values: Array) -> None:
        """Replace some values in place. Threads may share a vector once it has been filled."""
        if self.held is not None:
            self.held[start : start + len(values)] = values
            return
        if self._file is None:
            self.fill(np.zeros((), self.dtype))
        assert self._file is not None
        self._file.overwrite(values.view(np.uint8), start * self.dtype.itemsize)

    def pieces(self) -> Iterator[tuple[int, Array]]:
        return ((start, self.read(start, stop)) for start, stop in self.spans())

    def windows(self, memory: int) -> Iterator[tuple[int, Array]]:
        """Like `pieces`, but each is as many whole spans as fit, and is valid until the next."""
        if self.held is not None:
            yield 0, self.held
            return
        step = self._run.batch_rows(32)
        size = max(memory // self.dtype.itemsize // step, 1) * step
        buffer = self._run.budget.zeros(min(size, self.count), self.dtype, "a vector")
        for start, stop in spans(self.count, size):
            yield start, self.load(buffer[: stop - start], start)

    def fill(self, value: ArrayLike) -> None:
        self.rewrite(np.full(stop - start, value, self.dtype) for start, stop in self.spans())

    def rewrite(self, pieces: Iterable[Array]) -> None:
        """Replace all values. Making a piece may read the old ones from that piece on."""
        if self.held is None:
            file = self._run.scratch_file()
            for piece in pieces:
                file.append(np.ascontiguousarray(piece, self.dtype).view(np.uint8))
            self._file = file
            return
        done = 0
        for piece in pieces:
            self.held[done : done + len(piece)] = piece
            done += len(piece)

    def spill(self) -> None:
        """Move to scratch, giving the memory back."""
        values, self.held = self.held, None
        if values is not None:
            self.rewrite([values])
