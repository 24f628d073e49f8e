"""Reading a table of demands: who sends how much to whom."""

import math
import os
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from emgraph.engine.given import listed_rows
from emgraph.engine.graphs import Graph
from emgraph.engine.sums import Sums, Totals, collapsed
from emgraph.external.columns import to_numpy
from emgraph.external.records import pairs
from emgraph.external.sorter import Sorter
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run


def read_demands(
    graph: Graph, demands: Any, column: str | None, run: Run, by_source: bool = False
) -> Totals:
    """Like `sorted_demands`, of a file or a table whose amounts may be in a named `column`."""
    ends = "source", "target"
    rows = listed_rows(graph, demands, ends, run, (column or "amount",), column is not None)
    name = os.fspath(demands) if isinstance(demands, str | os.PathLike) else "the demands"
    return sorted_demands((it.select([1, 0, 2]) for it in rows) if by_source else rows, name, run)


def sorted_demands(batches: Iterable[pa.RecordBatch], name: str, run: Run) -> Totals:
    """Rows of (source, target, amount) as sums by (target, source)."""
    sorter, total = Sorter(run, 2, run.budget.available), 0.0
    passed = 0
    for batch in batches:
        sources, targets, amounts = map(to_numpy, batch.columns)
        for row in np.flatnonzero(~np.isfinite(amounts) | (amounts < 0))[:1]:
            raise EmgraphError(
                f"{name}: demand {passed + row + 1:,} has the amount {amounts[row]}. "
                "Give a number of at least 0."
            )
        sorter.add(np.column_stack([pairs(targets, sources), amounts.view(np.uint64)])[amounts > 0])
        with np.errstate(over="ignore"):
            passed, total = passed + len(batch), total + amounts.sum()
    if total == math.inf:
        raise EmgraphError(f"{name}: the amounts add up to more than a float holds. Scale them.")
    parts = (Sums(r[:, 0], r[:, 1].view(np.float64), np.zeros(len(r))) for r in sorter.sorted())
    return Totals(run, collapsed(parts))


def in_groups(demands: Totals, count: int = 1) -> Iterator[Sums]:
    """All the rows of `count` first ends at a time, wherever the batches end."""
    held = Sums(np.empty(0, np.uint64), np.empty(0), np.empty(0))
    for part in demands:
        held, start = Sums(*map(np.concatenate, zip(held, part, strict=True))), 0
        for stop in (np.flatnonzero(np.diff(held.ends()[0])) + 1)[count - 1 :: count].tolist():
            yield held.rows(slice(start, stop))
            start = stop
        held = held.rows(slice(start, None))
    if len(held.keys):
        yield held
