"""Ascending values that cut sorted batches into ranges. Each range ends with its splitter."""

import bisect
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from emgraph.external.columns import batch_of
from emgraph.external.spool import Spool
from emgraph.runtime.run import Run

_HEAD = 256  # characters


def _head(value: Any) -> Any:
    return value[:_HEAD] if isinstance(value, str) else value


class Splitters:
    """Of a long one, only the head stays in memory: long values need many ranges."""

    def __init__(self, run: Run) -> None:
        self._heads: list[Any] = []
        self._long = Spool(run)
        self._long_numbers: dict[int, int] = {}

    def append(self, values: pa.Array, row: int) -> None:
        value = values[row].as_py()
        if (head := _head(value)) != value:
            self._long_numbers[len(self)] = self._long.append(batch_of(id=values[row : row + 1]))
        self._heads.append(head)

    def __len__(self) -> int:
        return len(self._heads)

    def __getitem__(self, place: int) -> Any:
        if place in self._long_numbers:
            return self._long[self._long_numbers[place]][0][0].as_py()
        return self._heads[place]

    def _range_of(self, value: Any) -> int:
        head = _head(value)
        ties = bisect.bisect_left(self._heads, head), bisect.bisect_right(self._heads, head)
        return bisect.bisect_left(self, value, *ties)

    def cut(self, batch: pa.RecordBatch) -> Iterator[tuple[int, pa.RecordBatch]]:
        """The pieces of a sorted batch, each with the number of its range."""
        values, start = batch[0], 0
        while start < len(values):
            place, stop = self._range_of(values[start].as_py()), len(values)
            if place < len(self) and stop > start + 1:
                stop = bisect.bisect(values, self[place], start, key=lambda value: value.as_py())
            yield place, batch[start:stop]
            start = stop
