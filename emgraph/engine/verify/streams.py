"""What verifiers need when a result does not fit in memory: looking rows up, and comparing."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from emgraph.engine.answer import Answer
from emgraph.engine.graphs import Graph
from emgraph.external.columns import RowReader, batch_of, is_valid, to_numpy
from emgraph.external.gather import gather
from emgraph.external.records import NONE, Stream
from emgraph.external.spool import Spool
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import VerificationError
from emgraph.runtime.run import Run

Columns = dict[str, Array]


def require(holds: Array | np.bool_ | bool, problem: str) -> None:
    if not np.all(holds):
        raise VerificationError(problem)


def require_figures(answer: Answer, **figures: object) -> None:
    """The summary has these values, which a verifier has worked out for itself."""
    for name, value in figures.items():
        require(answer.summary[name] == value, f"the summary's {name} should be {value}")


def columns(batch: pa.RecordBatch) -> Columns:
    """Nulls become NONE."""
    return {
        name: np.where(is_valid(column), to_numpy(column), NONE)
        if column.null_count
        else to_numpy(column)
        for name, column in zip(batch.schema.names, batch.columns, strict=True)
    }


def require_filled(rows: Spool, *optional: str) -> None:
    """No other column has a null, which `to_numpy` would take for a number."""
    for batch in rows:
        for name in batch.schema.names:
            require(name in optional or not batch[name].null_count, f"a row has no {name}")


def require_each_vertex(rows: Spool, count: int, *optional: str) -> None:
    """The rows are one for each vertex, with nulls only in the `optional` columns."""
    require_filled(rows, *optional)
    passed = 0
    for batch in rows:
        expected = np.arange(passed, passed + len(batch))
        require(to_numpy(batch[0]) == expected, "the rows are not one for each vertex, in order")
        passed += len(batch)
    require(passed == count, "some vertices have no row")


def require_numbering(answer: Answer, column: str, run: Run) -> None:
    """A column numbers the rows from 0, in some order. Memory: a byte a row."""
    count = answer.rows.rows
    taken = run.budget.zeros(count, np.bool_, "verifying")
    for batch in answer.rows:
        numbers = to_numpy(batch[column])
        require((numbers >= 0) & (numbers < count), f"a {column} is out of range")
        taken[numbers] = True
    require(taken, f"two vertices have the same {column}")


def edge_batches(graph: Graph, run: Run, weights: bool = False) -> Iterator[pa.RecordBatch]:
    for src, dst, weight, _ in graph.edges(run, weights):
        yield batch_of(src=src, dst=dst, **({} if weight is None else {"weight": weight}))


def rows_at(
    batches: Iterable[pa.RecordBatch], names: Sequence[str], table: Spool, run: Run
) -> Iterator[tuple[pa.RecordBatch, list[pa.RecordBatch]]]:
    """Each batch, with the rows of `table` that each of the named columns points to."""
    asked = batches if isinstance(batches, Spool) else Spool(run, batches)
    if not asked.rows:
        return
    wanted = (batch[name] for batch in asked for name in names)
    found = RowReader(gather(table, wanted, run, run.budget.available // 2))
    with run.progress.task("Looking up vertices", asked.rows) as task:
        for batch in filter(len, asked):
            yield batch, [found.take(len(batch)) for _ in names]
            task.advance(len(batch))


def looked_up(
    batches: Iterable[pa.RecordBatch], names: Sequence[str], table: Spool, run: Run
) -> Iterator[list[Columns]]:
    """Like `rows_at`, as one list of the batch's `columns` and then the others'."""
    for batch, found in rows_at(batches, names, table, run):
        yield [columns(part) for part in (batch, *found)]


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
