import threading
import time
from concurrent.futures import Future

import numpy as np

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


def test_a_worker_that_is_held_up_keeps_no_memory(monkeypatch):
    set_result = Future.set_result

    def set_and_linger(future, result):
        set_result(future, result)
        time.sleep(0.2)

    monkeypatch.setattr(Future, "set_result", set_and_linger)
    with Run({"threads": 2, "memory": "1GiB"}) as run:
        free, lane = run.budget.available, run.workers.lane()
        run.workers.each(np.flip, run.budget.zeros((2, 1000), np.int64, "a test"))
        assert run.budget.available == free
        lane.submit(np.flip, run.budget.zeros(1000, np.int64, "a test"))
        lane.wait()
        assert run.budget.available == free
