"""The command `closeness`."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import VERTEX, Answer, vertex_rows
from emgraph.engine.command import command
from emgraph.engine.graphs import Graph
from emgraph.engine.locality import local_order
from emgraph.engine.options import checked_number
from emgraph.engine.plan import Need, require_memory
from emgraph.engine.ranking import greatest_first
from emgraph.engine.search.hop_sums import HopSums, harmonic_unit, hop_sums
from emgraph.engine.search.multi_source_bfs import lanes_need
from emgraph.external.columns import batch_of
from emgraph.external.records import Records, halves, pairs, records_of, sort
from emgraph.external.spool import Spool
from emgraph.external.vector import Vector
from emgraph.problems.closeness.sketches import error_of, registers_for, sketch_closeness
from emgraph.problems.closeness.verify import closeness_check_need, verify_closeness
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import UsageError
from emgraph.runtime.options import Option
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans

_SCHEMA = pa.schema([("vertex", VERTEX), ("harmonic", pa.float64())])
_EXACT_WORK = 1 << 36  # vertices times arcs
_ERROR = 0.1


def _check(method: str, error: Any) -> None:
    if error is not None and not 0.01 <= checked_number("--error", error) < 1:
        raise UsageError(f"--error must be from 0.01 to below 1, not {error!r}.")
    if error is not None and method == "exact":
        raise UsageError("--error is for sketches. Leave it out, or use --method sketch.")


@command("structure", example={"graph": "datasets/islands.csv", "top": 3}, check=_check)
def closeness(
    graph: Graph,
    run: Run,
    *,
    method: Annotated[
        Literal["auto", "exact", "sketch"], Option("Exact, or estimated.", "NAME")
    ] = "auto",
    top: Annotated[int | None, Option("Report only the T closest.", "T", least=1)] = None,
    error: Annotated[
        float | None, Option("The standard error of a sketch, as a share. Default: 0.1.", "E")
    ] = None,
) -> Answer:
    """Find how close each vertex is to all others.

    Its `harmonic` closeness is the sum of 1 / hops from every other vertex that reaches it. The
    summary's `mean_distance` is over the pairs that have a path. Weights are ignored. On a large
    graph `auto` estimates both, and the summary then has the `error`.
    """
    graph, n = graph.unweighted(), graph.vertices
    into = graph.both_ways(run)[-1]
    if method == "auto":
        method = "exact" if n * (n + into.arcs) <= _EXACT_WORK else "sketch"
    need = lanes_need(n) if method == "exact" else Need(n // 4)
    require_memory(f"closeness on {n:,} vertices", need, run, closeness_check_need(graph, run))
    if method == "exact":
        (harmonic, sums), stated = _exact(graph, run), {}
    else:
        registers = registers_for(error or _ERROR)
        harmonic, sums = sketch_closeness(into, registers, run)
        stated = {"error": error_of(registers)}
    if top is None:
        rows = vertex_rows(run, harmonic=harmonic)
    else:
        best = greatest_first(harmonic, top, run)
        rows = Spool(run, (batch_of(vertex=vertices, harmonic=it) for vertices, it in best))
    answer = Answer(method, {"mean_distance": sums.mean} | stated, _SCHEMA, rows, ["vertex"])
    return answer.checked_by(verify_closeness, graph, harmonic, top, dict(answer.summary), run)


def _exact(graph: Graph, run: Run) -> tuple[Vector, HopSums]:
    n, indexes = graph.vertices, graph.both_ways(run)
    units, harmonic = Vector(run, n, np.int64), Vector(run, n, np.float64)
    sums = hop_sums(indexes[0], indexes[-1], _nearby_together(graph, run), n, run, units)
    harmonic.rewrite(piece / harmonic_unit(n) for _, piece in units.pieces())
    return harmonic, sums


def _nearby_together(graph: Graph, run: Run) -> Iterator[Array]:
    """All vertices. Sources that lie near each other reach a vertex on the same few levels."""
    places = local_order(graph.vertices, lambda: (it[:2] for it in graph.edges(run)), run)
    cuts = spans(len(places), run.batch_rows(8))
    ordered = sort((records_of(pairs(places[a:b], np.arange(a, b))) for a, b in cuts), run)
    return (halves(batch)[1] for batch in Records(run, 1, ordered))
