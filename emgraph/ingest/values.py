"""Checking ids, weights and attributes batch by batch, and settling their types at the end.

A column's type is known only after its last row, so a batch keeps whatever a later batch could
make matter: `1.0` stays text until it is sure that no id is a name.
"""

import contextlib
import dataclasses

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emgraph.external.columns import is_valid, to_arrow, to_numpy
from emgraph.formats.table import BadRows, Rows
from emgraph.ingest import decimals
from emgraph.ingest.decimals import Notation, matching
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.sizes import MIB, format_size
from emgraph.store.ids import WIDE_INTEGER
from emgraph.store.manifest import Weights

_PLAIN = r"^(0|-?[1-9][0-9]*)$"
_WHOLE = r"^(0|-?[1-9][0-9]{0,19})(\.0*)?$"
# As R writes 100000, and NumPy any number. A spreadsheet's 1.23457E+11 has lost digits.
_EXPONENT = r"^-?[0-9]((\.[0-9]+)?[eE]\+(0?[0-9]|10)|\.[0-9]{15,}[eE]\+1[1-5])$"
_GROUPED = rf"^-?[1-9][0-9]{{0,2}}(([.,]|{decimals.GAP})[0-9]{{3}})+$"
_DECIMAL = r"^[-+]?((0|[1-9][0-9]{0,17})|([0-9]+\.[0-9]*|\.[0-9]+)|[0-9.]+[eE][-+]?[0-9]+)$"
_MARK = r"^(\\N|NA|#?N/A|<NA>|NaN|nan|NULL|null|None|-|\?)$"
_LONGEST_MARK = 4
MARK_DOUBT = "may lack an id; if so, name its mark with --null and give --bad-rows skip"
LONGEST_ID = 4 * MIB
_EXACT_FLOAT = 2**53
_ACCENTS = 0xCC  # the first byte of the usual combining accents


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


def whole_numbers(column: pa.Array) -> Array:
    """Which of these texts are whole numbers: `7`, `7.0` or `7e+00`, but not `007` or `+7`."""
    whole = matching(column, _WHOLE)
    if not whole.all() and len(rows := np.flatnonzero(matching(column, _EXPONENT))):
        values = to_numpy(column.take(to_arrow(rows)).cast(pa.float64()))
        whole[rows] = (values == np.rint(values)) & (np.abs(values) <= _EXACT_FLOAT)
    return whole


def _as_digits(column: pa.Array) -> pa.Array:
    """Whole numbers, written plainly."""
    exponent = pc.match_substring(column, "+")
    if exponent.true_count:
        plain = column.filter(exponent).cast(pa.float64()).cast(pa.int64()).cast(pa.string())
        column = pc.replace_with_mask(column, exponent, plain)
    return _without_fraction(column)


