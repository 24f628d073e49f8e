"""Tables that name a store's vertices."""

from pathlib import Path

import numpy as np
import pytest

import emgraph as eg
from emgraph.ingest.listed import read_listed
from emgraph.runtime.run import Run
from tests.support import TINY


def listed(graph, source, ids=("source", "target"), numbers=()):
    if isinstance(source, str):
        Path("list").write_text(source)
        source = "list"
    with Run(TINY) as run:
        spool = read_listed(graph._store, source, ids, numbers, run=run)
    return [tuple(row.values()) for batch in spool for row in batch.to_pylist()]


@pytest.mark.parametrize("label", [lambda v: v + 5, lambda v: v * 2**40, "v{:06}".format])
def test_ids_become_indices_in_the_order_of_the_file(here, label):
    graph = eg.import_edges([(label(v), label(v + 1)) for v in range(30_000)], "g.emg")
    pairs = np.random.default_rng(0).integers(0, 30_001, (20_000, 2)).tolist()
    text = "Amount,to,from\n" + "".join(f"{u}.5,{label(v)},{label(u)}\n" for u, v in pairs)
    assert listed(graph, text, numbers=["amount"]) == [(u, v, u + 0.5) for u, v in pairs]
    for unknown in (label(30_001), label(-1), "x", 2**64 - 1):
        with pytest.raises(eg.EmgraphError, match=f"list.*no vertex '?{unknown}"):
            listed(graph, f"{label(1)} {label(2)}\n{label(3)} {unknown}\n")


def test_the_graph_settles_whether_a_first_row_is_a_header(here):
    graph = eg.import_edges([("a", "b"), ("b", "node"), ("node", "z")], "g.emg")
    assert listed(graph, "a b\nb z\n", ("a", "b")) == [(0, 1), (1, 3)]
    assert listed(graph, "source target\nb z\n") == [(1, 3)]
    assert listed(graph, "node\nz\n", ["source"]) == [(2,), (3,)]
    assert listed(graph, "Source\nz\n", ["source"]) == [(3,)]
    assert listed(graph, ["z", "a"], ["source"]) == [(3,), (0,)]
    assert listed(graph, [("z", "a", 2)], numbers=["amount"]) == [(3, 0, 2.0)]
    assert listed(graph, "") == listed(graph, "source,target\n") == listed(graph, []) == []
    with pytest.raises(eg.EmgraphError, match=r"line 2 .*the amount is not a number"):
        listed(graph, "a b 1\na b x\n", numbers=["amount"])
    with pytest.raises(eg.EmgraphError, match="no column for `amount`"):
        listed(graph, "a b\n", numbers=["amount"])
