"""Choose vertices to upgrade, or take the user's, and say what each step saves.

Memory: 105 bytes a vertex, and 56 more for each further thread that fits; 96 bytes a sampled pair.
"""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import Answer
from emgraph.engine.attributes import numeric_vertex_column
from emgraph.engine.graphs import Graph
from emgraph.external.columns import batch_of
from emgraph.external.spool import Spool
from emgraph.problems.upgrade import all_pairs, pairs
from emgraph.problems.upgrade.choose import ALL_PAIRS, SAMPLING, choose, default_samples, method_for
from emgraph.problems.upgrade.delays import Scenario, load_delays
from emgraph.problems.upgrade.evaluate import (
    default_evaluation_samples,
    estimate,
    measure,
    relative_reduction,
)
from emgraph.problems.upgrade.verify import verify_upgrade
from emgraph.runtime.run import Run

_CHOOSING_BYTES = 16  # for each vertex: its delay and its score
_SAMPLE_BYTES = 96
_EXACT_FLOATS = 2**53


class Request(NamedTuple):
    scenario: Scenario  # with the user's vertices, if there is no budget
    budget: int | None
    method: str
    samples: int | None
    evaluation_samples: int | None


def plan_upgrade(graph: Graph, request: Request, run: Run) -> Answer:
    n, scenario, budget = graph.vertices, request.scenario, run.budget
    column = scenario.column
    whole = column is None or pa.types.is_integer(numeric_vertex_column(graph, column))
    samples = request.samples or default_samples(graph)
    lists = sum(index.least_memory(run) for index in graph.both_ways(run))
    searching = max((pairs.SHARED_BYTES + pairs.THREAD_BYTES) * n, all_pairs.least_bytes(n))
    needed = _CHOOSING_BYTES * n + searching + lists
    budget.require(needed, f"upgrade on {n:,} vertices")

    delays = load_delays(graph, scenario, run)
    method = method_for(graph, request.method, delays, request.samples) if request.budget else None
    fresh = request.evaluation_samples if n > 1 else None
    if not fresh and method not in ALL_PAIRS:
        fresh = default_evaluation_samples(graph)
    held = max(samples if method in SAMPLING else 0, fresh or 0)
    with budget.reserve(_SAMPLE_BYTES * held, f"upgrade with {held:,} samples"):
        if method and request.budget:
            scenario = choose(graph, scenario, delays, method, request.budget, samples, run)
        del delays
        if fresh:
            most = load_delays(graph, scenario.after(0), run)[list(scenario.upgraded)].sum()
            found = estimate(graph, scenario, float(most), fresh, run)
        else:
            found = measure(graph, scenario, run)
        if run.verify:
            verify_upgrade(graph, scenario, found, run)

    whole = whole and not fresh and found.totals[0] < _EXACT_FLOATS
    totals = found.totals.astype(np.int64) if whole else found.totals
    summary: dict[str, Any] = {
        "delay_before": totals[0].item(),
        "delay_after": totals[-1].item(),
        "relative_reduction": relative_reduction(totals),
        "relative_reduction_low": found.low,
        "relative_reduction_high": found.high,
        "exact": not fresh,
    }
    summary |= {"samples": samples} if method in SAMPLING else {}
    summary |= {"evaluation_samples": fresh} if fresh else {}
    batch = batch_of(
        step=np.arange(1, len(totals)),
        vertex=np.array(scenario.upgraded, np.uint32),
        reduction=totals[:-1] - totals[1:],
    )
    return Answer(method or "evaluate", summary, batch.schema, Spool(run, [batch]), ("vertex",))
