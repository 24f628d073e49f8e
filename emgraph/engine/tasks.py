"""Many independent searches, as batches that can run anywhere and be kept across a crash."""

import hashlib
import io
import os
import pickle
import sys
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
Labelled = TypeVar("Labelled")
Search = Callable[[Graph, Run, Task], Iterable[pa.RecordBatch]]

# Output that comes faster than this is cheaper to compute again than to keep.
_JOURNAL_BYTES, _JOURNAL_BYTES_A_SECOND = 4 * MIB, 4 * MIB

_PICKLE_PROTOCOL = 4
_labels: dict[int, str] = {}  # by the id of a function or a class


def checkpointed_as(label: str) -> Callable[[Labelled], Labelled]:
    """Give a search, or a class within its tasks, the name by which checkpoints know it.

    A label is a stored format: it stays when the code moves, and so do a class's fields. The
    labels of release 1 have dots because they were then the places of the code.
    """

    def declare(labelled: Labelled) -> Labelled:
        _labels[id(labelled)] = label
        return labelled

    return declare


class _LabelPickler(pickle._Pickler):
    """Writes labels where a pickle has the places of code. Its output is only ever hashed."""

    memo: Any
    write: Any

    def save(self, value: Any, save_persistent_id: bool = True) -> None:
        pickler: Any = super()
        if id(value) not in _labels or id(value) in self.memo:
            pickler.save(value, save_persistent_id)
            return
        for part in _labels[id(value)].rpartition(".")[::2]:
            pickler.save(sys.intern(part))  # a pickle refers back to a string that it has seen
        self.write(pickle.STACK_GLOBAL)
        pickler.memoize(value)


def task_digest(search: Search[Task], task: Task) -> str:
    pickled = io.BytesIO()
    _LabelPickler(pickled, _PICKLE_PROTOCOL).dump((search, task))
    return hashlib.sha256(pickled.getbuffer()).hexdigest()[:32]


def search_batches(
    search: Search[Task], tasks: Iterable[Task], graph: Graph, run: Run
) -> Iterator[pa.RecordBatch]:
    """The output of `search(graph, run, task)` for each task, in order.

    `search` is a module-level function, and its output depends only on the graph, `run.seed` and
    the task, which can be pickled. Both are `checkpointed_as` something. It reserves its own
    memory, and uses the run's threads: see threads.py.
    """
    journal = run.shared(("journal", id(graph)), lambda: _Journal(search, graph, run))
    named = ((task, task_digest(search, task)) for task in tasks)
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
        # A store goes by its path as it was typed; a view, which is in scratch, by its origin's.
        path = graph.store.path.absolute()
        place = path if os.path.abspath(path) == graph.name else graph.name
        job = f"{_labels[id(search)]} on {place}"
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
