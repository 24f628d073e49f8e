"""The command `roles`."""

from typing import Annotated, Literal

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer
from emgraph.engine.command import command
from emgraph.engine.derived import undirected
from emgraph.engine.graphs import Graph
from emgraph.external.columns import batch_of
from emgraph.external.spool import Spool
from emgraph.problems.roles.colours import equitable_roles, structural_roles
from emgraph.problems.roles.spectral import extreme_eigenpairs
from emgraph.problems.roles.verify import verify_embedding, verify_partition
from emgraph.runtime.errors import UsageError
from emgraph.runtime.options import Option
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans

_DIMENSIONS, _MOST_DIMENSIONS = 2, 256


def _check(method: str, dimensions: int | None, smallest: int | None) -> None:
    if method != "spectral" and (dimensions is not None or smallest is not None):
        raise UsageError("--dimensions and --smallest are for --method spectral. Give that too.")
    if dimensions and (smallest or 0) > dimensions:
        raise UsageError("--smallest says how many of the --dimensions. Give at least as many.")


@command("structure", example={"graph": "datasets/islands.csv"}, check=_check)
def roles(
    graph: Graph,
    run: Run,
    *,
    method: Annotated[
        Literal["structural", "equitable", "spectral"], Option("What makes a role.", "NAME")
    ] = "structural",
    dimensions: Annotated[
        int | None, Option("How many eigenvectors. Default: 2.", "K", 1, _MOST_DIMENSIONS)
    ] = None,
    smallest: Annotated[
        int | None,
        Option("How many of them have the smallest eigenvalues.", "K", 0, _MOST_DIMENSIONS),
    ] = None,
) -> Answer:
    """Find the vertices that have the same pattern of ties.

    Vertices share a `structural` role if they have the same neighbours, and an `equitable` one if
    they have as many neighbours in each role. A `role` is named by its smallest id; in a directed
    graph both directions must agree. `spectral` gives coordinates `x1`, `x2`, ... instead: the
    eigenvectors of the adjacency matrix, without direction or self-loops. Weights are ignored.
    """
    graph = graph.unweighted()
    if method == "spectral":
        lowest = smallest or 0
        return _embedding(graph, dimensions or max(_DIMENSIONS, lowest), lowest, run)
    rows, count = (structural_roles if method == "structural" else equitable_roles)(graph, run)
    schema = pa.schema([("vertex", VERTEX), ("role", VERTEX)])
    answer = Answer(method, {"roles": count}, schema, rows, schema.names)
    return answer.checked_by(verify_partition, graph, run)


def _embedding(graph: Graph, dimensions: int, smallest: int, run: Run) -> Answer:
    if dimensions > graph.vertices:
        raise UsageError(
            f"a graph of {graph.vertices:,} vertices has no {dimensions} eigenvectors. "
            "Give fewer --dimensions."
        )
    graph = undirected(graph, run)
    found = extreme_eigenpairs(graph, dimensions - smallest, smallest, run)
    columns = {f"x{number}": vector for number, (_, vector) in enumerate(found, 1)}
    schema = pa.schema([("vertex", VERTEX), *((name, pa.float64()) for name in columns)])
    summary = {"eigenvalues": [value for value, _ in found]}
    rows = Spool(run)
    # The usual spans of a vector would make a batch of many columns far too large.
    for span in spans(graph.vertices, run.batch_rows(4 + 8 * dimensions)):
        values = {name: vector.read(*span) for name, vector in columns.items()}
        rows.append(batch_of(vertex=np.arange(*span, dtype=np.uint32), **values))
    answer = Answer("spectral", summary, schema, rows, ["vertex"])
    return answer.checked_by(verify_embedding, graph, run)
