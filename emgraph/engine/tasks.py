"""Many independent searches, as batches that can run anywhere and be kept across a crash."""

import hashlib
import pickle
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import pyarrow as pa

from emgraph.engine.graphs import Graph
from emgraph.engine.remote import search_remotely
from emgraph.external.checkpoint import checkpointing
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import MIB

Task = TypeVar("Task")
Search = Callable[[Graph, Run, Task], Iterable[pa.RecordBatch]]

# Output that comes faster than this is cheaper to compute again than to keep.
_JOURNAL_BYTES, _JOURNAL_BYTES_A_SECOND = 4 * MIB, 4 * MIB


def search_batches(
    search: Search[Task], tasks: Iterable[Task], graph: Graph, run: Run
) -> Iterator[pa.RecordBatch]:
    """The output of `search(store, run, task)` for each task, in order.

    `search` is a module-level function, and its output depends only on the graph, `run.seed` and
    the task, which can be pickled. It reserves its own memory and uses the run's threads.
    """
    journal = run.shared(("journal", id(graph)), lambda: _Journal(search, graph, run))
    named = (
        (task, hashlib.sha256(pickle.dumps((search, task))).hexdigest()[:32]) for task in tasks
    )
    # Each job is (name, task, whether it is still to do).
    jobs = ((name, task, name not in journal.finished) for task, name in named)
    outputs: Iterator[tuple[str, Iterable[pa.RecordBatch] | None]]
    if run.options.get("scheduler") is None:
        outputs = ((name, search(graph, run, task) if due else None) for name, task, due in jobs)
    else:
        outputs = search_remotely(search, jobs, graph, run)
    for name, batches in outputs:
        yield from journal.replay(name) if batches is None else journal.record(name, batches)


class _Journal:
    """The output of finished tasks, by a digest of all that it depends on."""

    def __init__(self, search: Search[Any], graph: Graph, run: Run) -> None:
        job = f"{search.__module__}.{search.__name__} on {graph.name}"
        inputs = [graph.store.manifest.content, int(run.seed)]
        self._checkpoint = run.until_end.enter_context(checkpointing(run, job, inputs))
        self._output = self._checkpoint.spool("output")
        self._started = time.monotonic()
        self._bytes = 0
        # For each task, the numbers of its batches.
        self.finished: dict[str, list[int]] = dict(self._checkpoint.state)

    def replay(self, name: str) -> Iterator[pa.RecordBatch]:
        return (self._output[number] for number in self.finished[name])

    def record(self, name: str, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        numbers, whole = [], True
        for batch in batches:
            seconds = time.monotonic() - self._started
            whole &= (
                self._bytes + batch.nbytes <= _JOURNAL_BYTES + _JOURNAL_BYTES_A_SECOND * seconds
            )
            if whole:
                numbers.append(self._output.append(batch))
                self._bytes += batch.nbytes
            yield batch
        if whole:
            self.finished[name] = numbers
            if self._checkpoint.due:
                self._checkpoint.save(self.finished)
