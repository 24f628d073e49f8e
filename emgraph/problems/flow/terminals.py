"""Where flow starts and ends, if the vertices' columns say so, as those of a DIMACS file do."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from emgraph.engine.attributes import as_floats, numeric_vertex_column
from emgraph.engine.graphs import Graph
from emgraph.engine.units import MOST_UNITS, Units
from emgraph.engine.views import vertices_where
from emgraph.external.columns import is_valid, to_numpy
from emgraph.problems.flow.network import too_great
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError, UsageError
from emgraph.runtime.run import Run
from emgraph.store.ids import VertexId

SUPPLY, _TERMINAL = "supply", "terminal"


def terminal(graph: Graph, role: str, given: VertexId | None, run: Run) -> int:
    """`role` is source or target."""
    if given is not None:
        return graph.index(given, run)
    if _TERMINAL in graph.store.manifest.vertex_attributes:
        marks = vertices_where(graph, f"--{role}", f"{_TERMINAL}::VARCHAR = '{role}'", run)
        found = [first + int(it) for first, part in marks.pieces() for it in part.nonzero()[0][:2]]
        if len(found) == 1:
            return found[0]
    raise UsageError(f"give --{role}: the graph does not mark one vertex as the {role}.")


class Supplies:
    """What each vertex sends or, if negative, receives."""

    def __init__(self, graph: Graph, run: Run) -> None:
        self._graph, self._run = graph, run
        self.whole = pa.types.is_integer(numeric_vertex_column(graph, SUPPLY))
        self.sent = sum(float(it.sum(dtype=np.float64, where=it > 0)) for _, it in self._pieces())
        taken = -sum(float(it.sum(dtype=np.float64, where=it < 0)) for _, it in self._pieces())
        if not max(self.sent, taken) < (MOST_UNITS / 4 if self.whole else np.inf):
            raise too_great("supplies")
        left = sum(it.sum().item() for _, it in self._pieces())
        if abs(left) > (0 if self.whole else 1e-9 * self.sent):
            raise EmgraphError(f"the vertices' supplies add up to {left}. Make that 0.")

    def _pieces(self) -> Iterator[tuple[slice, Array]]:
        done = 0
        for batch in self._graph.store.vertex_table([SUPPLY], self._run):
            column = batch[0]
            values = to_numpy(column).astype(np.int64) if self.whole else as_floats(column)
            yield slice(done, done + len(batch)), np.where(is_valid(column), values, 0)
            done += len(batch)

    def open_senders(self, closed: Array) -> None:
        for part, values in self._pieces():
            closed[part] &= values <= 0

    def add_to(self, excess: Array, units: Units) -> int:
        """Returns what is sent. The largest sender makes up for the rounding of floats."""
        sent = left = 0
        largest = 0, 0
        for part, values in self._pieces():
            counts = units.of(values)
            excess[part] += counts
            sent, left = sent + int(counts.sum(where=counts > 0)), left + int(counts.sum())
            largest = max(largest, (int(counts.max()), part.start + int(counts.argmax())))
        excess[largest[1] : largest[1] + 1] -= left
        return sent - left
