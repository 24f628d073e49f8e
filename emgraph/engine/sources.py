"""Sets of vertices that searches start from. They may be too many to hold."""

from collections.abc import Iterable, Iterator

import numpy as np

from emgraph.external.records import Records, firsts, records_of, sort
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run


class VertexSet:
    """Distinct vertices, which can be read many times as ascending uint32 batches."""

    def __init__(self, batches: Iterable[Array], run: Run) -> None:
        self._records = Records(run, 1, firsts(sort(map(records_of, batches), run), 0))

    def __len__(self) -> int:
        return self._records.rows

    def __iter__(self) -> Iterator[Array]:
        return (batch[:, 0].astype(np.uint32) for batch in self._records)


Sources = int | VertexSet


def batches_of(sources: Sources) -> Iterable[Array]:
    return sources if isinstance(sources, VertexSet) else [np.array([sources], np.uint32)]


def count_of(sources: Sources) -> int:
    return len(sources) if isinstance(sources, VertexSet) else 1
