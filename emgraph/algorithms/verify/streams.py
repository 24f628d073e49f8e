"""What verifiers need when a result does not fit in memory: looking rows up, and comparing."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from emgraph.external.columns import RowReader, batch_of, is_valid, to_numpy
from emgraph.external.gather import gather
from emgraph.external.records import NONE, Stream
from emgraph.external.spool import Spool
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import VerificationError
from emgraph.runtime.run import Run
from emgraph.store.store import Store

Columns = dict[str, Array]


def require(holds: Array | np.bool_ | bool, problem: str) -> None:
    if not np.all(holds):
        raise VerificationError(problem)


def columns(batch: pa.RecordBatch) -> Columns:
    """Nulls become NONE."""
    return {
        name: np.where(is_valid(column), to_numpy(column), NONE)
        if column.null_count
        else to_numpy(column)
        for name, column in zip(batch.schema.names, batch.columns, strict=True)
    }


def require_each_vertex(rows: Spool, count: int) -> None:
    passed = 0
    for batch in rows:
        expected = np.arange(passed, passed + len(batch))
        require(to_numpy(batch[0]) == expected, "the rows are not one for each vertex, in order")
        passed += len(batch)
    require(passed == count, "some vertices have no row")


def edge_batches(store: Store, run: Run, weights: bool = False) -> Iterator[pa.RecordBatch]:
    for src, dst, weight, _ in store.edges(run, weights):
        yield batch_of(src=src, dst=dst, **({} if weight is None else {"weight": weight}))


def looked_up(
    batches: Iterable[pa.RecordBatch], names: Sequence[str], table: Spool, run: Run
) -> Iterator[list[Columns]]:
    """Each batch's columns, then the rows of `table` that each of the named columns points to."""
    asked = batches if isinstance(batches, Spool) else Spool(run, batches)
    if not asked.rows:
        return
    wanted = (batch[name] for batch in asked for name in names)
    found = RowReader(gather(table, wanted, run, run.budget.available // 2))
    with run.progress.task("Verifying", asked.rows) as task:
        for batch in filter(len, asked):
            yield [columns(batch), *(columns(found.take(len(batch))) for _ in names)]
            task.advance(len(batch))


def same(first: Stream, second: Stream) -> bool:
    """Whether two streams are equal, wherever their batches end."""
    others, rest = filter(len, second), np.empty(0)
    for batch in first:
        while len(batch):
            rest = rest if len(rest) else next(others, rest)
            size = min(len(batch), len(rest))
            if not size or not np.array_equal(batch[:size], rest[:size]):
                return False
            batch, rest = batch[size:], rest[size:]
    return not any(map(len, itertools.chain([rest], others)))
