"""The steps that every command shares: options, the store, verification, ids and output."""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import pyarrow as pa

from emgraph.algorithms.answer import Answer
from emgraph.commands.given import store_of
from emgraph.commands.graph import Graph, lasting
from emgraph.external.spool import Spool
from emgraph.results.output import check_output, write_rows
from emgraph.results.query import Context, plain_values, run_query
from emgraph.results.result import Result
from emgraph.runtime.options import Options, PathLike
from emgraph.runtime.run import Run
from emgraph.store.ids import labelled_schema, with_ids
from emgraph.store.store import Store

GraphLike = Graph | PathLike


_only_checking = contextvars.ContextVar("only_checking", default=False)


class _ArgumentsAreFine(Exception):
    pass


def check_arguments(command: Callable[..., object], arguments: dict[str, Any]) -> None:
    """Raise what a command would for these arguments, stopping before it touches any file."""
    token = _only_checking.set(True)
    try:
        with contextlib.suppress(_ArgumentsAreFine):
            command(**arguments)
    finally:
        _only_checking.reset(token)


@contextlib.contextmanager
def running(options: Options) -> Iterator[Run]:
    """A command's run. Arguments are checked before this, and files are touched only inside."""
    with Run(options) as run:
        if _only_checking.get():
            raise _ArgumentsAreFine
        if (out := options.get("out")) is not None:
            check_output(out)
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
            self._read = Spool(run, with_ids(store, rows, columns, run)).__iter__

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        return self._read()


def options_for(graph: GraphLike, options: Options) -> Options:
    given: Any = {name: value for name, value in options.items() if value is not None}
    return graph._options | given if isinstance(graph, Graph) else options


def execute(
    command: str, graph: GraphLike, options: Options, work: Callable[[Store, Run], Answer]
) -> Result:
    """Run `work`, which verifies its own answer if `run.verify`, and make that a result."""
    options = options_for(graph, options)
    with running(options) as run:
        store = store_of(graph, run)
        answer = store.repairing(lambda: work(store, run))
        summary = answer.summary | ({"verified": True} if run.verify else {})
        schema = labelled_schema(store, answer.schema, answer.vertex_columns)
        rows = _Labelled(store, answer.rows, answer.vertex_columns, run)
        result = Result(command, answer.method, summary, schema, rows)
        del answer
        return deliver(result, run)


def query_result(graph: GraphLike | None, query: str, context: Context, options: Any) -> Result:
    """Like the `sql` command, for a query that sees other results, and perhaps no graph."""
    with running(options) as run:
        schema, rows = run_query(store_of(graph, run) if graph else None, query, run, context)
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
