"""Between arcs' keys and their positions in the lists: edge columns, counters and degrees."""

from collections.abc import Iterator

import numpy as np

from emgraph.engine.attributes import as_floats, is_numeric
from emgraph.engine.graphs import Graph
from emgraph.engine.sums import Sums, Totals, turned
from emgraph.external.blockfile import BlockFile, BlockWriter
from emgraph.external.columns import to_numpy
from emgraph.external.pool import Access, read
from emgraph.external.records import pair, pairs
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError, near_matches
from emgraph.runtime.kernels import kernel
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans
from emgraph.store.adjacency import Adjacency, arcs_of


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


def arc_values(graph: Graph, column: str, may_lack: bool, run: Run) -> Totals:
    """A column as the `sums` of all arcs. None is negative; a missing one is NaN."""

    def stored() -> Iterator[Sums]:
        for batch in graph.store.edge_table(["src_index", "dst_index", column], run):
            tails, heads = to_numpy(batch[0]), to_numpy(batch[1])
            values = as_floats(batch[2])
            wrong = values < 0 if may_lack else ~np.isfinite(values) | (values < 0)
            for edge in np.flatnonzero(wrong)[:1]:
                tail, head = graph.ids([int(tails[edge]), int(heads[edge])], run)
                value = batch[2][edge].as_py()
                raise EmgraphError(
                    f"the edge ({tail!r}, {head!r}) has {'no value' if value is None else value} "
                    f"in {column!r}, where a number of at least 0 is needed. Correct it."
                )
            yield Sums(pairs(tails, heads), values, np.zeros(len(values)))

    edges = Totals(run, stored())
    # A self-loop is added to itself, but lies on no shortest path.
    return edges if graph.directed else edges.plus(turned(edges, run))


def column_file(graph: Graph, column: str, run: Run) -> BlockFile:
    """A column by position among the in-lists, in a file that lasts as long as the run."""

    def write() -> BlockFile:
        values, folder = arc_values(graph, column, False, run), run.scratch_folder()
        try:
            writer = BlockWriter(folder.path / "column", np.float64, run)
            for part in turned(values, run) if graph.directed else values:
                writer.append(part.sums)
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
        for head in read(graph.heads, arc, stop):
            keys[arc - first] = pair(tail, head)
            arc += 1
    return tail


def looked_up(parts: Totals, table: Totals) -> Iterator[tuple[Sums, Array]]:
    """Each part, with the table's sums for its keys. The table must have all of them."""
    rest = iter(parts)
    part = next(rest, None)
    for page in table:
        while part is not None and part.keys[0] <= page.keys[-1]:
            end = int(np.searchsorted(part.keys, page.keys[-1], "right"))
            yield part.rows(slice(end)), page.sums[np.searchsorted(page.keys, part.keys[:end])]
            part = part.rows(slice(end, None)) if end < len(part.keys) else next(rest, None)


def has_arc(graph: Graph, tail: int, head: int, run: Run) -> bool:
    index = graph.adjacency(run)
    with index.open(run, index.least_memory(run), Access.SCATTERED, readers=1) as views:
        return _lists(views[0], tail, head)


@kernel
def _lists(graph: Adjacency, tail: int, wanted: int) -> bool:
    start, stop = arcs_of(graph, tail)
    while start < stop:
        heads = read(graph.heads, start, stop)
        if heads[-1] >= wanted:
            return wanted in heads
        start += len(heads)
    return False
