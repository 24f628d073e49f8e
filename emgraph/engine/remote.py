"""Sending batches of searches to Dask workers, which open the same store on shared storage."""

import concurrent.futures
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa

from emgraph import __version__
from emgraph.engine.graphs import Graph, StoredGraph
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.options import Options
from emgraph.runtime.run import Run
from emgraph.store.store import Store

_TASKS_A_WORKER = 2
_FORWARDED = ("memory", "work_memory", "block_size", "no_page_cache", "threads", "seed")

# A budget is for a whole process, so a worker runs one batch at a time however many threads it has.
_one_at_a_time = threading.Lock()
_last_opened: dict[tuple[Path, str], Store] = {}


def _connect(run: Run) -> Any:
    scheduler = run.options["scheduler"]
    if not isinstance(scheduler, str):
        return scheduler
    try:
        from distributed import Client
    except ImportError as error:
        raise EmgraphError("--scheduler needs Dask. Install emgraph's `cluster` extra.") from error
    try:
        return run.until_end.enter_context(Client(scheduler, set_as_default=False))
    except (OSError, ValueError) as error:
        raise EmgraphError(
            f"cannot reach a Dask scheduler at {scheduler}. Check the address, and that it runs."
        ) from error


def search_remotely(
    search: Callable[..., Any], jobs: Iterable[tuple[str, Any, bool]], graph: Graph, run: Run
) -> Iterator[tuple[str, list[pa.RecordBatch] | None]]:
    """Each job's name and output, in order; None for one that is not to be done."""
    client = run.shared("client", lambda: _connect(run))
    options: dict[str, Any] = {name: run.options.get(name) for name in _FORWARDED}
    store = graph.store
    found_by = store.path.absolute(), store.manifest.content, __version__, graph.weighted
    workers = len(client.nthreads())
    if not workers:
        run.progress.note("Waiting for a worker to join the scheduler.")
    pending: deque[tuple[str, Any]] = deque()
    try:
        for name, task, due in jobs:
            # Wrapped, because Dask looks inside tuples and lists for tasks of its own.
            call = _Call(search, task, found_by, options)
            pending.append((name, client.submit(call, pure=False) if due else None))
            if len(pending) > _TASKS_A_WORKER * workers:
                yield _collect(*pending.popleft())
                workers = len(client.nthreads())
        while pending:
            yield _collect(*pending.popleft())
    finally:
        pending.clear()  # Dask cancels the futures that nobody holds


def _collect(name: str, future: Any) -> tuple[str, list[pa.RecordBatch] | None]:
    from distributed import KilledWorker

    try:
        return name, future and future.result()
    except (KilledWorker, concurrent.futures.CancelledError, OSError) as error:
        raise EmgraphError(
            f"the cluster could not finish a batch ({type(error).__name__}). "
            "Check its logs, and that each worker has room for --memory."
        ) from error


class _Call:
    def __init__(
        self, search: Callable[..., Any], task: Any, found_by: tuple, options: Any
    ) -> None:
        self.__name__ = search.__name__
        self._search, self._task, self._found_by = search, task, found_by
        self._options: Options = options

    def __call__(self) -> list[pa.RecordBatch]:
        with _one_at_a_time, Run(self._options) as run:
            *place, weighted = self._found_by
            graph = StoredGraph(_open(*place))
            graph = graph if weighted else graph.unweighted()
            # A search may reuse the memory behind a batch, so each is copied.
            return graph.store.repairing(
                lambda: [pa.concat_batches([b]) for b in self._search(graph, run, self._task)]
            )


def _open(path: Path, content: str, version: str) -> Store:
    if version != __version__:
        raise EmgraphError(f"a worker has emgraph {__version__}, not {version}. Install the same.")
    if (path, content) not in _last_opened:
        _last_opened.clear()
        store = Store(path) if path.is_dir() else None
        if store is None or store.manifest.content != content:
            raise EmgraphError(
                f"a worker does not see this graph at {path}. "
                "Import it to storage that all workers mount at the same path; for a view, put "
                "--scratch there, or write it with `emgraph subgraph`."
            )
        _last_opened[path, content] = store
    return _last_opened[path, content]
