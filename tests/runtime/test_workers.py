import threading

from emgraph.runtime.run import Run


def test_workers_may_use_the_workers():
    """Both are busy when they ask, so work that they left to a free worker would never start."""
    both_busy = threading.Barrier(2, timeout=60)
    with Run({"threads": 2, "memory": "1GiB"}) as run:

        def outer(_):
            both_busy.wait()
            inner = run.workers.map(lambda _: threading.get_ident(), range(5))
            return set(inner) == {threading.get_ident()}

        assert list(run.workers.map(outer, range(2))) == [True, True]
