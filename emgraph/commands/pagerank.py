"""The command that ranks vertices."""

import numbers
from typing import Unpack

from emgraph.algorithms.answer import Answer
from emgraph.algorithms.pagerank import Stopping, page_ranks
from emgraph.algorithms.traversal.lengths import check_weights
from emgraph.algorithms.verify.pagerank import verify_pagerank
from emgraph.commands.execute import GraphLike, execute
from emgraph.results.result import Result
from emgraph.runtime.errors import UsageError, check_whole
from emgraph.runtime.options import Options
from emgraph.runtime.run import Run
from emgraph.store.store import Store

_TOLERANCE = 1e-9
_MOST_ITERATIONS = 1000


def pagerank(
    graph: GraphLike,
    *,
    iterations: int | None = None,
    damping: float = 0.85,
    tolerance: float | None = None,
    hops: bool = False,
    **options: Unpack[Options],
) -> Result:
    """Each vertex's `pagerank`. The ranks add up to 1, and follow the weights unless `hops`.

    It stops when an iteration's changes add up to at most `tolerance` (default 1e-9), or after
    `iterations` (default 1000). Given only `iterations`, it runs exactly that many.
    """
    if iterations is not None:
        check_whole("--iterations", iterations, 1)
    elif tolerance is None:
        tolerance = _TOLERANCE
    for option, value in ("--damping", damping), ("--tolerance", tolerance or 0):
        if not isinstance(value, numbers.Real) or not 0 <= float(value) <= 1:
            raise UsageError(f"{option} must be a number from 0 to 1, not {value!r}.")
    stop = Stopping(int(iterations or _MOST_ITERATIONS), tolerance and float(tolerance))

    def work(store: Store, run: Run) -> Answer:
        if not hops:
            check_weights(store, run, "pagerank")
        answer = page_ranks(store, float(damping), stop, bool(hops), run)
        if answer.summary.get("converged") is False:
            run.progress.note("The ranks have not converged. Raise --iterations.")
        if run.verify:
            verify_pagerank(store, float(damping), bool(hops), answer, run)
        return answer

    return execute("pagerank", graph, options, work)