@dataclasses.dataclass(frozen=True)
class IdRange:
    """What is known of some ids: the range of those that are integers, and if any is a name."""

    least: int = 2**127
    most: int = -(2**127)
    names: bool = False
    words: bool = False  # some name is not even a number with thousands separators
    plain: bool = False  # some id is a plainly written integer
    respelled: bool = False  # some integer is written otherwise
    first_name: str = ""  # its place
    first_grouped: str = ""
    first_decomposed: str = ""  # with an accent as a character of its own
    first_mark: str = ""  # such as NA, which often stands for a missing value

    def __or__(self, other: "IdRange") -> "IdRange":
        mine, theirs = list(vars(self).values()), list(vars(other).values())
        flags = (a or b for a, b in zip(mine[2:], theirs[2:], strict=True))
        return IdRange(min(self.least, other.least), max(self.most, other.most), *flags)

    @property
    def explains_mark(self) -> bool:
        """Whether the remark on the first name among numbers says that it may be such a mark."""
        return self.plain and self.first_name.endswith(MARK_DOUBT)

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
        raise BadRows(rows, ~is_valid(column), "an id is missing")
    if pa.types.is_floating(column.type):
        values = to_numpy(column).astype(np.float64)
        exact = 2 ** (np.finfo(to_numpy(column).dtype).nmant + 1)
        inexact = ~(np.abs(values) <= exact) | (values != np.rint(values))
        if not inexact.any():
            column = to_arrow(values.astype(np.int64))
        elif not textual:
            remedy = "Check --src and --dst, or import with --bad-rows skip."
            raise BadRows(rows, inexact, "an id is not an exact whole number", remedy)
    if pa.types.is_integer(column.type):
        values = to_numpy(column)
        seen = IdRange(int(values.min()), int(values.max()), plain=True)
        return _narrowed(values, seen.least, seen.most), seen

    numeric = textual or pa.types.is_decimal(column.type)
    try:
        column = _as_text(column)
        if not textual:
            column.validate(full=True)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        raise EmgraphError(
            f"{rows.file}: ids of type {column.type} are neither integers nor UTF-8 text. "
            "Check --src and --dst."
        ) from error
    lengths = to_numpy(pc.binary_length(column))
    if textual and not lengths.all():
        raise BadRows(rows, lengths == 0, "an id is missing")
    if lengths.max() > LONGEST_ID:
        raise BadRows(rows, lengths > LONGEST_ID, f"an id is over {format_size(LONGEST_ID)} long")
    seen = _seen_in(column, rows) if numeric else IdRange(names=True, words=True)
    if not textual:  # in a decimal, 6.000 is six
        seen = dataclasses.replace(seen, first_grouped="")
    if textual and seen.names:
        seen = _with_marks(seen, column, np.flatnonzero(lengths <= _LONGEST_MARK), rows)
    text = np.frombuffer(column.buffers()[2] or b"", np.uint8)[: 2 * column.nbytes]
    if (text == _ACCENTS).any() and (found := matching(column, r"[\x{300}-\x{33f}]")).any():
        seen |= IdRange(first_decomposed=rows.place(int(found.argmax())))
    return column, seen


def _as_text(column: pa.Array) -> pa.Array:
    kind = column.type
    if kind == pa.uuid():
        return _uuid_text(column.storage)
    if not pa.types.is_decimal(kind):
        return column.cast(pa.string())
    if kind.scale < 0:
        return column.cast(pa.decimal256(76, 0)).cast(pa.string())
    # Arrow writes a zero with many decimals as 0E-10.
    zero = "0." + "0" * kind.scale
    return pc.replace_substring_regex(column.cast(pa.string()), r"^0E-[0-9]+$", zero)


def _uuid_text(column: pa.Array) -> pa.Array:
    count = len(column)
    raw = column.buffers()[1].slice(16 * column.offset, 16 * count)
    digits = np.frombuffer(raw.to_pybytes().hex().encode(), np.uint8).reshape(count, 32)
    text = np.ascontiguousarray(np.insert(digits, [8, 12, 16, 20], ord("-"), axis=1))
    offsets = np.arange(count + 1, dtype=np.int32) * text.shape[1]
    return pa.Array.from_buffers(pa.string(), count, [None, *map(pa.py_buffer, (offsets, text))])


def _with_marks(seen: IdRange, column: pa.Array, short: Array, rows: Rows) -> IdRange:
    marks = short[matching(column.take(to_arrow(short)), _MARK)]
    if not len(marks):
        return seen
    place = rows.place(int(marks[0]))
    first_name = f"{place}, which {MARK_DOUBT}" if place == seen.first_name else seen.first_name
    return dataclasses.replace(seen, first_mark=place, first_name=first_name)


def _seen_in(column: pa.Array, rows: Rows) -> IdRange:
    # Most columns of names show it in their first value.
    if not whole_numbers(column[:1])[0] and not matching(column[:1], _GROUPED)[0]:
        return IdRange(names=True, words=True, first_name=rows.place(0))
    plain = matching(column, _PLAIN)
    seen = IdRange(plain=bool(plain.any()), respelled=not plain.all())
    whole = whole_numbers(column)
    if not plain.all() and (grouped := matching(column, _GROUPED)).any():
        words = not (whole | grouped).all()
        seen |= IdRange(words=words, first_grouped=rows.place(int(grouped.argmax())))
    elif not whole.all():
        seen |= IdRange(words=True)
    if not whole.all():
        return seen | IdRange(names=True, first_name=rows.place(int(whole.argmin())))
    extremes = pc.min_max(_as_digits(column).cast(WIDE_INTEGER)).as_py()
    return seen | IdRange(int(extremes["min"]), int(extremes["max"]))


