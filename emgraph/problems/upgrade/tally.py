"""Adding up gains by vertex: in a counter for each if those fit, and otherwise by sorting."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from emgraph.engine.threads import least_sorting
from emgraph.external.columns import batch_of
from emgraph.external.records import records_of
from emgraph.external.sorter import Sorter
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import MIB, clamp
from emgraph.runtime.workers import spans


class Tally:
    """It takes a sixteenth of the free memory at most."""

    def __init__(self, vertices: int, run: Run) -> None:
        self._run, memory = run, run.budget.available // 16
        self._sorter, self._counters = None, np.empty(0, np.int64)
        if 8 * vertices <= memory:
            self._counters = run.budget.zeros(vertices, np.int64, "gains")
        else:
            self._sorter = Sorter(run, 2, clamp(memory, least_sorting(run), 64 * MIB), 1)

    def add(self, vertices: Array, gains: Array) -> None:
        if self._sorter is None:
            np.add.at(self._counters, vertices, gains)
        else:
            self._sorter.add(records_of(vertices, gains))

    def batches(self) -> Iterator[pa.RecordBatch]:
        """By ascending `vertex`, each one's whole `gain`."""
        if self._sorter is None:
            yield from gain_batches(self._counters, self._run)
            return
        rows = np.empty((0, 2), np.int64)
        for records in filter(len, self._sorter.sorted()):
            rows = np.concatenate([rows, records.view(np.int64)])
            starts = np.flatnonzero(np.diff(rows[:, 0], prepend=-1))
            vertices, gains = rows[starts, 0], np.add.reduceat(rows[:, 1], starts)
            yield batch_of(vertex=vertices[:-1], gain=gains[:-1])
            rows = np.array([[vertices[-1], gains[-1]]])
        yield batch_of(vertex=rows[:, 0], gain=rows[:, 1])


def gain_batches(gains: Array, run: Run) -> Iterator[pa.RecordBatch]:
    for start, stop in spans(len(gains), run.batch_rows(16)):
        vertices = start + np.flatnonzero(gains[start:stop])
        if len(vertices):
            yield batch_of(vertex=vertices, gain=gains[vertices])
