"""An order-preserving dictionary for values that need not fit in memory.

An encoder leaves chapters, each with its own codes and sorted values. If there are several, their
values are cut at sampled splitters and exchanged; each range of values is then ranked alone, and
its ranks are exchanged back. That is a constant number of scans, for text and for numbers.
"""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emgraph.external.columns import batch_of, split, to_arrow, to_numpy
from emgraph.external.encoder import LEAST_MEMORY, Chapter, Encoder
from emgraph.external.exchange import Exchange
from emgraph.external.lookup import look_up
from emgraph.external.splitters import Splitters
from emgraph.external.spool import Spool
from emgraph.external.value_order import order_of
from emgraph.external.widths import value_widths
from emgraph.runtime.budget import Array
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import MIB, ceil_div, clamp

# A value of a range is in the pieces, their concatenation and the sorted copy, beside its order.
_RANGE_COPIES, _RANGE_BYTES_PER_VALUE = 3, 56
_SAMPLES_PER_RANGE = 64
_LEAST_STEP = 2  # values from one sample to the next


def _rank_range(values: pa.Array, run: Run) -> tuple[pa.Array, Array]:
    """The distinct values in order, and each value's place among them."""
    order = order_of(values, run)
    values = values.take(to_arrow(order))
    first = np.ones(len(order), np.bool_)
    first[1:] = to_numpy(pc.not_equal(values[1:], values[:-1]).cast(pa.uint8()))
    places = np.empty(len(order), np.uint32)
    places[order] = np.cumsum(first, dtype=np.uint32) - 1
    return values.take(to_arrow(np.flatnonzero(first))), places


def _range_footprints(values: pa.Array) -> Array:
    return _RANGE_COPIES * value_widths(values) + _RANGE_BYTES_PER_VALUE


def _footprint(values: Spool | pa.RecordBatch, count: int) -> int:
    return _RANGE_COPIES * values.nbytes + _RANGE_BYTES_PER_VALUE * count


def _sample(distinct: Spool, stride: int, run: Run) -> tuple[Spool, Array]:
    """The values found at each `stride` bytes of footprint, and how often each was found."""
    samples, weights, rng = Spool(run), [], np.random.default_rng(0)
    for batch in distinct:
        ends = np.cumsum(_range_footprints(batch[0]))
        hits = np.searchsorted(ends, np.arange(rng.integers(stride), ends[-1], stride), "right")
        places, counts = np.unique(hits, return_counts=True)
        samples.append(batch.take(to_arrow(places)))
        weights.append(counts)
    return samples, np.concatenate(weights)


def dictionary_of(arrays: Iterable[pa.Array], run: Run, memory: int) -> "Dictionary":
    encoder = Encoder(run)
    with encoder.open(memory):
        for array in arrays:
            encoder.add(array)
    return Dictionary(encoder, run, memory)


