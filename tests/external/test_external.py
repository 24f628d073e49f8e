import sys

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emgraph.external import sorter
from emgraph.external.blockfile import BlockFile, BlockWriter, DamagedBlock
from emgraph.external.columns import batch_of, from_sort_keys, sort_keys
from emgraph.external.gather import gather
from emgraph.external.pool import Access, open_pools, read
from emgraph.external.sorter import Sorter
from emgraph.external.spool import Spool
from emgraph.runtime.kernels import kernel
from emgraph.runtime.run import Run
from tests.support import TINY

KEYS = {
    "uniform": lambda rng, shape: rng.integers(0, 2**64, shape, np.uint64),
    "few": lambda rng, shape: rng.integers(0, 3, shape, np.uint64),
    "equal": lambda rng, shape: np.full(shape, 2**64 - 1, np.uint64),
    "skewed": lambda rng, shape: (2 ** rng.uniform(0, 63, shape)).astype(np.uint64),
    "descending": lambda rng, shape: np.arange(np.prod(shape), 0, -1, np.uint64).reshape(shape),
}


def sort(records, memory, run, key_words=None):
    sorter = Sorter(run, records.shape[1], memory, key_words)
    for part in np.array_split(records, 7):
        sorter.add(part)
    return np.concatenate([records[:0], *(batch.copy() for batch in sorter.sorted())])


@pytest.mark.parametrize("kind", KEYS)
@pytest.mark.parametrize("width", [1, 2, 3])
@pytest.mark.parametrize(("count", "memory"), [(0, 2**16), (50_001, 2**16), (400_000, 2**25)])
def test_sorter_equals_lexsort(kind, width, count, memory):
    records = KEYS[kind](np.random.default_rng(1), (count, width))
    with Run({"threads": 2, "block_size": "4KiB"}) as run:
        assert (sort(records, memory, run) == records[np.lexsort(records.T[::-1])]).all()
        assert (run.disk.block_writes > 0) == (records.nbytes > memory)
        assert run.budget.available == run.budget.work_memory


def test_sorter_carries_payloads():
    keys = np.random.default_rng(2).integers(0, 50, 100_000, np.uint64)
    with Run(TINY) as run:
        found = sort(np.column_stack([keys, np.arange(len(keys), dtype=np.uint64)]), 2**17, run, 1)
    assert (found[:, 0] == np.sort(keys)).all()
    assert (keys[found[:, 1]] == found[:, 0]).all()
    assert len(set(found[:, 1].tolist())) == len(keys)


@pytest.mark.parametrize(("memory", "passes"), [(2**20, 1), (2**17, 3)])
def test_sorter_makes_the_passes_of_the_model(memory, passes):
    records = KEYS["uniform"](np.random.default_rng(3), (2**20, 1))
    with Run(TINY) as run:
        sort(records, memory, run)
        assert run.disk.read_bytes == run.disk.written_bytes == passes * records.nbytes


@given(st.lists(st.floats(allow_nan=False)) | st.lists(st.integers(-(2**63), 2**63 - 1)))
def test_sort_keys_keep_order_and_value(numbers):
    numbers = np.array(numbers)
    assert (from_sort_keys(np.sort(sort_keys(numbers)), numbers.dtype) == np.sort(numbers)).all()


@kernel
def copy_ranges(pool, ranges, out):
    filled = 0
    for i in range(len(ranges)):
        start, stop = ranges[i, 0], ranges[i, 1]
        while start < stop:
            items = read(pool, start, stop)
            for item in items:
                out[filled] = item
                filled += 1
            start += len(items)


def block_file(path, items):
    with Run({}) as run:
        writer = BlockWriter(path, items.dtype, run)
        for part in np.array_split(items, 5):
            writer.append(part)
        writer.close()
    return BlockFile(path, items.dtype, len(items))


@pytest.mark.parametrize("memory", [2**13, 2**18, 2**22, 2**24])
@pytest.mark.parametrize("access", Access)
@pytest.mark.parametrize("uncached", [False, True])
def test_pool_reads_the_file_at_any_size(tmp_path, memory, access, uncached):
    rng = np.random.default_rng(4)
    items = rng.integers(0, 2**32, 2_500_001, np.uint32)
    starts = rng.integers(0, len(items) - 3000, 100)
    ranges = np.array([*zip(starts, starts + 3000, strict=True), (0, len(items))])
    expected = np.concatenate([items[start:stop] for start, stop in ranges])
    file, found = block_file(tmp_path / "items", items), np.zeros_like(expected)
    with Run({"no_page_cache": uncached}) as run:
        with open_pools(file, run, memory, access, 1) as (pool,):
            assert run.budget.work_memory - run.budget.available <= memory
            copy_ranges(pool, ranges, found)
        assert (run.disk.read_bytes == file.nbytes) == (memory > file.nbytes)
    assert (found == expected).all()


@pytest.mark.parametrize("memory", [2**13, 2**24])
@pytest.mark.parametrize("place", [0, 4097, 39_999, 40_961])
def test_pool_notices_a_flipped_bit(tmp_path, memory, place):
    file = block_file(tmp_path / "items", np.arange(10_000, dtype=np.uint32))
    data = bytearray((tmp_path / "items").read_bytes())
    data[place] ^= 0x80
    (tmp_path / "items").write_bytes(data)
    with (
        Run({}) as run,
        open_pools(file, run, memory, Access.SCATTERED, 1) as (pool,),
        pytest.raises(DamagedBlock),
    ):
        copy_ranges(pool, np.array([[0, 10_000]]), np.empty(10_000, np.uint32))


@pytest.mark.parametrize("memory", [2**18, 2**25])
def test_gather_equals_take(memory):
    rng = np.random.default_rng(5)
    table = batch_of(name=pa.array([f"n{i}" for i in range(60_000)]), x=rng.random(60_000))
    wanted = pa.array(rng.zipf(1.1, 50_000) % len(table), mask=rng.random(50_000) < 0.1)
    with Run({}) as run:
        found = gather(Spool(run, [table]), [wanted[:7], wanted[7:]], run, memory)
        assert pa.concat_batches(list(found)).equals(table.take(wanted))


def test_memory_that_only_garbage_holds_is_free():
    with Run(TINY) as run:
        cycle = [run.budget.zeros(2**20, np.uint8, "the test")]
        cycle.append(cycle)
        del cycle
        assert len(run.budget.zeros(2**20, np.uint8, "the test")) == 2**20


@pytest.mark.parametrize("threads", [1, 2])
def test_items_made_ahead_keep_their_order_their_errors_and_their_limit(threads):
    made = []

    def numbers():
        for number in range(50):
            made.append(number)
            yield number
        raise ValueError("the end")

    with Run({"threads": threads}) as run:
        items = run.workers.ahead(numbers(), 3)
        for number in range(50):
            assert next(items) == number
            assert len(made) <= number + 4
        with pytest.raises(ValueError, match="the end"):
            next(items)


def test_a_merge_gives_its_scratch_space_back(monkeypatch):
    monkeypatch.setattr(sorter, "_DISCARD_BYTES", 1)
    keys = np.random.default_rng(0).integers(0, 2**64, (2**19, 1), np.uint64)
    with Run(TINY) as run:
        sorting, parts = Sorter(run, 1, 2**20), []
        sorting.add(keys)
        sorting.shrink(2**18)
        assert run.budget.available == 3 * 2**18
        for batch in sorting.sorted():
            parts.append(batch.copy())
            left = run.disk.scratch_bytes
    assert np.array_equal(np.concatenate(parts), np.sort(keys, axis=0))
    assert left < keys.nbytes / 4 or sys.platform != "linux"
