"""What every format offers."""

import abc
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

import pyarrow as pa

from emgraph.runtime.run import Run

Out = TypeVar("Out")


@dataclasses.dataclass(frozen=True)
class Declared:
    """What a file's own header states about its graph."""

    directed: bool | None = None
    vertices: int | None = None  # they are numbered from 1
    rows: int | None = None


class Rows(NamedTuple):
    columns: list[pa.Array]
    place: Callable[[int], str]  # names a row for an error message, file included


class Table(abc.ABC):
    path: Path
    format: str
    names: list[str]  # "1", "2", ... if the file does not name its columns
    named: bool
    # Whether columns come as text, so that what looks like a number is one.
    textual: bool
    declared = Declared()

    @abc.abstractmethod
    def read(
        self, columns: Sequence[int], convert: Callable[[Rows], Out], run: Run
    ) -> Iterator[Out]:
        """`convert` of each batch of the chosen columns, in order. It runs on worker threads."""
