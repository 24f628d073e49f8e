"""The facts that a manifest states about its edges, counted from the rows."""

import numpy as np

from emgraph.store.arcs import Arcs, DistinctPairs


class EdgeTally:
    """Counts the rows of an edge table, in their order. Both the writer and `check` use it."""

    def __init__(self, may_repeat: bool) -> None:
        self.counts = {"self_loops": 0, "parallel_edges": 0, "parallel_self_loops": 0}
        self.weight_range: list[float] = []  # the least and the most; empty without a weight
        self._distinct = DistinctPairs() if may_repeat else None

    def add(self, edges: Arcs) -> Arcs:
        """Returns the first row of each pair, which is the one that the index holds."""
        loops = _self_loops(edges)
        self.counts["self_loops"] += loops
        if edges.weights is not None and len(edges.weights):
            seen = [*self.weight_range, edges.weights.min().item(), edges.weights.max().item()]
            self.weight_range = [min(seen), max(seen)]
        if self._distinct is None:
            return edges
        firsts = self._distinct(edges)
        self.counts["parallel_edges"] += len(edges.tails) - len(firsts.tails)
        self.counts["parallel_self_loops"] += loops - _self_loops(firsts)
        return firsts


def _self_loops(edges: Arcs) -> int:
    return int(np.count_nonzero(edges.tails == edges.heads))
