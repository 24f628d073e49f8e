"""The two kinds of graph that NetworkX hands over, an open store and its own, seen alike."""

import abc
import collections
import contextlib
import functools
import hashlib
import numbers
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

import networkx as nx
import numpy as np
import pyarrow as pa

from emgraph.commands.sql import sql
from emgraph.engine.attributes import is_numeric
from emgraph.engine.edge_files import import_to_scratch
from emgraph.engine.handle import Graph
from emgraph.engine.options import Reading, View
from emgraph.external.columns import to_arrow
from emgraph.results.query import sql_name
from emgraph.results.result import Result
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import NoSuchVertexError
from emgraph.runtime.options import Options
from emgraph.runtime.run import Run
from emgraph.store.ids import WIDE_INTEGER, VertexId, id_type

Node = Hashable

_NODE_COLUMNS = {"vertex", "src", "dst", "source", "target", "parent"}
_EXACT_FLOAT = 2**53
_LEAST_SIZE, _MOST_SIZE = 1e-270, 1e270  # of a weight, so that no sum is too extreme for a command
_FEW = 16  # ids that are looked up singly; more take a scan
_KEPT_STORES = 8
# By their contents, since NetworkX does not notice every change to a graph. The oldest is first.
_recent_stores: dict[Hashable, Graph] = {}


def decline_if(condition: object, what: str) -> None:
    if condition:
        raise NotImplementedError(f"emgraph does not take {what}")


class Network(abc.ABC):
    """A `weight` is the name of an edge attribute, which is 1 where it is missing."""

    __networkx_backend__ = "emgraph"

    @abc.abstractmethod
    def __len__(self) -> int: ...

    @abc.abstractmethod
    def ids_of(self, nodes: Iterable[Any]) -> Mapping[Node, VertexId]:
        """Their ids in the stores, leaving out whatever is no node."""

    @abc.abstractmethod
    def nodes_of(self, ids: pa.Array) -> list[Any]: ...

    @abc.abstractmethod
    def nodes(self) -> Iterator[Node]: ...

    @abc.abstractmethod
    def edges(self) -> Iterator[tuple[Any, ...]]: ...

    @abc.abstractmethod
    def without_edges(self) -> Any:
        """A NetworkX graph of the nodes and their attributes."""

    @abc.abstractmethod
    def has(self, weight: Any) -> bool:
        """Whether any edge has this attribute."""

    @abc.abstractmethod
    def has_everywhere(self, weight: Any) -> bool: ...

    @abc.abstractmethod
    def weighed(self, weight: Any, reverse: bool = False) -> Graph:
        """A store with these weights, or with none if no edge has them."""

    @abc.abstractmethod
    def subgraph(self, nodes: set[Node]) -> Any:
        """A copy, of the kind that the caller gave."""

    @property
    @abc.abstractmethod
    def graph(self) -> Graph:
        """For commands that ignore weights."""

    @abc.abstractmethod
    def is_directed(self) -> bool: ...

    @abc.abstractmethod
    def is_multigraph(self) -> bool: ...

    def __contains__(self, node: Any) -> bool:
        return bool(self.ids_of([node]))

    def id_of(self, node: Node) -> VertexId:
        return self.ids_of([node])[node]

    def lengths(self, weight: Any, reverse: bool = False) -> dict[str, Any]:
        """The arguments `graph` and `hops` of a command that takes no negative weights."""
        reverse &= self.is_directed()
        if not self.has(weight):
            return {"graph": self.weighed(None, True) if reverse else self.graph, "hops": True}
        graph = self.weighed(weight, reverse)
        decline_if(least_weight(graph) < 0, "negative weights")
        return {"graph": graph, "hops": False}

    def rows(self, result: Result, *columns: str) -> Iterator[tuple[Any, ...]]:
        """With nodes in place of ids, read a batch at a time."""
        for batch in result._batches():
            values = (
                self.nodes_of(batch[name]) if name in _NODE_COLUMNS else batch[name].to_pylist()
                for name in columns
            )
            yield from zip(*values, strict=True)

    def by_node(self, result: Result, column: str) -> dict[Node, Any]:
        return dict(self.rows(result, "vertex", column))

    def among(self, values: dict[Node, Any], nbunch: Any) -> dict[Node, Any]:
        """Those of one node, or of several of which some may be absent; by default all."""
        if nbunch is None:
            return values
        if nbunch in self:
            return {nbunch: values[nbunch]}
        if not isinstance(nbunch, Iterable):
            raise nx.NetworkXError(f"Node {nbunch} is not in the graph.")
        return {node: values[node] for node in nbunch if node in values}

    def groups(self, result: Result, column: str) -> list[set[Node]]:
        """In the order of their first nodes."""
        found: dict[Any, set[Node]] = collections.defaultdict(set)
        for node, group in self.rows(result, "vertex", column):
            found[group].add(node)
        return list(found.values())


