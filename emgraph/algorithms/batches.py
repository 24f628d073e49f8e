"""Many independent searches, as batches that can run anywhere."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import pyarrow as pa

from emgraph.runtime.run import Run
from emgraph.store.store import Store

Task = TypeVar("Task")
Search = Callable[[Store, Run, Task], Iterable[pa.RecordBatch]]


def search_batches(
    search: Search[Task], tasks: Iterable[Task], store: Store, run: Run
) -> Iterator[pa.RecordBatch]:
    """The output of `search(store, run, task)` for each task, in order.

    `search` is a module-level function, and its output depends only on the graph, `run.seed` and
    the task, which can be pickled. It reserves its own memory and uses the run's threads.
    """
    for task in tasks:
        yield from search(store, run, task)
