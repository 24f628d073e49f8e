"""Core numbers, by peeling (Matula and Beck, 1983).

For each k in turn, the vertices with k neighbours left are removed, which may bring others down to
k. A count never falls below k, so it ends as the vertex's core number.

Memory: 1.31 to 4.31 bytes a vertex, as the greatest degree demands. I/O: that of the edge map,
which reads each list once; and a sort if the graph is directed.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer, vertex_rows
from emgraph.engine.command import command
from emgraph.engine.derived import ArcCollector, simple, undirected
from emgraph.engine.edge_map import EdgeMap, edge_map_memory
from emgraph.engine.edge_passes import replace
from emgraph.engine.edge_scan import Ends, scan_arcs
from emgraph.engine.graphs import Graph
from emgraph.engine.neighbourhoods import greatest, neighbour_counts
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.reading import scattered_bytes
from emgraph.engine.verify.streams import require, require_each_vertex, require_figures
from emgraph.engine.vertex_columns import state_of
from emgraph.external.records import NONE
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import i64, kernel
from emgraph.runtime.policies import policy
from emgraph.runtime.progress import Task
from emgraph.runtime.run import Run


@command("structure", example={"graph": "datasets/islands.csv"})
def cores(graph: Graph, run: Run) -> Answer:
    """Find each vertex's core number.

    Its `core` is the greatest k for which it lies in a subgraph whose degrees are all at least k.
    Direction, weights, self-loops and parallel links are ignored.
    """
    graph = undirected(graph.unweighted(), run)
    n, index, degrees = graph.vertices, graph.adjacency(run), neighbour_counts(graph, run)
    kind = np.min_scalar_type(greatest(degrees))
    need = Need(kind.itemsize * n + edge_map_memory(n), lists=scattered_bytes(index))
    require_memory(f"cores on {n:,} vertices", need, run)
    left, k = run.budget.zeros(n, kind, "the degrees"), 0
    for start, piece in degrees.pieces():
        left[start : start + len(piece)] = piece
    with EdgeMap(index, None, run) as frontier, run.progress.task("Peeling", n) as task:
        while (above := _least_above(left, k)) > k:
            k = above
            frontier.add_equal(left, k)
            frontier.spread(_Peel(left, k), task)
    schema = pa.schema([("vertex", VERTEX), ("core", pa.int64())])
    answer = Answer("peel", {"degeneracy": k}, schema, vertex_rows(run, core=left), ["vertex"])
    return answer.checked_by(verify_cores, graph, kind, run)


@policy
class _Peel(NamedTuple):
    left: Array  # neighbours that have not been removed
    k: int

    def update(self, round: int, tail: int, head: int, shared: bool) -> bool:
        count = self.left[head]
        while count > self.k:
            if replace(self.left, head, count, count - 1, shared):
                return count - 1 == self.k
            count = self.left[head]
        return False


@kernel
def _least_above(values: Array, floor: int) -> int:
    """`floor` itself if no value is greater."""
    least = NONE
    for place in range(len(values)):
        least = min(least, i64(values[place]) if values[place] > floor else NONE)
    return floor if least == NONE else least


def verify_cores(answer: Answer, graph: Graph, kind: np.dtype, run: Run) -> None:
    """No core is too high if each vertex has as many neighbours with a core at least its own.

    None is too low if all can be removed, each when it has at most its core of neighbours left.
    Lower cores go first, so a removal helps only the neighbours of the same core.
    """
    graph, n, zero = simple(graph, run), graph.vertices, np.int64(0)
    require_each_vertex(answer.rows, n)
    state = state_of(answer.rows, n, run, core=zero, peers=zero)
    equals = ArcCollector(graph, run)

    def count(tails: Ends, heads: Ends, ones: Array) -> None:
        own, other = tails.state["core"], heads.state["core"]
        equals.add(tails.vertices[own == other], heads.vertices[own == other])
        tails.update(np.add, "peers", ones * (other >= own))

    scan_arcs(graph, state, count, run, "Verifying")
    state.spill()
    shells = equals.graph().adjacency(run)
    surplus, highest = run.budget.zeros(n, kind, "verifying"), 0
    for start, piece in state.pieces():
        require((piece["core"] >= 0) & (piece["core"] <= piece["peers"]), "a core is too high")
        surplus[start : start + len(piece)] = piece["peers"] - piece["core"]
        highest = max(highest, piece["core"].max())
    with EdgeMap(shells, None, run) as frontier:
        frontier.add_equal(surplus, 0)
        frontier.spread(_Peel(surplus, 0), Task("Verifying", None))
    require(not surplus.any(), "a core is too low")
    require_figures(answer, degeneracy=highest)
