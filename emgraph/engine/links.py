"""Every link of a graph in memory, for methods that change a number on each many times over.

A link is a row of the edge table in one direction, so parallel links stay apart, and an undirected
edge makes two. Links are sorted by their ends, and then as in the table.

Memory: 48 bytes for each link, and 8 for each of its columns. I/O: a scan for each column.
"""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.engine.arc_columns import check_column
from emgraph.engine.attributes import as_floats
from emgraph.engine.graphs import Graph
from emgraph.engine.plan import Need, require_memory
from emgraph.external.columns import batch_of, to_arrow, to_numpy
from emgraph.external.pool import constant_pool, pool_of
from emgraph.external.records import NONE, pairs
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency

CAPACITY = "capacity"

_LINK_BYTES = 48  # most of them only while they are sorted
_VERTEX_BYTES = 16


class LinkLists(NamedTuple):
    """The links that leave each vertex, or that enter it."""

    spans: Adjacency  # for `arcs_of`, and so for the searches; it has no heads of its own
    links: Array  # by position in a span
    ends: Array  # likewise: the vertex at the link's other end


def link_lists(own: Array, other: Array, vertices: int) -> LinkLists:
    """By the links' `own` ends."""
    order = np.argsort(own, kind="stable").astype(np.uint32)
    offsets = np.pad(np.bincount(own, minlength=vertices).cumsum(), (1, 0))
    nothing = constant_pool(np.uint32(0))
    return LinkLists(Adjacency(pool_of(offsets), nothing, nothing), order, other[order])


def count_links(graph: Graph) -> int:
    manifest = graph.store.manifest
    return manifest.edges if graph.directed else 2 * manifest.edges - manifest.self_loops


class Links:
    """Get one from `holding_links`."""

    def __init__(self, graph: Graph, both_ways: bool, run: Run) -> None:
        self.graph, self._run = graph, run
        tails, heads = (self._stored(name, np.uint32) for name in ("src_index", "dst_index"))
        rows = np.arange(len(tails), dtype=np.uint32)
        if both_ways and not graph.directed:
            turned = np.flatnonzero(tails != heads)
            tails, heads = np.append(tails, heads[turned]), np.append(heads, tails[turned])
            order = np.argsort(pairs(tails, heads), kind="stable")
            tails, heads, rows = tails[order], heads[order], np.append(rows, rows[turned])[order]
        self.tails, self.heads, self.rows, self.count = tails, heads, rows, len(rows)

    def _stored(self, column: str, kind: type) -> Array:
        values: Array = np.empty(self.graph.store.manifest.edges, kind)
        done = 0
        for batch in self.graph.store.edge_table([column], self._run):
            own = as_floats(batch[0]) if kind is np.float64 else to_numpy(batch[0])
            values[done : done + len(own)] = own
            done += len(own)
        return values

    def lists(self, entering: bool = False) -> LinkLists:
        own, other = (self.heads, self.tails) if entering else (self.tails, self.heads)
        return link_lists(own, other, self.graph.vertices)

    def has_column(self, name: str) -> bool:
        return name in self.graph.store.edge_schema().names[2:]

    def column(self, option: str, name: str, may_lack: bool = False) -> Array:
        """Floats of at least 0, by link. A missing one is NaN. `option` has named it."""
        check_column(self.graph, option, name)
        values = self._stored(name, np.float64)[self.rows]
        wrong = (values < 0) | (~np.isfinite(values) & (not may_lack))
        for link in np.flatnonzero(wrong)[:1].tolist():
            value = "no value" if np.isnan(values[link]) else f"{values[link]:g}"
            raise EmgraphError(
                f"the link {self.name(link)} has {value} in {name!r}, where {option} needs a "
                "number of at least 0. Correct it."
            )
        return values

    def lengths(self) -> Array:
        """The weights; 1 if there are none."""
        return self.column("--weight", "weight") if self.graph.weighted else np.ones(self.count)

    def capacities(self, column: str | None) -> Array:
        """NaN where one is missing, which means that there is no limit."""
        return self.column("--capacity", column or CAPACITY, may_lack=True)

    def name(self, link: int) -> tuple:
        """For a message."""
        return tuple(self.graph.ids([int(self.tails[link]), int(self.heads[link])], self._run))

    def between(self, tail: int, head: int) -> Array:
        """Whether each link joins these; in either direction, if the graph is undirected."""
        back = (self.tails == head) & (self.heads == tail) & (not self.graph.directed)
        return (self.tails == tail) & (self.heads == head) | back

    def batches(self, chosen: Array | None = None, **columns: Array) -> Iterator[pa.RecordBatch]:
        """Rows of `src`, `dst` and some numbers by link, with nulls for NaN."""
        count = self.count if chosen is None else len(chosen)
        for start, stop in spans(count, self._run.batch_rows(8 * len(columns) + 16)):
            some = slice(start, stop) if chosen is None else chosen[start:stop]
            values = {name: column[some] for name, column in columns.items()}
            numbers = {name: to_arrow(own, own == own) for name, own in values.items()}
            yield batch_of(src=self.tails[some], dst=self.heads[some], **numbers)


@contextlib.contextmanager
def holding_links(
    job: str, graph: Graph, columns: int, beside: int, run: Run, both_ways: bool = True
) -> Iterator[Links]:
    """`columns` counts the floats for each link. The job needs `beside` more bytes.

    Unless `both_ways`, an undirected edge is one link.
    """
    count = count_links(graph)
    if count >= NONE:
        raise EmgraphError(f"{job} takes fewer than {NONE:,} links. Pick some with --where.")
    memory = (_LINK_BYTES + 8 * columns) * count + _VERTEX_BYTES * graph.vertices
    require_memory(f"{job} on {count:,} links", Need(memory + beside), run)
    with run.budget.reserve(memory, job):
        yield Links(graph, both_ways, run)


def utilization(flows: Array, capacities: Array) -> Array:
    """NaN where the capacity is missing, and infinite where flow meets none."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where((flows == 0) & (capacities == 0), 0.0, flows / capacities)


def highest(utilizations: Array) -> float | None:
    """None if no link has a capacity."""
    known = utilizations[~np.isnan(utilizations)]
    return float(known.max()) if len(known) else None
