"""Rows keep their values through a packed spool, and get the right ids in any order."""

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emgraph as eg
from emgraph.external.columns import batch_of
from emgraph.external.spool import PackedSpool, Spool
from emgraph.runtime.run import Run
from emgraph.store.ids import with_ids
from emgraph.store.store import Store
from tests.support import TINY


@given(
    st.sampled_from([np.uint32, np.int64, np.uint64, np.float64]),
    st.sampled_from([0, 2**31 - 300, 2**32 - 300, 2**63 - 300]),
    st.sampled_from([0, 127, -128, 128, -129, 2**32, 2**32 + 1, 2**63]),
    st.sampled_from([1, 1023, 1024, 2999]),
)
def test_a_packed_spool_gives_back_what_it_got(dtype, first, jump, place):
    steps = np.arange(3000, dtype=np.uint64) % 3
    steps[0], steps[place] = first, jump % 2**64
    values = np.cumsum(steps).astype(dtype)
    holes = pa.array(values, mask=steps == 2)
    batches = [batch_of(values=values, holes=holes)[start:] for start in range(30)]
    with Run(TINY) as run:
        assert list(PackedSpool(run, batches)) == batches
        assert run.disk.peak_scratch_bytes


def test_rows_in_order_take_a_byte_for_each_value():
    batch = batch_of(vertex=np.arange(10**6, dtype=np.uint32), id=np.arange(10**6) * 3 - 2**60)
    with Run(TINY) as run:
        assert list(PackedSpool(run, [batch])) == [batch]
        assert 2 * 10**6 < run.disk.written_bytes < 2.01 * 10**6


def test_packed_batches_share_their_schemas():
    """A schema takes about a kilobyte outside the budget, and a result may have 100,000 batches."""
    rows = np.arange(20_000)
    batches = (batch_of(vertex=rows, value=rows * step) for step in [1, 1000] * 20)
    with Run(TINY) as run:
        entries = PackedSpool(run, batches)._entries
        assert len({id(entry.schema) for entry in entries}) == 2
        assert len({id(entry.packing[1]) for entry in entries}) == 1


def test_a_column_of_a_type_that_cannot_be_hashed_is_left_as_it_is():
    class Metres(pa.ExtensionType):
        def __arrow_ext_serialize__(self):
            return b""

        @classmethod
        def __arrow_ext_deserialize__(cls, storage, _):
            return cls(storage, "metres")

    rows = pa.array(range(20_000))
    batch = pa.record_batch({"vertex": rows, "far": Metres(rows.type, "metres").wrap_array(rows)})
    with Run(TINY) as run:
        assert list(PackedSpool(run, [batch])) == [batch]


@pytest.mark.parametrize("spell", [lambda v: v * v, lambda v: f"v{v:05}"], ids=["numbers", "text"])
@pytest.mark.parametrize(
    "late", [[], [29_999], [29_000, 29_000], [29_001, 29_000], [3], [None, 29_000]], ids=str
)
def test_rows_get_their_ids_whether_or_not_they_stay_in_order(here, spell, late):
    ids = list(map(spell, range(30_000)))
    eg.import_edges(pa.table({"src": ids[:-1], "dst": ids[1:]}), "g.emg")
    parts = [range(9000), [], range(9000, 20_000, 7), [28_000], late]
    with Run(TINY) as run:
        rows = Spool(run, (batch_of(vertex=pa.array(part, pa.uint32())) for part in parts))
        found = with_ids(Store(here / "g.emg"), rows, ["vertex"], run)
        expected = [None if v is None else ids[v] for part in parts for v in part]
        assert [name for batch in found for name in batch[0].to_pylist()] == expected