def settled_ids(column: pa.Array, kind: pa.DataType) -> pa.Array:
    if column.type == kind:
        return column
    if column.type == pa.string():
        column = _as_digits(column)
    return column.cast(kind)


def checked_weights(
    column: pa.Array, rows: Rows, notation: Notation
) -> tuple[pa.Array, Weights, decimals.Evidence]:
    """The column must have rows."""
    evidence: decimals.Evidence = {}
    if column.null_count:
        raise BadRows(rows, ~is_valid(column), "the weight is missing", decimals.REMEDY)
    if pa.types.is_decimal(column.type):
        column, notation = column.cast(pa.string()), Notation("point")
    if column.type == pa.string():
        text, column, evidence = decimals.parse(column, rows, notation)
        if np.abs(to_numpy(column)).max() >= _EXACT_FLOAT:
            with contextlib.suppress(pa.ArrowInvalid):
                column = _without_fraction(text).cast(pa.int64())
    elif pa.types.is_floating(column.type) or pa.types.is_boolean(column.type):
        column = column.cast(pa.float64())
    elif not pa.types.is_integer(column.type):
        raise EmgraphError(
            f"{rows.file}: {column.type} cannot be a weight. "
            "Choose another --weight (`none` for no weights)."
        )
    values = to_numpy(column)
    least, most = values.min().item(), values.max().item()
    if values.dtype.kind == "f":
        if not np.isfinite([least, most]).all():
            raise BadRows(rows, ~np.isfinite(values), "the weight is not a finite number")
        if max(-least, most) > _EXACT_FLOAT or (values != np.rint(values)).any():
            return column, Weights("float64", least, most), evidence
        values, least, most = values.astype(np.int64), int(least), int(most)
    elif not evidence:
        evidence = decimals.of_integers(most)
    if most >= 2**63:
        raise BadRows(rows, values >= 2**63, "the weight is too large for int64")
    return _narrowed(values, least, most), Weights("int64", least, most), evidence


def join_weights(first: Weights | None, second: Weights) -> Weights:
    if first is None:
        return second
    least, most = min(first.least, second.least), max(first.most, second.most)
    if first.type == second.type:
        return Weights(first.type, least, most)
    return Weights("float64", float(least), float(most))


def checked_attribute(
    column: pa.Array, textual: bool, mark: str | None
) -> tuple[pa.Array, pa.DataType]:
    """The column as it is spooled, and the narrowest type that loses nothing of it."""
    if not textual or column.type != pa.string():
        return column, column.type
    filled = (to_numpy(pc.binary_length(column)) > 0) & is_valid(column)
    column = column.take(to_arrow(np.arange(len(column)), filled))
    present = column.drop_null()
    if not len(present):
        return column, pa.null()
    if mark == "comma":
        if pc.match_substring(present, ".").true_count:
            return column, pa.string()
        present = pc.replace_substring(present, ",", ".")
    for pattern, kind in ((_PLAIN, pa.int64()), (_DECIMAL, pa.float64())):
        if _all_match(present, pattern):
            with contextlib.suppress(pa.ArrowInvalid):
                present.cast(kind)
                return column, kind
    return column, pa.string()


def settled_attribute(column: pa.Array, kind: pa.DataType) -> pa.Array:
    if column.null_count == len(column):
        return pa.nulls(len(column), kind)
    if column.type == pa.string() and pa.types.is_floating(kind):
        column = pc.replace_substring(column, ",", ".")
    return column.cast(kind, safe=False)


def join_types(first: pa.DataType, second: pa.DataType) -> pa.DataType:
    try:
        schemas = [pa.schema([("column", kind)]) for kind in (first, second)]
        return pa.unify_schemas(schemas, promote_options="permissive")[0].type
    except pa.ArrowException:
        return pa.string()
