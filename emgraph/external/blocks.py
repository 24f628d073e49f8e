"""Records in a block file: a scan through the pool, and reads at any place."""

import contextlib
from collections.abc import Iterator

import numpy as np

from emgraph.external.blockfile import BlockFile, BlockWriter, DamagedBlock
from emgraph.external.pool import Access, Pool, open_pools, read, scan_memory
from emgraph.external.records import Records, share
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError, UsageError
from emgraph.runtime.kernels import kernel, u64
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans


@kernel
def _copy_rows(pool: Pool, places: Array, rows: Array) -> None:
    width = rows.shape[1]
    for row in range(len(rows)):
        start, done = places[row] * width, 0
        while done < width:
            for word in read(pool, start + done, start + width):
                rows[row, done] = word
                done += 1


@kernel
def _copy_items(pool: Pool, start: int, items: Array) -> None:
    done = 0
    while done < len(items):
        block = read(pool, start + done, start + len(items))
        for place in range(len(block)):
            items[u64(done + place)] = block[u64(place)]
        done += len(block)


def items_of(file: BlockFile, run: Run) -> Iterator[Array]:
    """A file's items in fresh arrays, which are cut as a `Vector`'s spans are."""
    memory = min(scan_memory(run, 1), run.budget.available)
    with open_pools(file, run, memory, Access.ASCENDING, 1) as (pool,):
        for start, stop in spans(file.count, run.batch_rows(32)):
            items = np.empty(stop - start, file.dtype)
            _copy_items(pool, start, items)
            yield items


def scan(file: BlockFile, run: Run) -> Iterator[Array]:
    """A file of uint64, as a stream of one-word records."""
    return (items.reshape(-1, 1) for items in items_of(file, run))


def items_at(pool: Pool, places: Array) -> Array:
    items = np.empty((len(places), 1), type(pool.like))
    _copy_rows(pool, places.astype(np.int64), items)
    return items[:, 0]


class BlockPool:
    """Reads a copy of `records` at any places, keeping recently used blocks in `memory` bytes.

    Use it in a `with` block, at whose end its reads are counted.
    """

    def __init__(self, records: Records, run: Run, memory: int | None = None) -> None:
        self._rows, self._width = records.rows, records.width
        with contextlib.ExitStack() as held:
            folder = run.scratch_folder()
            held.callback(folder.close)
            writer = BlockWriter(folder.path / "records", np.uint64, run)
            for batch in records:
                writer.append(batch.reshape(-1))
            writer.close()
            self._file = BlockFile(folder.path / "records", np.uint64, writer.count)
            pools = open_pools(self._file, run, memory or share(run), Access.SCATTERED, 1)
            self._pool: Pool | None = held.enter_context(pools)[0]
            self._held = held.pop_all()

    def take(self, places: Array) -> Array:
        """The records at some places, counted from 0, in the order asked."""
        places = np.asarray(places).reshape(-1)
        if self._pool is None:
            raise UsageError("the block pool is closed. Read it inside its `with` block.")
        if len(places) and not (
            places.dtype.kind in "iu" and 0 <= places.min() <= places.max() < self._rows
        ):
            raise UsageError(f"places must be whole numbers from 0 to {self._rows - 1}.")
        batch = np.empty((len(places), self._width), np.uint64)
        try:
            _copy_rows(self._pool, places.astype(np.int64), batch)
        except DamagedBlock as error:
            raise EmgraphError("a scratch file is damaged. Check the disk.") from error
        return batch

    def __enter__(self) -> "BlockPool":
        return self

    def __exit__(self, *_: object) -> None:
        self._pool = None
        self._held.close()
