"""The start and the end of every command: its run, and then ids and output."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import pyarrow as pa

from emgraph.engine.answer import Answer
from emgraph.engine.given import graph_of
from emgraph.engine.handle import GraphLike, lasting
from emgraph.engine.options import Reading, View
from emgraph.external.spool import PackedSpool, Spool
from emgraph.results.output import SUFFIXES, check_output, write_rows
from emgraph.results.query import Context, plain_values, run_query
from emgraph.results.result import Result
from emgraph.runtime.options import Options
from emgraph.runtime.run import Run
from emgraph.runtime.surroundings import Surroundings
from emgraph.store.ids import labelled_schema, with_ids
from emgraph.store.store import Store


@contextlib.contextmanager
def running(
    options: Options,
    suffixes: Sequence[str] | None = SUFFIXES,
    surroundings: Surroundings | None = None,
) -> Iterator[Run]:
    """A command's run. Arguments are checked before this, and files are touched only inside."""
    with Run(options, surroundings) as run:
        if (out := options.get("out")) is not None:
            check_output(out, suffixes)
        yield run


def write_summary(summary: dict[str, Any], options: Options, run: Run) -> None:
    """`--out` of a command without rows: the summary's plain values, as one row."""
    if (out := options.get("out")) is not None:
        row = {name: [value] for name, value in plain_values(summary).items()}
        batch = pa.RecordBatch.from_pydict(row)
        write_rows(batch.schema, [batch], out, run)


class _Labelled:
    """Rows with ids. Ids that are just indices plus a constant are not worth a second copy."""

    def __init__(self, store: Store, rows: Spool, columns: Sequence[str], run: Run) -> None:
        self.rows = rows.rows
        self._read: Callable[[], Iterator[pa.RecordBatch]] = rows.__iter__
        if columns and store.manifest.first_id is not None:
            self._read = functools.partial(with_ids, store, rows, columns, run)
        elif columns:
            self._read = PackedSpool(run, with_ids(store, rows, columns, run)).__iter__

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        return self._read()


def finish(command: str, answer: Answer, store: Store, run: Run) -> Result:
    """Turn an answer's indices into ids, and deliver it."""
    schema = labelled_schema(store, answer.schema, answer.vertex_columns)
    rows = _Labelled(store, answer.rows, answer.vertex_columns, run)
    return deliver(Result(command, answer.method, answer.summary, schema, rows), run)


def query_result(graph: GraphLike | None, query: str, context: Context, given: Any) -> Result:
    """Like the `sql` command, for a query that sees other results, and perhaps no graph."""
    options: Any = dict(given)
    view = View(**{name: options.pop(name) for name in View._fields if name in options})
    reading = Reading(**{name: options.pop(name) for name in Reading._fields if name in options})
    with running(options) as run:
        store = graph_of(graph, view, reading, True, run).store if graph is not None else None
        schema, rows = run_query(store, query, run, context)
        return deliver(Result("sql", None, {"rows": rows.rows}, schema, rows), run)


def add_costs(own: dict[str, float], parts: Sequence[dict[str, float]]) -> dict[str, float]:
    """The cost of a run that made other runs, one after another."""
    costs = [own, *parts]
    return {
        name: (max if name == "seconds" or name.startswith("peak") else sum)(c[name] for c in costs)
        for name in own
    }


def deliver(result: Result, run: Run) -> Result:
    """Write `--out`, and note what the whole run cost."""
    result._options = lasting(run.options)
    if not result._schema.names:
        write_summary(result.summary, run.options, run)
    elif (out := run.options.get("out")) is not None:
        write_rows(result._schema, result._batches(), out, run)
    result.cost = run.cost()
    return result
