"""A user's condition and weight, in SQL, evaluated by DuckDB on one batch of rows at a time."""

import contextlib
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from emgraph.external.columns import to_arrow, to_numpy
from emgraph.results.duck import arrow_reader, connection
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError, UsageError, near_matches
from emgraph.runtime.run import Run

_TEXT_OR_COMMENT = r"'(?:[^']|'')*'|--[^\n]*|/\*.*?\*/"
_QUOTED_NAME = r'"((?:[^"]|"")*)"'
_NAME = re.compile(rf"{_TEXT_OR_COMMENT}|{_QUOTED_NAME}|([\w$\xa1-\U0010ffff]+)", re.S)
_UNNAMED = re.compile(rf"{_TEXT_OR_COMMENT}|{_QUOTED_NAME}|(\bCOLUMNS\s*\(|#\s*\d)", re.S | re.I)
_ROW = "emgraph's row number"
_WHOLE = re.compile(r"BOOLEAN|U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER")
_FRACTIONAL = re.compile(r"FLOAT|DOUBLE|DECIMAL.*")


def names_in(sql: str | None) -> set[str]:
    """All that could name a column, in lower case: each word, and the whole text."""
    if sql is None:
        return set()
    words = (quoted.replace('""', '"') or bare for quoted, bare in _NAME.findall(sql))
    return {word.casefold() for word in (sql, *words) if word}


class Expression(NamedTuple):
    flag: str
    sql: str


class Selected(NamedTuple):
    rows: Array  # of the batch, ascending
    weights: pa.Array | None  # int64 or float64, for those rows


class _Stream:
    """Hides that it is a batch, for which DuckDB would import Arrow's datasets."""

    def __init__(self, batch: pa.RecordBatch) -> None:
        self._batch = batch

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._batch.__arrow_c_stream__()


class Selection:
    """Keeps the rows for which `condition` is true, and gives those their `weight`."""

    def __init__(
        self,
        database: Any,
        schema: pa.Schema,
        condition: Expression | None,
        weight: Expression | None,
    ) -> None:
        import duckdb

        self._database, self._schema = database, schema
        self._flags = " or ".join(each.flag for each in (condition, weight) if each)
        self._empty = database.from_arrow(_Stream(pa.RecordBatch.from_pylist([], schema)))
        self._condition = self._parsed(condition, _WHOLE, "true or false")[0] if condition else None
        self._outputs = [duckdb.SQLExpression(f'"{_ROW}"')]
        self.weight_type: pa.DataType | None = None
        if weight:
            numbers = re.compile(f"{_WHOLE.pattern}|{_FRACTIONAL.pattern}")
            expression, kind = self._parsed(weight, numbers, "a number")
            whole = _WHOLE.fullmatch(kind)
            self._outputs.append(expression.cast(database.type("BIGINT" if whole else "DOUBLE")))
            self.weight_type = pa.int64() if whole else pa.float64()
        mentioned = set().union(*(names_in(each.sql) for each in (condition, weight) if each))
        self.columns = [name for name in schema.names if name.casefold() in mentioned]

    def _parsed(self, given: Expression, allowed: re.Pattern[str], wanted: str) -> tuple[Any, str]:
        """The expression and its type. A column's name needs no quotes, whatever is in it."""
        import duckdb

        names, sql = self._schema.names, given.sql
        if sql.casefold() in map(str.casefold, names):
            sql = '"' + sql.replace('"', '""') + '"'
        if any(unnamed for _, unnamed in _UNNAMED.findall(sql)):  # only named columns are read
            raise UsageError(
                f"{given.flag} {given.sql!r} picks columns by pattern or by number. "
                f"Name them: {', '.join(names)}."
            )
        try:
            expression = duckdb.SQLExpression(sql)
            # A filter refuses aggregates and windows, which would see only one batch.
            self._empty.filter(expression.isnull())
            [kind] = map(str, self._empty.project(expression).types)
        except duckdb.ParserException as error:
            raise UsageError(f"{given.flag} {given.sql!r}: {_cause(error)}. Fix the SQL.") from None
        except (duckdb.Error, ValueError) as error:
            unknown = re.search(r'column "([^"]*)" (was )?not found', str(error))
            remedy = f"It sees one row at a time, with the columns {', '.join(names)}."
            if unknown:
                keep = "--vertices" if names[0] == "id" else "--keep"
                hint = near_matches(unknown[1], names)
                raise EmgraphError(
                    f"{given.flag} {given.sql!r}: there is no column {unknown[1]!r}.{hint} Use "
                    f"{', '.join(names)}; import others with {keep}; write text as 'text'."
                ) from None
            raise EmgraphError(f"{given.flag} {given.sql!r}: {_cause(error)}. {remedy}") from None
        if not allowed.fullmatch(kind):
            raise EmgraphError(f"{given.flag} {given.sql!r} gives {kind}. It must give {wanted}.")
        return expression, kind

    def of_each(
        self, batches: Iterable[pa.RecordBatch], run: Run
    ) -> Iterator[tuple[pa.RecordBatch, Selected]]:
        """Each batch, which has `columns`, with what is selected of it. It uses all threads."""
        cursors = [self._database.cursor() for _ in range(run.threads)]
        return run.workers.map_with(cursors, self._select, filter(len, batches))

    def _select(self, cursor: Any, batch: pa.RecordBatch) -> tuple[pa.RecordBatch, Selected]:
        import duckdb

        numbers = to_arrow(np.arange(len(batch), dtype=np.uint32))
        relation = cursor.from_arrow(
            _Stream(batch.select(self.columns).append_column(_ROW, numbers))
        )
        try:
            if self._condition is not None:
                relation = relation.filter(self._condition)
            found = arrow_reader(relation.project(*self._outputs), len(batch)).read_all()
        except (duckdb.Error, pa.ArrowException, OSError) as error:
            raise EmgraphError(
                f"{self._flags} failed on a row: {_cause(error)}. Fix the SQL."
            ) from None
        rows, *weights = (column.combine_chunks() for column in found.columns)
        places = to_numpy(rows)
        if (places[1:] < places[:-1]).any():  # a subquery is a join, which keeps no order
            order = np.argsort(places)
            places, weights = places[order], [column.take(to_arrow(order)) for column in weights]
        return batch, Selected(places, weights[0] if weights else None)


def _cause(error: Exception) -> str:
    return " ".join(str(error).split("\n\n")[0].split()).rstrip(".!")


@contextlib.contextmanager
def selecting(
    schema: pa.Schema, condition: Expression | None, weight: Expression | None, run: Run
) -> Iterator[Selection]:
    # Most of the memory is left for looking up ids.
    with connection(run, run.budget.available // 8) as database:
        database.execute("SET threads = 1")  # the run's own threads take a batch each
        yield Selection(database, schema, condition, weight)
