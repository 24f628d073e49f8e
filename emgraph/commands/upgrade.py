"""The command that chooses which vertices to speed up."""

import csv
import math
import numbers
from collections.abc import Iterable
from typing import Unpack

from emgraph.algorithms.answer import Answer
from emgraph.commands.execute import GraphLike, execute
from emgraph.network.upgrade.choose import METHODS, SAMPLING
from emgraph.network.upgrade.delays import Scenario
from emgraph.network.upgrade.plan import Request, plan_upgrade
from emgraph.results.result import Result
from emgraph.runtime.errors import UsageError, check_choice, check_whole
from emgraph.runtime.options import Options
from emgraph.runtime.run import Run
from emgraph.store.ids import VertexId, index_of
from emgraph.store.store import Store


def _listed(vertices: str | Iterable[VertexId]) -> list[VertexId]:
    try:
        listed = list(next(csv.reader([vertices])) if isinstance(vertices, str) else vertices)
    except (csv.Error, TypeError):
        listed = []
    if not listed:
        raise UsageError(f"--evaluate takes a list of vertices, such as a,b,c, not {vertices!r}.")
    return listed


def upgrade(
    graph: GraphLike,
    budget: int | None = None,
    *,
    delay: str | None = None,
    method: str = "auto",
    samples: int | None = None,
    evaluate: str | Iterable[VertexId] | None = None,
    long_paths: float | None = None,
    evaluation_samples: int | None = None,
    **options: Unpack[Options],
) -> Result:
    """The `budget` vertices whose delay, set to zero, most reduces the delay between all pairs.

    A path's delay is the sum over its vertices but the last; edge weights play no part. Pairs are
    ordered, and those without a route are left out. Every method is a heuristic. Ties go to the
    smallest id, and a vertex without delay is never chosen.

    Args:
        delay: A vertex column. By default every delay is 1.
        method: auto, greedy, sampled or path-count; or one of the baselines path-centrality,
            iterated-path-centrality, degree, highest-delay and random.
        samples: Pairs on which sampled and path-count choose.
        evaluate: Score these vertices, in this order, instead of choosing.
        long_paths: Count only the pairs whose delay is at least this before any upgrade.
        evaluation_samples: Estimate the reduction on this many fresh pairs. By default it is exact
            on small graphs.
    """
    if (budget is None) == (evaluate is None):
        raise UsageError("give either --budget K or --evaluate V,...")
    check_choice("--method", method, METHODS)
    counts = {"--budget": budget, "--samples": samples, "--evaluation-samples": evaluation_samples}
    for option, count in counts.items():
        if count is not None:
            check_whole(option, count, 1)
    budget, samples, evaluation_samples = (count and int(count) for count in counts.values())
    if evaluate is not None and (samples or method != "auto"):
        raise UsageError("--evaluate chooses nothing. Leave --method and --samples out.")
    if samples and method not in ("auto", *SAMPLING):
        raise UsageError(f"--method {method} samples no pairs. Leave --samples out.")
    least = 0 if long_paths is None else long_paths
    if not isinstance(least, numbers.Real) or not 0 <= float(least) < math.inf:
        raise UsageError(f"--long-paths must be a delay of at least 0, not {long_paths!r}.")
    given = [] if evaluate is None else _listed(evaluate)

    def work(store: Store, run: Run) -> Answer:
        upgraded: dict[int, None] = {}
        for vertex in given:
            if (index := index_of(store, vertex, run)) in upgraded:
                raise UsageError(f"--evaluate names {vertex!r} twice. Name each vertex once.")
            upgraded[index] = None
        scenario = Scenario(delay, tuple(upgraded), float(least))
        return plan_upgrade(
            store, Request(scenario, budget, method, samples, evaluation_samples), run
        )

    return execute("upgrade", graph, options, work)
