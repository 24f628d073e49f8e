"""What an algorithm hands back, before indices become ids."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.external.columns import batch_of
from emgraph.external.spool import PackedSpool, Spool
from emgraph.external.vector import Vector
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run

VERTEX = pa.uint32()


class Answer(NamedTuple):
    method: str | None
    summary: dict[str, Any]
    schema: pa.Schema
    rows: Spool
    vertex_columns: Sequence[str] = ()  # those that hold vertex indices
    # For `--verify`. It raises unless the rows and the summary of the answer it is given are right.
    verifier: Callable[["Answer"], None] | None = None

    def checked_by(self, verify: Callable[..., None], *arguments: Any) -> "Answer":
        """With `verify(answer, *arguments)` as its verifier."""
        return self._replace(verifier=lambda answer: verify(answer, *arguments))


def summary_only(summary: dict[str, Any], run: Run) -> Answer:
    return Answer(None, summary, pa.schema([]), Spool(run))


def vertex_rows(run: Run, /, **columns: Array | Vector) -> Spool:
    """A row for each vertex: its index as `vertex`, and its value in each column."""
    vectors = {
        name: column if isinstance(column, Vector) else Vector.holding(column, run)
        for name, column in columns.items()
    }
    rows = PackedSpool(run)
    for span in next(iter(vectors.values())).spans():
        values = {name: vector.read(*span) for name, vector in vectors.items()}
        rows.append(batch_of(vertex=np.arange(*span, dtype=np.uint32), **values))
    return rows
