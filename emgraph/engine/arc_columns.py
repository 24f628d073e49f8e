"""Between arcs' keys and their positions in the lists: edge columns, counters and degrees."""

from collections.abc import Iterator, Sequence, Sized
from typing import Any

import numpy as np

from emgraph.engine.arcs import head_blocks, heads_in
from emgraph.engine.attributes import as_floats, is_numeric
from emgraph.engine.graphs import Graph
from emgraph.engine.search.lengths import TIE_TOLERANCE
from emgraph.engine.sums import Sums, Totals, collapsed, turned
from emgraph.external.blockfile import BlockFile, BlockWriter
from emgraph.external.columns import to_numpy
from emgraph.external.pool import Access
from emgraph.external.records import pair, pairs
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError, UsageError, near_matches
from emgraph.runtime.kernels import kernel
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency, arcs_of
from emgraph.store.ids import VertexId


def check_column(graph: Graph, option: str, column: str, others: tuple[str, ...] = ()) -> None:
    """`others` are the words that the option takes besides columns."""
    fields = list(graph.store.edge_schema())[2:]
    numeric = [field.name for field in fields if is_numeric(field.type)]
    if column not in numeric:
        known = [*others, *numeric]
        raise EmgraphError(
            f"{option}: the graph has no numeric edge column {column!r}."
            f"{near_matches(str(column), known)} "
            + (f"Choose from {', '.join(known)}, or keep" if known else "Keep")
            + " the column with `import --keep`."
        )


def link_values(graph: Graph, column: str | None, may_lack: bool, run: Run) -> Totals:
    """A column as `sums`, for each direction of each link that a shortest path may use.

    Those are all the links, except parallel ones that weigh more than the lightest. The links of
    an arc share its key, and keep the order of the edge table. No value is negative, and a missing
    one is NaN. Without a column, each is 1.
    """
    links = Totals(run, _stored_values(graph, column, may_lack, run))
    if graph.directed:
        return links
    # A self-loop is added to itself, but lies on no shortest path.
    return links.plus(turned(links, run, by_squares=graph.parallel_links > 0))


def _stored_values(graph: Graph, column: str | None, may_lack: bool, run: Run) -> Iterator[Sums]:
    """The `squares` are the rows' numbers in the edge table."""
    choosing = graph.weighted and graph.parallel_links > 0
    names = ["src_index", "dst_index", column, "weight" if choosing else None]
    lightest, passed = _LightestLinks(), 0
    for batch in graph.store.edge_table([n for n in dict.fromkeys(names) if n is not None], run):
        tails, heads = to_numpy(batch[0]), to_numpy(batch[1])
        values = np.ones(len(batch)) if column is None else as_floats(batch[column])
        wrong = values < 0 if may_lack else ~np.isfinite(values) | (values < 0)
        for edge in np.flatnonzero(wrong)[:1]:
            tail, head = graph.ids([int(tails[edge]), int(heads[edge])], run)
            value = batch[column][edge].as_py()
            raise EmgraphError(
                f"the edge ({tail!r}, {head!r}) has {'no value' if value is None else value} "
                f"in {column!r}, where a number of at least 0 is needed. Correct it."
            )
        links = Sums(pairs(tails, heads), values, np.arange(passed, passed + len(batch), 1.0))
        passed += len(batch)
        if choosing and len(batch):
            links = links.rows(lightest.among(links.keys, to_numpy(batch["weight"])))
        yield links


class _LightestLinks:
    """Tells, batch by batch, which links tie with the first of their pair: the lightest."""

    def __init__(self) -> None:
        self._last: tuple[int, float] | None = None  # the last batch's last key, and its lightest

    def among(self, keys: Array, weights: Array) -> Array:
        least = weights[np.searchsorted(keys, keys)]
        if self._last:
            least[keys == self._last[0]] = self._last[1]
        self._last = keys[-1], least[-1]
        return weights - least <= (least * TIE_TOLERANCE if least.dtype.kind == "f" else 0)


def bundled(links: Totals) -> Iterator[Sums]:
    """For each arc: the sum of its `link_values`, and in `squares` the number of its links."""
    return collapsed(part._replace(squares=np.ones(len(part.keys))) for part in links)


def column_file(graph: Graph, column: str | None, run: Run) -> BlockFile:
    """By position among the in-lists: the sum of an arc's `link_values` or, if that is 0, minus
    the number of its links. The file lasts as long as the run."""

    def write() -> BlockFile:
        arcs, folder = link_values(graph, column, False, run), run.scratch_folder()
        try:
            writer = BlockWriter(folder.path / "column", np.float64, run)
            parts = bundled(arcs)
            for part in turned(Totals(run, parts), run) if graph.directed else parts:
                writer.append(np.where(part.sums > 0, part.sums, -part.squares))
            writer.close()
            return BlockFile(folder.path / "column", np.float64, writer.count)
        finally:
            folder.close()

    return run.shared(("column", id(graph), column), write)


def counted_arcs(
    graph: Adjacency, sums: Array, squares: Array, by_vertex: bool, run: Run
) -> Iterator[Sums]:
    """The counters that are not zero, under the keys of their arcs or vertices."""
    tail = 0
    for start, stop in spans(len(sums), run.batch_rows(48)):
        keys = np.arange(start, stop, dtype=np.uint64)
        if not by_vertex:
            tail = _name_arcs(graph, tail, start, keys)
        kept = squares[start:stop] if len(squares) else np.zeros(stop - start)
        yield Sums(keys, sums[start:stop], kept).rows(sums[start:stop] > 0)


@kernel
def _name_arcs(graph: Adjacency, tail: int, first: int, keys: Array) -> int:
    """The keys of the arcs from position `first` on. Returns the last one's tail."""
    arc, end = first, first + len(keys)
    while arc < end:
        stop = min(arcs_of(graph, tail)[1], end)
        if stop <= arc:
            tail += 1
            continue
        for head in heads_in(graph, (arc, stop)):
            keys[arc - first] = pair(tail, head)
            arc += 1
    return tail


def named_edge(graph: Graph, edge: Sequence[VertexId], run: Run) -> tuple[int, int]:
    """The ends of the edge that a user names by two ids; if undirected, the smaller first."""
    ends = [graph.index(end, run) for end in edge]
    tail, head = ends if graph.directed else sorted(ends)
    if has_arc(graph, tail, head, run):
        return tail, head
    opposite = graph.directed and has_arc(graph, head, tail, run)
    remedy = "It has the opposite one." if opposite else "`emgraph sql` lists its edges."
    raise EmgraphError(f"the graph has no edge ({edge[0]!r}, {edge[1]!r}). {remedy}")


def check_two_ends(option: str, edge: Any) -> None:
    if edge is not None and (
        isinstance(edge, str) or not isinstance(edge, Sized) or len(edge) != 2
    ):
        raise UsageError(f"{option} takes the two ends of an edge, not {edge!r}.")


def has_arc(graph: Graph, tail: int, head: int, run: Run) -> bool:
    index = graph.adjacency(run)
    with index.open(run, index.least_memory(run), Access.SCATTERED, readers=1) as views:
        return _lists(views[0], tail, head)


@kernel
def _lists(graph: Adjacency, tail: int, wanted: int) -> bool:
    for heads in head_blocks(graph, arcs_of(graph, tail)):
        if heads[-1] >= wanted:
            return wanted in heads
    return False
