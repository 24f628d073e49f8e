"""Giving each distinct id its index: its place in the order of the ids."""

import abc
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pyarrow as pa

from emgraph.external.columns import RowReader, batch_of, to_numpy
from emgraph.external.dictionary import Dictionary
from emgraph.external.encoder import Encoder
from emgraph.ingest.values import IdRange, settled_ids
from emgraph.runtime.bits import bit_of, words_for
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import atomic_or, count_ones, prefetch, trailing_zeros
from emgraph.runtime.kernels import i64, kernel, step, u64
from emgraph.runtime.run import Run
from emgraph.runtime.workers import spans

_SPARSEST = 64  # possible ids for each one read, beyond which a bitmap wastes time


class Numbering(abc.ABC):
    count: int
    type: pa.DataType

    @abc.abstractmethod
    def ids(self) -> Iterable[pa.RecordBatch]:
        """The distinct ids in order."""

    @abc.abstractmethod
    def lookup(self, ids: pa.Array) -> Callable[[], Array]:
        """A function that any thread may call for the indices of `ids`.

        Ask once for each of the arrays that were `wanted`, in their order.
        """


def number_ids(
    wanted: Iterable[pa.Array],
    others: Iterable[pa.Array],
    total: int,
    seen: IdRange,
    run: Run,
    encoder: Encoder | None = None,
) -> Numbering:
    """`others` are never looked up. The text that an `encoder` already has is wanted last."""
    span = max(seen.most - seen.least + 1, 0)
    dense = span <= _SPARSEST * total and 16 * words_for(span) <= run.budget.available // 4
    with run.progress.task("Numbering vertices", total) as task:

        def counted(arrays: Iterable[pa.Array]) -> Iterator[pa.Array]:
            for array in arrays:
                yield array
                task.advance(len(array))

        if seen.type == pa.int64() and dense:
            arrays = counted(itertools.chain(wanted, others))
            return _BitmapNumbering(arrays, seen.least if span else 0, span, run)
        return _DictionaryNumbering(
            counted(wanted), counted(others), seen.type, encoder or Encoder(run), run
        )


class _BitmapNumbering(Numbering):
    """Integers in a modest range: a word of presence bits beside the count of all before it."""

    type = pa.int64()

    def __init__(self, arrays: Iterable[pa.Array], least: int, span: int, run: Run) -> None:
        self._run = run
        self._least = least
        self._cells = run.budget.zeros(2 * words_for(span), np.uint64, "numbering the vertices")
        run.workers.each(lambda ids: _mark(self._integers(ids), least, self._cells), arrays)
        self.count = _count_before(self._cells)

    def _integers(self, ids: pa.Array) -> Array:
        return to_numpy(ids if ids.type == pa.uint32() else settled_ids(ids, self.type), False)

    def ids(self) -> Iterator[pa.RecordBatch]:
        for start, stop in spans(len(self._cells) // 2, self._run.batch_rows(64 * 8)):
            ids = np.empty(64 * (stop - start), np.int64)
            found = _list(self._cells[2 * start : 2 * stop], self._least + 64 * start, ids)
            yield batch_of(id=ids[:found].copy())

    def lookup(self, ids: pa.Array) -> Callable[[], Array]:
        return functools.partial(self._indices, ids)

    def _indices(self, ids: pa.Array) -> Array:
        indices = np.empty(len(ids), np.uint32)
        _rank(self._integers(ids), self._least, self._cells, indices)
        return indices


@step
def _look_ahead(ids: Array, i: int, least: int, cells: Array) -> None:
    prefetch(cells, (ids[min(i + 96, len(ids) - 1)] - least) >> 6 << 1)


@kernel
def _mark(ids: Array, least: int, cells: Array) -> None:
    for i in range(len(ids)):
        _look_ahead(ids, i, least, cells)
        bit = ids[i] - least
        if not cells[u64(bit >> 6 << 1)] & bit_of(bit):
            atomic_or(cells, bit >> 6 << 1, bit_of(bit))


@kernel
def _count_before(cells: Array) -> int:
    count = 0
    for cell in range(0, len(cells), 2):
        cells[cell + 1] = count
        count += count_ones(cells[cell])
    return count


@kernel
def _list(cells: Array, first: int, ids: Array) -> int:
    found = 0
    for word in range(len(cells) // 2):
        bits = cells[2 * word]
        while bits:
            ids[found] = first + 64 * word + trailing_zeros(bits)
            bits &= bits - u64(1)
            found += 1
    return found


@kernel
def _rank(ids: Array, least: int, cells: Array, indices: Array) -> None:
    for i in range(len(ids)):
        _look_ahead(ids, i, least, cells)
        bit = ids[i] - least
        cell = u64(bit >> 6 << 1)
        below = count_ones(cells[cell] & (bit_of(bit) - u64(1)))
        indices[i] = i64(cells[cell + u64(1)]) + below


class _DictionaryNumbering(Numbering):
    """Names and sparse integers, however many."""

    def __init__(
        self,
        wanted: Iterable[pa.Array],
        others: Iterable[pa.Array],
        kind: pa.DataType,
        encoder: Encoder,
        run: Run,
    ) -> None:
        self.type = kind
        marks = []
        with encoder.open(run.budget.available):
            for arrays in (others, wanted):
                marks.append(encoder.mark())
                for array in arrays:
                    encoder.add(settled_ids(array, kind))
        self._dictionary = dictionary = Dictionary(encoder, run, run.budget.available)
        self.count = dictionary.values.rows
        ranks = itertools.chain(dictionary.ranks(marks[1]), dictionary.ranks(0, marks[0]))
        self._ranks = RowReader(ranks)

    def ids(self) -> Iterable[pa.RecordBatch]:
        return self._dictionary.values

    def lookup(self, ids: pa.Array) -> Callable[[], Array]:
        indices = to_numpy(self._ranks.take(len(ids))[0])
        return lambda: indices
