"""Batches are sized by their bytes, even when a few rows hold nearly all of them."""

import numpy as np
import pyarrow as pa
import pytest

from emgraph.external import dictionary
from emgraph.external.columns import batch_of, rebatch, side_by_side
from emgraph.external.exchange import Exchange
from emgraph.external.gather import gather
from emgraph.external.spool import Spool
from emgraph.runtime.run import Run
from tests.support import TINY

# The long ones lie together, after many that are short.
TEXTS = [f"{i:05}" + "x" * (3000 if i >= 19_500 else 0) for i in range(20_000)]


@pytest.mark.parametrize(
    "column",
    [
        pa.array(TEXTS),
        pa.array([None, *TEXTS], pa.large_string()),
        pa.array([[text, None] for text in TEXTS]),
        pa.array([{"size": 1, "text": text} for text in TEXTS]),
    ],
    ids=lambda column: str(column.type),
)
def test_rebatch_bounds_every_batch(column):
    batch = batch_of(value=column)[3:]
    batches = list(rebatch([batch[:5], batch[5:5], batch[5:]], 50_000))
    assert pa.concat_batches(batches).equals(batch)
    assert max(part.nbytes for part in batches) < 55_000
    assert len(batches) < 2 * batch.nbytes / 50_000


def test_streams_side_by_side_keep_their_rows_together():
    whole = batch_of(x=np.arange(10))
    pairs = list(side_by_side([whole[:3], whole[3:3], whole[3:]], [whole[:5], whole[5:]]))
    assert [len(left) for left, _ in pairs] == [3, 2, 5]
    assert all(left.equals(right) for left, right in pairs)


@pytest.mark.parametrize("memory", [0, 2**20, 2**23])
def test_gather_holds_few_bytes_when_the_long_rows_are_asked_for(memory, monkeypatch):
    held, take = [0], Exchange.take

    def watched(exchange, column):
        rows, cuts = take(exchange, column)
        held.append(rows.nbytes)
        return rows, cuts

    monkeypatch.setattr(Exchange, "take", watched)
    rng, table = np.random.default_rng(0), batch_of(text=pa.array(TEXTS[::-1]))
    places = np.concatenate([rng.integers(20_000, size=3000), np.zeros(3000, int)])
    wanted = pa.array(places, mask=rng.random(len(places)) < 0.3)
    with Run({"work_memory": "8MiB"}) as run:
        found = list(gather(Spool(run, [table]), [wanted], run, memory))
        assert max(batch.nbytes for batch in found) < 1.1 * run.budget.batch_bytes
    assert pa.concat_batches(found).equals(table.take(wanted))
    assert (max(held) > 0) == (memory < 2**23) and max(held) <= max(memory, 2**18) / 3


def test_the_dictionary_sorts_few_bytes_at_a_time(monkeypatch):
    held, order_of = [], dictionary.order_of
    monkeypatch.setattr(
        dictionary, "order_of", lambda v, run: held.append(v.nbytes) or order_of(v, run)
    )
    values = TEXTS + np.random.default_rng(0).permutation(np.array(TEXTS, object)).tolist()
    with Run(TINY) as run:
        encoded = dictionary.dictionary_of([pa.array(values)], run, 2**20)
        assert [text for batch in encoded.values for text in batch[0].to_pylist()] == TEXTS
        assert [TEXTS[i] for batch in encoded.ranks() for i in batch[0].to_pylist()] == values
    assert max(held) < 2**18
