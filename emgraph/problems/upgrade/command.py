"""The command that chooses which vertices to speed up."""

import csv
import math
import numbers
from collections.abc import Iterable, Iterator
from typing import Annotated, Any, Literal

from emgraph.engine.answer import Answer
from emgraph.engine.command import command
from emgraph.engine.graphs import Graph
from emgraph.problems.upgrade.choose import SAMPLING
from emgraph.problems.upgrade.delays import Scenario
from emgraph.problems.upgrade.plan import Request, plan_upgrade
from emgraph.runtime.errors import UsageError
from emgraph.runtime.options import Option
from emgraph.runtime.run import Run
from emgraph.store.ids import VertexId


def _listed(vertices: str | Iterable[VertexId]) -> list[VertexId]:
    try:
        listed = list(next(csv.reader([vertices])) if isinstance(vertices, str) else vertices)
    except (csv.Error, TypeError):
        listed = []
    if not listed:
        raise UsageError(f"--evaluate takes a list of vertices, such as a,b,c, not {vertices!r}.")
    return listed


def _check(budget: Any, method: str, samples: Any, evaluate: Any, long_paths: Any) -> None:
    if (budget is None) == (evaluate is None):
        raise UsageError("give either --budget K or --evaluate V,...")
    if evaluate is not None and (samples or method != "auto"):
        raise UsageError("--evaluate chooses nothing. Leave --method and --samples out.")
    if samples and method not in ("auto", *SAMPLING):
        raise UsageError(f"--method {method} samples no pairs. Leave --samples out.")
    least = 0 if long_paths is None else long_paths
    if not isinstance(least, numbers.Real) or not 0 <= float(least) < math.inf:
        raise UsageError(f"--long-paths must be a delay of at least 0, not {long_paths!r}.")
    if evaluate is not None and not isinstance(evaluate, Iterator):
        _listed(evaluate)


@command("network", example={"graph": "datasets/islands.csv", "budget": 2}, check=_check)
def upgrade(
    graph: Graph,
    run: Run,
    budget: Annotated[int | None, Option("How many vertices to upgrade.", "K", least=1)] = None,
    *,
    delay: Annotated[
        str | None, Option("The vertex column of delays. Default: all 1.", "COLUMN")
    ] = None,
    method: Annotated[
        Literal[
            "auto",
            "greedy",
            "sampled",
            "path-count",
            "path-centrality",
            "iterated-path-centrality",
            "degree",
            "highest-delay",
            "random",
        ],
        Option("How to choose; the last five are baselines.", "NAME"),
    ] = "auto",
    samples: Annotated[
        int | None, Option("Pairs on which sampled and path-count choose.", "P", least=1)
    ] = None,
    evaluate: Annotated[
        str | Iterable[VertexId] | None,
        Option("Score these vertices, in this order, instead of choosing.", "V,..."),
    ] = None,
    long_paths: Annotated[
        float | None, Option("Count only pairs with at least this delay now.", "DELAY")
    ] = None,
    evaluation_samples: Annotated[
        int | None,
        Option("Estimate the reduction on this many fresh pairs; small graphs need none.", "P", 1),
    ] = None,
) -> Answer:
    """Choose the vertices whose upgrade most reduces end-to-end delay.

    An upgrade sets a vertex's delay to zero. A path's delay is the sum over its vertices but the
    last; edge weights play no part. Pairs are ordered, and those without a route are left out.
    Every method is a heuristic. Ties go to the smallest id, and a vertex without delay is never
    chosen.
    """
    upgraded: dict[int, None] = {}
    for vertex in [] if evaluate is None else _listed(evaluate):
        if (index := graph.index(vertex, run)) in upgraded:
            raise UsageError(f"--evaluate names {vertex!r} twice. Name each vertex once.")
        upgraded[index] = None
    scenario = Scenario(delay, tuple(upgraded), float(long_paths or 0))
    request = Request(scenario, budget, method, samples, evaluation_samples)
    return plan_upgrade(graph.unweighted(), request, run)
