"""The one result type."""

import html
from collections.abc import Iterable
from typing import Any

import pyarrow as pa

from emgraph.results.output import write_rows
from emgraph.results.values import shown_values, to_pandas
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.options import Options, PathLike
from emgraph.runtime.run import Run

_NO_COLUMNS = pa.schema([])


class Result:
    """What a command found: rows, which live on disk when they are many, and a summary.

    Attributes:
        command: The command's name.
        method: The method that ran, after `auto` has chosen.
        summary: The headline figures.
        cost: Seconds, peak memory, and bytes and blocks moved.
    """

    def __init__(
        self,
        command: str,
        method: str | None,
        summary: dict[str, Any],
        schema: pa.Schema = _NO_COLUMNS,
        rows: Any = None,
    ) -> None:
        self.command = command
        self.method = method
        self.summary = summary
        self.cost: dict[str, float] = {}
        self._schema = schema
        self._rows = rows
        self._options: Options = {}

    def __len__(self) -> int:
        return 0 if self._rows is None else self._rows.rows

    @property
    def columns(self) -> list[str]:
        """The names of the rows' columns."""
        return self._schema.names

    def _batches(self) -> Iterable[pa.RecordBatch]:
        for batch in self._rows or ():
            yield pa.RecordBatch.from_arrays(batch.columns, schema=self._schema)

    def head(self, rows: int = 10) -> pa.Table:
        """The first rows."""
        taken = []
        for batch in self._batches():
            taken.append(batch[:rows])
            rows -= len(taken[-1])
            if rows <= 0:
                break
        return pa.Table.from_batches(taken, self._schema)

    def to_arrow(self) -> pa.Table:
        """All the rows, in memory."""
        return pa.Table.from_batches(self._batches(), self._schema)

    def to_pandas(self) -> Any:
        """All the rows, as a pandas DataFrame.

        Whole numbers beside nulls become floats, or pandas' nullable integers if floats would
        round them.
        """
        try:
            return to_pandas(self.to_arrow())
        except ImportError as error:
            raise EmgraphError(
                "to_pandas needs pandas. Install emgraph's `pandas` extra."
            ) from error

    def to_polars(self) -> Any:
        """All the rows, as a Polars DataFrame."""
        try:
            import polars
        except ImportError as error:
            raise EmgraphError(
                "to_polars needs Polars. Install emgraph's `polars` extra."
            ) from error
        return polars.from_arrow(self.to_arrow())

    def write(self, path: PathLike, spreadsheet_safe: bool | None = None) -> None:
        """Stream the rows to a .parquet, .csv or .tsv file, or to such an S3 URL."""
        options = self._options.copy()
        if spreadsheet_safe is not None:
            options["spreadsheet_safe"] = spreadsheet_safe
        with Run(options) as run:
            write_rows(self._schema, self._batches(), path, run)

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        reader = pa.RecordBatchReader.from_batches(self._schema, self._batches())
        return reader.__arrow_c_stream__(requested_schema)

    def __repr__(self) -> str:
        return f"<emgraph.Result of {self.command}: {len(self):,} rows, {self.summary}>"

    def _repr_html_(self) -> str:
        facts = {"method": self.method} | self.summary
        if not self._schema.names:
            return summary_html(f"emgraph {self.command}", facts)
        head = self.head()
        rows = [("th", head.column_names)]
        rows += [("td", row) for row in zip(*map(shown_values, head.columns), strict=True)]
        cells = ("".join(f"<{t}>{_as_html(v, False)}</{t}>" for v in row) for t, row in rows)
        body = "".join(f"<tr>{row}</tr>" for row in cells)
        title = f"emgraph {self.command}: {len(self):,} rows"
        return f"{summary_html(title, facts)}<table>{body}</table>"


def _as_html(value: Any, counts: bool = True) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{_as_html(name)}: {_as_html(item)}" for name, item in value.items())
    if isinstance(value, list):
        return ", ".join(map(_as_html, value))
    text = f"{value:,}" if counts and type(value) is int else str(value)
    # A notebook would typeset what stands between dollar signs.
    return html.escape(text).replace("$", "<span>$</span>")


def summary_html(title: str, facts: dict[str, Any]) -> str:
    rows = "".join(
        f"<tr><th>{_as_html(name)}</th><td>{_as_html(value)}</td></tr>"
        for name, value in facts.items()
        if value not in (None, [], {})
    )
    return f"<p><b>{_as_html(title)}</b></p><table>{rows}</table>"
