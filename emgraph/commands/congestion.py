"""The command that finds the busiest links."""

from typing import Unpack

from emgraph.algorithms.answer import Answer
from emgraph.commands.execute import GraphLike, execute
from emgraph.network.congestion import METHODS, busiest_links
from emgraph.network.verify import verify_congestion
from emgraph.runtime.errors import UsageError, check_choice, check_whole
from emgraph.runtime.options import Options
from emgraph.runtime.run import Run
from emgraph.store.result import Result
from emgraph.store.store import Store


def congestion(
    graph: GraphLike,
    *,
    top: int = 10,
    samples: int = 10_000,
    hops: bool = False,
    method: str = "auto",
    **options: Unpack[Options],
) -> Result:
    """The `top` edges that the most routes cross, estimated from `samples` random pairs.

    A pair's route is its lexicographically least shortest path, from the smaller end (from the
    source, if directed). All rows' `low` and `high` hold together with probability 0.99.
    """
    check_whole("--top", top, 1)
    check_whole("--samples", samples, 1)
    check_choice("--method", method, METHODS)

    def work(store: Store, run: Run) -> Answer:
        if store.manifest.weights and not hops:
            raise UsageError(
                "congestion routes by hop count, and this graph has weights. Give --hops."
            )
        answer = busiest_links(store, int(top), int(samples), run)
        if run.verify:
            verify_congestion(store, answer, run)
        return answer

    return execute("congestion", graph, options, work)
