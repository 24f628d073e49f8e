"""`emgraph.external`, and the private pieces beside it, against NumPy and heapq."""

import heapq
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emgraph as eg
from emgraph import external
from emgraph.external import BlockPool, PriorityQueue, Records, Run, join, sort, time_forward
from emgraph.external.marks import Marks, mark
from emgraph.external.ranges import range_minima
from emgraph.external.records import halves, pairs, records_of
from emgraph.runtime.kernels import kernel
from tests.support import TINY


def random_records(count, width, below=2**64, seed=0):
    return np.random.default_rng(seed).integers(0, below, (count, width), np.uint64)


def whole(stream):
    return [row for batch in stream for row in batch.tolist()]


def batches(rows, width):
    return np.array_split(np.array(rows, np.uint64).reshape(-1, width), 3)


def test_the_surface_is_small_and_importing_it_is_cheap():
    assert all(getattr(external, name).__doc__ for name in external.__all__)
    code = "import sys, emgraph.external; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_records_cost_a_scan_to_write_and_a_scan_to_read():
    data = random_records(100_000, 2)
    with Run(TINY) as run:
        records = Records(run, 2, np.array_split(data, 1000))
        for scans in (1, 2):
            assert (np.concatenate(list(records)) == data).all()
            assert run.disk.read_bytes == scans * data.nbytes
        assert len(records) == len(data)
        assert 1 <= run.disk.block_writes / (data.nbytes / 4096) < 1.2


def test_sort_keeps_payloads_and_moves_fewer_blocks_when_they_are_larger():
    data, blocks = random_records(200_000, 3), []
    for block_size in ("4KiB", "16KiB"):
        with Run({**TINY, "block_size": block_size}) as run:
            found = list(sort(np.array_split(data, 9), run, key_words=1))
            assert (np.concatenate(found) == data[data[:, 0].argsort()]).all()
            blocks.append(run.disk.block_reads)
    assert blocks[0] > 1.5 * blocks[1] > 0


KEYS = st.sampled_from([0, 1, 2, 3, 2**32, 2**63, 2**64 - 1])


@given(st.lists(st.tuples(KEYS, KEYS)).map(sorted), st.dictionaries(KEYS, KEYS))
def test_join(left, right):
    def joined(how):
        return whole(join(batches(left, 2), batches(sorted(right.items()), 2), how))

    assert joined("inner") == [[key, value, right[key]] for key, value in left if key in right]
    assert joined("semi") == [list(row) for row in left if row[0] in right]
    assert joined("anti") == [list(row) for row in left if row[0] not in right]


