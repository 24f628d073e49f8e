"""The options of an import."""

import codecs
import dataclasses
import math
import numbers
from typing import Any

from emgraph.formats.inputs import FORMATS
from emgraph.formats.table import Hints
from emgraph.ingest.decimals import MARKS
from emgraph.ingest.roles import NO_WEIGHT, ColumnChoices
from emgraph.runtime.errors import UsageError, check_choice, check_whole
from emgraph.store.arcs import DUPLICATE_RULES


def _checked_weight(weight: Any) -> float:
    """A whole number becomes an int, so that it does not turn whole weights into floats."""
    if not isinstance(weight, numbers.Real) or not math.isfinite(weight):
        raise UsageError(f"--default-weight must be a finite number, not {weight!r}.")
    whole: Any = math.floor(weight)
    return int(whole) if whole == weight and abs(whole) < 2**63 else float(weight)


@dataclasses.dataclass(frozen=True)
class ImportChoices:
    directed: bool | None = None
    columns: ColumnChoices = dataclasses.field(default_factory=ColumnChoices)
    vertices: Any = None  # paths, or data
    format: str = "auto"
    header: bool | None = None
    duplicates: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    comments: bool | None = None
    skip_lines: int = 0
    text_ids: bool = False
    bad_rows: str = "error"
    null: tuple[str, ...] = ()
    default_weight: float | None = None

    def __post_init__(self) -> None:
        check_choice("--format", self.format, FORMATS)
        check_choice("--duplicates", self.duplicates or "min", DUPLICATE_RULES)
        check_choice("--decimal", self.decimal or "point", MARKS)
        check_choice("--bad-rows", self.bad_rows, ("error", "skip"))
        check_whole("--skip-lines", self.skip_lines, 0)
        if self.default_weight is not None:
            object.__setattr__(self, "default_weight", _checked_weight(self.default_weight))
        if self.duplicates == "count" and not self.columns.weight:  # the counts are the weights
            object.__setattr__(self, "columns", dataclasses.replace(self.columns, weight=NO_WEIGHT))
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except (LookupError, ValueError) as error:
            raise UsageError(
                f"--encoding {self.encoding} is unknown. Name one like cp1252, gbk or utf-16."
            ) from error

    def edge_hints(self) -> Hints:
        return Hints(
            self.format,
            self.header,
            self.columns.named(),
            encoding=self.encoding,
            comments=self.comments,
            skip_lines=self.skip_lines,
            optional_weights=self.default_weight is not None,
            skip_bad_rows=self.bad_rows == "skip",
        )

    def vertex_hints(self) -> Hints:
        return Hints(
            vertices=True,
            encoding=self.encoding,
            comments=self.comments,
            skip_bad_rows=self.bad_rows == "skip",
        )
