"""What every format offers."""

import abc
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emgraph.external.columns import to_arrow
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run

Out = TypeVar("Out")

MOST_COLUMNS = 16_384
PREVIEWED_ROWS = 500
FIX_OR_SKIP = "Fix or remove it, or import with --bad-rows skip."
_SHOWN_TEXT = 100


@dataclasses.dataclass(frozen=True)
class Hints:
    """What the user has said about an input."""

    format: str = "auto"
    header: bool | None = None
    columns: Sequence[str] = ()  # names that options refer to
    vertices: bool = False  # it lists vertices, not edges
    encoding: str | None = None
    comments: bool | None = None
    skip_lines: int = 0
    skip_bad_rows: bool = False
    optional_weights: bool = False  # a row may end before its weight
    listing: bool = False  # its rows are not edges, so none stands for its reverse too


@dataclasses.dataclass(frozen=True)
class Declared:
    """What an input itself states about its graph."""

    directed: bool | None = None  # if false, a row stands for both directions
    ids: range | None = None  # all its vertices
    rows: int | None = None
    rows_binding: bool = True  # false where writers are known to count in other ways
    bipartite: bool = False  # each column numbers its own vertices from 1
    default_weight: int | None = None  # for an edge whose `weight` is missing
    # Columns that belong to the format's links. If there are any, parallel links stay apart too.
    kept: tuple[str, ...] = ()


class BadRow(NamedTuple):
    number: int
    text: str
    problem: str


def named_place(file: str, unit: str, number: int, text: str) -> str:
    shown = text if len(text) <= _SHOWN_TEXT else text[:_SHOWN_TEXT] + "..."
    return f"{file}, {unit} {number} ({shown!r})"


@dataclasses.dataclass(frozen=True)
class Rows:
    columns: list[pa.Array]
    file: str
    unit: str  # "line" or "row"
    # The number and the text of some rows, given in ascending order.
    locate: Callable[[Array], list[tuple[int, str]]]
    rejected: Sequence[BadRow] = ()  # left out already, under --bad-rows skip
    vertices: Sequence[pa.Array] = ()  # ids and attributes that were listed among the edges
    last_line: int | None = None  # set where `Table.start_after` can go on from it

    def place(self, row: int) -> str:
        return named_place(self.file, self.unit, *self.locate(np.array([row]))[0])

    def taken(self, kept: Array) -> "Rows":
        return dataclasses.replace(
            self,
            columns=[column.take(to_arrow(kept)) for column in self.columns],
            locate=lambda rows: self.locate(kept[rows]),
        )

    def without(self, bad: Array, problem: str) -> "Rows":
        found = [BadRow(*where, problem) for where in self.locate(np.flatnonzero(bad))]
        return dataclasses.replace(
            self.taken(np.flatnonzero(~bad)), rejected=[*self.rejected, *found]
        )


class BadRows(EmgraphError):
    """Some rows of a batch cannot be used. The message names the first."""

    def __init__(self, rows: Rows, bad: Array, problem: str, remedy: str = FIX_OR_SKIP) -> None:
        super().__init__(f"{rows.place(int(bad.argmax()))}: {problem}. {remedy}")
        self.bad = bad
        self.problem = problem

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return EmgraphError, (str(self),)


def typed_rows(file: str, columns: Sequence[pa.Array], passed: int) -> Rows:
    """A batch of a table that has types but no lines, after `passed` earlier rows."""
    plain = [_plain(column) for column in columns]

    def locate(rows: Array) -> list[tuple[int, str]]:
        values = zip(*(_texts(column.take(to_arrow(rows))) for column in plain), strict=True)
        return [(passed + i + 1, ", ".join(v)) for i, v in zip(rows.tolist(), values, strict=True)]

    return Rows(plain, file, "row", locate)


def previewed(columns: Sequence[pa.Array]) -> list[list[str]]:
    """The start of a typed batch, for `Table.preview`."""
    return [_texts(column[:PREVIEWED_ROWS], null="", most=_SHOWN_TEXT) for column in columns]


def _texts(column: pa.Array, null: str = "null", most: int = 10_000) -> list[str]:
    try:
        if pa.types.is_dictionary(column.type):  # cut before its values are repeated
            values = pc.utf8_slice_codeunits(column.dictionary.cast(pa.string()), 0, most)
            column = values.take(column.indices)
        texts = pc.utf8_slice_codeunits(column.cast(pa.string()), 0, most)
        return [null if text is None else text for text in texts.to_pylist()]
    except (pa.ArrowException, UnicodeError):
        return [f"<{column.type}>"] * len(column)


def _plain(column: pa.Array) -> pa.Array:
    """One layout for each kind of value, whichever library wrote it."""
    if pa.types.is_dictionary(column.type):
        return _plain(column.dictionary).take(column.indices)
    if column.type in (pa.large_string(), pa.string_view()):
        return column.cast(pa.string())
    if column.type in (pa.large_binary(), pa.binary_view()):
        return column.cast(pa.binary())
    return column


def numbered_names(count: int) -> list[str]:
    return [str(number + 1) for number in range(count)]


class Table(abc.ABC):
    name: str  # for messages
    format: str
    names: list[str]  # "1", "2", ... if the file does not name its columns
    named = True
    # Whether columns come as text, so that what looks like a number is one.
    textual = False
    delimiter = ""
    declared = Declared()
    notes: Sequence[str] = ()  # readings that the user may want to overrule
    index_columns: Sequence[int] = ()  # those that were a DataFrame's index
    vertex_table: "Table | None" = None
    repeats_vertices = False  # whether it may list a vertex again, whose last row then counts
    vertex_names: Sequence[str] = ()  # of the attributes in `Rows.vertices`
    empty = False  # it has neither rows nor a header
    estimated_rows = 0  # low rather than high; 0 if unknown
    start_after = (0, 0)  # set it to a batch's last line, and the rows up to there, to resume

    @abc.abstractmethod
    def read(
        self, columns: Sequence[int], convert: Callable[[Rows], Out], run: Run
    ) -> Iterator[Out]:
        """`convert` of each batch of the chosen columns, in order. It runs on worker threads."""

    def preview(self, columns: Sequence[int], run: Run) -> list[list[str]]:
        """The first values of each column as text, empty for a null; or no values at all."""
        return [[] for _ in columns]

    def with_hints(self, hints: Hints) -> "Table":
        """Data from Python, read as the options say."""
        return self