class Dictionary:
    """`values` holds the distinct inputs in order; `ranks()` gives each input's place there."""

    def __init__(self, encoder: Encoder, run: Run, memory: int) -> None:
        self.values = encoder.values
        self._run, self._memory = run, memory
        self._range_memory = clamp(memory // (run.threads + 2), LEAST_MEMORY, 512 * MIB)
        self._codes, self._chapters = encoder.codes, encoder.chapters
        ranks = self._merge_chapters() if len(self._chapters) > 1 else None
        with run.budget.reserve(memory, "the id dictionary"):
            found = (_rank_codes(chapter, encoder.value_codes, ranks) for chapter in self._chapters)
            self._code_ranks = Spool(run, (batch_of(rank=own) for own in found))

    def _merge_chapters(self) -> Exchange:
        """Make `values` distinct. Returns the ranks, with a column for each of its old batches."""
        run, distinct, self.values = self._run, self.values, Spool(self._run)
        splitters = self._splitters(distinct)
        with run.budget.reserve(self._memory, "the id dictionary"):
            by_range, footprints = Exchange(run, len(splitters) + 1), [0] * (len(splitters) + 1)
            for number, batch in enumerate(distinct.drained()):
                for place, piece in splitters.cut(batch):
                    by_range.put_piece(number, place, piece)
                    footprints[place] += _footprint(piece, len(piece))

            def rank_range(place: int) -> tuple[pa.Array, Array, dict[int, int]]:
                batch, lengths = by_range.take(place)
                return *_rank_range(batch[0], run), lengths

            by_batch = Exchange(run, len(distinct))
            # Where a range holds only a few values, chance makes some too large to share memory.
            stretches = itertools.groupby(
                range(len(footprints)), lambda place: footprints[place] > self._range_memory
            )
            ranked = itertools.chain.from_iterable(
                map(rank_range, places) if large else run.workers.map(rank_range, places)
                for large, places in stretches
            )
            for place, (values, ranks, lengths) in enumerate(ranked):
                ranks += np.uint32(self.values.rows % 2**32)  # no store has more vertices
                for number, length in lengths.items():
                    by_batch.put_piece(place, number, batch_of(rank=ranks[:length]))
                    ranks = ranks[length:]
                for batch in split(batch_of(id=values), run.budget.batch_bytes):
                    self.values.append(batch)
            return by_batch

    def _splitters(self, distinct: Spool) -> Splitters:
        """Distinct values that cut all the chapters into ranges of about equal footprint."""
        splitters, footprint = Splitters(self._run), _footprint(distinct, distinct.rows)
        ranges = ceil_div(3 * footprint, 2 * self._range_memory)
        if ranges <= 1:
            return splitters
        # Not every value is sampled, so that the sample's own dictionary is smaller.
        stride = max(
            footprint // (ranges * _SAMPLES_PER_RANGE), _LEAST_STEP * footprint // distinct.rows
        )
        samples, weights = _sample(distinct, stride, self._run)
        if samples.rows < 2:
            return splitters
        ordered = dictionary_of((batch[0] for batch in samples), self._run, self._memory)
        ranks = np.concatenate([to_numpy(batch[0]) for batch in ordered.ranks()])
        ends = np.cumsum(np.bincount(ranks, weights))
        picked = np.unique(np.searchsorted(ends, np.arange(1, ranges) * ends[-1] / ranges))
        # A range ends with its splitter, and the greatest sample leaves the last range non-empty.
        picked = picked[picked < len(ends) - 1]
        for batch in ordered.values:
            for row in picked[picked < len(batch)].tolist():
                splitters.append(batch[0], row)
            picked = picked[picked >= len(batch)] - len(batch)
        return splitters

    def ranks(self, start: int = 0, stop: int | None = None) -> Iterator[pa.RecordBatch]:
        """One uint32 column, with a row for each input between two of the encoder's marks.

        Read each once. It holds a rank for each code of a chapter: a tenth of the memory at most.
        """
        stop = len(self._codes) if stop is None else stop
        for place, chapter in enumerate(self._chapters):
            wanted = range(max(start, chapter.codes.start), min(stop, chapter.codes.stop))
            if not wanted:
                continue
            rank_of_code = to_numpy(self._code_ranks[place][0], writable=False)
            for number in wanted:
                codes = to_numpy(self._codes[number][0], writable=False)
                self._codes.discard(number)
                yield batch_of(rank=look_up(rank_of_code, codes))
            del rank_of_code  # before the next is read


def _rank_codes(chapter: Chapter, value_codes: Spool, ranks: Exchange | None) -> Array:
    """The rank of each code of a chapter. A lone chapter's values are already ranked."""
    parts = [to_numpy(value_codes[number][0]) for number in chapter.distinct]
    rank_of_code, passed = np.empty(sum(map(len, parts)), np.uint32), 0
    for number, codes in zip(chapter.distinct, parts, strict=True):
        own = to_numpy(ranks.take(number)[0][0]) if ranks else passed + np.arange(len(codes))
        rank_of_code[codes] = own
        passed += len(codes)
    return rank_of_code
