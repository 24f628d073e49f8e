"""The handle on a store that users hold."""

from pathlib import Path
from typing import Any, Unpack

from emgraph.formats.conversion import to_networkx, to_scipy
from emgraph.results.result import summary_html
from emgraph.runtime.options import Options, PathLike
from emgraph.runtime.run import Run
from emgraph.store.store import Store


class Graph:
    """An open store. It keeps showing the same graph even if the store is replaced.

    Attributes:
        path: The store's folder.
        summary: Its sizes and kind and, if it has just been made, what was read.
        cost: What making it cost; empty if it was only opened.
    """

    def __init__(self, store: Store, options: Options) -> None:
        manifest = store.manifest
        self.path = store.path
        self.summary: dict[str, Any] = {
            "vertices": manifest.vertices,
            "edges": manifest.edges,
            "directed": manifest.directed,
            "weighted": manifest.weights is not None,
            "self_loops": manifest.self_loops,
        }
        self.cost: dict[str, float] = {}
        self._store = store
        self._options = lasting(options)

    def __repr__(self) -> str:
        facts = self.summary
        return (
            f"<emgraph.Graph {str(self.path)!r}: {facts['vertices']:,} vertices, "
            f"{facts['edges']:,} edges, {'' if facts['directed'] else 'un'}directed, "
            f"{'' if facts['weighted'] else 'un'}weighted>"
        )

    def _repr_html_(self) -> str:
        return summary_html(f"emgraph graph {self.path}", self.summary)

    def to_scipy(self) -> tuple[Any, Any]:
        """The adjacency matrix, in memory, as a `csr_array`; and the ids of its rows, in order."""
        with Run(self._options) as run:
            return to_scipy(self._store, run)

    def to_networkx(self) -> Any:
        """The graph with its weights and attributes, in memory, as a `Graph` or `DiGraph`."""
        with Run(self._options) as run:
            return to_networkx(self._store, run)

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopen, (self.path.absolute(), self._options)


def lasting(options: Options) -> Options:
    """The options that later calls inherit: resources, not requests."""
    kept = options.copy()
    for name in ("out", "verify", "seed"):
        kept.pop(name, None)  # type: ignore[misc]
    return kept


def _reopen(path: Path, options: Options) -> Graph:
    return Graph(Store(path), options)


def open(path: PathLike, **options: Unpack[Options]) -> Graph:
    """Open a store. Its resource options, such as `memory`, become the defaults of calls on it."""
    with Run(options):
        return _reopen(Path(path).expanduser(), options)
