"""Ranking values that need not fit, against Python's own sort."""

import tracemalloc
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from emgraph.external.dictionary import Dictionary, dictionary_of
from emgraph.external.encoder import Encoder
from emgraph.runtime.run import Run
from tests.support import TINY

KINDS = {
    "short text": (pa.string(), lambda i: f"é{i}"),
    "a long common prefix": (pa.string(), lambda i: f"https://example.org/people/{i}"),
    "prefixes that tie": (pa.string(), lambda i: f"{i % 3}{'/' * 30}{i % 2}{'-' * 11}{i}"),
    "zero bytes at the end": (pa.string(), lambda i: f"{i // 16}"[i % 2 :] + "\0" * (i % 16)),
    "signed": (pa.int64(), lambda i: i * 7919 - 10**9),
    "unsigned": (pa.uint64(), lambda i: i * 0x9E3779B97F4A7C15 % 2**64),
    "wide": (pa.decimal128(20, 0), lambda i: Decimal((-1) ** i * (i + 2**62))),
}


def listed(batches):
    return [value for batch in batches for value in batch[0].to_pylist()]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("distinct", "memory"), [(1, 2**20), (100, 2**20), (10**9, 2**20), (30_000, 2**23)]
)
def test_it_ranks_more_values_than_fit(kind, distinct, memory):
    dtype, make = KINDS[kind]
    values = [make(i) for i in np.random.default_rng(6).integers(0, distinct, 60_000).tolist()]
    whole = pa.array(values, dtype)
    with Run({"work_memory": memory}) as run:
        dictionary = dictionary_of([whole[:11], whole[:0], whole[11:]], run, memory)
        ordered, ranks = listed(dictionary.values), listed(dictionary.ranks())
        assert run.disk.block_writes > 0 or memory > 2**20
        assert run.budget.available == memory
    assert ordered == sorted(set(values))
    assert [ordered[rank] for rank in ranks] == values


@pytest.mark.parametrize("shared", [0, 255, 256, 5000])
def test_long_values_are_not_held_to_cut_the_ranges(shared):
    """They are so long that one in a few ends a range."""
    numbers = np.random.default_rng(7).integers(0, 600, 500).tolist()
    values = [f"{'é' * shared}{i}".ljust(50_000 * (i % 9 > 0), "x") for i in numbers]
    whole = pa.array(values)
    with Run(TINY) as run:
        dictionary_of([whole[:100]], run, 2**20)  # loads the kernels
        tracemalloc.start()
        dictionary = dictionary_of([whole], run, 2**20)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        ordered, ranks = listed(dictionary.values), listed(dictionary.ranks())
    assert ordered == sorted(set(values))
    assert [ordered[rank] for rank in ranks] == values
    assert peak < whole.nbytes / 8


def test_threads_that_meet_the_same_new_values_give_each_one_code():
    values = pa.array([f"name {i}" for i in range(50_000)])
    with Run({"threads": 8, "memory": "1GiB"}) as run:
        dictionary = dictionary_of([values] * 16, run, 2**27)
        assert dictionary.values.rows == len(values)
        assert len({batch[0].buffers()[1].to_pybytes() for batch in dictionary.ranks()}) == 1


def test_ranks_can_be_read_from_a_mark_of_an_encoder_that_was_opened_twice():
    early, late = [f"b{i}" for i in range(20_000)], ["c", "b7", "a"]
    with Run(TINY) as run:
        encoder = Encoder(run)
        for values in (early, late):
            with encoder.open(2**20):
                mark = encoder.mark()
                encoder.add(pa.array(values))
        dictionary = Dictionary(encoder, run, 2**20)
        ordered = listed(dictionary.values)
        assert [ordered[rank] for rank in listed(dictionary.ranks(mark))] == late
        assert [ordered[rank] for rank in listed(dictionary.ranks(0, mark))] == early
