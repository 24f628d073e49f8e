"""A table of distances that is kept as tiles of a matrix, and becomes rows only as it is read.

A cell takes one to eight bytes where a row would take 24.
"""

import functools
from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from emgraph.engine.search.distance_keys import ceiling, lengths_of, unreached
from emgraph.engine.search.lengths import overflow_error
from emgraph.external.columns import RowReader, batch_of, to_arrow
from emgraph.external.spool import Spool
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import ceil_div
from emgraph.runtime.workers import spans

_ROW_BYTES = 32


def tile_of(keys: Array, row: int, column: int, kind: np.dtype, turned: bool) -> pa.RecordBatch:
    """One row that holds a tile. `keys` has its corner at (row, column), unless `turned` over."""
    if turned:
        keys, row, column = keys.T, column, row
    missing = keys == unreached(keys)
    pairs = keys.size - np.count_nonzero(missing)
    if keys.itemsize == 1:
        total = float(keys.sum(dtype=np.uint64)) - 255.0 * (keys.size - pairs)
    else:
        reached = keys[~missing]
        with np.errstate(over="ignore"):
            total = lengths_of(reached, kind).sum(dtype=np.float64)
        # Truncation keeps the mark of unreached cells, which is all ones.
        keys = keys.astype(np.min_scalar_type(int(reached.max(initial=0)) + 1))
    cells = to_arrow(np.ascontiguousarray(keys).reshape(-1).view(np.uint8))
    facts = {"row": row, "column": column, "height": len(keys), "width": keys.shape[1]}
    return batch_of(
        **{name: np.array([fact], np.int64) for name, fact in facts.items()},
        pairs=np.array([pairs], np.int64),
        total=np.array([total], np.float64),
        cells=pa.LargeListArray.from_arrays(to_arrow(np.array([0, len(cells)])), cells),
    )


def checked_tile(
    keys: Array, row: int, column: int, kind: np.dtype, turned: bool
) -> pa.RecordBatch:
    """Like `tile_of`, for keys of which some may have overflowed."""
    if (keys == ceiling(keys.dtype, kind)).any():
        raise overflow_error()
    return tile_of(keys, row, column, kind, turned)


def cells_in(tile: pa.RecordBatch) -> int:
    return int(tile["height"][0].as_py() * tile["width"][0].as_py())


class DistanceTable(Spool):
    """Batches of (source, target, distance), sorted, from the ids of the rows and the columns."""

    def __init__(
        self,
        sources: Spool,
        targets: Spool,
        tiles: Iterable[pa.RecordBatch],
        kind: np.dtype,
        run: Run,
    ) -> None:
        super().__init__(run)
        self.total = 0.0
        self.kind = kind
        self._cells = run.scratch_file()
        places = []
        for tile in tiles:
            row, column, height, width, pairs, total = (
                part[0].as_py() for part in tile.columns[:6]
            )
            if pairs:
                cells = tile["cells"].flatten()
                data = memoryview(cells.buffers()[1])[cells.offset : cells.offset + len(cells)]
                offset, size = self._cells.append(data), len(cells) // (height * width)
                places.append((row, row + height, column, column + width, offset, size))
                self.rows += pairs
                self.total += total
        self.nbytes = self.rows * _ROW_BYTES
        self._places = np.array(places, np.int64).reshape(-1, 6)

        # A batch is some sources with all the targets, or one source with some.
        id_bytes = sum(ids.nbytes / max(ids.rows, 1) for ids in (sources, targets))
        most = run.batch_rows(_ROW_BYTES + id_bytes)
        self._targets = _Blocks(targets, most, run)
        self._sources = _Blocks(sources, most, run)
        self._height = max(most // max(targets.rows, 1), 1)
        self._bands = ceil_div(sources.rows, self._height)

    def __len__(self) -> int:
        return self._bands * len(self._targets.blocks)

    def __getitem__(self, number: int) -> pa.RecordBatch:
        band, block = divmod(number, len(self._targets.blocks))
        top, left = band * self._height, block * self._targets.size
        sources = self._sources.between(top, top + self._height)
        targets = self._targets.between(left, left + self._targets.size)
        keys = self.cells(top, top + len(sources), left, left + len(targets)).reshape(-1)
        reached = np.flatnonzero(keys != unreached(keys))
        rows = reached // len(targets)
        return batch_of(
            source=sources.take(to_arrow(rows)),
            target=targets.take(to_arrow(reached - rows * len(targets))),
            distance=lengths_of(keys.take(reached), self.kind),
        )

    def cells(self, top: int, bottom: int, left: int, right: int) -> Array:
        """The keys in a rectangle of the matrix."""
        tops, bottoms, lefts, rights, _, _ = self._places.T
        tiles = self._places[(tops < bottom) & (bottoms > top) & (lefts < right) & (rights > left)]
        keys = np.empty((bottom - top, right - left), f"u{tiles[:, 5].max(initial=1)}")
        keys.fill(unreached(keys))
        for tile_top, tile_bottom, tile_left, tile_right, offset, size in tiles.tolist():
            first, end = max(top, tile_top), min(bottom, tile_bottom)
            part = np.empty((end - first, tile_right - tile_left), f"u{size}")
            self._cells.read_into(part, offset + (first - tile_top) * part[0].nbytes)
            start, stop = max(left, tile_left), min(right, tile_right)
            part = part[:, start - tile_left : stop - tile_left]
            place = keys[first - top : end - top, start - left : stop - left]
            np.copyto(place, part, where=part.dtype == keys.dtype or part != unreached(part))
        return keys


class _Blocks:
    """A column of ids in blocks of one size."""

    def __init__(self, ids: Spool, size: int, run: Run) -> None:
        reader = RowReader(ids)
        self.size = size
        self.blocks = Spool(run, (reader.take(b - a) for a, b in spans(ids.rows, size)))
        self._block = functools.lru_cache(2)(self.blocks.__getitem__)

    def between(self, start: int, stop: int) -> pa.Array:
        stop = min(stop, self.blocks.rows)
        parts = [
            self._block(number)[0][max(start - number * self.size, 0) : stop - number * self.size]
            for number in range(start // self.size, ceil_div(stop, self.size))
        ]
        return parts[0] if len(parts) == 1 else pa.concat_arrays(parts)