@pytest.mark.parametrize(
    ("width", "memory", "below"), [(1, 2_000, 50), (2, 20_000, 2**64), (3, 20_000, 5)]
)
def test_priority_queue_equals_heapq(width, memory, below):
    rng, heap = np.random.default_rng(0), []
    with Run(TINY) as run:
        queue = PriorityQueue(run, width, memory)
        for turn in range(120):
            batch = rng.integers(0, below, (rng.integers(1, memory // 50), width), np.uint64)
            queue.push(batch)
            for row in batch.tolist():
                heapq.heappush(heap, row)
            assert queue.peek().tolist() == heap[0]
            count = int(rng.integers(memory // (100 if turn < 70 else 20)))
            expected = [heapq.heappop(heap) for _ in range(min(count, len(heap)))]
            assert queue.pop(count).tolist() == expected
            assert len(queue) == len(heap)
        assert run.disk.written_bytes > memory


def test_priority_queue_moves_each_record_a_few_times():
    data = random_records(2**19, 2)
    with Run(TINY) as run:
        queue = PriorityQueue(run, 2, 2**20)
        queue.push(data)
        assert (queue.pop(len(data)) == data[data[:, 0].argsort()]).all()
        assert 0.9 < run.disk.written_bytes / data.nbytes < 3
        assert run.disk.block_reads < 3 * data.nbytes / 4096


def test_time_forward_finds_longest_paths():
    count = 30_000
    ends = np.sort(random_records(100_000, 2, count), axis=1)
    arcs = np.unique(np.hstack([ends, random_records(len(ends), 1, 9)]), axis=0)
    arcs = arcs[arcs[:, 0] != arcs[:, 1]]
    expected = [0] * count
    for tail, head, weight in arcs.tolist():
        expected[head] = max(expected[head], expected[tail] + weight)
    with Run(TINY) as run:
        values = [np.zeros((count, 1), np.uint64)]
        found = time_forward(values, [arcs], lambda own, sent, weight: max(own, sent + weight), run)
        assert whole(found) == [[length] for length in expected]
        assert run.disk.written_bytes > 2 * values[0].nbytes


def test_an_error_in_a_stream_passes_through_the_kernel():
    def failing():
        yield random_records(5, 1, 1)[:1]
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        whole(join(batches([7], 1), failing()))


def test_block_pool_reads_a_block_once_while_it_is_held():
    data = random_records(100_000, 3)
    places = np.tile(np.arange(0, len(data), 5000), 50)
    with Run(TINY) as run:
        with BlockPool(Records(run, 3, [data]), run, 2**19) as pool:
            before = run.disk.block_reads
            assert (pool.take(places) == data[places]).all()
            assert (pool.take([170]) == data[170]).all()  # across two blocks
        assert run.disk.block_reads - before == 21


def add(own, sent, weight):
    return own + sent


MISUSES = {
    "uint64": lambda run: Records(run, 1, [np.zeros((2, 1))]),
    "2 words here": lambda run: sort([random_records(1, 1), random_records(1, 2)], run),
    "key_words": lambda run: sort([random_records(1, 1)], run, 2),
    "left side": lambda run: whole(join(batches([2, 1], 1), [])),
    "right side of a join is not": lambda run: whole(join(batches([1], 1), batches([2, 3, 1], 1))),
    "repeats": lambda run: whole(join([], batches([1, 1], 1))),
    "width": lambda run: PriorityQueue(run, 4),
    "empty": lambda run: PriorityQueue(run, 1).peek(),
    "places": lambda run: BlockPool(Records(run, 1), run).take([0]),
    "later node": lambda run: time_forward(batches([0, 0], 1), batches([1, 0, 0], 3), add, run),
    "has a value": lambda run: time_forward(batches([0], 1), batches([0, 1, 0], 3), add, run),
    "numba": lambda run: time_forward([], [], lambda value: value, run),
}


@pytest.mark.parametrize("message", MISUSES)
def test_misuse_is_explained(message):
    with Run(TINY) as run, pytest.raises(eg.EmgraphError, match=message):
        MISUSES[message](run)


@kernel
def mark_all(marks, numbers, new):
    for i in range(len(numbers)):
        new[i] = mark(marks, numbers[i])


def test_marks_survive_eviction_in_bounded_scratch():
    numbers = np.random.default_rng(0).integers(0, 500, 2000) * 1000
    new = np.empty(len(numbers), bool)
    with Run(TINY) as run:
        marks = Marks(run, 500_000, 10_000)
        mark_all(marks.state, numbers, new)
        assert run.disk.block_writes > 1000
        assert run.disk.peak_scratch_bytes < 6 * 500_000 / 8
    assert np.flatnonzero(new).tolist() == sorted(np.unique(numbers, return_index=True)[1])


@pytest.mark.parametrize("count", [1, 2, 63, 64, 1000])
def test_range_minima(count):
    values, ends = random_records(count, 1), np.sort(random_records(500, 2, count), axis=1)
    with Run(TINY) as run:
        queries = [records_of(pairs(*ends.T), np.arange(len(ends)))]
        found = np.concatenate(list(range_minima(queries, Records(run, 1, [values]), run)))
    found = found[found[:, 1].argsort()]
    assert (np.transpose(halves(found)) == ends).all()
    assert found[:, 2].tolist() == [values[first : last + 1].min() for first, last in ends.tolist()]
