"""Checking ids, weights and attributes batch by batch, and settling their types at the end.

A column's type is known only after its last row, so a batch keeps whatever a later batch could
make matter: `1.0` stays text until it is sure that no id is a name.
"""

import contextlib
import dataclasses
from typing import NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emgraph.external.columns import is_valid, to_arrow, to_numpy
from emgraph.formats.table import Rows
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.store.ids import WIDE_INTEGER
from emgraph.store.manifest import Weights

_WHOLE = r"^(0|-?[1-9][0-9]{0,19})(\.0*)?$"
_DECIMAL = r"^[-+]?((0|[1-9][0-9]{0,17})|([0-9]+\.[0-9]*|\.[0-9]+)|[0-9.]+[eE][-+]?[0-9]+)$"
_EXACT_FLOAT = 2**53


def _refuse(rows: Rows, bad: Array, problem: str, remedy: str = "Fix or remove it.") -> NoReturn:
    raise EmgraphError(f"{rows.place(int(bad.argmax()))}: {problem}. {remedy}")


def _narrowed(values: Array, least: int, most: int) -> pa.Array:
    """Fewer bytes for the scratch space."""
    if least >= 0 and most < 2**32:
        return to_arrow(values.astype(np.min_scalar_type(most), copy=False))
    return to_arrow(values)


def _all_match(column: pa.Array, pattern: str) -> bool:
    # Most columns of names fail on their first value.
    return all(
        not pc.match_substring_regex(part, pattern).false_count for part in (column[:1], column)
    )


def _without_fraction(column: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(column, r"\.0*$", "")


@dataclasses.dataclass(frozen=True)
class IdRange:
    """What is known of some ids: the range of those that are integers, and if any is a name."""

    least: int = 2**127
    most: int = -(2**127)
    names: bool = False

    def __or__(self, other: "IdRange") -> "IdRange":
        return IdRange(
            min(self.least, other.least), max(self.most, other.most), self.names or other.names
        )

    @property
    def type(self) -> pa.DataType:
        if self.names or self.least < -(2**63) or self.most >= 2**64:
            return pa.string()
        if self.most < 2**63:
            return pa.int64()
        return pa.uint64() if self.least >= 0 else WIDE_INTEGER


def checked_ids(column: pa.Array, rows: Rows, textual: bool) -> tuple[pa.Array, IdRange]:
    if not len(column):
        return to_arrow(np.empty(0, np.uint8)), IdRange()
    if column.null_count:
        _refuse(rows, ~is_valid(column), "an id is missing")
    if pa.types.is_floating(column.type):
        values = to_numpy(column).astype(np.float64)
        inexact = ~(np.abs(values) <= _EXACT_FLOAT) | (values != np.rint(values))
        if inexact.any():
            _refuse(rows, inexact, "an id is not an exact whole number", "Check --src and --dst.")
        column = to_arrow(values.astype(np.int64))
    if pa.types.is_integer(column.type):
        values = to_numpy(column)
        seen = IdRange(int(values.min()), int(values.max()))
        return _narrowed(values, seen.least, seen.most), seen

    numeric = textual or pa.types.is_decimal(column.type)
    try:
        column = column.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        _refuse(rows, np.ones(1), f"{column.type} cannot be an id", "Check --src and --dst.")
    if textual and (empty := to_numpy(pc.binary_length(column)) == 0).any():
        _refuse(rows, empty, "an id is missing")
    if not numeric or not _all_match(column, _WHOLE):
        return column, IdRange(names=True)
    extremes = pc.min_max(_without_fraction(column).cast(WIDE_INTEGER)).as_py()
    return column, IdRange(int(extremes["min"]), int(extremes["max"]))


def settled_ids(column: pa.Array, kind: pa.DataType) -> pa.Array:
    if column.type == kind:
        return column
    if column.type == pa.string():
        column = _without_fraction(column)
    return column.cast(kind)


def _parsed(column: pa.Array, rows: Rows) -> pa.Array:
    remedy = "Fix or remove it, or choose another --weight (`none` for no weights)."
    if pa.types.is_temporal(column.type) or pa.types.is_nested(column.type):
        _refuse(rows, np.ones(1), f"{column.type} cannot be a weight", remedy)
    text = column.cast(pa.string()) if pa.types.is_decimal(column.type) else column
    try:
        parsed = text.cast(pa.float64())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        good, bad = 0, len(text)
        while bad - good > 1:
            middle = (good + bad) // 2
            try:
                text[good:middle].cast(pa.float64())
                good = middle
            except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
                bad = middle
        _refuse(rows, np.arange(bad) == good, "the weight is not a number", remedy)
    if text.type == pa.string() and np.abs(to_numpy(parsed)).max() >= _EXACT_FLOAT:
        with contextlib.suppress(pa.ArrowInvalid):
            return _without_fraction(text).cast(pa.int64())
    return parsed


def checked_weights(column: pa.Array, rows: Rows) -> tuple[pa.Array, Weights]:
    """The column must have rows."""
    if column.null_count:
        _refuse(rows, ~is_valid(column), "the weight is missing")
    if not pa.types.is_integer(column.type):
        column = _parsed(column, rows)
    values = to_numpy(column)
    least, most = values.min().item(), values.max().item()
    if values.dtype.kind == "f":
        if not np.isfinite([least, most]).all():
            _refuse(rows, ~np.isfinite(values), "the weight is not a finite number")
        if max(-least, most) > _EXACT_FLOAT or (values != np.rint(values)).any():
            return column, Weights("float64", least, most)
        values, least, most = values.astype(np.int64), int(least), int(most)
    if most >= 2**63:
        _refuse(rows, values >= 2**63, "the weight is too large for int64")
    return _narrowed(values, least, most), Weights("int64", least, most)


def join_weights(first: Weights | None, second: Weights) -> Weights:
    if first is None:
        return second
    least, most = min(first.least, second.least), max(first.most, second.most)
    if first.type == second.type:
        return Weights(first.type, least, most)
    return Weights("float64", float(least), float(most))


def checked_attribute(column: pa.Array, textual: bool) -> tuple[pa.Array, pa.DataType]:
    """The column as it is spooled, and the narrowest type that loses nothing of it."""
    if not textual or column.type != pa.string():
        return column, column.type
    filled = to_numpy(pc.binary_length(column)) > 0
    column = column.take(to_arrow(np.arange(len(column)), filled))
    present = column.drop_null()
    if not len(present):
        return column, pa.null()
    for pattern, kind in ((r"^(0|-?[1-9][0-9]*)$", pa.int64()), (_DECIMAL, pa.float64())):
        if _all_match(present, pattern):
            with contextlib.suppress(pa.ArrowInvalid):
                present.cast(kind)
                return column, kind
    return column, pa.string()


def join_types(first: pa.DataType, second: pa.DataType) -> pa.DataType:
    try:
        schemas = [pa.schema([("column", kind)]) for kind in (first, second)]
        return pa.unify_schemas(schemas, promote_options="permissive")[0].type
    except pa.ArrowException:
        return pa.string()
