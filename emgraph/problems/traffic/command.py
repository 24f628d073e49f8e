"""The command that finds what each link carries."""

import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np

from emgraph.engine.answer import Answer
from emgraph.engine.arc_columns import check_column, check_two_ends, named_edge
from emgraph.engine.command import command
from emgraph.engine.demands import read_demands, sorted_demands
from emgraph.engine.graphs import Graph
from emgraph.engine.options import AmountColumn, Hops, Listing
from emgraph.engine.search.lengths import with_lengths
from emgraph.engine.sums import Totals
from emgraph.external.columns import batch_of
from emgraph.problems.traffic.answers import demands_through, link_loads
from emgraph.problems.traffic.routing import RULES, Router
from emgraph.problems.traffic.user_rule import Rule
from emgraph.problems.traffic.zero_links import for_routing
from emgraph.runtime.errors import UsageError
from emgraph.runtime.options import Option
from emgraph.runtime.run import Run
from emgraph.store.ids import VertexId


def _check_question(
    top: Any, through: Any, capacity: Any, split: Any, amount_column: Any, demands: Any
) -> None:
    check_two_ends("--through", through)
    if through is not None and (top is not None or capacity is not None):
        raise UsageError("--through lists demands, not links. Leave --top and --capacity out.")
    if through is not None and callable(split):
        raise UsageError("--through cannot follow a function's split. Use even, paths or a column.")
    if amount_column is not None and demands is None:
        raise UsageError("--amount-column names a column of --demands. Give both.")


def _check(
    source: Any,
    target: Any,
    amount: Any,
    demands: Any,
    all_pairs: bool,
    split: Any,
    top: Any,
    through: Any,
    capacity: Any,
    amount_column: Any,
) -> None:
    _check_question(top, through, capacity, split, amount_column, demands)
    one_pair = source is not None or target is not None
    if one_pair + (demands is not None) + all_pairs != 1:
        raise UsageError("give one of --source with --target, --demands, and --all-pairs.")
    if one_pair and (source is None or target is None):
        raise UsageError("--source and --target go together. Give both.")
    if amount is not None and not one_pair:
        raise UsageError("--amount is for one --source and --target. Leave it out.")
    if amount is not None and not (hasattr(amount, "__float__") and 0 <= amount < math.inf):
        raise UsageError(f"--amount must be a number of at least 0, not {amount!r}.")
    if not isinstance(split, str) and not callable(split):
        raise UsageError(f"--split takes even, paths, a column or a function, not {split!r}.")


@command(
    "network",
    example={"graph": "datasets/islands.csv", "source": "Alder", "target": "Fir", "amount": 10},
    check=_check,
    attributes=True,
)
def traffic(
    graph: Graph,
    run: Run,
    source: Annotated[VertexId | None, Option("Send from this vertex.", "V")] = None,
    target: Annotated[VertexId | None, Option("Send to this vertex.", "V")] = None,
    *,
    amount: Annotated[float | None, Option("How much to send. Default: 1.", "X")] = None,
    demands: Annotated[
        Listing, Option("Send each row of source, target and amount.", "FILE")
    ] = None,
    amount_column: AmountColumn = None,
    all_pairs: Annotated[bool, Option("Send 1 from every vertex to every other.")] = False,
    split: Annotated[
        str | Rule,
        Option("How to divide among next hops: even, paths, or by an edge column.", "RULE"),
    ] = "even",
    capacity: Annotated[
        str | None, Option("Add utilization: traffic divided by this edge column.", "COLUMN")
    ] = None,
    top: Annotated[int | None, Option("Report only the T busiest links.", "T", least=1)] = None,
    through: Annotated[
        Sequence[VertexId] | None,
        Option("Report the demands that cross this link instead.", "U V", values="two"),
    ] = None,
    hops: Hops = False,
) -> Answer:
    """Find what each link carries when demands follow shortest paths.

    Send an `amount` (1 by default) from `source` to `target`, the `demands` in a file or table of
    (source, target, amount), or one unit between `all_pairs`. Each vertex divides what it carries
    among its next hops by `split`: "even", "paths" (equally for each shortest path), in proportion
    to an edge column, or by a function `(vertex, amount, next_hops)` that returns an amount for
    each. With a `capacity` column, `utilization` is traffic divided by it. Each of the lightest
    parallel links is a next hop and a row of its own; a function sees their neighbour once.

    `top` keeps the rows with the most utilization or, without capacities, traffic. `through` gives
    `source`, `target` and the `amount` of each demand that crosses a link.
    """

    def listed() -> Totals | None:
        if source is not None and target is not None:
            ends = np.array([graph.index(end, run) for end in (source, target)], np.uint32)
            amounts = np.array([1 if amount is None else amount], np.float64)
            row = batch_of(source=ends[:1], target=ends[1:], amount=amounts)
            return sorted_demands([row], "--amount", run)
        return None if demands is None else read_demands(graph, demands, amount_column, run)

    graph = with_lengths(graph, hops, "traffic", run)
    if isinstance(split, str) and split not in RULES:
        check_column(graph, "--split", split, tuple(RULES))
    if capacity is not None:
        check_column(graph, "--capacity", capacity)
    link, sent = None if through is None else named_edge(graph, through, run), listed()
    for_routing(graph, run)
    router = Router(graph, sent, split, link or (), run)
    return (
        demands_through(router, link, sent, run) if link else link_loads(router, capacity, top, run)
    )
