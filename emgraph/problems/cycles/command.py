"""The command `cycles`."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer
from emgraph.engine.command import command
from emgraph.engine.derived import simple
from emgraph.engine.graphs import Graph
from emgraph.engine.options import Hops
from emgraph.engine.search.lengths import with_lengths
from emgraph.engine.units import exact_total
from emgraph.external.columns import batch_of
from emgraph.external.spool import Spool
from emgraph.problems.cycles.fundamental import fundamental_rows
from emgraph.problems.cycles.minimum import minimum_rows
from emgraph.problems.cycles.verify import verify_basis
from emgraph.runtime.budget import Array
from emgraph.runtime.options import Option
from emgraph.runtime.run import Run

_SCHEMA = pa.schema([("cycle", pa.int64()), ("position", pa.int64()), ("vertex", VERTEX)])


@command("structure", example={"graph": "datasets/islands.csv", "minimum": True})
def cycles(
    graph: Graph,
    run: Run,
    *,
    minimum: Annotated[bool, Option("Find the basis of least total weight.")] = False,
    hops: Hops = False,
) -> Answer:
    """Find a basis of the cycles: every cycle is a sum of some of these.

    The rows give each `cycle`'s vertices by `position`, and the last is joined to the first.
    Direction, self-loops and parallel links are ignored. By default each cycle is one edge and a
    path in a breadth-first forest, which works at any size.
    """
    graph = simple(with_lengths(graph, hops, "cycles", run) if minimum or hops else graph, run)
    rows, summary = Spool(run), {"cycles": 0}

    def weights() -> Iterator[Array]:
        for part in (
            (minimum_rows if minimum else fundamental_rows)(graph, run) if graph.edge_count else ()
        ):
            if len(part.cycles):
                rows.append(
                    batch_of(cycle=part.cycles, position=part.positions, vertex=part.vertices)
                )
                summary["cycles"] = int(part.cycles[-1]) + 1
                yield part.weights

    total = exact_total(listing := weights(), graph.length_type == np.float64)
    for _ in listing:  # a total that overflows ends early
        pass
    method = "horton" if minimum else "fundamental"
    answer = Answer(method, summary | {"total_weight": total}, _SCHEMA, rows, ["vertex"])
    return answer.checked_by(verify_basis, graph, minimum, run)
