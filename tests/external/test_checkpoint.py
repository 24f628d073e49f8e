import contextlib
import json
import os

import numpy as np
import pytest

import emgraph as eg
from emgraph.external.checkpoint import checkpointing
from emgraph.external.columns import batch_of
from emgraph.external.sorter import Sorter
from emgraph.runtime.run import Run
from tests.support import TINY

KEYS = np.random.default_rng(0).permutation(50_000).astype(np.uint64).reshape(-1, 1)


@contextlib.contextmanager
def job(scratch, inputs="the same"):
    with Run({**TINY, "scratch": scratch}) as run, checkpointing(run, "job", inputs) as checkpoint:
        sorter = checkpoint.keep("sorted", lambda file: Sorter(run, 1, 2**17, new_file=file))
        yield checkpoint, checkpoint.spool("rows"), sorter


@pytest.fixture
def saved(tmp_path):
    """The folder of a job that was interrupted some way past its checkpoint."""
    with pytest.raises(KeyboardInterrupt), job(tmp_path) as (checkpoint, spool, sorter):
        spool.append(batch_of(x=np.arange(3)))
        sorter.add(KEYS[:20_000])
        checkpoint.save({"done": 20_000})
        spool.append(batch_of(x=np.arange(50_000)))
        sorter.add(KEYS[20_000:40_000])
        raise KeyboardInterrupt
    (folder,) = tmp_path.iterdir()
    return folder


def test_a_job_goes_on_from_its_last_save(tmp_path, saved):
    with job(tmp_path) as (checkpoint, spool, sorter):
        assert [batch.to_pydict() for batch in spool] == [{"x": [0, 1, 2]}]
        sorter.add(KEYS[checkpoint.state["done"] :])
        assert [key for batch in sorter.sorted() for key in batch[:, 0].tolist()] == [
            *range(50_000)
        ]
    assert not saved.exists()


@pytest.mark.parametrize("spoil", ["inputs", "rows", "sorted", "checkpoint.json", "age"])
def test_a_doubtful_checkpoint_is_not_used(tmp_path, saved, spoil):
    if spoil == "age":
        os.utime(saved / "checkpoint.json", (0, 0))
    elif spoil != "inputs":
        data = bytearray((saved / spoil).read_bytes())
        data[130] ^= 1
        (saved / spoil).write_bytes(data)
    with job(tmp_path, "other" if spoil == "inputs" else "the same") as (checkpoint, spool, sorter):
        assert (checkpoint.state, spool.rows, sorter.rows) == ({}, 0, 0)


def test_a_newer_checkpoint_is_refused_and_kept(tmp_path, saved):
    (saved / "checkpoint.json").write_text(json.dumps({"version": 2}))
    with pytest.raises(eg.EmgraphError, match="newer emgraph"), job(tmp_path):
        pass
    assert (saved / "rows").exists()


def test_a_second_process_does_not_share_the_checkpoint(tmp_path, saved):
    with job(tmp_path) as (first, _, _), job(tmp_path) as (second, _, _):
        assert first.state and not second.state
