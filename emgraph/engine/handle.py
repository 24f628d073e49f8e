"""The handle on a store that users hold."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, Unpack

from emgraph.engine.graphs import StoredGraph
from emgraph.engine.keywords import naming_keywords
from emgraph.engine.options import Listing, Reading, View
from emgraph.formats.conversion import to_networkx, to_scipy
from emgraph.results.result import Result, summary_html
from emgraph.runtime.options import Options, PathLike
from emgraph.runtime.run import Run
from emgraph.runtime.surroundings import Surroundings
from emgraph.store.store import Store


class Graph:
    """An open store, or a view of one. It stays the same even if the store is replaced.

    Attributes:
        path: The store's folder.
        summary: Its sizes and kind and, if it has just been made, what was read.
        cost: What making it cost; empty if it was only opened.
    """

    __networkx_backend__ = "emgraph"

    def __init__(self, graph: StoredGraph, options: Options) -> None:
        self.path = graph.store.path
        self.summary = sizes_of(graph.store)
        self.cost: dict[str, float] = {}
        self._graph, self._store = graph, graph.store
        self._options = lasting(options)
        self._surroundings = Surroundings()
        self._made_from: tuple[Graph, View] | None = None

    def view(
        self,
        *,
        where: str | None = None,
        vertex_where: str | None = None,
        weight: str | None = None,
        without: Listing = None,
        **options: Unpack[Options],
    ) -> "Graph":
        """A part of this graph, or this graph with other weights, for many calls to share.

        It is made now, and lives in scratch space until it is dropped. The store does not change.

        Args:
            where: Only the edges for which this SQL holds of src, dst, weight and attributes.
            vertex_where: Only the vertices for which this holds of id and attributes.
            weight: A column or an expression as the weights; or "none".
            without: Leave out these vertices (one column) or edges (two): a file, a list, a table
                or a Result.

        Example:
            strong = graph.view(where="score > 0.9")
        """
        from emgraph.engine.given import as_listing, check_view, graph_of

        view = View(where, vertex_where, weight, as_listing(without))
        with naming_keywords(), Run(options := options_for(self, options)) as run:
            check_view(view)
            made = Graph(graph_of(self, view, Reading(), True, run), options)
            made.path, made.cost, made._made_from = self.path, run.cost(), (self, view)
        return made

    def is_directed(self) -> bool:
        """Whether its edges have a direction. NetworkX asks this of any graph."""
        return self._graph.directed

    def is_multigraph(self) -> bool:
        """Whether it has parallel edges. NetworkX asks this of any graph."""
        return self._graph.parallel_links > 0

    def __repr__(self) -> str:
        facts = self.summary
        return (
            f"<emgraph.Graph {'view of ' if self._made_from else ''}{str(self.path)!r}: "
            f"{facts['vertices']:,} vertices, "
            f"{facts['edges']:,} edges, {'' if facts['directed'] else 'un'}directed, "
            f"{'' if facts['weighted'] else 'un'}weighted>"
        )

    def _repr_html_(self) -> str:
        return summary_html(f"emgraph graph {self.path}", self.summary)

    def to_scipy(self) -> tuple[Any, Any]:
        """The adjacency matrix, in memory, as a `csr_array`; and the ids of its rows, in order."""
        with naming_keywords(), Run(self._options) as run:
            return to_scipy(self._store, run)

    def to_networkx(self) -> Any:
        """The graph with its weights and attributes, in memory, as a `Graph` or `DiGraph`.

        With parallel edges it is a `MultiGraph` or `MultiDiGraph`.
        """
        with naming_keywords(), Run(self._options) as run:
            return to_networkx(self._store, run)

    def __reduce__(self) -> tuple[Any, ...]:
        if self._made_from:
            origin, view = self._made_from
            if isinstance(view.without, Result):  # its rows are in this process's scratch
                view = view._replace(without=view.without.to_arrow())
            return _view_again, (origin, view, self._options)
        return _reopen, (self.path.absolute(), self._options)


GraphLike = Graph | PathLike | Collection[Any]  # or any other data that can be imported


def sizes_of(store: Store) -> dict[str, Any]:
    manifest = store.manifest
    sizes = {
        "vertices": manifest.vertices,
        "edges": manifest.edges,
        "directed": manifest.directed,
        "weighted": manifest.weights is not None,
        "self_loops": manifest.self_loops,
    }
    return sizes | ({"parallel_edges": manifest.parallel_edges} if manifest.parallel_edges else {})


def options_for(graph: GraphLike, options: Options) -> Options:
    """A call's own options, over those that the graph was opened with."""
    given: Any = {name: value for name, value in options.items() if value is not None}
    return graph._options | given if isinstance(graph, Graph) else options


def surroundings_of(graph: GraphLike) -> Surroundings | None:
    if not isinstance(graph, Graph):
        return None
    graph._surroundings = graph._surroundings.refreshed()
    return graph._surroundings


def lasting(options: Options) -> Options:
    """The options that later calls inherit: resources, not requests."""
    kept = options.copy()
    for name in ("out", "verify", "seed"):
        kept.pop(name, None)  # type: ignore[misc]
    return kept


def _reopen(path: Path, options: Options) -> Graph:
    return Graph(StoredGraph(Store(path)), options)


def _view_again(origin: Graph, view: View, options: Options) -> Graph:
    return origin.view(**view._asdict(), **options)


def open(path: PathLike, **options: Unpack[Options]) -> Graph:
    """Open a store. Its resource options, such as `memory`, become the defaults of calls on it."""
    with naming_keywords(), Run(options):
        return _reopen(Path(path).expanduser(), options)
