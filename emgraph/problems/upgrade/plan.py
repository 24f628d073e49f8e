"""Choose vertices to upgrade, or take the user's, and say what each step saves.

Memory: see pairs.py, and 96 bytes a sampled pair. Over all pairs, 72 to 89 bytes a vertex.
"""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import Answer
from emgraph.engine.attributes import numeric_vertex_column
from emgraph.engine.graphs import Graph
from emgraph.engine.layout import lay_out_if_it_pays
from emgraph.engine.plan import Need, require_memory
from emgraph.external.columns import batch_of
from emgraph.external.spool import Spool
from emgraph.problems.upgrade import far_pairs
from emgraph.problems.upgrade.all_pairs import gains_footprint, totals_footprint
from emgraph.problems.upgrade.choose import (
    ALL_PAIRS,
    SAMPLING,
    choose,
    default_samples,
    likely_method,
    method_for,
)
from emgraph.problems.upgrade.delays import Delays, Scenario
from emgraph.problems.upgrade.evaluate import (
    SAMPLE_BYTES,
    default_evaluation_samples,
    estimate,
    measure,
    relative_reduction,
)
from emgraph.problems.upgrade.pairs import pairs_need
from emgraph.problems.upgrade.verify import check_need, verify_upgrade
from emgraph.runtime.run import Run

_EXACT_FLOATS = 2**53


class Request(NamedTuple):
    scenario: Scenario  # with the user's vertices, if there is no budget
    budget: int | None
    method: str
    samples: int | None
    evaluation_samples: int | None


def _need(graph: Graph, method: str | None, estimating: bool, delays: Delays, run: Run) -> Need:
    n, both = graph.vertices, graph.both_ways(run)
    by_pairs = pairs_need(graph, delays, run)
    by_rows = gains_footprint(n).need(both[:1], graph)
    by_scores = Need(4 * n * (method == "degree") + n // 8)
    choosing = by_rows if method in ALL_PAIRS else by_pairs if method in SAMPLING else by_scores
    evaluating = by_pairs if estimating else totals_footprint(n).need(both[:1], graph)
    return choosing.then(evaluating)


def plan_upgrade(graph: Graph, request: Request, run: Run) -> Answer:
    n, scenario, column = graph.vertices, request.scenario, request.scenario.column
    whole = column is None or pa.types.is_integer(numeric_vertex_column(graph, column))
    samples = request.samples or default_samples(graph)
    method = likely_method(graph, request.method, request.samples) if request.budget else None
    fresh = request.evaluation_samples if n > 1 else None
    if not fresh and method not in ALL_PAIRS:
        fresh = default_evaluation_samples(graph)
    held = SAMPLE_BYTES * max(samples if method in SAMPLING else 0, fresh or 0)
    delays = Delays(graph, scenario.after(0), run)
    need = _need(graph, method, bool(fresh), delays, run).beside(held)
    require_memory(f"upgrade on {n:,} vertices", need, run, check_need(graph, fresh, delays, run))
    if fresh and far_pairs.suits(delays):
        lay_out_if_it_pays(graph, None, far_pairs.far_pairs_need(graph, delays, run).least, run)

    method = method and method_for(graph, request.method, delays, request.samples)
    with run.budget.reserve(held, "the samples"):
        if method and request.budget:
            scenario = choose(graph, scenario, method, request.budget, samples, run)
        if fresh:
            with delays.reading() as delays_at:
                most = delays_at(np.array(scenario.upgraded, np.uint32)).sum()
            found = estimate(graph, scenario, float(most), fresh, run)
        else:
            found = measure(graph, scenario, run)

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
    drawn = {"samples": samples} if method in SAMPLING else {}
    summary |= drawn | ({"evaluation_samples": fresh} if fresh else {})
    batch = batch_of(
        step=np.arange(1, len(totals)),
        vertex=np.array(scenario.upgraded, np.uint32),
        reduction=totals[:-1] - totals[1:],
    )
    answer = Answer(method or "evaluate", summary, batch.schema, Spool(run, [batch]), ("vertex",))
    return answer.checked_by(verify_upgrade, graph, scenario, found, drawn, run)
