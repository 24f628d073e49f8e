"""An order-preserving dictionary for values that need not fit in memory.

Each chunk of values is encoded alone. The chunks' sorted dictionaries are cut at sampled splitters
and exchanged; each range of values is then encoded alone, and its ranks are exchanged back. That is
a constant number of scans, for any type that Arrow can order.
"""

import bisect
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emgraph.external.columns import batch_of, rebatch, to_arrow, to_numpy
from emgraph.external.exchange import Exchange
from emgraph.external.spool import Spool
from emgraph.external.widths import spans_within, value_widths
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import KIB, MIB, ceil_div, clamp

_HASH_BYTES_PER_VALUE = 112  # Arrow's hash table just after it grows, and the sort's indices
_COPIES = 8  # of a value: in the chunk, the growing table and the result, and freed but resident
_SAMPLES_PER_RANGE = 64
_LEAST_STEP = 4  # values from one sample to the next


def _encode(values: pa.Array) -> tuple[pa.Array, Array]:
    """The distinct values in order, and each value's place among them."""
    encoded = values.dictionary_encode()
    order = to_numpy(pc.array_sort_indices(encoded.dictionary))
    place = np.empty(len(order), np.uint32)
    place[order] = np.arange(len(order), dtype=np.uint32)
    return encoded.dictionary.take(to_arrow(order)), place[to_numpy(encoded.indices)]


def _footprints(values: pa.Array) -> Array:
    """The memory that encoding takes for each value."""
    return _COPIES * value_widths(values) + _HASH_BYTES_PER_VALUE


def _footprint(values: pa.Array) -> int:
    return _COPIES * values.nbytes + _HASH_BYTES_PER_VALUE * len(values)


def _chunks(arrays: Iterable[pa.Array], footprint: int) -> Iterator[pa.Array]:
    held: list[pa.Array] = []
    room = footprint
    for array in filter(len, arrays):
        pieces = [array]
        if _footprint(array) > room:
            pieces = [array[a:b] for a, b in spans_within(_footprints(array), footprint // 8)]
        for piece in pieces:
            if held and _footprint(piece) > room:
                yield pa.concat_arrays(held)
                held, room = [], footprint
            held.append(piece)
            room -= _footprint(piece)
    if held:
        yield pa.concat_arrays(held)


def _sample(dictionaries: Spool, stride: int, run: Run) -> tuple[Spool, Array]:
    """The values found at each `stride` bytes of footprint, and how often each was found."""
    samples, weights, rng = Spool(run), [], np.random.default_rng(0)
    for batch in dictionaries:
        ends = np.cumsum(_footprints(batch[0]))
        hits = np.searchsorted(ends, np.arange(rng.integers(stride), ends[-1], stride), "right")
        places, counts = np.unique(hits, return_counts=True)
        samples.append(batch.take(to_arrow(places)))
        weights.append(counts)
    return samples, np.concatenate(weights)


class Dictionary:
    """`values` holds the distinct inputs in order; `ranks()` gives each input's place there."""

    def __init__(self, arrays: Iterable[pa.Array], run: Run, memory: int) -> None:
        self.values = Spool(run)
        self._run = run
        self._codes = Spool(run)
        self._footprint = clamp(memory // (run.threads + 2), 512 * KIB, 512 * MIB)
        with run.budget.reserve(memory, "the id dictionary"):
            dictionaries = Spool(run)
            total = 0
            for distinct, codes in run.workers.map(_encode, _chunks(arrays, self._footprint)):
                dictionaries.append(batch_of(value=distinct))
                self._codes.append(batch_of(code=codes))
                total += _footprint(distinct)
        splitters = self._splitters(dictionaries, total, memory)
        with run.budget.reserve(memory, "the id dictionary"):
            self._ranks = self._rank(dictionaries, splitters)

    def _splitters(self, dictionaries: Spool, footprint: int, memory: int) -> list[Any]:
        """Distinct values that cut all the dictionaries into ranges of about equal footprint."""
        ranges = ceil_div(3 * footprint, 2 * self._footprint)
        if ranges <= 1 or len(dictionaries) == 1:
            return []
        # At most one value in a few is sampled, so that the sample's own dictionary is smaller.
        stride = max(
            footprint // (ranges * _SAMPLES_PER_RANGE), _LEAST_STEP * footprint // dictionaries.rows
        )
        samples, weights = _sample(dictionaries, stride, self._run)
        if samples.rows < 2:
            return []
        ordered = Dictionary((batch[0] for batch in samples), self._run, memory)
        ranks = np.concatenate([to_numpy(batch[0]) for batch in ordered.ranks()])
        ends = np.cumsum(np.bincount(ranks, weights))
        picked = np.unique(np.searchsorted(ends, np.arange(1, ranges) * ends[-1] / ranges))
        # A range ends with its splitter, and the greatest sample leaves the last range non-empty.
        picked = picked[picked < len(ends) - 1]
        splitters = []
        for batch in ordered.values:
            splitters += batch[0].take(to_arrow(picked[picked < len(batch)])).to_pylist()
            picked = picked[picked >= len(batch)] - len(batch)
        return splitters

    def _rank(self, dictionaries: Spool, splitters: list[Any]) -> Exchange:
        run = self._run
        ranges = len(splitters) + 1 if len(dictionaries) else 0
        by_range = Exchange(run, len(dictionaries), ranges)
        for number, batch in enumerate(dictionaries):
            values, cuts = batch[0], [0]
            for splitter in splitters:
                cuts.append(bisect.bisect(values, splitter, cuts[-1], key=lambda v: v.as_py()))
            by_range.put(number, batch, [*cuts[1:], len(batch)])
            dictionaries.discard(number)

        def encode_range(number: int) -> tuple[pa.Array, Array, list[int]]:
            batch, cuts = by_range.take(number)
            return *_encode(batch[0]), cuts

        by_chunk = Exchange(run, ranges, len(dictionaries))
        encoded = run.workers.map(encode_range, range(ranges))
        for number, (distinct, places, cuts) in enumerate(encoded):
            by_chunk.put(number, batch_of(rank=places + np.int64(self.values.rows)), cuts)
            for batch in rebatch([batch_of(id=distinct)], run.budget.batch_bytes):
                self.values.append(batch)
        return by_chunk

    def ranks(self) -> Iterator[pa.RecordBatch]:
        """One uint32 column, with a row for each input. Read it once.

        It holds one chunk's codes, which take under a tenth of the memory that was given.
        """
        for number, codes in enumerate(self._codes):
            rank_of_code = to_numpy(self._ranks.take(number)[0][0]).astype(np.uint32)
            for batch in rebatch([codes], self._run.budget.batch_bytes):
                yield batch_of(rank=rank_of_code[to_numpy(batch[0])])
            self._codes.discard(number)
