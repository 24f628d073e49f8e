"""Buckets give back what was put in, in order, and hold nothing for each flushed buffer."""

import tracemalloc

import numpy as np
import pytest

from emgraph.external.buckets import Buckets, put_in
from emgraph.external.ports import drive
from emgraph.runtime.kernels import kernel
from emgraph.runtime.run import Run
from tests.support import TINY


@kernel
def deal(targets, buckets):
    for number in range(len(targets)):
        put_in(buckets, targets[number], number, targets[number])


@pytest.mark.parametrize(("count", "memory"), [(1, 0), (70, 2**14), (5, 2**16)])
def test_records_come_back_in_order_while_other_buckets_refill(count, memory):
    rng, expected = np.random.default_rng(count), [[] for _ in range(count)]
    with Run(TINY) as run:
        buckets = Buckets(run, count, 2, memory)
        for _ in range(6):
            targets = rng.integers(count, size=rng.integers(60_000))
            drive(deal, targets, buckets)
            for bucket in range(count):
                expected[bucket] += [[n, bucket] for n in np.flatnonzero(targets == bucket)]
            for bucket in rng.permutation(count)[: count // 2 + 1].tolist():
                contents = buckets.take(bucket)
                assert contents.rows == len(expected[bucket])
                for _ in range(2):
                    assert [row for part in contents for row in part.tolist()] == expected[bucket]
                expected[bucket] = []
        assert run.disk.peak_scratch_bytes > memory


def test_memory_does_not_grow_with_the_flushes():
    with Run(TINY) as run:
        buckets, targets = Buckets(run, 4, 2, 0), np.arange(80_000) % 4
        drive(deal, targets[:1000], buckets)
        tracemalloc.start()
        try:
            drive(deal, targets, buckets)
            grown, _ = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
        assert run.disk.block_writes > 10_000 > grown
