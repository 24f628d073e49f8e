"""Facts about arcs: an edge column's value for each, the longest list, and who is linked."""

import weakref
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from emgraph.external.blockfile import BlockFile, BlockWriter
from emgraph.external.columns import is_valid, to_numpy
from emgraph.external.pool import Access, read
from emgraph.external.sorter import Sorter
from emgraph.network.totals import Sums, Totals, arc_keys
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError, near_matches
from emgraph.runtime.kernels import kernel
from emgraph.runtime.run import Run
from emgraph.store.adjacency import Adjacency, arcs_of
from emgraph.store.ids import ids_of
from emgraph.store.store import Store

_FILES: weakref.WeakKeyDictionary[Run, dict[str, BlockFile]] = weakref.WeakKeyDictionary()


def check_column(store: Store, option: str, column: str, others: tuple[str, ...] = ()) -> None:
    """`others` are the words that the option takes besides columns."""
    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
    fields = list(store.edge_schema())[2:]
    numeric = [field.name for field in fields if any(kind(field.type) for kind in kinds)]
    if column not in numeric:
        known = [*others, *numeric]
        raise EmgraphError(
            f"{option}: the graph has no numeric edge column {column!r}."
            f"{near_matches(str(column), known)} "
            + (f"Choose from {', '.join(known)}, or keep" if known else "Keep")
            + " the column with `import --keep`."
        )


def arc_values(store: Store, column: str, may_lack: bool, run: Run) -> Totals:
    """A column as the `sums` of all arcs. None is negative; a missing one is NaN."""
    memory = min(run.budget.available, 32 * store.manifest.edges + 8 * run.disk.block_size)
    falling = Sorter(run, 2, memory, 1)

    def stored() -> Iterator[Sums]:
        for batch in store.edge_table(["src_index", "dst_index", column], run):
            tails, heads = to_numpy(batch[0]), to_numpy(batch[1])
            values = to_numpy(batch[2].cast(pa.float64(), safe=False))
            values = np.where(is_valid(batch[2]), values, np.nan)
            wrong = values < 0 if may_lack else ~np.isfinite(values) | (values < 0)
            for edge in np.flatnonzero(wrong)[:1]:
                tail, head = ids_of(store, [int(tails[edge]), int(heads[edge])], run)
                value = batch[2][edge].as_py()
                raise EmgraphError(
                    f"the edge ({tail!r}, {head!r}) has {'no value' if value is None else value} "
                    f"in {column!r}, where a number of at least 0 is needed. Correct it."
                )
            if not store.directed:
                turned = np.column_stack([arc_keys(heads, tails), values.view(np.uint64)])
                falling.add(turned[tails != heads])
            yield Sums(arc_keys(tails, heads), values, np.zeros(len(values)))

    def turned() -> Iterator[Sums]:
        for records in falling.sorted():
            keys, values = records.T.copy()
            yield Sums(keys, values.view(np.float64), np.zeros(len(keys)))

    return Totals(run, stored()).plus(turned())


def column_file(store: Store, column: str, run: Run) -> BlockFile:
    """A column by arc position, in a file without a name that lasts as long as the run."""
    files = _FILES.setdefault(run, {})
    if column not in files:
        values, folder = arc_values(store, column, False, run), run.scratch_folder()
        try:
            writer = BlockWriter(folder.path / "column", np.float64, run)
            for part in values:
                writer.append(part.sums)
            writer.close()
            files[column] = BlockFile(folder.path / "column", np.float64, writer.count)
        finally:
            folder.close()
    return files[column]


def looked_up(parts: Totals, table: Totals) -> Iterator[tuple[Sums, Array]]:
    """Each part, with the table's sums for its keys. The table must have all of them."""
    rest = iter(parts)
    part = next(rest, None)
    for page in table:
        while part is not None and part.keys[0] <= page.keys[-1]:
            end = int(np.searchsorted(part.keys, page.keys[-1], "right"))
            yield part.rows(slice(end)), page.sums[np.searchsorted(page.keys, part.keys[:end])]
            part = part.rows(slice(end, None)) if end < len(part.keys) else next(rest, None)


def widest_list(store: Store, run: Run) -> int:
    return max(store.adjacency(run).scan(run, "Reading degrees", _widest), default=0)


@kernel
def _widest(graph: Adjacency, first: int, end: int) -> int:
    widest = 0
    for vertex in range(first, end):
        start, stop = arcs_of(graph, vertex)
        widest = max(widest, stop - start)
    return widest


def has_arc(store: Store, tail: int, head: int, run: Run) -> bool:
    index = store.adjacency(run)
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
