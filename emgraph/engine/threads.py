"""Sharing memory between threads that each search the whole graph, and the lists that they read."""

import contextlib
from collections.abc import Iterator

from emgraph.engine.graphs import Graph
from emgraph.external.pool import Access
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import clamp
from emgraph.store.adjacency import Adjacency


def work_a_call(run: Run) -> int:
    """How many arcs a kernel reads before it returns, for Ctrl-C."""
    return 1 << (24 if run.disk.cached else 17)


@contextlib.contextmanager
def search_views(
    graph: Graph, run: Run, job: str, shared: int, each: int, weights: bool = False
) -> Iterator[list[tuple[Adjacency, Adjacency]]]:
    """Out-lists and in-lists for the threads that fit, leaving `shared` bytes and `each` apiece.

    A second thread is worth less than lists that stay in memory, so the lists come first.
    """
    indexes = graph.both_ways(run)
    least = sum(index.least_memory(run, weights) for index in indexes)
    run.budget.require(shared + each + least, job)
    free = run.budget.available - shared
    lists = max(least, min(sum(index.nbytes(weights) for index in indexes), free // 2))
    threads = clamp((free - lists) // max(each, 1), 1, run.threads)
    share = (free - threads * each) // len(indexes)
    with contextlib.ExitStack() as held:
        views = [
            held.enter_context(index.open(run, share, Access.SCATTERED, weights, threads))
            for index in indexes
        ]
        yield list(zip(views[0], views[-1], strict=True))
