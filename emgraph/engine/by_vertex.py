"""Rows that come in the order of a search, sorted by vertex."""

from collections.abc import Iterator

import numpy as np

from emgraph.external.columns import to_numpy
from emgraph.external.sorter import Sorter
from emgraph.external.spool import Spool
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run


def by_vertex(rows: Spool, column: str, run: Run) -> Iterator[tuple[Array, Array, Array]]:
    """Batches of: the `vertex` column, each row's number, and another column of numbers."""
    sorter = Sorter(run, 2, min(run.budget.available, 32 * rows.rows), key_words=1)
    dtype = np.dtype(np.uint64)
    for batch in rows:
        values = to_numpy(batch[column])
        dtype = values.dtype
        numbers = np.arange(sorter.rows, sorter.rows + len(batch), dtype=np.uint64)
        keys = to_numpy(batch["vertex"]).astype(np.uint64) << np.uint64(32) | numbers
        sorter.add(np.column_stack([keys, values.view(f"u{dtype.itemsize}")]))
    for records in sorter.sorted():
        keys, words = records.T
        vertices, numbers = (keys >> np.uint64(32)).astype(np.uint32), keys.astype(np.uint32)
        yield vertices, numbers.astype(np.int64), words.astype(f"u{dtype.itemsize}").view(dtype)
