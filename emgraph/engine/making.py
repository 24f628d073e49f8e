"""What the commands that make a store share."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from emgraph.engine import handle
from emgraph.engine.execute import write_summary
from emgraph.engine.graphs import StoredGraph
from emgraph.engine.hubs import hubs_of
from emgraph.ingest.earlier import LAST_CHANGE, LEDGER
from emgraph.ingest.repeats import NothingNew
from emgraph.results.output import STANDARD_OUTPUT, SUFFIXES, check_outside_stores
from emgraph.runtime.errors import UsageError
from emgraph.runtime.options import PathLike
from emgraph.runtime.run import Run
from emgraph.store import remote
from emgraph.store.check import check_store
from emgraph.store.store import Store
from emgraph.store.writer import BAD_ROWS, new_store

# A store by one of these names is most likely a forgotten last argument.
_FILE_SUFFIXES = (*SUFFIXES, ".txt", ".gz", ".xz", ".bz2", ".zst", ".mtx", ".gr", ".zip")


def store_path(destination: PathLike) -> Path:
    if remote.is_url(destination) or os.fspath(destination) == STANDARD_OUTPUT:
        raise UsageError(f"a store is a local folder, not {destination}. Name it like graph.emg.")
    path = Path(destination).expanduser()
    if path.suffix.lower() in _FILE_SUFFIXES and not path.exists():
        raise UsageError(f"{path} names a file, but a store is a folder. Name it like graph.emg.")
    check_outside_stores(os.fspath(path))
    return path


def make_store(
    path: Path, overwrite: bool, write: Callable[[Path], object], run: Run
) -> handle.Graph:
    changes: dict[str, Any] = {}
    try:
        with new_store(path, overwrite) as folder:
            write(folder)
            store = Store(folder)
            try:
                if run.verify:
                    check_store(store, run)
                hubs_of(StoredGraph(store), run)
            except BaseException:
                store.close()  # the folder of an open store is not removed
                raise
        store.moved_to(path)
    except NothingNew as nothing:
        store, changes = Store(path), nothing.summary
        if run.verify:
            check_store(store, run)
    graph = handle.Graph(StoredGraph(store), run.options)
    origin = {name: value for name, value in store.manifest.origin.items() if name != LEDGER}
    deleted = origin.pop("all_edges_deleted", 0)
    graph.summary |= {"duplicates_merged": origin["rows_read"] - store.manifest.edges - deleted}
    origin = {name: it for name, it in origin.items() if not changes or name not in LAST_CHANGE}
    graph.summary |= {"id_type": store.manifest.id_type, **origin, **changes}
    graph.summary |= {"bad_rows_file": str(path / BAD_ROWS)} if origin.get("bad_rows") else {}
    graph.summary |= {"verified": True} if run.verify else {}
    write_summary(graph.summary, run.options, run)
    graph.cost = run.cost()
    return graph
