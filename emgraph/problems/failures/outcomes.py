"""What each failure does to the demands, and the rows that say so."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX
from emgraph.engine.links import Links
from emgraph.external.columns import batch_of, to_arrow
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans

OUTCOME_COLUMNS = 6  # floats for each link, or vertex


class Failing:
    """Numbers the failures: by vertex, or by row of the edge table."""

    def __init__(self, links: Links, of_vertices: bool) -> None:
        self.links, self.of_vertices = links, of_vertices
        self.count = links.graph.vertices if of_vertices else links.graph.store.manifest.edges
        self.by_link = (links.tails, links.heads) if of_vertices else (links.rows, links.rows)

    def takes_down(self, failure: int) -> Array:
        """By link."""
        return (self.by_link[0] == failure) | (self.by_link[1] == failure)

    def names(self) -> dict[str, Array]:
        """The rows' first columns, by failure."""
        if self.of_vertices:
            return {"vertex": np.arange(self.count, dtype=np.uint32)}
        first = np.unique(self.links.rows, return_index=True)[1]
        return {"src": self.links.tails[first], "dst": self.links.heads[first]}


class Outcomes(NamedTuple):
    """By failure."""

    unroutable: Array
    cost_change: Array
    max_utilization: Array | None  # NaN if no link has a capacity
    summary: dict[str, Any]

    def columns(self) -> dict[str, Array]:
        named = zip(self._fields[:3], self[:3], strict=True)
        return {name: column for name, column in named if isinstance(column, np.ndarray)}

    def worst_first(self, top: int | None) -> Array:
        return np.lexsort([-column for column in reversed(self.columns().values())])[:top]


def schema_of(of_vertices: bool, **numbers: pa.DataType) -> pa.Schema:
    names = ["vertex"] if of_vertices else ["src", "dst"]
    return pa.schema([*((name, VERTEX) for name in names), *numbers.items()])


def rows_of(failing: Failing, found: Outcomes, order: Array, run: Run) -> Iterator[pa.RecordBatch]:
    columns = failing.names() | found.columns()
    for start, stop in spans(len(order), run.batch_rows(48)):
        own = {name: column[order[start:stop]] for name, column in columns.items()}
        yield batch_of(**{name: to_arrow(it, it == it) for name, it in own.items()})
