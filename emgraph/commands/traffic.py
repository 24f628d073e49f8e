"""The command that finds what each link carries."""

import math
import os
from typing import Any, Unpack

import numpy as np

from emgraph.algorithms.answer import Answer
from emgraph.algorithms.traversal.lengths import check_weights, uses_weights
from emgraph.commands.execute import GraphLike, execute
from emgraph.commands.given import listed_rows
from emgraph.external.columns import batch_of
from emgraph.network.arc_values import check_column
from emgraph.network.totals import Totals
from emgraph.network.traffic import RULES, route_traffic, sorted_demands
from emgraph.network.user_rule import Rule
from emgraph.network.verify_flows import flow_check_memory
from emgraph.results.result import Result
from emgraph.runtime.errors import UsageError
from emgraph.runtime.options import Options
from emgraph.runtime.run import Run
from emgraph.store.ids import VertexId, index_of
from emgraph.store.store import Store


def traffic(
    graph: GraphLike,
    source: VertexId | None = None,
    target: VertexId | None = None,
    *,
    amount: float | None = None,
    demands: Any = None,
    all_pairs: bool = False,
    split: str | Rule = "even",
    capacity: str | None = None,
    hops: bool = False,
    **options: Unpack[Options],
) -> Result:
    """The `traffic` on each direction of each link when demands follow shortest paths.

    Send an `amount` (1 by default) from `source` to `target`, the `demands` in a file or table of
    (source, target, amount), or one unit between `all_pairs`. Each vertex divides what it carries
    among its next hops by `split`: "even", "paths" (equally for each shortest path), in proportion
    to an edge column, or by a function `(vertex, amount, next_hops)` that returns an amount for
    each. With a `capacity` column, `utilization` is traffic divided by it.
    """
    one_pair = source is not None or target is not None
    if one_pair + (demands is not None) + bool(all_pairs) != 1:
        raise UsageError("give one of --source with --target, --demands, and --all-pairs.")
    if one_pair and (source is None or target is None):
        raise UsageError("--source and --target go together. Give both.")
    if amount is not None and not one_pair:
        raise UsageError("--amount is for one --source and --target. Leave it out.")
    if amount is not None and not (hasattr(amount, "__float__") and 0 <= amount < math.inf):
        raise UsageError(f"--amount must be a number of at least 0, not {amount!r}.")
    if not isinstance(split, str) and not callable(split):
        raise UsageError(f"--split takes even, paths, a column or a function, not {split!r}.")

    def listed(store: Store, run: Run) -> Totals | None:
        if source is not None and target is not None:
            ends = np.array([index_of(store, end, run) for end in (source, target)], np.uint32)
            amounts = np.array([1 if amount is None else amount], np.float64)
            row = batch_of(source=ends[:1], target=ends[1:], amount=amounts)
            return sorted_demands([row], "--amount", run)
        if demands is None:
            return None
        rows = listed_rows(store, demands, ("source", "target"), run, ("amount",))
        name = os.fspath(demands) if isinstance(demands, str | os.PathLike) else "the demands"
        return sorted_demands(rows, name, run)

    def work(store: Store, run: Run) -> Answer:
        weighted = uses_weights(store, hops)
        if weighted:
            check_weights(store, run, "traffic", allow_zero=False)
        if isinstance(split, str) and split not in RULES:
            check_column(store, "--split", split, tuple(RULES))
        if capacity is not None:
            check_column(store, "--capacity", capacity)
        if run.verify:
            run.budget.require(flow_check_memory(store, run), "traffic with --verify")
        return route_traffic(store, listed(store, run), split, capacity, weighted, run)

    return execute("traffic", graph, options, work)