def least_weight(graph: Graph) -> float:
    return graph._graph.weights.least if graph._graph.weights else 1


def has_floats(graph: Graph) -> bool:
    return graph._graph.length_type == np.float64


class Stored(Network):
    """It stands for what its `to_networkx()` would give."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._columns = {field.name: field.type for field in list(graph._store.edge_schema())[2:]}

    @property
    def graph(self) -> Graph:
        return self._graph

    def is_directed(self) -> bool:
        return self._graph.is_directed()

    def is_multigraph(self) -> bool:
        return self._graph.is_multigraph()

    def __len__(self) -> int:
        return self._graph._graph.vertices

    def ids_of(self, nodes: Iterable[Any]) -> Mapping[Node, VertexId]:
        is_text = id_type(self._graph._store) == pa.string()
        kind: Any = str if is_text else numbers.Real
        wanted, found = {node for node in nodes if isinstance(node, kind)}, {}
        if len(wanted) > _FEW:
            return {node: node for node in self.nodes() if node in wanted}
        with Run(self._graph._options) as run:
            for node in wanted:
                with contextlib.suppress(NoSuchVertexError):
                    self._graph._graph.index(node, run)
                    found[node] = node if is_text else int(node)
        return found

    def nodes(self) -> Iterator[Any]:
        with Run(self._graph._options) as run:
            ids = [batch[0] for batch in self._graph._store.vertex_table(["id"], run)]
        return (node for some in ids for node in self.nodes_of(some))

    def edges(self) -> Iterator[tuple[Any, ...]]:
        return self.rows(sql(self._graph, "SELECT src, dst FROM edges"), "src", "dst")

    def without_edges(self) -> Any:
        return self._graph.view(where="false").to_networkx()

    def nodes_of(self, ids: pa.Array) -> list[Any]:
        values = ids.to_pylist()
        if ids.type == WIDE_INTEGER:
            return [None if value is None else int(value) for value in values]
        return values

    @property
    def attributes(self) -> list[str]:
        """Of the edges, with any weight."""
        return list(self._columns)

    def has(self, weight: Any) -> bool:
        decline_if(callable(weight), "a function as the weight")
        return weight in self._columns

    def has_everywhere(self, weight: Any) -> bool:
        if not self.has(weight) or weight == "weight":
            return self.has(weight)
        return not self._any_edge(f"{sql_name(weight)} IS NULL")

    def _any_edge(self, condition: str) -> bool:
        return len(sql(self._graph, f"SELECT 1 FROM edges WHERE {condition} LIMIT 1")) > 0

    def weighed(self, weight: Any, reverse: bool = False) -> Graph:
        graph, column = self._graph, None
        if self.has(weight):
            decline_if(not is_numeric(self._columns[weight]), "weights that are not numbers")
            column = f"coalesce({sql_name(weight)}, 1)"
            if weight != "weight" and pa.types.is_floating(self._columns[weight]):
                endless = self._any_edge(f"NOT isfinite({column})")
                decline_if(endless, "weights that are infinite or NaN")
        if reverse:
            weights = f", {column} AS weight" if column else ""
            edges = sql(graph, f"SELECT dst AS src, src AS dst{weights} FROM edges")
            return _store_of(edges, sql(graph, "SELECT id FROM vertices"), True, graph._options)
        as_it_is = weight == "weight" if column else "weight" not in self._columns
        return graph if as_it_is else graph.view(weight=column or "none")

    def subgraph(self, nodes: set[Node]) -> Graph:
        return self._graph.view(without=[node for node in self.nodes() if node not in nodes])


class Converted(Network):
    """A NetworkX graph, whose nodes are numbered in their own order. It serves one call."""

    def __init__(self, original: Any) -> None:
        self.original = original

    @functools.cached_property
    def _nodes(self) -> list[Node]:
        return list(self.original)

    @functools.cached_property
    def _ids(self) -> dict[Node, int]:
        return {node: number for number, node in enumerate(self._nodes)}

    @functools.cached_property
    def _ends(self) -> Array:
        ids: Iterable[int] = (self._ids[end] for edge in self.edges() for end in edge)
        return np.fromiter(ids, np.int64).reshape(-1, 2)

    @functools.cached_property
    def graph(self) -> Graph:
        return self.weighed(None)

    def is_directed(self) -> bool:
        return self.original.is_directed()

    def is_multigraph(self) -> bool:
        return self.original.is_multigraph()

    def __len__(self) -> int:
        return len(self._nodes)

    def ids_of(self, nodes: Iterable[Any]) -> Mapping[Node, VertexId]:
        return {node: self._ids[node] for node in nodes if node in self.original}

    def nodes_of(self, ids: pa.Array) -> list[Any]:
        return [None if id is None else self._nodes[id] for id in ids.to_pylist()]

    def nodes(self) -> Iterator[Node]:
        return iter(self._nodes)

    def edges(self) -> Iterator[tuple[Any, ...]]:
        return iter(self.original.edges())

    def without_edges(self) -> Any:
        empty = type(self.original)()
        empty.graph.update(self.original.graph)
        empty.add_nodes_from(self.original.nodes.items())
        return empty

    def _carrying(self, weight: Any) -> Iterator[bool]:
        decline_if(callable(weight), "a function as the weight")
        return (weight in data for *_, data in self.original.edges(data=True))

    def has(self, weight: Any) -> bool:
        return weight is not None and any(self._carrying(weight))

    def has_everywhere(self, weight: Any) -> bool:
        return all(self._carrying(weight))

    def weights(self, weight: Any) -> Array:
        """In the order of the edges."""
        values = [data.get(weight, 1) for *_, data in self.original.edges(data=True)]
        kinds = int, float, np.integer, np.floating
        decline_if(not all(isinstance(it, kinds) for it in values), "weights that are not numbers")
        whole = [it for it in values if isinstance(it, numbers.Integral)]
        decline_if(sum(abs(int(it)) for it in whole) > _EXACT_FLOAT, "such large integers")
        weights = np.array(values, np.int64 if len(whole) == len(values) else np.float64)
        decline_if(not np.isfinite(weights).all(), "weights that are infinite or NaN")
        sizes = np.abs(weights[weights != 0])
        decline_if(((sizes < _LEAST_SIZE) | (sizes > _MOST_SIZE)).any(), "such extreme weights")
        return weights

    def weighed(self, weight: Any, reverse: bool = False) -> Graph:
        return self.with_weights(self.weights(weight) if self.has(weight) else None, reverse)

    def with_weights(self, weights: Array | None, reverse: bool = False) -> Graph:
        ends = self._ends
        given = {"src": ends[:, int(reverse)], "dst": ends[:, 1 - reverse], "weight": weights}
        columns = {name: it.copy() for name, it in given.items() if it is not None}
        digests = ((it.dtype, hashlib.sha256(it.data).digest()) for it in columns.values())
        key = len(self), self.is_directed(), *digests
        store = _recent_stores.pop(key, None)
        if store is None or not store.path.exists():  # scratch space may have been cleared
            edges = pa.table({name: to_arrow(it) for name, it in columns.items()})
            vertices = pa.table({"id": to_arrow(np.arange(len(self)))})
            store = _store_of(edges, vertices, self.is_directed(), {})
        _recent_stores[key] = store
        for old in list(_recent_stores)[:-_KEPT_STORES]:
            _recent_stores.pop(old, None)
        return store

    def subgraph(self, nodes: set[Node]) -> Any:
        return self.original.subgraph(nodes).copy()


def _store_of(edges: Any, vertices: Any, directed: bool, options: Options) -> Graph:
    reading = Reading(directed, vertices=vertices, duplicates="keep")
    with Run(options) as run:
        return Graph(import_to_scratch(edges, View(), reading, run, announced=False)[0], options)
