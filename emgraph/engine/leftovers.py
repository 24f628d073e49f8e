"""The lists of the vertices that a pulling pass has left wanting, kept for the next rounds.

Late rounds are small, but their lists lie all over the disk, so each would cost another scan.
Lists lie one after another as (vertex, degree, neighbours...).
"""

from typing import NamedTuple

import numpy as np

from emgraph.engine.arcs import Span, heads_in
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import atomic_add
from emgraph.runtime.kernels import step
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, AdjacencyIndex


class Leftovers(NamedTuple):
    cells: Array  # uint32
    end: Array  # one int64; it reaches the end of `cells` if some list had no room

    @classmethod
    def beside(cls, into: AdjacencyIndex | None, run: Run) -> "Leftovers":
        """An eighth of the spare memory if the lists come from the device, and otherwise none."""
        from_device = into and not run.disk.cached and into.nbytes() > run.budget.available
        size = max(run.budget.state_room, 0) // 32 if from_device else 0
        return cls(run.budget.zeros(size, np.uint32, "the frontier"), np.array([size], np.int64))

    def are_whole(self) -> bool:
        return bool(self.end[0] < len(self.cells))


@step
def keep(lists: Adjacency, leftovers: Leftovers, vertex: int, span: Span) -> None:
    """Add a list, from any thread."""
    (cells, end), count = leftovers, span[1] - span[0]
    if end[0] >= len(cells) or not count:
        return
    cell = atomic_add(end, 0, 2 + count)
    if cell + 2 + count < len(cells):
        cells[cell], cells[cell + 1] = vertex, count
        for place, head in enumerate(heads_in(lists, span), cell + 2):
            cells[place] = head
